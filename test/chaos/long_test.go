//go:build external && long

package chaos

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

var percent = flag.Int("percent", 100, "scales the long run's decks, which keep one fault of each kind")

// A kind of fault, and how many of it a deck has.
type kind struct {
	name  string
	count int
	fault func(*replica)
}

// replicaFaults is the deck of each application on the one broker.
var replicaFaults = []kind{
	{"SIGKILL", 64, (*replica).crash},
	{"SIGKILL mid-transaction", 52, (*replica).crashMidTransaction},
	{"SIGKILL, and again while starting", 20, (*replica).crashWhileStarting},
	{"SIGTERM and restart", 14, (*replica).restart},
	{"scale down and up", 12, (*replica).leaveAndReturn},
	{"SIGSTOP past the session", 11, (*replica).oversleep},
	{"SIGSTOP mid-transaction", 11, (*replica).oversleepMidTransaction},
	{"folder deleted", 10, (*replica).loseFolder},
	{"folder stale", 12, (*replica).rollBackFolder},
	{"folder corrupted", 24, (*replica).corruptFolder},
	{"folder locked", 4, (*replica).shareFolder},
	{"disk full", 6, (*replica).fillDisk},
}

// A tally adds up a long run, whose applications are dealt to side by side.
type tally struct {
	// cluster is held for writing by a fault of the whole cluster, so that it
	// meets the other applications at work and not half-way through their own.
	cluster sync.RWMutex

	mu             sync.Mutex
	faults, rounds int
	// These count the messages that changed a rolling stream, the commands that were
	// carried out, and the API's answers that were compared with an undisturbed run.
	rolling, commands, reads int
	lines                    []string
}

// TestLong deals most of its faults on one broker, since three leave a small
// machine little time for the operator. Most of a fault's time is spent in
// waiting, so four applications share that broker.
func TestLong(t *testing.T) {
	poll = 150 * time.Millisecond // or scraping twelve replicas takes the CPU that they need
	started, run := time.Now(), &tally{}
	t.Run("one broker", run.oneBroker)
	t.Run("three brokers", run.threeBrokers)

	for _, line := range run.lines {
		t.Log(line)
	}
	t.Logf("seed %d: %d faults over %d rounds, with %d messages to rolling streams, %d commands and %d answers of the API, in %v",
		*seed, run.faults, run.rounds, run.rolling, run.commands, run.reads, time.Since(started).Round(time.Second))
	if faults, rounds := scaled(1000), scaled(1_000_000); run.faults < faults || run.rounds < rounds {
		t.Errorf("want at least %d faults and %d rounds", faults, rounds)
	}
}

func scaled(count int) int { return (count**percent + 99) / 100 }

func (run *tally) oneBroker(t *testing.T) {
	cluster := ownCluster(t, apachekafka.Options{ControllerApart: true})
	var applications sync.WaitGroup
	defer applications.Wait()
	index := uint64(0)
	beside := func(name string, prepare func(*longRig) (more []kind)) {
		index++
		seed := *seed*10 + index
		applications.Go(func() {
			t.Run(name, func(t *testing.T) {
				r := run.newRig(t, cluster, seed)
				r.deal(slices.Concat(replicaFaults, prepare(r)))
				// A quick machine gets through the deck first. A message has over 2.5 rounds.
				for r.sent.Load() < int64(scaled(1_000_000)/10) {
					r.deal([]kind{{"SIGKILL", 1, (*replica).crash}})
				}
				r.verifyLong()
			})
		})
	}
	beside("upgraded", func(r *longRig) []kind {
		r.upgradeThroughTheReleases()
		return nil
	})
	beside("every round", func(r *longRig) []kind {
		r.EveryRound, r.flags = true, append(r.flags, "--emit=round")
		r.start()
		return nil
	})
	beside("JSON", func(r *longRig) []kind {
		r.JSON, r.flags = true, append(r.flags, "--output-format=json")
		r.start()
		return nil
	})
	beside("cluster faults", func(r *longRig) []kind {
		r.start()
		return []kind{
			{"SIGKILL under a quota", 6, (*replica).crashUnderQuota},
			{"broker killed", 3, r.alone(func(p *replica) { p.crashOnlyBroker(cluster) })},
		}
	})
}

func (run *tally) threeBrokers(t *testing.T) {
	cluster := ownCluster(t, apachekafka.Options{Brokers: 3})
	r := run.newRig(t, cluster, *seed*10)
	r.start()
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
	r.deal([]kind{
		{"changelog leader killed", 1, kill(changelogLeader)},
		{"transaction coordinator killed", 1, kill(transactionCoordinator)},
		{"group coordinator killed", 1, kill(groupCoordinator)},
		{"SIGKILL mid-transaction", 18, (*replica).crashMidTransaction},
		{"SIGSTOP mid-transaction", 3, (*replica).oversleepMidTransaction},
		{"folder deleted", 3, (*replica).loseFolder},
	})
	r.verifyLong()
}

// crashUnderQuota limits all that the operators write to less than they need.
func (p *replica) crashUnderQuota() {
	before := p.throttled()
	p.rig.setQuota("producer_byte_rate", 128<<10)
	defer p.rig.setQuota("producer_byte_rate", 0)
	eventually(p.rig.t, func() error {
		if time.Sleep(200 * time.Millisecond); p.throttled() == before {
			return fmt.Errorf("%v is not throttled", p)
		}
		return nil
	})
	p.crashMidTransaction()
	p.rig.settle()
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
