//go:build external

package chaos

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/witness"
)

// longTimeouts keep a busy machine from causing rebalances.
var longTimeouts = []string{"--session-timeout=10m", "--transaction-timeout=10m"}

func patientRig(t *testing.T) *rig {
	r := newRig(t, sharedBrokers(t))
	r.flags = append(r.flags, longTimeouts...)
	return r
}

// The successor could not settle within the test's patience if it had to wait
// for its predecessor's session to end.
func TestOnlyTheTailIsReplayedAfterAKill(t *testing.T) {
	t.Parallel()
	const history = 20_000
	r := patientRig(t)
	r.workload = witness.NewWorkload(*seed, history)
	p := r.add().start()
	for written := 0; written < history; written = r.changelogRecords() {
		r.send(history / 2)
		r.drain()
	}
	eventually(t, func() error {
		if unsaved := p.total("squint_unsaved_records"); unsaved > 0 {
			return fmt.Errorf("%d records are not saved", unsaved)
		}
		return nil
	})
	r.feed()
	for _, fault := range []func(*replica){(*replica).crash, (*replica).crashMidTransaction, (*replica).crash} {
		r.strike(fault)
		// A fifth is eight seconds of the feed, and a save comes within five.
		if restored := p.restored(); restored > history/5 || p.rebuilds() > 0 {
			t.Errorf("replayed %d of over %d records, with %d rebuilds", restored, history, p.rebuilds())
		}
	}
	if r.strike((*replica).restart); p.restored() > 0 {
		t.Errorf("replayed %d records after a clean stop", p.restored())
	}
	r.verify()
}

func TestPartitionsMoveOnAfterACleanStop(t *testing.T) {
	t.Parallel()
	r := patientRig(t).launch(2)
	const limit = 5 * time.Second
	// A busy machine can delay one handover, but a fault delays each.
	var took []time.Duration
	for range 5 {
		started := time.Now()
		r.replicas[0].stop()
		r.settle()
		if took = append(took, time.Since(started)); slices.Min(took) <= limit {
			break
		}
		r.replicas[0].start()
		r.settle()
	}
	if t.Log(took); slices.Min(took) > limit {
		t.Errorf("no handover was within %v", limit)
	}
	r.verify()
}

func TestPartitionsStayWithTheirState(t *testing.T) {
	t.Parallel()
	r := patientRig(t)
	r.partitions = 6
	r.launch(2)
	owned := map[*replica][]int32{}
	remember := func() {
		for _, p := range r.running() {
			owned[p] = p.partitions()
		}
	}
	// expect requires that no replica has a partition that it did not have before.
	expect := func(after string, replicas ...*replica) {
		t.Helper()
		for _, p := range replicas {
			now := p.partitions()
			if slices.ContainsFunc(now, func(partition int32) bool { return !slices.Contains(owned[p], partition) }) {
				t.Errorf("after %s, %v has the partitions %v, and had %v", after, p, now, owned[p])
			}
		}
	}

	remember()
	r.add().start()
	r.settle()
	expect("a third replica joined", r.replicas[:2]...)

	remember()
	r.replicas[0].crash()
	r.settle()
	expect("a crash", r.replicas...)

	// The newest replica has held nothing but its own share, so any other
	// share would cost it a full restore.
	remember()
	r.replicas[2].leaveAndReturn()
	r.settle()
	expect("it left and returned", r.replicas[2])
	r.verify()
}
