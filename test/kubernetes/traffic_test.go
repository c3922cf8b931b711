//go:build external && long

package kubernetes

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/witness"
)

// traffic writes to a release's input until the test ends.
type traffic struct {
	// mu is held for each write, and by whoever needs the input to stand still.
	mu     sync.Mutex
	client *kgo.Client
	next   func() []*kgo.Record
}

func (t *traffic) write(ctx context.Context) error {
	return t.client.ProduceSync(ctx, t.next()...).FirstErr()
}

// startTraffic writes what next returns, four times a second.
func (r *release) startTraffic(next func() []*kgo.Record) {
	client, err := r.app.Client()
	r.must(err)
	r.traffic = &traffic{client: client, next: next}
	var writer sync.WaitGroup
	writer.Go(func() {
		for ctx := r.Context(); ctx.Err() == nil; time.Sleep(250 * time.Millisecond) {
			r.traffic.mu.Lock()
			err := r.traffic.write(ctx)
			r.traffic.mu.Unlock()
			if err != nil && ctx.Err() == nil {
				r.Errorf("the traffic has stopped: %v", err)
				return
			}
		}
	})
	r.Cleanup(func() {
		client.Close()
		writer.Wait()
	})
}

// from is traffic with retries, bad messages and deletions among its rounds.
func from(workload *witness.Workload) func() []*kgo.Record {
	return func() []*kgo.Record { return workload.Take(6) }
}

// shops is how many streams nights has. They are enough to reach every partition.
const shops = 12

func shop(i int) string { return fmt.Sprint("shop-", i) }

// nights is traffic for rolling streams. Each message has a round's actual, and
// the forecasts of the next two.
func nights() func() []*kgo.Record {
	round := 0
	return func() (records []*kgo.Record) {
		round++
		for i := range shops {
			actual := 100*i + round%7
			rows := fmt.Sprintf(`[{"round": %d, "actual": %d}, {"round": %d, "arima": %d, "prophet": %d}, {"round": %d, "arima": %d, "prophet": %d}]`,
				round, actual, round+1, actual+1, actual+9, round+2, actual+2, actual+11)
			records = append(records, kgo.KeyStringRecord(shop(i), rows))
		}
		return records
	}
}

// whileQuiet holds the traffic back, and calls check once the release has read
// all of it. It first writes more, so that a release that has just stopped
// answering cannot pass.
func (r *release) whileQuiet(check func(context.Context)) {
	r.Helper()
	r.traffic.mu.Lock()
	defer r.traffic.mu.Unlock()
	ctx, cancel := context.WithTimeout(r.Context(), 3*time.Minute)
	defer cancel()
	for range 4 {
		r.must(r.traffic.write(ctx))
	}
	r.must(r.app.Await(ctx))
	check(ctx)
}

// answered demands that every message so far has the answers of an undisturbed run, once.
func (r *release) answered(when string) (report witness.Report) {
	r.Helper()
	r.whileQuiet(func(ctx context.Context) {
		var err error
		report, err = r.app.Check(ctx)
		r.must(err)
	})
	r.Logf("%s: %d messages, each answered once", when, report.Messages)
	return report
}
