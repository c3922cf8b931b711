package client_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/client"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newTopic creates an application's input, with messages of at most 4 KiB.
func newTopic(t *testing.T) (witness.App, client.Cluster) {
	app := witness.Named(testkit.Brokers(t), testkit.Name(t))
	other, err := app.Client()
	must(t, err)
	defer other.Close()
	_, err = kadm.NewClient(other).CreateTopic(t.Context(), 3, 1, map[string]*string{"max.message.bytes": new("4096")}, app.Input)
	must(t, err)
	must(t, app.Read(t.Context(), app.Input, func(*kgo.Record) {})) // waits for its leaders
	return app, client.Cluster{Brokers: app.Brokers}
}

func rounds(n, experts int) (input codec.Input) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range n {
		row := codec.Row{Round: int64(i), HasRound: true}
		for expert := range experts {
			row.Experts, row.Values = append(row.Experts, fmt.Sprint(expert)), append(row.Values, random.Float64())
		}
		input.Rows = append(input.Rows, row)
	}
	return input
}

func TestSendSplitsWhatIsTooLarge(t *testing.T) {
	app, cluster := newTopic(t)
	producer, err := client.NewProducer(t.Context(), cluster, client.ProducerOptions{Topic: app.Input})
	must(t, err)
	defer producer.Close()
	must(t, producer.Send(t.Context(), client.Message{
		Stream: "a", Input: rounds(500, 4), Settings: map[string]string{"discount": "0.9"}, Retire: []string{"old"},
	}))

	var headers []string
	next := int64(0)
	must(t, app.Read(t.Context(), app.Input, func(r *kgo.Record) {
		headers = append(headers, fmt.Sprintf("%s", r.Headers))
		input, err := new(codec.Decoder).Input("a", r.Value)
		if err != nil || input.Rows[0].Round != next {
			t.Errorf("part %d does not start at round %d: %v", len(headers), next, err)
		}
		next += int64(len(input.Rows))
	}))
	want := []string{"[{squint.discount 0.9} {squint.retire old}]", "[{squint.discount 0.9}]"}
	if next != 500 || len(headers) < 3 || headers[0] == headers[1] || !slices.Equal(slices.Compact(headers), want) {
		t.Errorf("%d rounds came, under the headers %q", next, headers)
	}
}

func TestAnInvalidMessageStopsTheWholeCall(t *testing.T) {
	app, cluster := newTopic(t)
	producer, err := client.NewProducer(t.Context(), cluster, client.ProducerOptions{Topic: app.Input})
	must(t, err)
	defer producer.Close()
	for want, bad := range map[string]client.Message{
		"key":               {Input: rounds(1, 2)},
		"at least one row":  {Stream: "b"},
		"discount":          {Stream: "b", Input: rounds(1, 2), Settings: map[string]string{"discount": "2"}},
		"max.message.bytes": {Stream: "b", Input: rounds(1, 1000)},
	} {
		if err := producer.Send(t.Context(), client.Message{Stream: "a", Input: rounds(1, 2)}, bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	must(t, app.Read(t.Context(), app.Input, func(r *kgo.Record) { t.Errorf("stream %q was sent", r.Key) }))
}

func TestFollowSeesOnlyWhatIsCommitted(t *testing.T) {
	app, cluster := newTopic(t)
	writer, err := app.Client(kgo.TransactionalID(app.ID))
	must(t, err)
	defer writer.Close()
	for round, commit := range []kgo.TransactionEndTry{kgo.TryAbort, kgo.TryCommit, kgo.TryAbort, kgo.TryCommit} {
		value := new(codec.Encoder).AppendWeights(nil, []codec.Weights{{Round: int64(round), Experts: []string{"x"}, Weights: []float64{1}}})
		must(t, writer.BeginTransaction())
		must(t, writer.ProduceSync(t.Context(), &kgo.Record{Key: []byte("a"), Value: value}).FirstErr())
		must(t, writer.EndTransaction(t.Context(), commit))
	}

	var seen []int64
	enough := errors.New("enough")
	options := client.FollowOptions{Topic: app.Input, FromBeginning: true}
	err = client.Follow(t.Context(), cluster, options, func(u client.Update) error {
		if seen = append(seen, u.Rounds[0].Round); len(seen) == 2 {
			return enough
		}
		return nil
	})
	if !errors.Is(err, enough) || !slices.Equal(seen, []int64{1, 3}) {
		t.Errorf("saw rounds %v, and ended with %v", seen, err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	must(t, client.Follow(ctx, cluster, options, func(client.Update) error { cancel(); return nil }))
}

func TestAMissingTopicIsNamed(t *testing.T) {
	_, cluster := newTopic(t)
	if _, err := client.NewProducer(t.Context(), cluster, client.ProducerOptions{Topic: "lossses"}); err == nil || !strings.Contains(err.Error(), "no topic lossses") {
		t.Errorf("got %v", err)
	}
}
