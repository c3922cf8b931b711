package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

var byHand = kgo.RecordPartitioner(kgo.ManualPartitioner())

func (a application) admin() *kadm.Client {
	client, err := a.Client()
	a.must(err)
	a.Cleanup(client.Close)
	return kadm.NewClient(client)
}

func (a application) growInput(partitions int) {
	grown, err := a.admin().UpdatePartitions(a.Context(), partitions, a.Input)
	a.must(err)
	a.must(grown.Error())
	for ends := map[int32]int64{}; len(ends) < partitions; {
		ends, err = a.Ends(a.Context(), a.Input)
		a.must(err)
	}
}

// home is where murmur2 puts a key.
func (a application) home(key []byte, partitions int32) int32 {
	place, err := kafka.NewPartitioner("murmur2", partitions)
	a.must(err)
	return place(key)
}

// stranded returns a stopped application whose input grew from two partitions
// to five, its export, and all that was sent to it, most of it unanswered.
func stranded(t *testing.T, workload *witness.Workload) (a application, export string, sent []*kgo.Record) {
	a = newApplication(t, testkit.Brokers(t))
	stop := a.run()
	sent = workload.Take(200)
	a.learn(sent)
	stop()
	a.growInput(5)

	now, unanswered := time.Now(), workload.Take(500)
	for i, record := range unanswered {
		millis, knows := 0, int32(5)
		switch {
		case i < 100: // one producer, which then moves within the same millisecond
			knows = 2
		case i < 200:
		case i < 400: // two producers, of which one has not moved yet
			millis, knows = i, []int32{2, 5}[i%2]
		default: // a clock that runs backwards
			millis = 1000 - i
		}
		record.Timestamp, record.Partition = now.Add(time.Duration(millis)*time.Millisecond), a.home(record.Key, knows)
	}
	a.must(a.Produce(t.Context(), unanswered, byHand))
	return a, a.state("", "export"), append(sent, unanswered...)
}

func TestStateCarriesWhatWasUnanswered(t *testing.T) {
	t.Parallel()
	for _, into := range []string{"a new input", "the same input", "the same input, at the second try"} {
		t.Run(into, func(t *testing.T) {
			t.Parallel()
			workload := witness.NewMixedWorkload(4, 30)
			old, export, sent := stranded(t, workload)
			line := "import - --partitions 7 --partitioner murmur2 --carry " + old.Input
			next, abandoned := newApplication(t, old.Brokers), newApplication(t, old.Brokers)
			if into != "a new input" {
				next.Input, abandoned.Input = old.Input, old.Input
			}
			if strings.HasSuffix(into, "second try") {
				abandoned.state(export, line)
			}
			if code, _, said := next.try(export, line); code != 0 || !strings.Contains(said, "Carried 500 unanswered messages") {
				t.Fatalf("exit code %d: %s", code, said)
			}
			if witness.CheckSuccession(t.Context(), sent, old.App, next.App) == nil {
				t.Error("the check passes before the carried messages are answered")
			}
			next.run()
			later := workload.Take(100)
			next.must(next.Produce(t.Context(), later))
			next.must(next.Await(t.Context()))
			next.must(witness.CheckSuccession(t.Context(), slices.Concat(sent, later), old.App, next.App))
		})
	}
}

// meanwhile is an empty reader that acts when it is reached.
type meanwhile func()

func (act meanwhile) Read([]byte) (int, error) {
	act()
	return 0, io.EOF
}

func TestStateCarryRefuses(t *testing.T) {
	t.Parallel()
	brokers, workload := testkit.Brokers(t), witness.NewWorkload(5, 30)
	old, next := newApplication(t, brokers), newApplication(t, brokers)
	line := "import - --partitioner murmur2 --partitions 3 --carry " + old.Input
	stop := old.run()
	sent := workload.Take(300)
	old.learn(sent[:100])
	outdated := old.state("", "export")
	next.refuses(outdated, line, "would answer the carried messages too; stop it")
	old.learn(sent[100:200])
	stop()
	next.refuses(outdated, line, "export again")

	export := old.state("", "export")
	next.refuses(export, line+" --offsets earliest", "can't be used together")
	next.refuses(export, "import - --partitioner murmur2", "--carry=TOPIC or --offsets=WHERE")
	next.refuses(export, "import - --partitioner murmur2 --carry "+old.Output, "the input that the export was taken from")

	used := newApplication(t, brokers)
	used.refuses(outdated, line, "export again") // which leaves its topics
	used.must(used.Produce(t.Context(), witness.NewWorkload(6, 1).Take(1)))
	used.refuses(export, line, "already holds messages")

	// The import has marked the backlog's end when it reads past the header.
	header, rest, _ := strings.Cut(export, "\n")
	late := meanwhile(func() { old.must(old.Produce(t.Context(), sent[200:])) })
	var said strings.Builder
	input := io.MultiReader(strings.NewReader(header+"\n"), late, strings.NewReader(rest))
	if execute(t.Context(), next.arguments(line), streams{input, io.Discard, &said}) == 0 || !strings.Contains(said.String(), "stop the producers") {
		t.Errorf("with a producer at work, the import said: %s", &said)
	}

	next.state(export, line)
	next.run()
	next.must(next.Await(t.Context()))
	next.must(witness.CheckSuccession(t.Context(), sent, old.App, next.App))
}

func TestStateCarriesPastAGapOnlyIfTold(t *testing.T) {
	t.Parallel()
	old, export, _ := stranded(t, witness.NewWorkload(7, 30))
	var expired kadm.Offsets
	expired.Add(kadm.Offset{Topic: old.Input, Partition: 4, At: 3})
	_, err := old.admin().DeleteRecords(t.Context(), expired)
	old.must(err)

	next, line := newApplication(t, old.Brokers), "import - --partitioner murmur2 --carry "+old.Input
	next.refuses(export, line, "offsets 0 to 2 of "+old.Input+"/4 expired before they were read; add --on-gap skip")
	if _, _, said := next.try(export, line+" --on-gap skip"); !strings.Contains(said, "Carried 497 ") {
		t.Errorf("the import said: %s", said)
	}
}

func TestStateImportResolvesSplits(t *testing.T) {
	t.Parallel()
	old := newApplication(t, testkit.Brokers(t))
	old.run()
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{{Experts: []string{"a", "b"}, Values: []float64{0, 1}}}})
	old.must(err)
	var records []*kgo.Record
	for stream, rounds := range map[string][2]int{"whole": {1, 0}, "a": {2, 3}, "b": {5, 4}, "d": {6, 7}, "e": {9, 8}} { // at home, and astray
		for astray, count := range rounds {
			for range count {
				records = append(records, &kgo.Record{Key: []byte(stream), Value: value, Partition: old.home([]byte(stream), 2) ^ int32(astray)})
			}
		}
	}
	if old.home([]byte("a"), 2) == old.home([]byte("d"), 2) {
		t.Fatal("the homes must differ, so that both the first part and the second are kept")
	}
	old.learn(records, byHand)
	export := old.state("", "export")

	refused := newApplication(t, old.Brokers)
	refused.refuses(export, "import - --partitioner murmur2 --offsets earliest", "--split longest, home or drop")
	refused.refuses(export, "import - --partitioner keep --offsets earliest --split home", "name it in --partitioner")
	for flags, want := range map[string]map[string]int{
		"longest --partitioner murmur2 --partitions 3": {"whole": 1, "a": 3, "b": 5, "d": 7, "e": 9},
		"longest --partitioner keep --partitions 2":    {"whole": 1, "a": 3, "b": 5, "d": 7, "e": 9},
		"home --partitioner murmur2 --partitions 3":    {"whole": 1, "a": 2, "b": 5, "d": 6, "e": 9},
		"drop --partitioner murmur2 --partitions 3":    {"whole": 1},
	} {
		next := newApplication(t, old.Brokers)
		_, _, said := next.try(export, "import - --offsets earliest --split "+flags)
		if strings.Count(said, "left out a part") != 9-len(want) || !strings.Contains(said, fmt.Sprintf("Imported %d stream", len(want))) {
			t.Errorf("--split %s said: %s", flags, said)
		}
		got := map[string]int{}
		for line := range strings.Lines(next.state("", "list --format jsonl")) {
			var listed shown
			next.must(json.Unmarshal([]byte(line), &listed))
			got[listed.Stream] += listed.Rounds
		}
		if !maps.Equal(got, want) {
			t.Errorf("--split %s kept the rounds %v, want %v", flags, got, want)
		}
	}
}
