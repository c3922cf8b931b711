package operator

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

func TestSettingsThatMustNotMatter(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"defaults":          func(r *rig) { r.config.CommitInterval = 0 },
		"commits at once":   func(r *rig) { r.config.CommitInterval = time.Millisecond },
		"no compression":    func(r *rig) { r.config.Compression = "none" },
		"zstd":              func(r *rig) { r.config.Compression = "zstd" },
		"every round":       func(r *rig) { r.config.EveryRound, r.app.EveryRound = true, true },
		"a narrower output": func(r *rig) { r.createTopic(r.app.Output, 2) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 3)
			change(r)
			r.learn(200)
			r.learn(200)
			r.check()
		})
	}
}

func TestMoreStreamsThanTheCacheHolds(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	const streams = 8000
	r.config.CacheMiB, r.workload = 1, witness.NewWorkload(2, streams)
	replica := r.start()
	for range 6 { // in waves, since a transaction keeps its streams in memory
		r.send(4000)
		r.await()
	}
	r.check()
	if misses := replica.metric("squint_cache_misses_total"); misses < streams+2000 {
		t.Errorf("only %v cache misses, so few streams were read back from Pebble", misses)
	}
}

func TestMetricsCountWhatWasCommitted(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3)
	replica := r.start()
	r.send(400)
	report := r.check()
	states, err := r.app.States(r.ctx, nil)
	r.must(err)
	replica.awaitMetric(float64(report.Messages), "squint_messages_total")
	for name, want := range map[string]int{
		"squint_rounds_total": report.Rounds, "squint_dead_letters_total": report.DeadLetters, "squint_streams": len(states),
		"squint_lag_records": 0, "squint_lag_seconds": 0, "squint_guarantee_exceeded_total": 0, "squint_split_streams_total": 0,
		"squint_group_member": 1, "squint_input_partitions": 3,
	} {
		if got := replica.metric(name); got != float64(want) {
			t.Errorf("%s = %v, want %d", name, got, want)
		}
	}
	for _, name := range []string{"squint_leader_changes_total", "squint_top_weight_count", "squint_store_size_bytes", "squint_store_disk_available_bytes"} {
		if replica.metric(name) <= 0 {
			t.Errorf("%s is not positive", name)
		}
	}
	if status, _ := replica.get("/debug/pprof/"); status != http.StatusNotFound {
		t.Errorf("profiling answers %d though it was not asked for", status)
	}
}

func TestACleanStopCommitsWhatWasRead(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.config.CommitInterval = time.Hour
	replica := r.start()
	r.produce(r.losses("a", 0, 1))
	replica.awaitMetric(1, "squint_cache_misses_total")
	if early := r.read(r.app.Output); len(early) > 0 {
		t.Fatal("the message was committed before it was due")
	}
	replica.stop()
	r.check()
}

func TestRestartReadsOnlyTheTail(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	r.learn(100)
	own := r.config.StateDir
	r.config.StateDir = t.TempDir()
	before := len(r.read(r.changelog()))
	r.learn(50)
	tail := len(r.read(r.changelog())) - before

	r.config.StateDir = own
	replica := r.start()
	if restored := replica.metric("squint_restored_records_total"); restored != float64(tail) || tail == 0 {
		t.Errorf("restored %v records, and missed %d", restored, tail)
	}
	r.send(50)
	r.check()
}

func TestPartitionsMoveWithTheirSeries(t *testing.T) {
	t.Parallel()
	r := newRig(t, 4)
	first := r.start()
	r.send(200)
	r.config.StateDir = t.TempDir()
	second := r.start()
	r.send(200)
	for _, replica := range []*instance{first, second} {
		replica.awaitMetric(2, "squint_partition_phase", "running")
		replica.awaitMetric(2, "squint_partition_phase")
	}
	first.stop()
	r.send(200)
	second.awaitMetric(4, "squint_partition_phase", "running")
	r.check()
}

func TestTheOffsetPassesAbortedInput(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	replica := r.start()
	upstream, err := r.app.Client(kgo.TransactionalID(r.app.ID + "-upstream"))
	r.must(err)
	defer upstream.Close()
	for _, commit := range []kgo.TransactionEndTry{kgo.TryAbort, kgo.TryCommit, kgo.TryAbort} {
		r.must(upstream.BeginTransaction())
		r.must(upstream.ProduceSync(r.ctx, r.workload.Take(10)...).FirstErr())
		r.must(upstream.EndTransaction(r.ctx, commit))
	}
	if report := r.check(); report.Messages != 10 {
		t.Errorf("%d messages were committed", report.Messages)
	}
	replica.awaitMetric(0, "squint_lag_records")
}

func TestAMovedGroupOffsetOnlyWarns(t *testing.T) {
	for name, offset := range map[string]int64{"back": 3, "ahead": 1000} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			r.learn(30)
			moved := kadm.Offsets{}
			moved.AddOffset(r.app.Input, 0, offset, -1)
			r.must(r.admin.CommitAllOffsets(r.ctx, r.app.ID, moved))
			r.start().awaitLog("someone else has moved the group's offset")
			r.send(30)
			r.check()
		})
	}
}

func TestAStreamOnTwoPartitions(t *testing.T) {
	stray := func(r *rig) {
		for partition := range int32(2) {
			record := r.losses("a", 0, 1)
			record.Partition = partition
			r.produce(record)
		}
		r.await()
	}
	t.Run("is reported", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, 2)
		replica := r.start()
		stray(r)
		replica.awaitMetric(1, "squint_split_streams_total")
		replica.awaitLog("a stream has arrived on two partitions")
	})
	t.Run("is rejected under --partitioner", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, 2)
		r.config.Partitioner = "murmur2"
		r.start()
		stray(r)
		right := int32(kgo.StickyKeyPartitioner(nil).ForTopic("").Partition(&kgo.Record{Key: []byte("a")}, 2))
		weights, dead := r.read(r.app.Output), r.read(r.app.DeadLetters())
		if len(weights) != 1 || weights[0].Partition != right || len(dead) != 1 || header(dead[0], codec.HeaderReason) != codec.ReasonWrongPartition {
			t.Errorf("got weights %v and dead letters %v", weights, dead)
		}
	})
}

func TestNothingTooLargeWedgesAPartition(t *testing.T) {
	manyHeaders := func(n int) []kgo.RecordHeader { return make([]kgo.RecordHeader, n) }
	for name, test := range map[string]struct {
		small     func(*rig) (topic, policy string)
		record    func(*rig) *kgo.Record
		reason    string
		truncated bool
	}{
		"a dead letter": {smallDeadLetters, func(*rig) *kgo.Record {
			return &kgo.Record{Key: []byte("a"), Value: bytes.Repeat([]byte("text "), 4000)}
		}, codec.ReasonBadArrow, true},
		"a dead letter's key and headers": {smallDeadLetters, func(*rig) *kgo.Record {
			return &kgo.Record{Key: make([]byte, 9000), Headers: manyHeaders(900)}
		}, codec.ReasonBadKey, true},
		"a state": {func(r *rig) (string, string) { return r.changelog(), "compact" }, wideRound, codec.ReasonTooLarge, false},
		"weights": {func(r *rig) (string, string) { return r.app.Output, "compact" }, wideRound, codec.ReasonTooLarge, false},
		"headers": {smallDeadLetters, func(r *rig) *kgo.Record {
			record := r.losses("a", 0, 1)
			record.Headers = manyHeaders(kafka.MaxHeaders + 1)
			return record
		}, codec.ReasonTooLarge, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			topic, policy := test.small(r)
			r.createTopic(topic, 1, "max.message.bytes", "4096", "cleanup.policy", policy)
			r.config.Compression = "none"
			r.start()
			bad := test.record(r)
			r.produce(bad, r.losses("a", 0, 1))
			r.await()

			dead, weights := r.read(r.app.DeadLetters()), r.read(r.app.Output)
			if len(dead) != 1 || len(weights) != 1 || header(weights[0], codec.HeaderSource) != "0:1" {
				t.Fatalf("got %d dead letters and %d weights", len(dead), len(weights))
			}
			if header(dead[0], codec.HeaderReason) != test.reason || (header(dead[0], codec.HeaderTruncated) != "") != test.truncated ||
				!bytes.HasPrefix(bad.Value, dead[0].Value) || (!test.truncated && len(dead[0].Value) != len(bad.Value)) {
				t.Errorf("the dead letter has %d of %d bytes, and headers %s", len(dead[0].Value), len(bad.Value), dead[0].Headers)
			}
			rows, err := codec.DecodeWeights(weights[0].Value)
			if err != nil || rows[0].Round != 1 || len(rows[0].Experts) != 2 {
				t.Errorf("the rejected message left its mark: %+v, %v", rows, err)
			}
		})
	}
}

func smallDeadLetters(r *rig) (string, string) { return r.app.DeadLetters(), "delete" }

func wideRound(r *rig) *kgo.Record { return r.losses("a", make([]float64, 500)...) }

func TestABatchThatInflatesIsAnsweredOffsetByOffset(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.start()
	bomber, err := r.app.Client(kgo.ProducerBatchMaxBytes(80<<20), kgo.ManualFlushing(), kgo.ProducerBatchCompression(kgo.ZstdCompression()))
	r.must(err)
	defer bomber.Close()
	for range 5 {
		bomber.Produce(r.ctx, &kgo.Record{Key: []byte("a"), Value: make([]byte, 13<<20)}, nil)
	}
	r.must(bomber.Flush(r.ctx))
	r.produce(r.losses("a", 0, 1))
	r.await()

	dead := r.read(r.app.DeadLetters())
	for offset, record := range dead {
		if header(record, codec.HeaderSource) != fmt.Sprint("0:", offset) || !strings.Contains(header(record, codec.HeaderDetail), "inflates to more than 64 MiB") {
			t.Errorf("dead letter %d has headers %s", offset, record.Headers)
		}
	}
	if weights := r.read(r.app.Output); len(dead) != 5 || len(weights) != 1 {
		t.Errorf("got %d dead letters and %d weights", len(dead), len(weights))
	}
}

func TestEveryRoundIsSplitToFitTheOutput(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.createTopic(r.app.Output, 1, "max.message.bytes", "4096")
	r.config.EveryRound, r.config.Compression = true, "none"
	r.start()
	rows := make([]codec.Row, 200)
	for i := range rows {
		rows[i] = codec.Row{Experts: []string{"a", "b"}, Values: []float64{0.25, 0.5}}
	}
	value, err := codec.AppendInput(nil, codec.Input{Rows: rows})
	r.must(err)
	r.produce(&kgo.Record{Key: []byte("a"), Value: value})
	r.await()

	parts, next := r.read(r.app.Output), int64(1)
	for i, part := range parts {
		weights, err := codec.DecodeWeights(part.Value)
		r.must(err)
		if header(part, codec.HeaderPart) != fmt.Sprintf("%d/%d", i+1, len(parts)) || weights[0].Round != next {
			t.Errorf("part %d starts at round %d, with headers %s", i+1, weights[0].Round, part.Headers)
		}
		next += int64(len(weights))
	}
	if next != 201 || len(parts) < 2 {
		t.Errorf("%d parts hold %d rounds", len(parts), next-1)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for want, change := range map[string]func(*rig){
		"--app-id":                    func(r *rig) { r.config.AppID = "../up" },
		"four different topics":       func(r *rig) { r.config.Output = r.config.Input },
		"--partitions":                func(r *rig) { r.config.Partitions = -1 },
		"--commit-interval":           func(r *rig) { r.config.CommitInterval = -1 },
		"use murmur2, crc32 or fnv1a": func(r *rig) { r.config.Partitioner = "sticky" },
		"--output-format":             func(r *rig) { r.config.OutputFormat = "csv" },
		"discount":                    func(r *rig) { r.config.Learner.Discount = 2 },
		"--replication-factor":        func(r *rig) { r.config.ReplicationFactor = 7 },
		"--transaction-timeout":       func(r *rig) { r.config.TransactionTimeout = time.Hour },
		"--session-timeout":           func(r *rig) { r.config.SessionTimeout = time.Hour },
		"set cleanup.policy=compact":  func(r *rig) { r.createTopic(r.changelog(), 1, "cleanup.policy", "compact,delete") },
		"set cleanup.policy=delete":   func(r *rig) { r.createTopic(r.app.DeadLetters(), 1, "cleanup.policy", "compact") },
		"its own --state-dir":         func(r *rig) { r.start() },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			change(r)
			if err := r.launch().wait(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
		})
	}
}
