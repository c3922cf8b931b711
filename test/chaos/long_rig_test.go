//go:build external && long

package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/squintstream/squintstream/codec"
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
	// stopReading ends the reads of the API, and returns them.
	stopReading func() []apiRead
}

// longStreams have more state than a replica's share of the cache holds.
const longStreams = 3000

// longSession is also how far behind its partition an answer of the API may be.
const longSession = 2 * time.Second

func (run *tally) newRig(t *testing.T, cluster *apachekafka.Cluster, seed uint64) *longRig {
	r := &longRig{rig: newRig(t, cluster.Addrs()), run: run, seed: seed, dealt: map[string]int{}}
	r.rate, r.workload, r.random = 300, witness.NewMixedWorkload(seed, longStreams), rand.New(rand.NewPCG(seed, 1))
	r.flags = []string{"--session-timeout=" + longSession.String(), "--transaction-timeout=10s", "--cache-mib=1"}
	return r
}

// start runs the application on this build, with all its traffic.
func (r *longRig) start() {
	for range 3 {
		r.add().addAPI()
	}
	r.workload.AddDiscards()
	r.startReading()
	r.launchAdded()
}

func (r *longRig) launchAdded() {
	r.run.cluster.RLock()
	defer r.run.cluster.RUnlock()
	for _, p := range r.replicas {
		p.start()
	}
	r.feed()
	r.settle()
	r.compactEagerly(5 * time.Second)
}

// upgradeThroughTheReleases starts the application on the first release, and
// takes it through the latest to this build. It follows docs/deploy.md under
// faults: first the binary, then the flags, then the streams.
func (r *longRig) upgradeThroughTheReleases() {
	current := r.binary
	r.binary, r.Blends, r.AnyDetail, r.workload = firstRelease(r.t), "", true, witness.NewWorkload(r.seed, longStreams)
	for range 3 {
		r.add()
	}
	r.launchAdded()

	r.upgradeTo(releasedBinary(r.t))
	r.App = r.WithBlends()
	for _, p := range r.replicas {
		r.strikeWith(kind{"SIGTERM and restart", 1, func(*replica) { p.restart() }})
	}
	r.stopFeed()
	r.workload.AddSteadyLive()
	r.feed()

	r.upgradeTo(current)
	for _, p := range r.replicas {
		r.strikeWith(kind{"SIGTERM and restart", 1, func(*replica) { p.addAPI(); p.restart() }})
	}
	r.stopFeed()
	r.workload.Mix()
	r.workload.AddDiscards()
	r.startReading()
	r.feed()
}

// upgradeTo replaces the binary one replica at a time, among SIGKILLs.
func (r *longRig) upgradeTo(binary string) {
	for _, p := range r.replicas {
		p.binary = r.binary
	}
	r.binary = binary
	for _, p := range r.replicas {
		r.deal([]kind{{"SIGKILL mid-transaction, beside the release", 4, (*replica).crashMidTransaction}})
		r.strikeWith(kind{"upgrade", 1, func(*replica) { p.binary = binary; p.restart() }})
	}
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

// verifyLong checks the answers, the API's reads and the final states, and that the restores
// met a compacted changelog. It adds the application to the tally.
func (r *longRig) verifyLong() {
	r.run.cluster.RLock()
	defer r.run.cluster.RUnlock()
	reads := r.stopReading()
	report := r.verify()
	served := r.verifyReads(reads)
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
	commands := 0
	for _, header := range []string{codec.HeaderPublish, codec.HeaderRename, codec.HeaderChange, codec.HeaderRetire, codec.HeaderDiscardAbove} {
		commands += report.Commands[header]
		if report.Commands[header] == 0 {
			r.t.Errorf("no command %s was carried out", header)
		}
	}
	if report.Rolling == 0 {
		r.t.Error("no message changed a rolling stream")
	}

	r.run.mu.Lock()
	defer r.run.mu.Unlock()
	r.run.faults += r.count
	r.run.rounds += report.Rounds
	r.run.rolling += report.Rolling
	r.run.commands += commands
	r.run.reads += served
	r.run.lines = append(r.run.lines, fmt.Sprintf("%s: %d faults %v; %v; %d messages to rolling streams, %d commands, %d answers of the API",
		r.t.Name(), r.count, r.dealt, report, report.Rolling, commands, served))
}
