package main

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// shown is what these tests read of `state list` and `state show`.
type shown struct {
	Stream   string
	Rounds   int
	Changed  time.Time
	Weights  map[string]float64
	Settings map[string]string
}

func (a application) streams(line string) map[string]shown {
	streams := map[string]shown{}
	for text := range strings.Lines(a.state("", line+" --format jsonl")) {
		var s shown
		a.must(json.Unmarshal([]byte(text), &s))
		streams[s.Stream] = s
	}
	return streams
}

// astray returns a round for each stream, on the partition where murmur2 would not put it.
func (a application) astray(streams ...string) (records []*kgo.Record) {
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{{Experts: []string{"a,1", "b"}, Values: []float64{0, 1}}}})
	a.must(err)
	for _, stream := range streams {
		records = append(records, &kgo.Record{Key: []byte(stream), Value: value, Partition: 1 - a.home([]byte(stream), 2)})
	}
	return records
}

// ask runs a command, and has its messages answered and checked.
func (a application) ask(line, want string) witness.Report {
	a.Helper()
	if code, _, said := a.try("", line); code != 0 || !strings.Contains(said, want) {
		a.Fatalf("state %s: exit code %d and message %q; want %q", line, code, said, want)
	}
	report, err := a.Check(a.Context())
	a.must(err)
	return report
}

func TestStateChangesAndRenames(t *testing.T) {
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	a.learn(a.astray("x", "y,z", "w"), byHand)
	before := a.streams("show x")["x"]

	t.Setenv("SQUINT_ALGORITHM", "original")
	a.refuses("", "change x", "give the settings to change as flags")
	a.refuses("", "change --discount 0.9", "or else give --all")
	a.refuses("", "change x --all --discount 0.9", "or else give --all")
	a.refuses("", "change x nobody --discount 0.9", `has no stream "nobody"`)
	a.refuses("", "change x --discount 2", "--discount")
	a.refuses("", "change --all --open-rounds 5", "left out 3 streams that would refuse")
	elsewhere := a
	elsewhere.Input = a.Output
	elsewhere.refuses("", "publish --all", "give its --input")

	a.ask("change x y,z --discount 0.9", "Asked 2 streams to change to --discount 0.9. As of the last commit, that changes 2.")
	if x, w := a.streams("show x")["x"].Settings, a.streams("show w")["w"].Settings; x["discount"] != "0.9" || x["algorithm"] != "variant" || w["discount"] != "1" {
		t.Errorf("the settings are %v, and of the stream that was not named %v", x, w)
	}
	a.ask("change --all --discount 0.9", "Asked 3 streams to change to --discount 0.9. As of the last commit, that changes 1.")

	a.ask("rename a,1 c=2 --all", "that changes 3.")
	report := a.ask("rename a,1 c=2 x", "that changes 0.")
	if after := a.streams("show x")["x"]; !maps.Equal(after.Weights, map[string]float64{"c=2": before.Weights["a,1"], "b": before.Weights["b"]}) {
		t.Errorf("the weights were %v, and are %v", before.Weights, after.Weights)
	}
	if report.Weights != 3+2+3+3+1 || report.DeadLetters != 0 {
		t.Errorf("want weights for every request: %v", report)
	}
	// The mass that an expert keeps needs format 2, though the settings do not.
	a.ask("change w --prior b=3", "that changes 1.")
	if export := a.state("", "export"); !strings.Contains(export, `-export","format":1`) {
		t.Errorf("the export of streams that the release can read begins %.60s", export)
	}
	a.ask("rename b d w", "that changes 1.")
	if export := a.state("", "export"); !strings.Contains(export, `-export","format":2`) {
		t.Errorf("the export begins %.60s", export)
	}
	a.growInput(3)
	a.refuses("", "publish --all", "move its state first")
}

func TestStateMovesEveryStreamThatCanToAnotherAlgorithm(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	a.learn(witness.NewMixedWorkload(8, 16).Take(300))
	settingsOf := func(stream string) map[string]string { return a.streams("show " + stream)[stream].Settings }
	before := map[string]map[string]string{}
	for stream := range a.streams("list") {
		before[stream] = settingsOf(stream)
	}

	a.says("change --all --algorithm adaptive", 1, "fits no other algorithm", "left out 2 streams")
	for stream, had := range before {
		if has := settingsOf(stream); had["algorithm"] != "rolling" && has["algorithm"] != "adaptive" {
			t.Errorf("%s has %v", stream, has)
		}
	}
	a.says("change --all --algorithm rolling", 1, "a stream of losses cannot become live")
	for stream, had := range before {
		if has := settingsOf(stream); (had["values"] == "forecasts") != (has["algorithm"] == "rolling") {
			t.Errorf("%s has %v", stream, has)
		}
	}
	_, err := a.Check(a.Context())
	a.must(err)
}

func TestStatePublishesAfterAnImport(t *testing.T) {
	t.Parallel()
	old := newApplication(t, testkit.Brokers(t))
	old.run()
	old.learn(witness.NewMixedWorkload(9, 16).Take(300))
	want := old.streams("list")

	next := newApplication(t, old.Brokers)
	next.Imported = &old.App
	next.state(old.state("", "export"), "import - --partitions 3 --partitioner murmur2 --offsets earliest")
	next.run()
	if report := next.ask("publish --all", "to publish their weights"); report.Weights != len(want) || report.DeadLetters != 0 {
		t.Errorf("for %d streams: %v", len(want), report)
	}
	// Neither the import nor the publishing counts as a change.
	for stream, got := range next.streams("list") {
		if !got.Changed.Equal(want[stream].Changed) || time.Since(got.Changed) > time.Hour {
			t.Errorf("%s last changed at %v, and now at %v", stream, want[stream].Changed, got.Changed)
		}
	}
}

func TestStatePrunesOnlyWhatStillSleeps(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	stop := a.run()
	a.learn(a.astray("dead", "waking", "busy"), byHand)
	time.Sleep(2 * time.Second)
	a.learn(a.astray("busy"), byHand)
	stop()
	a.must(a.Produce(t.Context(), a.astray("waking"), byHand))

	for _, age := range []string{"0d", "1.5d", "-1h", "90"} {
		a.refuses("", "prune --idle="+age, "is no age")
	}
	for _, age := range []string{"1d", "999999999d"} {
		if idle := a.streams("prune --delete --idle " + age); len(idle) > 0 {
			t.Errorf("idle for %s: %v", age, idle)
		}
	}
	// A moment between the two rounds, however slow the machine.
	all := a.streams("list")
	between := func() string { return time.Since(all["busy"].Changed.Add(-1900 * time.Millisecond)).String() }
	for _, flags := range []string{"", " --delete"} {
		if idle := slices.Sorted(maps.Keys(a.streams("prune --idle " + between() + flags))); !slices.Equal(idle, []string{"dead", "waking"}) {
			t.Fatalf("prune%s listed %v", flags, idle)
		}
	}

	a.run()
	report, err := a.Check(t.Context())
	a.must(err)
	if left := a.streams("list"); len(left) != 2 || left["waking"].Rounds != 2 || report.Deletions != 1 || report.DeadLetters != 1 {
		t.Errorf("%v are left after %v", left, report)
	}
}
