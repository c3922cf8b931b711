package rig

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strconv"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator/squint"
)

// NightCacheMiB gives each of a night's two partitions the cache that the default gives one of sixteen.
const NightCacheMiB = 8

// NightWorkload has about so many streams.
func NightWorkload(streams int) Workload {
	return Workload{Streams: max(1, streams/2) * 2, Partitions: 2}
}

// Start starts squint on streams whose states have stopped growing.
func (n Night) Start(ctx context.Context, r *Runner, settings squint.Settings, flags ...string) error {
	aged, err := n.Samples(settings)
	if err != nil {
		return err
	}
	if err := r.seed(ctx, aged); err != nil {
		return err
	}
	usual := []string{"--algorithm", settings.Algorithm.String(), "--blends", r.Blends(), "--cache-mib", strconv.Itoa(NightCacheMiB)}
	if err := r.StartSquint(slices.Concat(usual, PauseFlags, flags)...); err != nil {
		return err
	}
	return r.WaitReady(ctx)
}

// seed gives each of the input's streams one of these states, through `squint state import`.
// Aging them all through Kafka would take hours.
func (a *App) seed(ctx context.Context, aged []Aged) error {
	current, err := testkit.Build()
	if err != nil {
		return err
	}
	export, to := io.Pipe()
	defer func() { _ = export.Close() }() // which ends the writer
	go func() { _ = to.CloseWithError(a.Input.writeExport(to, aged)) }()
	cmd := exec.CommandContext(ctx, cmp.Or(a.Binary, current), "state", "import", "-", "--partitioner", "murmur2", "--offsets", "earliest",
		"--brokers", a.rig.Addr, "--app-id", a.ID, "--input", a.Input.Topic, "--output", a.Output)
	cmd.Stdin = export
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("import: %w\n%s", err, out)
	}
	return nil
}

// writeExport follows docs/state.md.
func (in *Input) writeExport(w io.Writer, aged []Aged) error {
	buffered, sum := bufio.NewWriterSize(w, 1<<16), sha256.New()
	lines := json.NewEncoder(io.MultiWriter(buffered, sum))
	format := aged[0].State[0]
	err := lines.Encode(map[string]any{"kind": "squintstream-export", "format": format, "checkpoints": make([]changelog.Checkpoint, in.Partitions)})
	for i := 0; i < in.Streams && err == nil; i++ {
		err = lines.Encode(snapshot.Entry{Stream: in.Key(i), Partition: int32(i % in.Partitions), State: aged[i%len(aged)].State})
	}
	trailer := map[string]any{"streams": in.Streams, "sha256": hex.EncodeToString(sum.Sum(nil))}
	return errors.Join(err, lines.Encode(trailer), buffered.Flush())
}
