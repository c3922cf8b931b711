//go:build external && long

package chaos

import (
	"context"
	"maps"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// longestPause returns the longest time for which a read_committed consumer
// gets nothing from one of the output's partitions, from just before an event
// until the rig has settled after it.
func (r *rig) longestPause(event func()) (longest time.Duration) {
	consumer, err := r.Client(kgo.ConsumeTopics(r.Output), kgo.ConsumeResetOffset(kgo.NewOffset().AtEnd()),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.FetchMaxWait(100*time.Millisecond))
	must(r.t, err)
	defer consumer.Close()

	heard := map[int32]time.Time{}
	listen := func(ctx context.Context, enough func() bool) {
		for ctx.Err() == nil && !enough() {
			fetches := consumer.PollFetches(ctx)
			now := time.Now()
			fetches.EachRecord(func(record *kgo.Record) {
				if last, ok := heard[record.Partition]; ok {
					longest = max(longest, now.Sub(last))
				}
				heard[record.Partition] = now
			})
		}
	}
	listen(patient(r.t), func() bool { return len(heard) == r.partitions })
	longest = 0

	during, stop := context.WithCancel(r.t.Context())
	defer stop()
	var listening sync.WaitGroup
	listening.Go(func() { listen(during, func() bool { return false }) })
	event()
	r.settle()
	stop()
	listening.Wait()

	settled := time.Now()
	listen(patient(r.t), func() bool {
		return slices.MinFunc(slices.Collect(maps.Values(heard)), time.Time.Compare).After(settled)
	})
	return longest
}

// TestTimeToResume measures, with the operator's and the broker's defaults,
// how long each kind of restart holds up the output.
func TestTimeToResume(t *testing.T) {
	const streams, repeats = 10_000, 3
	cluster := ownCluster(t, apachekafka.Options{Production: true, Config: steady(map[string]string{
		"group.initial.rebalance.delay.ms": "3000", // Kafka's default, which the tests' cluster lowers
	})})
	r := newRig(t, cluster.Addrs())
	r.partitions, r.flags, r.rate, r.workload = 12, nil, 1000, witness.NewWorkload(*seed, streams)
	r.launch(2)
	r.stopFeed()
	r.send(10 * streams)
	r.drain()
	r.feed()
	p := r.replicas[0]
	nothing, start := func() {}, func() { p.start() }

	measure := func(name string, before, event, after func()) {
		var pauses []time.Duration
		for range repeats {
			before()
			r.settle()
			r.pause(time.Second)
			pauses = append(pauses, r.longestPause(event))
			after()
			r.settle()
		}
		slices.Sort(pauses)
		t.Logf("%-32s median %.1f s, longest %.1f s; the changelog holds %d records", name, pauses[repeats/2].Seconds(), pauses[repeats-1].Seconds(), r.changelogRecords())
	}
	measure("no fault", nothing, func() { time.Sleep(time.Second) }, nothing)
	measure("SIGKILL and restart", nothing, p.crash, nothing)
	measure("SIGKILL and takeover", nothing, p.kill, start)
	measure("clean stop and takeover", nothing, p.stop, start)
	measure("scale-up, on an empty disk", func() { p.stop(); must(t, os.RemoveAll(p.folder())) }, start, nothing)
	measure("SIGKILL, back on an empty disk", nothing, p.loseFolder, nothing)
	r.replicas[1].stop()
	measure("alone: SIGKILL and restart", nothing, p.crash, nothing)
	measure("alone: clean restart", nothing, p.restart, nothing)
	r.verify()
}
