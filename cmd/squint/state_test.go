package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
)

// application is an app id with its topics, for the state commands to work on.
type application struct {
	*testing.T
	witness.App
	stateDir string
}

func newApplication(t *testing.T, brokers []string) application {
	return application{t, witness.Named(brokers, testkit.Name(t)).WithBlends(), t.TempDir()}
}

func (a application) must(err error) {
	a.Helper()
	if err != nil {
		a.Fatal(err)
	}
}

// run starts an operator with two partitions, unless its topics exist.
func (a application) run() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ended, ready := make(chan error, 1), make(chan struct{})
	go func() {
		ended <- operator.Run(ctx, operator.Config{
			Cluster: client.Cluster{Brokers: a.Brokers}, AppID: a.ID, Input: a.Input, Output: a.Output, Blends: a.Blends, Partitions: 2,
			StateDir: a.stateDir, CommitInterval: 10 * time.Millisecond, Logger: slog.New(slog.DiscardHandler), Ready: func() { close(ready) },
		})
	}()
	select {
	case <-ready:
	case err := <-ended:
		a.Fatal(err)
	}
	stop = sync.OnceFunc(func() { cancel(); a.must(<-ended) })
	a.Cleanup(stop)
	return stop
}

// learn has the records answered, and checks the answers.
func (a application) learn(records []*kgo.Record, options ...kgo.Opt) {
	a.Helper()
	a.must(a.Produce(a.Context(), records, options...))
	_, err := a.Check(a.Context())
	a.must(err)
}

func (a application) arguments(line string) []string {
	args := append(strings.Fields("state "+line), "--app-id", a.ID, "--brokers", strings.Join(a.Brokers, ","))
	switch args[1] {
	case "change", "rename", "discard", "publish", "prune":
		args = append(args, "--input", a.Input)
	case "import":
		args = append(args, "--input", a.Input, "--output", a.Output, "--blends", a.Blends)
	}
	return args
}

func (a application) try(stdin, line string) (code int, stdout, stderr string) {
	return commandLine(a.T, stdin, a.arguments(line)...)
}

func (a application) state(stdin, line string) string {
	a.Helper()
	code, stdout, stderr := a.try(stdin, line)
	if code != 0 {
		a.Fatalf("state %s: %s", line, stderr)
	}
	return stdout
}

func (a application) refuses(stdin, line, want string) {
	a.Helper()
	if code, _, stderr := a.try(stdin, line); code == 0 || !strings.Contains(stderr, want) {
		a.Errorf("state %s: exit code %d and message %q; want %q", line, code, stderr, want)
	}
}

// statesOf leaves out the parts of an export that tell the time.
func statesOf(export string) string {
	lines := strings.Split(regexp.MustCompile(`,"changed":"[^"]*"`).ReplaceAllString(export, ""), "\n")
	return strings.Join(lines[1:len(lines)-2], "\n")
}

// openRounds adds up what the checkpoints count, which is what the metric shows.
func (a application) openRounds() (open int64) {
	var header struct{ Checkpoints []changelog.Checkpoint }
	a.must(json.NewDecoder(strings.NewReader(a.state("", "export"))).Decode(&header))
	for _, checkpoint := range header.Checkpoints {
		open += checkpoint.OpenRounds
	}
	return open
}

func TestStateMovesToMorePartitions(t *testing.T) {
	t.Parallel()
	brokers, workload := testkit.Brokers(t), witness.NewMixedWorkload(1, 30)
	old, next := newApplication(t, brokers), newApplication(t, brokers)
	old.run()
	old.learn(workload.Take(300))
	file := filepath.Join(t.TempDir(), "move.jsonl")
	old.state("", "export "+file)

	next.Imported = &old.App
	next.state("", "import "+file+" --partitions 5 --partitioner murmur2 --offsets earliest")
	if before, after := old.openRounds(), next.openRounds(); after != before || before == 0 {
		t.Errorf("the checkpoints counted %d open rounds, and now %d", before, after)
	}
	next.run()
	next.learn(workload.Take(300))
}

func TestStateRestoresABackup(t *testing.T) {
	t.Parallel()
	brokers, workload := testkit.Brokers(t), witness.NewMixedWorkload(2, 30)
	old, restored := newApplication(t, brokers), newApplication(t, brokers)
	stop := old.run()
	old.learn(workload.Take(200))
	backup := old.state("", "export")
	old.learn(workload.Take(200))
	old.refuses("", "export --from-dir "+old.stateDir, "stop its replica")
	stop()

	restored.Input = old.Input
	restored.state(strings.ReplaceAll(backup, "\n", "\r\n"), "import - --partitioner keep --offsets export")
	restored.run()
	restored.must(restored.Await(t.Context()))
	want := statesOf(old.state("", "export --from-dir "+old.stateDir))
	if got := statesOf(restored.state("", "export")); got != want || got == statesOf(backup) {
		t.Error("the restored application did not reach the same states")
	}
}

func TestStateImportRefuses(t *testing.T) {
	t.Parallel()
	brokers := testkit.Brokers(t)
	old, next := newApplication(t, brokers), newApplication(t, brokers)
	stop := old.run()
	old.learn(witness.NewWorkload(3, 30).Take(200))
	export := old.state("", "export")
	old.refuses(export, "import - --partitioner keep --offsets export", "is running")
	stop()
	old.refuses(export, "import - --partitioner keep --offsets export", "already holds state")

	const fresh = "import - --partitions 3 --partitioner murmur2 --offsets "
	lines := strings.SplitAfter(export, "\n")
	next.refuses(strings.Join(lines[:len(lines)-2], ""), fresh+"earliest", "ends early")
	next.refuses(lines[0]+strings.Join(lines[2:], ""), fresh+"earliest", "checksum")
	next.refuses(strings.Replace(export, `"stream":"`, `"stream":"x`, 1), fresh+"earliest", "checksum")
	next.refuses(export+export, fresh+"earliest", "more follows")
	next.refuses(strings.Replace(export, `"format":1`, `"format":4`, 1), fresh+"earliest", "format 4")
	next.refuses(export, fresh+"export", "the input that the export was taken from")
	next.refuses(export, fresh+"0=0", "lists 1 partitions")
	next.refuses(export, fresh+"0=0,1=0,2=9", "from 0 to 0 for partition 2")
	next.refuses(export, "import - --partitioner keep --offsets latest", "name the producers' partitioner")
	next.state(export, fresh+"0=0,1=0,2=0") // so none of those left anything behind

	same := newApplication(t, brokers)
	same.Input = old.Input
	same.refuses(export, "import - --partitioner keep --offsets earliest", "count rounds twice")
	same.refuses(export, "import - --partitioner crc32 --offsets export", "use --partitioner keep")
}

func TestStateShowsStreamsAndSplits(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{{Round: 7, HasRound: true, Experts: []string{"good", "bad\x1b"}, Values: []float64{0, 1}}}})
	a.must(err)
	record := func(stream string, partition int32) *kgo.Record {
		return &kgo.Record{Key: []byte(stream), Value: value, Partition: partition, Headers: []kgo.RecordHeader{{Key: "squint.algorithm", Value: []byte("original")}}}
	}
	a.must(a.Produce(t.Context(), []*kgo.Record{record("whole", 0), record("split", 0), record("split", 1)}, byHand))
	a.must(a.Await(t.Context()))

	var shown, replayed struct {
		Round         int64
		Regret, Bound float64
		Weights       map[string]float64
		Settings      map[string]string
	}
	a.must(json.Unmarshal([]byte(a.state("", "show whole --format jsonl")), &shown))
	_, line, _ := commandLine(t, "round,good,bad\x1b\n7,0,1\n", "replay", "-", "--algorithm", "original", "--format", "jsonl")
	a.must(json.Unmarshal([]byte(line), &replayed))
	if shown.Round != 7 || shown.Regret != 0.5 || shown.Bound != replayed.Bound || !maps.Equal(shown.Weights, replayed.Weights) || shown.Settings["algorithm"] != "original" {
		t.Errorf("show gave %+v, and replay %+v", shown, replayed)
	}
	if table := a.state("", "show whole --quantile 1"); !strings.Contains(table, `bad\x1b`) || !strings.Contains(table, "against the top 100") {
		t.Errorf("show printed:\n%s", table)
	}
	a.refuses("", "show nobody", "has no stream")

	_, table, warning := a.try("", "list")
	if strings.Count(table, "split between partitions [0 1]") != 2 || strings.Count(table, "\n") != 4 || !strings.Contains(warning, "1 stream arrived on more than one") {
		t.Errorf("list printed:\n%s%s", table, warning)
	}
}

func TestAFailedExportKeepsTheLastBackup(t *testing.T) {
	file := savedAs(t, "backup.jsonl", "last week's")
	err := replaceFile(file, func(w io.Writer) error {
		_, _ = fmt.Fprint(w, "half")
		return io.ErrShortWrite
	})
	kept, _ := os.ReadFile(file)
	others, _ := os.ReadDir(filepath.Dir(file))
	if err == nil || string(kept) != "last week's" || len(others) != 1 {
		t.Errorf("got %v, leaving %q among %v", err, kept, others)
	}
}
