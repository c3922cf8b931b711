package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// replayedNights is how many nights of Retail a replayed table has.
const replayedNights = 20

// measureReplay replays a rolling table and one with ten times its streams, in turn.
func (b *bench) measureReplay(ctx context.Context) error {
	dir, remove, err := testkit.TempDir("replay")
	if err != nil {
		return err
	}
	defer remove()
	tables := []*replayedTable{{streams: scaled(200)}, {streams: 10 * scaled(200)}}
	for _, t := range tables {
		if err := t.write(dir); err != nil {
			return err
		}
	}
	for range laps {
		for _, t := range tables {
			if err := t.replay(ctx); err != nil {
				return err
			}
		}
	}
	for _, t := range tables {
		b.replayTable.Add("%d streams|%d|%.1f|%.1f|%.0f",
			t.streams, t.streams*replayedNights*rig.Retail.Horizons, t.seconds.Median(), t.cpuSeconds.Median(), t.peakMiB.Median())
	}
	small, large := tables[0], tables[1]
	b.atMost("Replay: memory at ten times the streams", large.peakMiB.Over(small.peakMiB), 1.5)
	b.atMost("Replay: time at ten times the streams", large.seconds.Over(small.seconds), 11)
	return nil
}

type replayedTable struct {
	streams                      int
	path                         string
	seconds, cpuSeconds, peakMiB rig.Figures
}

// write makes a table such as cross_validation returns, night by night.
func (t *replayedTable) write(dir string) error {
	t.path = filepath.Join(dir, fmt.Sprintf("%d.csv", t.streams))
	file, err := os.Create(t.path)
	if err != nil {
		return err
	}
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 2))
	add := func(format string, values ...any) { _, _ = fmt.Fprintf(out, format, values...) } // Flush has any error.
	day := func(n int) string { return time.Date(2026, 1, 1+n, 0, 0, 0, 0, time.UTC).Format(time.DateOnly) }

	add("unique_id,ds,cutoff,y")
	for model := range rig.Retail.Models {
		add(",model-%d", model)
	}
	for night := range replayedNights {
		for stream := range t.streams {
			for target := night + 1; target <= night+rig.Retail.Horizons; target++ {
				actual := 100 + 5*rand.New(rand.NewPCG(uint64(stream), uint64(target))).NormFloat64()
				add("\nitem-%d,%s,%s,%.3f", stream, day(target), day(night), actual)
				for model := range rig.Retail.Models {
					add(",%.3f", 100+float64(model)/3+random.NormFloat64())
				}
			}
		}
	}
	add("\n")
	return errors.Join(out.Flush(), file.Close())
}

func (t *replayedTable) replay(ctx context.Context) error {
	log.Printf("replaying %d streams", t.streams)
	binary, err := testkit.Build()
	if err != nil {
		return err
	}
	started := time.Now()
	process, err := testkit.Start(exec.Command(binary, "replay", "--algorithm", "rolling", t.path))
	if err != nil {
		return err
	}
	defer process.Kill()
	// The usage that a parent is told at the end would count its own memory, from before the exec.
	var last rig.Usage
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
			if usage, err := rig.UsageOf(process.Pid()); err == nil && usage.PeakMiB > 0 {
				last = usage
			}
		case <-process.Done():
			t.seconds = append(t.seconds, time.Since(started).Seconds())
			t.cpuSeconds, t.peakMiB = append(t.cpuSeconds, last.CPU), append(t.peakMiB, last.PeakMiB)
			return process.Wait(ctx)
		}
	}
}
