//go:build external

package chaos

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/witness"
)

// compactEagerly has the broker compact the changelog after each segment, and
// a lone broker drop its deletions and markers soon after. Replicas compact
// apart, so one that was down for longer than those are kept would never get them.
func (r *rig) compactEagerly(segment time.Duration) {
	settings := map[string]string{"segment.ms": fmt.Sprint(segment.Milliseconds()), "min.cleanable.dirty.ratio": "0"}
	if len(r.Brokers) == 1 {
		settings["delete.retention.ms"] = "100"
	}
	var changes []kadm.AlterConfig
	for name, value := range settings {
		changes = append(changes, kadm.AlterConfig{Name: name, Value: &value})
	}
	results, err := r.admin.AlterTopicConfigs(patient(r.t), changes, r.Changelog())
	must(r.t, err)
	must(r.t, results[0].Err)
}

// awaitCompaction waits until the changelog has lost most of the committed
// records that it holds now.
func (r *rig) awaitCompaction() {
	r.t.Helper()
	type place struct {
		partition int32
		offset    int64
	}
	held := map[place]bool{}
	must(r.t, r.Read(patient(r.t), r.Changelog(), func(record *kgo.Record) { held[place{record.Partition, record.Offset}] = true }))
	eventually(r.t, func() error {
		time.Sleep(250 * time.Millisecond)
		left := 0
		must(r.t, r.Read(patient(r.t), r.Changelog(), func(record *kgo.Record) {
			if held[place{record.Partition, record.Offset}] {
				left++
			}
		}))
		if left > len(held)/2 {
			return fmt.Errorf("compaction has left %d of %d records", left, len(held))
		}
		return nil
	})
}

// A stale folder holds streams whose deletions it will never read, since
// compaction has removed them. They must not come back to life.
func TestCompactedChangelog(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	p := r.replicas[0]
	r.compactEagerly(500 * time.Millisecond)
	r.strike((*replica).crashMidTransaction) // leaves the cleaner an aborted transaction
	r.drain()
	p.stop()
	putBack := p.saveFolder()

	// From here on the feed has a quarter of the streams, and half the rest are deleted.
	everyStream := r.workload
	r.workload = witness.NewMixedWorkload(*seed, 50)
	states, err := r.States(patient(t), nil)
	must(t, err)
	var deletions []*kgo.Record
	deleted := map[string]bool{}
	for i := 50; i < 200; i += 2 {
		if stream := fmt.Sprintf("stream-%d", i); states[stream] != nil {
			deletions, deleted[stream] = append(deletions, &kgo.Record{Key: []byte(stream)}), true
		}
	}
	must(t, r.Produce(patient(t), deletions))
	p.start()
	must(t, r.Await(patient(t)))
	r.feed()
	eventually(t, func() (err error) {
		time.Sleep(250 * time.Millisecond)
		must(t, r.Read(patient(t), r.Changelog(), func(record *kgo.Record) {
			if deleted[string(record.Key)] {
				err = fmt.Errorf("the changelog still has a record of %s", record.Key)
			}
		}))
		return err
	})

	p.stop()
	putBack()
	p.start()
	r.settle()
	if rebuilds := p.rebuilds(); rebuilds != r.partitions {
		t.Errorf("%d of %d stale partitions were rebuilt", rebuilds, r.partitions)
	}
	r.stopFeed()
	p.stop()
	must(t, os.RemoveAll(p.folder()))
	p.start()
	r.workload = everyStream
	r.send(2000) // only the compacted part holds most of these streams
	r.verify()
}

// Two producers' transactions interleave with each other, and with plain writes.
func TestAbortedUpstreamTransactions(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	r.stopFeed()
	ctx := patient(t)
	var producers [2]*kgo.Client
	for i := range producers {
		var err error
		producers[i], err = r.Client(kgo.TransactionalID(fmt.Sprintf("%s-upstream-%d", r.ID, i)), kgo.TransactionTimeout(patience))
		must(t, err)
		t.Cleanup(producers[i].Close)
	}
	const batch = 30
	committed := int(r.sent.Load())
	for round := range 12 {
		for _, producer := range producers {
			must(t, producer.BeginTransaction())
		}
		for i := range 4 {
			must(t, producers[i%2].ProduceSync(ctx, r.workload.Take(batch)...).FirstErr())
		}
		r.send(batch)
		committed += batch
		if round%5 == 2 {
			r.replicas[0].crash() // to resume among open transactions
		}
		// Each pair of outcomes in turn. The input ends with two aborts.
		for i, commit := range []bool{round%2 == 0, round%4 < 2} {
			must(t, producers[i].EndTransaction(ctx, kgo.TransactionEndTry(commit)))
			if commit {
				committed += 2 * batch
			}
		}
	}
	if report := r.verify(); report.Messages != committed {
		t.Errorf("checked %d messages; %d were committed", report.Messages, committed)
	}
}

// Each codec compresses the input, and then the answers and the changelog,
// which the next replica restores from the start.
func TestEveryCodec(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	codecs := []struct {
		name  string
		codec kgo.CompressionCodec
	}{ // by Kafka's number for each
		{"none", kgo.NoCompression()}, {"gzip", kgo.GzipCompression()}, {"snappy", kgo.SnappyCompression()},
		{"lz4", kgo.Lz4Compression()}, {"zstd", kgo.ZstdCompression()},
	}
	for _, c := range codecs {
		p := r.add().start("--compression", c.name)
		r.send(500, kgo.ProducerBatchCompression(c.codec))
		r.drain()
		p.stop()
	}
	for _, topic := range []string{r.Input, r.Output, r.Blends, r.DeadLetters(), r.Changelog()} {
		used := map[uint8]bool{}
		must(t, r.Read(patient(t), topic, func(record *kgo.Record) { used[record.Attrs.CompressionType()] = true }))
		if len(used) != len(codecs) {
			t.Errorf("%s has batches in only the codecs %v", topic, used)
		}
	}

	// The broker's own compressors frame their output differently from Go's.
	r.add().start()
	for _, c := range codecs[1:] {
		results, err := r.admin.AlterTopicConfigs(patient(t), []kadm.AlterConfig{{Name: "compression.type", Value: &c.name}}, r.Input)
		must(t, err)
		must(t, results[0].Err)
		eventually(t, func() error {
			r.send(200, kgo.ProducerBatchCompression(kgo.NoCompression()))
			var last uint8
			must(t, r.Read(patient(t), r.Input, func(record *kgo.Record) { last = record.Attrs.CompressionType() }))
			if codecs[last].name != c.name {
				return fmt.Errorf("the broker wrote %s, not %s", codecs[last].name, c.name)
			}
			return nil
		})
	}
	r.verify()
}
