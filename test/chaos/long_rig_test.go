//go:build external && long

package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// A longRig is one application of a long run.
type longRig struct {
	*rig
	run   *tally
	seed  uint64
	dealt map[string]int
	count int
}

// longStreams have more state than a replica's share of the cache holds.
const longStreams = 3000

func (run *tally) newRig(t *testing.T, cluster *apachekafka.Cluster, seed uint64) *longRig {
	r := &longRig{rig: newRig(t, cluster.Addrs()), run: run, seed: seed, dealt: map[string]int{}}
	r.rate, r.workload, r.random = 300, witness.NewMixedWorkload(seed, longStreams), rand.New(rand.NewPCG(seed, 1))
	r.flags = []string{"--session-timeout=2s", "--transaction-timeout=10s", "--cache-mib=1"}
	return r
}

func (r *longRig) start() {
	r.run.cluster.RLock()
	defer r.run.cluster.RUnlock()
	r.launch(3)
	r.compactEagerly(5 * time.Second)
}

// upgradeFromTheRelease starts the application on the release, and follows
// docs/deploy.md under faults: first the binary, then the flags, then the streams.
func (r *longRig) upgradeFromTheRelease() {
	current := r.binary
	r.binary, r.Blends, r.AnyDetail, r.workload = releasedBinary(r.t), "", true, witness.NewWorkload(r.seed, longStreams)
	r.start()
	for _, p := range r.replicas {
		p.binary = r.binary
	}
	r.binary = current
	for _, p := range r.replicas {
		r.deal([]kind{{"SIGKILL mid-transaction, beside the release", 4, (*replica).crashMidTransaction}})
		r.strikeWith(kind{"upgrade", 1, func(*replica) { p.binary = current; p.restart() }})
	}
	r.App = r.WithBlends()
	for _, p := range r.replicas {
		r.strikeWith(kind{"SIGTERM and restart", 1, func(*replica) { p.restart() }})
	}
	r.stopFeed()
	r.workload.Mix()
	r.feed()
}

// deal strikes with the faults in a random order.
func (r *longRig) deal(kinds []kind) {
	var deck []kind
	for _, k := range kinds {
		deck = append(deck, slices.Repeat([]kind{k}, scaled(k.count))...)
	}
	for _, card := range r.random.Perm(len(deck)) {
		r.strikeWith(deck[card])
	}
}

func (r *longRig) strikeWith(k kind) {
	r.run.cluster.RLock()
	defer r.run.cluster.RUnlock()
	began := time.Now()
	r.strike(k.fault)
	r.count++
	r.dealt[k.name]++
	r.t.Logf("%3d: %s, for %.1f s; %d messages sent", r.count, k.name, time.Since(began).Seconds(), r.sent.Load())
}

// alone makes a fault wait for the other applications' to end, and they for it.
func (r *longRig) alone(fault func(*replica)) func(*replica) {
	return func(p *replica) {
		r.run.cluster.RUnlock()
		defer r.run.cluster.RLock()
		r.run.cluster.Lock()
		defer r.run.cluster.Unlock()
		fault(p)
		r.settle()
	}
}

// verifyLong checks the answers and the final states, and that the restores
// met a compacted changelog. It adds the application to the tally.
func (r *longRig) verifyLong() {
	r.run.cluster.RLock()
	defer r.run.cluster.RUnlock()
	report := r.verify()
	r.verifyExport(r.export())
	ends, err := r.Ends(patient(r.t), r.Changelog())
	must(r.t, err)
	var written int64
	for _, end := range ends {
		written += end
	}
	left := int64(r.changelogRecords())
	if r.t.Logf("the changelog holds %d records in %d offsets", left, written); left > written/2 {
		r.t.Error("it was hardly compacted")
	}
	if report.Blends == 0 || report.Expired == 0 || report.SetAside == 0 {
		r.t.Errorf("the input gave %d blends, %d expired rounds and %d forecasts set aside", report.Blends, report.Expired, report.SetAside)
	}

	r.run.mu.Lock()
	defer r.run.mu.Unlock()
	r.run.faults += r.count
	r.run.rounds += report.Rounds
	r.run.lines = append(r.run.lines, fmt.Sprintf("%s: %d faults %v; %v", r.t.Name(), r.count, r.dealt, report))
}
