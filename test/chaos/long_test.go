//go:build external && long

package chaos

import (
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// A kind of fault, and how many of it a deck has.
type kind struct {
	name  string
	count int
	fault func(*replica)
}

// TestLong deals most of its faults on one broker, since three leave a small
// machine little time for the operator.
func TestLong(t *testing.T) {
	const leastFaults, leastRounds = 200, 1_000_000
	started, faults, rounds := time.Now(), 0, 0

	t.Run("one broker", func(t *testing.T) {
		cluster := ownCluster(t, apachekafka.Options{ControllerApart: true})
		r := longRig(t, cluster)
		faults += r.deal([]kind{
			{"SIGKILL", 46, (*replica).crash},
			{"SIGKILL mid-transaction", 36, (*replica).crashMidTransaction},
			{"SIGKILL, and again while starting", 14, (*replica).crashWhileStarting},
			{"SIGTERM and restart", 10, (*replica).restart},
			{"scale down and up", 10, (*replica).leaveAndReturn},
			{"SIGSTOP past the session", 10, (*replica).oversleep},
			{"SIGSTOP mid-transaction", 10, (*replica).oversleepMidTransaction},
			{"folder deleted", 8, (*replica).loseFolder},
			{"folder stale", 10, (*replica).rollBackFolder},
			{"folder corrupted", 20, (*replica).corruptFolder},
			{"folder locked", 4, (*replica).shareFolder},
			{"disk full", 6, (*replica).fillDisk},
			{"broker killed", 2, func(p *replica) { p.crashOnlyBroker(cluster) }},
		})
		// A quick machine gets through the deck first. A message has over 3.5 rounds.
		for r.sent.Load() < leastRounds*2/7 {
			faults += r.deal([]kind{{"SIGKILL", 1, (*replica).crash}})
		}
		rounds += r.verifyLong()
	})

	t.Run("three brokers", func(t *testing.T) {
		cluster := ownCluster(t, apachekafka.Options{Brokers: 3})
		r := longRig(t, cluster)
		// A broker restarts in the background, under the faults that follow.
		var restarting sync.WaitGroup
		defer restarting.Wait()
		kill := func(playing role) func(*replica) {
			return func(p *replica) {
				restarting.Wait()
				eventually(t, r.inSync)
				r.settle()
				dead := p.killBroker(cluster, playing)
				r.settle()
				restarting.Go(func() {
					if err := cluster.Restart(t.Context(), dead); err != nil {
						t.Error(err)
					}
				})
			}
		}
		faults += r.deal([]kind{
			{"changelog leader killed", 1, kill(changelogLeader)},
			{"transaction coordinator killed", 1, kill(transactionCoordinator)},
			{"group coordinator killed", 1, kill(groupCoordinator)},
			{"SIGKILL mid-transaction", 7, (*replica).crashMidTransaction},
			{"SIGSTOP mid-transaction", 2, (*replica).oversleepMidTransaction},
			{"folder deleted", 2, (*replica).loseFolder},
		})
		rounds += r.verifyLong()
	})

	t.Logf("seed %d: %d faults over %d rounds, in %v", *seed, faults, rounds, time.Since(started).Round(time.Second))
	if faults < leastFaults || rounds < leastRounds {
		t.Errorf("want at least %d faults and %d rounds", leastFaults, leastRounds)
	}
}

func longRig(t *testing.T, cluster *apachekafka.Cluster) *rig {
	r := newRig(t, cluster.Addrs())
	r.partitions, r.rate, r.workload = 6, 1250, witness.NewWorkload(*seed, 1000)
	r.flags = append(r.flags, "--commit-interval=100ms", "--cache-mib=1")
	r.launch(3)
	r.compactEagerly(5 * time.Second)
	return r
}

// deal strikes with the faults in a random order, and returns how many it dealt.
func (r *rig) deal(kinds []kind) int {
	var deck []kind
	for _, k := range kinds {
		deck = append(deck, slices.Repeat([]kind{k}, k.count)...)
	}
	for i, card := range r.random.Perm(len(deck)) {
		began := time.Now()
		r.strike(deck[card].fault)
		r.t.Logf("%3d: %s, for %.1f s; %d messages sent", i+1, deck[card].name, time.Since(began).Seconds(), r.sent.Load())
	}
	return len(deck)
}

// corruptFolder harms any one of Pebble's files, in any way.
func (p *replica) corruptFolder() {
	p.kill()
	names := slices.Sorted(maps.Keys(harms))
	if !p.damage("[0-9MO]*", harms[names[p.rig.random.IntN(len(names))]]) {
		p.rig.t.Fatal("the folder has no file to damage")
	}
	p.start()
}

// verifyLong checks the answers and the final states, and that the restores
// met a compacted changelog. It returns how many rounds were played.
func (r *rig) verifyLong() int {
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
	return report.Rounds
}
