//go:build external

package differential

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

const (
	partitions = 2
	// The states are compared after each stage. Which states are written within
	// one depends on when the commits fall.
	stages = 8
)

// A part is one kind of thing that an operator writes.
type part string

const (
	weights     part = "weights"
	blends      part = "blends"
	deadLetters part = "dead letters"
	states      part = "states"
)

// A transcript holds what an operator wrote, by part and then by key, in order.
type transcript map[part]map[string][]*kgo.Record

// An operator is one binary's application. Both read the same input topic.
type operator struct {
	witness.App
	process *testkit.Process
	http    string
	wrote   transcript
}

// run sends the traffic to the release and to this build, and returns them once
// they have answered it all. This build alone gets the flags in sabotage.
func run(t *testing.T, seed uint64, flags []string, sabotage ...string) (release, current *operator) {
	released, err := testkit.Released()
	must(t, err)
	built := testkit.Binary(t)
	broker, err := embedded.Start(0)
	must(t, err)
	t.Cleanup(broker.Close)
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()

	release = start(ctx, t, broker.Addr(), "release", released, flags)
	current = start(ctx, t, broker.Addr(), "current", built, slices.Concat(flags, sabotage))
	stage := func(messages []*kgo.Record) {
		place(messages)
		must(t, release.Produce(ctx, messages, kgo.RecordPartitioner(kgo.ManualPartitioner())))
		for _, o := range []*operator{release, current} {
			o.await(ctx, t)
			o.noteStates(ctx, t)
		}
	}
	messages := traffic(seed)
	for some := range slices.Chunk(messages, len(messages)/stages+1) {
		stage(some)
	}
	stage(prune(release.wrote))

	for _, o := range []*operator{release, current} {
		for p, topic := range map[part]string{weights: o.Output, blends: o.Blends, deadLetters: o.DeadLetters()} {
			must(t, o.Read(ctx, topic, func(record *kgo.Record) { o.note(p, record) }))
		}
	}
	return release, current
}

func start(ctx context.Context, t *testing.T, broker, id, binary string, flags []string) *operator {
	o := &operator{
		App:   witness.Named([]string{broker}, id).WithBlends(),
		http:  fmt.Sprintf("127.0.0.1:%d", testkit.FreePort(t)),
		wrote: transcript{weights: {}, blends: {}, deadLetters: {}, states: {}},
	}
	o.Input = "input"
	o.process = testkit.Launch(t, exec.Command(binary, append([]string{
		"run", "--brokers", broker, "--app-id", o.ID, "--input", o.Input, "--output", o.Output, "--blends", o.Blends,
		"--state-dir", t.TempDir(), "--http", o.http, "--partitions", strconv.Itoa(partitions),
		"--partitioner=murmur2", "--commit-interval=10ms",
		// Small records, so that answers are split and dead letters are cut.
		"--topic-config=output:max.message.bytes=8000;blends:max.message.bytes=6000;dead-letters:max.message.bytes=20000",
	}, flags...)...))
	must(t, o.process.WaitReady(ctx, o.http))
	return o
}

// place puts each message on its key's partition, and a stray one on the next.
func place(messages []*kgo.Record) {
	murmur2 := kgo.StickyKeyPartitioner(nil).ForTopic("")
	for _, message := range messages {
		partition := 0
		if message.Key != nil {
			partition = murmur2.Partition(message, partitions)
		}
		if header(message, strayHeader) != nil {
			partition++
		}
		message.Partition = int32(partition % partitions)
	}
}

// prune deletes the streams of losses by the fingerprints of their last states.
func prune(wrote transcript) (messages []*kgo.Record) {
	for _, key := range slices.Sorted(maps.Keys(wrote[states])) {
		if storyOf(key) == "losses" {
			history := wrote[states][key]
			sum := sha256.Sum256(history[len(history)-1].Value)
			s := stream{key: key}
			s.command("delete-if=" + hex.EncodeToString(sum[:16]))
			messages = append(messages, s.messages...)
		}
	}
	return messages
}

// await returns once all the input is answered, and fails at once if the process ends.
func (o *operator) await(ctx context.Context, t *testing.T) {
	must(t, o.process.Await(ctx, func() error {
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		return o.Await(attempt)
	}))
}

func (o *operator) note(p part, record *kgo.Record) {
	key := string(record.Key)
	o.wrote[p][key] = append(o.wrote[p][key], record)
}

var changelogID = regexp.MustCompile(`"changelog_id":"[^"]*"`)

// noteStates notes each stream's latest state record, and each partition's checkpoint.
func (o *operator) noteStates(ctx context.Context, t *testing.T) {
	latest := map[string]*kgo.Record{}
	must(t, o.Read(ctx, o.Changelog(), func(record *kgo.Record) {
		if string(record.Key) == "\xffcheckpoint" {
			record.Key = fmt.Appendf(nil, "checkpoint/%d", record.Partition)
			record.Value = changelogID.ReplaceAll(record.Value, nil) // each has a changelog of its own
		}
		latest[string(record.Key)] = record
	}))
	for _, record := range latest {
		// A stream that is made and deleted between two commits leaves no
		// tombstone, so a deletion shows only as a state that is missing.
		if record.Value != nil {
			o.note(states, record)
		}
	}
}

// counter returns a metric's sum over its labels.
func (o *operator) counter(t *testing.T, name string) (sum float64) {
	response, err := http.Get("http://" + o.http + "/metrics")
	must(t, err)
	page, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	for line := range strings.Lines(string(page)) {
		if strings.HasPrefix(line, name+"{") {
			fields := strings.Fields(line)
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			must(t, err)
			sum += value
		}
	}
	return sum
}

// header returns a record's header of that name, or nil.
func header(record *kgo.Record, name string) *kgo.RecordHeader {
	for i := range record.Headers {
		if record.Headers[i].Key == name {
			return &record.Headers[i]
		}
	}
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
