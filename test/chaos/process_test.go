//go:build external

package chaos

import (
	"testing"
	"time"
)

// strike gives each fault in turn to a random replica at a random moment, once
// the rig has got over the fault before.
func (r *rig) strike(faults ...func(*replica)) {
	r.t.Helper()
	for _, fault := range faults {
		running := r.running()
		r.pause(100 * time.Millisecond)
		fault(running[r.random.IntN(len(running))])
		r.settle()
	}
}

func (r *rig) crashes() {
	for range 3 {
		r.strike((*replica).crash, (*replica).crashMidTransaction, (*replica).crashWhileStarting)
	}
}

func (r *rig) zombies() {
	for range 2 {
		r.strike((*replica).oversleep, (*replica).oversleepMidTransaction)
	}
}

func TestKilledAtRandomMoments(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(2)
	r.crashes()
	r.verify()
}

func TestFrozenPastTheSessionTimeout(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(2)
	r.zombies()
	r.verify()
}

// With no other replica to fence it, the broker's timeout does.
func TestFrozenAlonePastTheTransactionTimeout(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.flags = []string{"--commit-interval=30ms", "--transaction-timeout=3s", "--session-timeout=1m"}
	p := r.launch(1).replicas[0]
	id := p.freezeMidTransaction()
	eventually(t, func() error { return r.transactionEnded(id) })
	p.wake()
	r.settle()
	r.verify()
}

func TestOneThenThreeThenTwoReplicas(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.EveryRound, r.flags = true, append(r.flags, "--emit=round")
	r.launch(1)
	r.add().start()
	r.add().start()
	r.settle()
	r.replicas[0].stop()
	r.settle()
	r.verify()
}
