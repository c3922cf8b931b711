package operator

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

func TestPartitionsCommitOnDifferentTicks(t *testing.T) {
	origin := time.Now()
	for rank, want := range []time.Duration{300, 300, 225, 225, 250, 250, 275, 275} {
		b := newBeat(origin, 100*time.Millisecond, rank, 8)
		if got := b.after(origin.Add(200 * time.Millisecond)).Sub(origin); got != want*time.Millisecond {
			t.Errorf("after 200ms, partition %d commits at %v", rank, got)
		}
		if b.after(time.Time{}).After(origin) {
			t.Errorf("partition %d must wait for its first commit", rank)
		}
	}
}

// A busy machine makes fewer ticks, never more.
func TestBusyPartitionsShareTheirFetches(t *testing.T) {
	t.Parallel()
	const partitions = 8
	r := newRig(t, partitions)
	var fetches atomic.Int64
	r.tap(func(key kmsg.Key, _ []byte) {
		if key == kmsg.Fetch {
			fetches.Add(1)
		}
	})
	r.config.CommitInterval = 100 * time.Millisecond
	r.start()
	started, before := time.Now(), fetches.Load()
	for range 100 {
		for partition := range int32(partitions) {
			record := r.losses(string('a'+partition), 0, 1)
			record.Partition = partition
			r.kafka.Produce(r.ctx, record, nil)
		}
		time.Sleep(10 * time.Millisecond)
	}
	r.must(r.kafka.Flush(r.ctx))
	r.await()
	// Each partition also has a fetch of its own whenever it has been idle.
	made, ticks := fetches.Load()-before, int64(time.Since(started)/shortestTick)
	if made > ticks+partitions*(2+ticks/(idleTicks+1)) {
		t.Errorf("%d fetches in %d ticks", made, ticks)
	}
}
