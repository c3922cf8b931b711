//go:build external

package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// A rig is one application: its topics, its replicas, and the input that it
// is fed. A test may change the fields above the gap before it adds a replica.
type rig struct {
	witness.App
	binary     string
	partitions int
	flags      []string // for every replica
	workload   *witness.Workload
	rate       int // of the feed, in messages a second

	t        *testing.T
	random   *rand.Rand
	admin    *kadm.Client
	replicas []*replica
	sent     atomic.Int64 // messages that feed has written
	stopFeed func()
}

// hurried makes commits frequent, so that faults meet them, and failures quick to show.
var hurried = []string{"--commit-interval=30ms", "--session-timeout=2s", "--transaction-timeout=10s"}

func newRig(t *testing.T, brokers []string) *rig {
	r := &rig{
		App: witness.Named(brokers, testkit.Name(t)).WithBlends(), binary: testkit.Binary(t),
		partitions: 4, flags: slices.Clone(hurried), workload: witness.NewMixedWorkload(*seed, 200), rate: 500,
		t: t, random: rand.New(rand.NewPCG(*seed, 1)), stopFeed: func() {},
	}
	client, err := r.Client()
	must(t, err)
	t.Cleanup(client.Close)
	r.admin = kadm.NewClient(client)
	return r
}

// topicFlags name the application to `squint run` and `squint state import`.
func (r *rig) topicFlags() []string {
	flags := []string{"--app-id", r.ID, "--input", r.Input, "--output", r.Output, "--partitions", strconv.Itoa(r.partitions)}
	if r.Blends != "" {
		flags = append(flags, "--blends", r.Blends)
	}
	return flags
}

func (r *rig) brokerFlags() []string { return []string{"--brokers", strings.Join(r.Brokers, ",")} }

// launch starts so many replicas under load, and returns when all are at work.
func (r *rig) launch(replicas int) *rig {
	r.t.Helper()
	for range replicas {
		r.add().start()
	}
	r.feed()
	r.settle()
	return r
}

// feed writes the workload to the input until stopFeed is called. It waits for
// each write, so a busy machine gets less to do.
func (r *rig) feed() {
	producer, err := r.Client(kgo.ProducerLinger(0))
	must(r.t, err)
	stop := make(chan struct{})
	var feeding sync.WaitGroup
	r.stopFeed = sync.OnceFunc(func() {
		close(stop)
		feeding.Wait()
	})
	r.t.Cleanup(r.stopFeed)
	feeding.Go(func() {
		defer producer.Close()
		for tick := time.Tick(time.Second / 25); ; {
			select {
			case <-tick:
			case <-stop:
				return
			}
			records := r.workload.Take(r.rate / 25)
			if err := producer.ProduceSync(r.t.Context(), records...).FirstErr(); err != nil {
				if r.t.Context().Err() == nil {
					r.t.Errorf("feed the input: %v", err)
				}
				return
			}
			r.sent.Add(int64(len(records)))
		}
	})
}

// send writes the workload's next n messages.
func (r *rig) send(n int, options ...kgo.Opt) {
	r.t.Helper()
	must(r.t, r.Produce(patient(r.t), r.workload.Take(n), options...))
}

// running returns the replicas that the test has started and not ended.
func (r *rig) running() []*replica {
	return slices.DeleteFunc(slices.Clone(r.replicas), func(p *replica) bool { return !p.up })
}

// settle waits until the running replicas share the partitions evenly, and
// every partition has answered more input since. It needs the feed.
func (r *rig) settle() {
	r.t.Helper()
	r.settleAmong(r.running())
}

func (r *rig) settleAmong(replicas []*replica) {
	r.t.Helper()
	type holding struct {
		owner     *replica
		partition int32
	}
	least := map[holding]float64{}
	eventually(r.t, func() error {
		moving := map[int32]bool{}
		for _, p := range replicas {
			metrics, err := p.scrape()
			if err != nil {
				return err
			}
			answered := metrics.byPartition("squint_messages_total")
			if share := r.partitions / len(replicas); len(answered) < share || len(answered) > share+1 {
				clear(least)
				return fmt.Errorf("%v has %d of %d partitions", p, len(answered), r.partitions)
			}
			for partition, count := range answered {
				if before, seen := least[holding{p, partition}]; !seen || count < before {
					least[holding{p, partition}] = count
				} else if count > before {
					moving[partition] = true
				}
			}
		}
		if len(moving) < r.partitions {
			return fmt.Errorf("only these partitions are moving: %v", moving)
		}
		return nil
	})
}

// drain stops the feed, and waits until the replicas have answered everything.
func (r *rig) drain() {
	r.t.Helper()
	r.stopFeed()
	must(r.t, r.Await(patient(r.t)))
}

// verify drains the input, stops the replicas so that none can add anything
// later, and fails the test unless the run looks undisturbed.
func (r *rig) verify() witness.Report {
	r.t.Helper()
	r.drain()
	for _, p := range r.running() {
		p.stop()
	}
	report, err := r.Compare(patient(r.t))
	must(r.t, err)
	must(r.t, report.Err())
	r.t.Log(report)
	return report
}

// onStateWritten acts as soon as one of these partitions next writes state,
// committed or not, or else after a while, since they may have moved. A random
// moment would not do: under a quota, a replica writes for milliseconds in ten seconds.
func (r *rig) onStateWritten(partitions []int32, act func()) {
	ends := map[int32]kgo.Offset{}
	for _, partition := range partitions {
		ends[partition] = kgo.NewOffset().AtEnd()
	}
	reader, err := r.Client(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{r.Changelog(): ends}))
	must(r.t, err)
	defer reader.Close()
	ctx, cancel := context.WithTimeout(r.t.Context(), 15*time.Second)
	defer cancel()
	reader.PollFetches(ctx)
	act()
}

// openTransaction returns the id of a transaction on one of these partitions
// that has written state and has not begun to commit, or else "".
func (r *rig) openTransaction(partitions []int32) string {
	ctx, cancel := context.WithTimeout(r.t.Context(), 2*time.Second)
	defer cancel()
	// An error leaves an empty answer, which is as good as no transaction.
	ends, _ := r.admin.ListEndOffsets(ctx, r.Changelog())
	stable, _ := r.admin.ListCommittedOffsets(ctx, r.Changelog())
	for _, partition := range partitions {
		end, _ := ends.Lookup(r.Changelog(), partition)
		if first, ok := stable.Lookup(r.Changelog(), partition); ok && first.Err == nil && first.Offset < end.Offset {
			id := r.transactionalID(partition)
			if described, _ := r.admin.DescribeTransactions(ctx, id); described[id].State == "Ongoing" {
				return id
			}
		}
	}
	return ""
}

func (r *rig) transactionalID(partition int32) string { return fmt.Sprintf("%s-%d", r.ID, partition) }

// changelogRecords counts the committed records that the changelog still holds.
func (r *rig) changelogRecords() (count int) {
	r.t.Helper()
	must(r.t, r.Read(patient(r.t), r.Changelog(), func(*kgo.Record) { count++ }))
	return count
}

// pause sleeps for a random time below the limit.
func (r *rig) pause(limit time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(limit)))) }

func (r *rig) transactionEnded(id string) error {
	described, err := r.admin.DescribeTransactions(r.t.Context(), id)
	if state := described[id].State; err == nil && !strings.HasPrefix(state, "Complete") {
		err = fmt.Errorf("transaction %s is in the state %q", id, state)
	}
	return err
}
