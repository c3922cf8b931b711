package operator

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/store"
)

// Like each change to a topic here, this waits for the broker, which hears of it
// a moment after the controller has answered.
func (r *rig) addPartitions(topics ...string) {
	for _, topic := range topics {
		before := r.partitions(topic)
		responses, err := r.admin.CreatePartitions(r.ctx, 1, topic)
		r.must(err)
		r.must(responses.Error())
		r.until("the partition is there", func() bool { return r.partitions(topic) > before })
	}
}

func (r *rig) ends(topic string) map[int32]int64 {
	ends, err := r.app.Ends(r.ctx, topic)
	r.must(err)
	return ends
}

func (r *rig) partitions(topic string) int { return len(r.ends(topic)) }
func (r *rig) end(topic string) int64      { return r.ends(topic)[0] }

func (r *rig) recreate(topic string, settings ...string) {
	r.delete(topic)
	r.createTopic(topic, r.config.Partitions, settings...)
}

func (r *rig) setPolicy(topic, policy string) {
	_, err := r.admin.AlterTopicConfigs(r.ctx, []kadm.AlterConfig{{Name: "cleanup.policy", Value: &policy}}, topic)
	r.must(err)
	r.until("the policy is "+policy, func() bool {
		described, err := r.admin.DescribeTopicConfigs(r.ctx, topic)
		r.must(err)
		return slices.ContainsFunc(described[0].Configs, func(c kadm.Config) bool { return c.Key == "cleanup.policy" && c.MaybeValue() == policy })
	})
}

// expire removes partition 0's records before an offset, as retention would.
func (r *rig) expire(topic string, before int64) {
	if topic == r.changelog() {
		r.setPolicy(topic, "compact,delete")
		defer r.setPolicy(topic, "compact")
	}
	offsets := kadm.Offsets{}
	offsets.AddOffset(topic, 0, before, -1)
	r.until("the records are deleted", func() bool {
		responses, err := r.admin.DeleteRecords(r.ctx, offsets)
		return err == nil && responses.Error() == nil
	})
}

func (r *rig) forgetGroup() {
	_, err := r.admin.DeleteGroup(r.ctx, r.app.ID)
	r.must(err)
}

func (r *rig) loseDisk() { r.config.StateDir = r.TempDir() }

// editCopy changes partition 0 of the state folder behind the operator's back.
func (r *rig) editCopy(edit func(*changelog.Position), changes ...store.Change) {
	s, err := store.Open(filepath.Join(r.config.StateDir, r.app.ID), store.Options{})
	r.must(err)
	local, err := changelog.OpenCopy(s, 0)
	r.must(err)
	edit(&local.Position)
	position, err := json.Marshal(local.Position)
	r.must(err)
	_, err = s.Write(0, changes, position)
	r.must(err)
	r.must(s.Close())
}

func TestParks(t *testing.T) {
	for name, test := range map[string]struct {
		cause      string
		partitions int
		damage     func(*rig)
	}{
		"the input grew":  {partitionCountChanged, 2, func(r *rig) { r.addPartitions(r.app.Input) }},
		"the output grew": {partitionCountChanged, 1, func(r *rig) { r.addPartitions(r.app.Output) }},
		"the input and the changelog grew, and the group expired": {partitionCountChanged, 2, func(r *rig) {
			r.addPartitions(r.app.Input, r.changelog())
			r.forgetGroup()
		}},
		"the input was recreated": {inputRecreated, 1, func(r *rig) {
			r.recreate(r.app.Input)
			r.send(200) // past the old offset
		}},
		"the input was recreated with more partitions": {inputRecreated, 2, func(r *rig) {
			r.config.Partitions = 2
			r.recreate(r.app.Input)
			r.send(200)
		}},
		"the changelog was recreated, and only the folder shows it": {changelogRecreated, 1, func(r *rig) {
			r.recreate(r.changelog(), "cleanup.policy", "compact")
			r.forgetGroup()
		}},
		"the changelog was recreated, and only the group shows it": {changelogRecreated, 1, func(r *rig) {
			r.recreate(r.changelog(), "cleanup.policy", "compact")
			r.loseDisk()
		}},
		"the changelog lost streams": {changelogIncomplete, 1, func(r *rig) {
			r.expire(r.changelog(), r.end(r.changelog())-3)
			r.loseDisk()
		}},
		"the changelog lost its end": {changelogIncomplete, 1, func(r *rig) {
			r.editCopy(func(p *changelog.Position) { p.Offset += 100 })
		}},
		"its own group offset is ahead": {offsetAhead, 1, func(r *rig) {
			ahead := kadm.Offsets{}
			ahead.Add(kadm.Offset{Topic: r.app.Input, At: 61, LeaderEpoch: -1, Metadata: changelog.OwnNote})
			r.must(r.admin.CommitAllOffsets(r.ctx, r.app.ID, ahead))
		}},
		"unread input expired": {inputGap, 1, func(r *rig) {
			r.send(10)
			r.expire(r.app.Input, 65)
		}},
		"someone else wrote to the changelog": {unreadableState, 1, func(r *rig) {
			r.produce(&kgo.Record{Topic: r.changelog(), Key: []byte("a"), Value: []byte("not a state")})
		}},
		"a later version wrote the checkpoint": {unreadableState, 1, func(r *rig) {
			r.produce(&kgo.Record{Topic: r.changelog(), Key: []byte("\xffcheckpoint"), Value: []byte(`{"format":2}`)})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			r.learn(60)
			answers := len(r.read(r.app.Output))
			test.damage(r)
			replica := r.start()
			replica.awaitMetric(float64(test.partitions), "squint_partition_parked", test.cause)
			replica.awaitLog(fmt.Sprintf("remedy=%q", remedies[test.cause]))

			r.send(20)
			r.until("the lag shows", func() bool {
				return replica.metric("squint_lag_records") > 0 && replica.metric("squint_lag_seconds") > 0
			})
			if status, _ := replica.get("/healthz"); status != http.StatusOK {
				t.Errorf("/healthz answers %d", status)
			}
			if now := len(r.read(r.app.Output)); now != answers {
				t.Errorf("a parked partition published %d answers", now-answers)
			}
		})
	}
}

func TestParksWhenTheTopicsChangeUnderIt(t *testing.T) {
	for cause, damage := range map[string]func(*rig){
		partitionCountChanged: func(r *rig) { r.addPartitions(r.app.Input) },
		inputRecreated:        func(r *rig) { r.recreate(r.app.Input) },
		changelogRecreated:    func(r *rig) { r.recreate(r.changelog(), "cleanup.policy", "compact") },
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			replica := r.start()
			r.send(30)
			r.await()
			damage(r)
			replica.awaitMetric(1, "squint_partition_parked", cause, `partition="0"`)
		})
	}
}

func TestSkippingAGapCountsIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.learn(20)
	r.send(10)
	r.expire(r.app.Input, 27)
	r.config.SkipGaps = true
	replica := r.start()
	replica.awaitMetric(3, "squint_messages_total")
	replica.awaitMetric(7, "squint_skipped_offsets_total")
}

// staleFolder leaves the state folder with streams a and b. Another replica
// then deletes a and changes b, and the changelog keeps only what comes after
// the deletion.
func (r *rig) staleFolder() {
	r.answer(r.losses("a", 0, 1), r.losses("b", 1, 0))
	stale := r.config.StateDir
	r.loseDisk()
	r.answer(&kgo.Record{Key: []byte("a")})
	afterDeletion := r.end(r.changelog())
	r.answer(r.losses("b", 0.5, 1))
	r.expire(r.changelog(), afterDeletion-1)
	r.config.StateDir = stale
}

func TestRebuilds(t *testing.T) {
	for name, damage := range map[string]func(*rig){
		"a folder from before the changelog's start": (*rig).staleFolder,
		"a folder that missed a deletion": func(r *rig) {
			r.staleFolder()
			start := r.read(r.changelog())[0].Offset
			r.editCopy(func(p *changelog.Position) { p.Offset = start }) // as if compaction had left no gap at the start
		},
		"a state that does not decode": func(r *rig) {
			r.staleFolder()
			r.learn(10)
			r.editCopy(func(*changelog.Position) {}, store.Change{Stream: "b", State: []byte("rubbish")})
		},
		"a folder with a commit that Kafka took back": func(r *rig) {
			r.learn(20)
			r.send(10)
			r.editCopy(func(p *changelog.Position) { p.Checkpoint.Next += 10 })
		},
		"a corrupt folder": func(r *rig) {
			r.learn(50)
			manifests, err := filepath.Glob(filepath.Join(r.config.StateDir, r.app.ID, "MANIFEST-*"))
			r.must(err)
			r.must(os.Remove(slices.Max(manifests)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			damage(r)
			replica := r.start()
			r.produce(r.losses("a", 0.25, 1), r.losses("b", 1, 0.25))
			r.check()
			replica.awaitMetric(1, "squint_store_rebuilds_total")
		})
	}
}

func TestTheOnlyCopyIsNeverWiped(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.staleFolder()
	r.expire(r.changelog(), r.end(r.changelog())-2) // now only a checkpoint is left
	replica := r.start()
	replica.awaitMetric(1, "squint_partition_parked", changelogIncomplete)
	replica.stop()

	committed, err := snapshot.FromFolders([]string{r.config.StateDir}, r.app.ID)
	r.must(err)
	defer committed.Close()
	if _, err := committed.Named([]string{"b"}); err != nil || committed.Checkpoints[0].Next != 2 {
		t.Errorf("the folder is as of %+v: %v", committed.Checkpoints, err)
	}
}

// openTransaction leaves another producer's transaction open on a topic.
func (r *rig) openTransaction(topic string) (abort func()) {
	other, err := r.app.Client(kgo.TransactionalID(r.app.ID + "-other"))
	r.must(err)
	r.Cleanup(other.Close)
	r.must(other.BeginTransaction())
	r.must(other.ProduceSync(r.ctx, &kgo.Record{Topic: topic, Key: []byte("x"), Value: []byte("x")}).FirstErr())
	return func() { r.must(other.EndTransaction(r.ctx, kgo.TryAbort)) }
}

func TestAnotherProducersTransactionDelaysNoRestore(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.learn(20)
	abort := r.openTransaction(r.app.Output)
	r.config.TransactionTimeout = 10 * time.Minute // longer than the test may take
	replica := r.start()
	r.send(20)
	replica.awaitMetric(20, "squint_messages_total")
	abort()
	r.check()
}

// tap is a connection that tells of each request before it is sent.
type tap struct {
	net.Conn
	before func(key kmsg.Key, request []byte)
}

func (t tap) Write(p []byte) (int, error) {
	if len(p) > 6 && int(binary.BigEndian.Uint32(p)) == len(p)-4 {
		t.before(kmsg.Key(binary.BigEndian.Uint16(p[4:])), p)
	}
	return t.Conn.Write(p)
}

func (r *rig) tap(before func(key kmsg.Key, request []byte)) {
	r.config.hooks.Connect = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return tap{conn, before}, nil
	}
}

// A transaction that is opened under the partition's own producer id, just
// after the claim, stands in for one that the claim failed to end.
func TestParksUntilAHangingTransactionEnds(t *testing.T) {
	for name, sink := range map[string]func(topics.Layout) topics.Sink{
		"weights":      func(l topics.Layout) topics.Sink { return l.Output },
		"blends":       func(l topics.Layout) topics.Sink { return l.Blends },
		"dead letters": func(l topics.Layout) topics.Sink { return l.DeadLetters },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			r.config.Blends = r.app.ID + "-blends"
			r.learn(20)
			twin, err := kafka.Dial(r.ctx, kafka.Config(r.config.Cluster), kafka.Hooks{})
			r.must(err)
			defer twin.Close()
			layout, err := topics.Describe(r.ctx, twin, topics.Names{App: r.app.ID, Input: r.app.Input, Output: r.app.Output, Blends: r.config.Blends})
			r.must(err)
			hang := sync.OnceFunc(func() {
				outbox := sink(layout).Outbox(0, 0)
				outbox.Add([]byte("x"), []byte("x"))
				transactor, err := twin.Claim(r.ctx, r.app.ID+"-0", time.Minute)
				if err == nil {
					err = errors.Join(transactor.Enlist(r.ctx, outbox), transactor.Send(r.ctx, outbox))
				}
				if err != nil {
					t.Error(err)
				}
			})
			r.tap(func(key kmsg.Key, request []byte) {
				// The input's offsets may be asked for before the claim, for the lag.
				if key == kmsg.ListOffsets && bytes.Contains(request, []byte(sink(layout).Name)) {
					hang()
				}
			})
			written := r.end(r.changelog())
			r.send(20)
			r.config.TransactionTimeout = 2 * time.Second
			replica := r.start()
			replica.awaitMetric(1, "squint_partition_parked", hangingTransaction)
			replica.awaitLog("waiting for an open transaction")
			if r.end(r.changelog()) != written {
				t.Error("it wrote behind the hanging transaction")
			}
			r.check() // the next claim ends it
		})
	}
}

// Another producer's open transaction holds the last stable offset back, with
// committed state behind it.
func TestRestoreWaitsForTheChangelogsTrueEnd(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.learn(20)
	first := r.start()
	abort := r.openTransaction(r.changelog())
	r.send(20)
	r.await()
	first.stop()

	r.loseDisk()
	second := r.launch()
	r.until("the restore is waiting", func() bool {
		return second.metric("squint_restored_records_total") > 0 && second.metric("squint_restore_remaining_records") > 0
	})
	if live, _ := second.get("/healthz"); live != http.StatusOK {
		t.Errorf("/healthz answers %d during a restore", live)
	}
	if ready, _ := second.get("/readyz"); ready != http.StatusServiceUnavailable {
		t.Errorf("/readyz answers %d during a restore", ready)
	}

	second.awaitLog("the restore is waiting for a transaction")

	// A rebalance in the middle of it.
	r.loseDisk()
	third := r.launch()
	third.awaitMetric(1, "squint_group_member")
	third.stop()

	abort()
	r.send(20)
	r.check()
	if rebuilds := second.metric("squint_store_rebuilds_total"); rebuilds != 0 {
		t.Errorf("an interrupted restore was rebuilt %v times", rebuilds)
	}
}

// Kafka answers a commit before its markers are in the logs, so it is briefly
// behind the last stable offset, as these commits are.
func TestASnapshotWaitsForCommitsThatCameBeforeIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.start()
	abort := r.openTransaction(r.changelog())
	r.send(20)
	r.await()

	asked := 0
	r.tap(func(key kmsg.Key, _ []byte) {
		if key == kmsg.ListOffsets {
			if asked++; asked == 3 {
				abort()
			}
		}
	})
	client, err := kafka.Dial(r.ctx, kafka.Config(r.config.Cluster), r.config.hooks)
	r.must(err)
	defer client.Close()
	committed, err := snapshot.FromKafka(r.ctx, client, r.app.ID)
	r.must(err)
	defer committed.Close()
	if next := committed.Checkpoints[0].Next; next != 20 {
		t.Errorf("the snapshot is as of offset %d", next)
	}
}
