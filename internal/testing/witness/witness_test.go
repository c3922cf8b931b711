package witness

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// undisturbed runs the real operator over a workload, and checks it.
func undisturbed(ctx context.Context, t *testing.T, partitions int) (App, Report) {
	app := Named(testkit.Brokers(t), testkit.Name(t)).WithBlends()
	running, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() {
		stopped <- operator.Run(running, operator.Config{
			Cluster: client.Cluster{Brokers: app.Brokers}, AppID: app.ID, Input: app.Input, Output: app.Output, Blends: app.Blends,
			Partitions: partitions, StateDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler),
		})
	}()
	defer func() { stop(); must(t, <-stopped) }()
	must(t, app.Produce(ctx, NewMixedWorkload(1, 24).Take(1000)))
	report, err := app.Check(ctx)
	must(t, err)
	return app, report
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func TestAnUndisturbedRunPasses(t *testing.T) {
	_, r := undisturbed(patient(t), t, 3)
	second := r.Weights + r.Blends + r.Deletions + r.DeadLetters - r.Messages // answers to one message
	if r.Messages != 1000 || r.Rounds < 2000 || r.Deletions == 0 || second == 0 || r.DeadLetters <= second || r.DeadLetters > 200 {
		t.Errorf("the workload lacks a kind of message: %v", r)
	}
	if r.Blends < 100 || r.Expired == 0 || r.Unmatched == 0 || r.SetAside == 0 {
		t.Errorf("the workload has %d blends, %d expired rounds, %d unmatched actuals and %d forecasts set aside", r.Blends, r.Expired, r.Unmatched, r.SetAside)
	}
}

func TestWorkloadIsSeeded(t *testing.T) {
	same := func(a, b *kgo.Record) bool { return digest(a) == digest(b) }
	one := NewMixedWorkload(1, 8).Take(200)
	if !slices.EqualFunc(one, NewMixedWorkload(1, 8).Take(200), same) || slices.EqualFunc(one, NewMixedWorkload(2, 8).Take(200), same) {
		t.Error("the records must depend on the seed, and on nothing else")
	}
}

func sourceOf(record *kgo.Record) string {
	return string(record.Headers[slices.IndexFunc(record.Headers, func(h kgo.RecordHeader) bool { return h.Key == codec.HeaderSource })].Value)
}

// Each case copies a true run's answers to new topics, with one kind of damage.
func TestDamageIsReported(t *testing.T) {
	ctx := patient(t)
	original, counts := undisturbed(ctx, t, 1)
	type records = []*kgo.Record
	type found = func(r *Report) *[]Answer
	lost := func(r *Report) *[]Answer { return &r.Lost }
	different := func(r *Report) *[]Answer { return &r.Different }

	for name, c := range map[string]struct {
		damage func(records) records // harms the record at index 5
		found  found
	}{
		"lost":      {func(r records) records { return slices.Delete(r, 5, 6) }, lost},
		"doubled":   {func(r records) records { again := *r[5]; return append(r, &again) }, func(r *Report) *[]Answer { return &r.Doubled }},
		"reordered": {func(r records) records { r[5], r[6] = r[6], r[5]; return r }, func(r *Report) *[]Answer { return &r.Reordered }},
		"one bit":   {func(r records) records { r[5].Value[len(r[5].Value)-1] ^= 1; return r }, different},
		"null":      {func(r records) records { r[5].Value = nil; return r }, different},
		"key":       {func(r records) records { r[5].Key = []byte("another"); return r }, different},
		"partition": {func(r records) records { r[5].Partition = 1; return r }, different},
		"header":    {func(r records) records { r[5].Headers = append(r[5].Headers, kgo.RecordHeader{Key: "x"}); return r }, different},
	} {
		for _, on := range []kind{weights, blends, deadLetters} {
			t.Run(name+" in "+string(on), func(t *testing.T) {
				forged, answers := forge(ctx, t, original)
				topic := forged.topics()[on]
				want := counts
				*c.found(&want) = []Answer{{topic, sourceOf(answers[topic][5])}}
				answers[topic] = c.damage(answers[topic])
				got := publish(ctx, t, forged, answers)
				if name == "partition" { // partitions are read in no set order
					got.Reordered = nil
				}
				if diff := cmp.Diff(want, got); diff != "" || got.Err() == nil {
					t.Errorf("error %v, and the report (-want +got):\n%s", got.Err(), diff)
				}
			})
		}
	}

	t.Run("weights for a bad message", func(t *testing.T) {
		forged, answers := forge(ctx, t, original)
		letters := answers[forged.DeadLetters()]
		stray := *letters[slices.IndexFunc(letters, func(r *kgo.Record) bool { return strings.HasPrefix(string(r.Value), "losses") })]
		answers[forged.Output] = append(answers[forged.Output], &stray)
		want := counts
		want.Unexpected = []Answer{{forged.Output, sourceOf(&stray)}}
		got := publish(ctx, t, forged, answers)
		if diff := cmp.Diff(want, got); diff != "" || got.Err() == nil {
			t.Errorf("error %v, and the report (-want +got):\n%s", got.Err(), diff)
		}
	})

	t.Run("an operator that is behind", func(t *testing.T) {
		must(t, original.Produce(ctx, NewWorkload(2, 1).Take(1)))
		brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		defer cancel()
		if err := original.Await(brief); err == nil {
			t.Error("Await did not wait")
		}
	})
}

// forge returns an application with the original's input and empty topics for
// answers, and the original's answers by those topics' names.
func forge(ctx context.Context, t *testing.T, original App) (App, map[string][]*kgo.Record) {
	forged := Named(original.Brokers, testkit.Name(t)).WithBlends()
	forged.Input = original.Input
	answers := map[string][]*kgo.Record{}
	for on, to := range forged.topics() {
		must(t, original.Read(ctx, original.topics()[on], func(r *kgo.Record) {
			answers[to] = append(answers[to], &kgo.Record{Key: r.Key, Value: r.Value, Headers: r.Headers})
		}))
	}
	return forged, answers
}

func publish(ctx context.Context, t *testing.T, app App, answers map[string][]*kgo.Record) Report {
	producer, err := app.Client(kgo.RecordPartitioner(kgo.ManualPartitioner()))
	must(t, err)
	defer producer.Close()
	for topic, records := range answers {
		_, err := kadm.NewClient(producer).CreateTopic(ctx, 2, -1, nil, topic)
		must(t, err)
		for _, record := range records {
			record.Topic = topic
		}
		must(t, producer.ProduceSync(ctx, records...).FirstErr())
	}
	report, err := app.Compare(ctx)
	must(t, err)
	return report
}
