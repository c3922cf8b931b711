package rig

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka/embedded"
)

func TestSteadyLeavesOutTheWarmUpAndTheTail(t *testing.T) {
	var trace Trace
	add := func(seconds, cpu float64, messages, fastest int) {
		at := time.Unix(int64(seconds), 0)
		trace = append(trace, Sample{Messages: messages, at: at, slowest: messages, fastest: fastest, app: Usage{cpu, seconds}})
	}
	add(10, 20, 100, 100)
	add(20, 40, 500, 500)
	add(21, 42, 600, 600)
	add(22, 43, 700, 700)
	add(40, 60, 900, 1000) // a partition has run out

	got, err := trace.Steady(Backlog{0, 1000}, 0.5)
	if want := (Speed{PerSecond: 100, PerCPUSecond: 200.0 / 3, PeakMiB: 22}); err != nil || got != want {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
	if _, err := trace.Steady(Backlog{0, 1000}, 0.65); err == nil {
		t.Error("one sample was enough for a speed")
	}
}

func TestAnswersMustComeExactlyOnce(t *testing.T) {
	for name, c := range map[string]struct {
		answers []int
		want    string
	}{
		"each once":    {[]int{0, 1, 2, 3}, "<nil>"},
		"one missing":  {[]int{0, 1, 3}, "unanswered"},
		"one twice":    {[]int{0, 1, 2, 3, 1}, "second answer"},
		"one not sent": {[]int{0, 1, 2, 3, 4}, "to no message"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			app := newTestApp(t)
			for _, n := range c.answers {
				answer := &kgo.Record{
					Topic: app.Output, Key: app.Input.keys[n%2], Value: []byte("weights"),
					Headers: []kgo.RecordHeader{{Key: codec.HeaderSource, Value: fmt.Appendf(nil, "%d:%d", n%2, n/2)}},
				}
				must(t, app.Input.producer.ProduceSync(t.Context(), answer).FirstErr())
			}
			ctx, giveUp := context.WithCancel(t.Context())
			defer giveUp()
			seen := 0
			err := app.Answers(ctx, 4, func(int, time.Time) {
				if seen++; seen == len(c.answers) && seen < 4 {
					giveUp() // rather than wait for one that will not come
				}
			})
			if !strings.Contains(fmt.Sprint(err), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func newTestApp(t *testing.T) *App {
	broker, err := embedded.Start(0)
	must(t, err)
	t.Cleanup(broker.Close)
	r, err := connect(broker.Addr())
	must(t, err)
	t.Cleanup(r.admin.Close)
	in, err := r.NewInput(t.Context(), Workload{Streams: 2, Experts: 2, Partitions: 2})
	must(t, err)
	t.Cleanup(in.producer.Close)
	app, err := in.NewApp(t.Context(), "app")
	must(t, err)
	t.Cleanup(app.removeStateDir)
	return app
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The host slows down fourfold during this race. The ratio of the medians would be 1.5.
func TestARatioIsOfLapsFromTheSameTurn(t *testing.T) {
	theirs, ours := Figures{2, 3, 8, 12, 2}, Figures{1, 2, 4, 4, 1}
	if got, want := theirs.Over(ours).Ratio(), "2.00× (1.50 to 3.00)"; got != want {
		t.Errorf("the ratio is %s, and not %s", got, want)
	}
}
