//go:build external

package chaos

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/client"
)

// In this test each message revises its stream's one forecast to the message's own offset.
// A blend therefore tells which message it is from.

const revisedStreams = 400

// revisedStream names the stream of the message at an offset. No partitioner places keys so.
func revisedStream(partition int32, offset int64) string {
	return fmt.Sprintf("shop/%d/%d", partition, offset%(revisedStreams/4))
}

func (r *rig) feedRevisions() {
	producer, err := r.Client(kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0))
	must(r.t, err)
	stop := make(chan struct{})
	var feeding sync.WaitGroup
	r.stopFeed = sync.OnceFunc(func() { close(stop); feeding.Wait(); producer.Close() })
	r.t.Cleanup(r.stopFeed)
	feeding.Go(func() {
		for offset := int64(0); ; offset++ {
			select {
			case <-time.After(15 * time.Millisecond):
			case <-stop:
				return
			}
			row := codec.Row{Round: 1, HasRound: true, Experts: []string{"only"}, Values: []float64{float64(offset)}, Actual: math.NaN()}
			value, _ := codec.AppendInput(nil, codec.Input{Live: true, Rows: []codec.Row{row}})
			var records []*kgo.Record
			for partition := range int32(r.partitions) {
				records = append(records, &kgo.Record{Key: []byte(revisedStream(partition, offset)), Value: value, Partition: partition})
			}
			if err := producer.ProduceSync(context.Background(), records...).FirstErr(); err != nil {
				r.t.Errorf("feed the input: %v", err)
				return
			}
		}
	})
}

// A sighting is what a replica, or the topic, had for a stream.
type sighting struct {
	stream string
	value  int64
	at     time.Time // when the request was sent, or the record had arrived
	commit client.Commit
	err    error
}

func (r *rig) watchBlends(ctx context.Context) (seen map[string][]sighting) {
	reader, err := r.Client(kgo.ConsumeTopics(r.Blends), kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.FetchMaxWait(100*time.Millisecond))
	if err != nil {
		r.t.Error(err)
		return nil
	}
	defer reader.Close()
	seen = map[string][]sighting{}
	for ctx.Err() == nil {
		for record := range reader.PollFetches(ctx).RecordsAll() {
			if rows, err := codec.DecodeBlends(record.Value); err == nil {
				seen[string(record.Key)] = append(seen[string(record.Key)], sighting{value: int64(rows[0].Forecast), at: time.Now()})
			}
		}
	}
	return seen
}

func (p *replica) askWithoutPause(ctx context.Context, partition int32) (answers []sighting) {
	for i := int64(0); ctx.Err() == nil; i++ {
		s := sighting{stream: revisedStream(partition, 7*i), at: time.Now()}
		var blends []client.CurrentBlend
		if blends, s.commit, s.err = (client.API{URL: "http://" + p.api}).Blends(ctx, s.stream); s.err == nil {
			s.value = int64(blends[0].Forecast)
		}
		answers = append(answers, s)
		time.Sleep(10 * time.Millisecond)
	}
	return answers
}

// commits returns where in the input each transaction that was committed ended, and each
// stream's last blend. A transaction's marker leaves a gap in the topic's offsets.
func (r *rig) commits() (ends map[client.Commit]bool, last map[string]codec.Blend) {
	ends, last = map[client.Commit]bool{}, map[string]codec.Blend{}
	before := map[int32]int64{}
	must(r.t, r.Read(patient(r.t), r.Blends, func(record *kgo.Record) {
		rows, err := codec.DecodeBlends(record.Value)
		must(r.t, err)
		offset := int64(rows[0].Forecast)
		if record.Offset == before[record.Partition]+1 {
			delete(ends, client.Commit{Partition: record.Partition, NextOffset: offset})
		}
		ends[client.Commit{Partition: record.Partition, NextOffset: offset + 1}] = true
		before[record.Partition], last[string(record.Key)] = record.Offset, rows[0]
	}))
	return ends, last
}

func TestTheAPIThroughKillsFreezesAndRebalances(t *testing.T) {
	t.Parallel()
	const sessionTimeout = 2 * time.Second // as in hurried
	r := newRig(t, sharedBrokers(t))
	must(t, r.Learner.Set("algorithm", "rolling"))
	r.flags = append(r.flags, "--algorithm=rolling")
	for range 2 {
		p := r.add()
		p.addAPI()
		p.start()
	}
	r.feedRevisions()

	ctx, stop := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	defer func() { stop(); watching.Wait() }()
	var topic map[string][]sighting
	watching.Go(func() { topic = r.watchBlends(ctx) })
	answers := make([][]sighting, 2*r.partitions)
	for i := range answers {
		watching.Go(func() { answers[i] = r.replicas[i%2].askWithoutPause(ctx, int32(i/2)) })
	}
	r.settle()
	r.strike((*replica).crash, (*replica).crashMidTransaction, (*replica).oversleep, (*replica).oversleepMidTransaction,
		(*replica).leaveAndReturn, (*replica).loseFolder)
	r.drain()
	stop()
	watching.Wait()

	ends, last := r.commits()
	served, unavailable := 0, 0
	for _, asked := range answers {
		for _, a := range asked {
			published := topic[a.stream]
			switch {
			case errors.Is(a.err, client.ErrNoStream) && len(published) > 0 && published[0].at.Before(a.at):
				t.Fatalf("a false 404: %+v", a)
			case errors.Is(a.err, client.ErrUnavailable):
				unavailable++
			case a.err == nil:
				served++
				checkServed(t, a, ends, published, sessionTimeout)
			}
		}
	}
	if t.Logf("%d answers, and %d times 503", served, unavailable); served < 500 || unavailable == 0 || len(last) != revisedStreams {
		t.Errorf("the test saw too little, of %d streams", len(last))
	}

	for stream, want := range last {
		for _, p := range r.replicas {
			eventually(t, func() error {
				got, _, err := client.API{URL: "http://" + p.api}.Blends(t.Context(), stream)
				if err == nil && (len(got) != 1 || !cmp.Equal(got[0].Blend, want)) {
					err = fmt.Errorf("%v serves %+v, and the topic's last is %+v", p, got, want)
				}
				return err
			})
		}
	}
	r.verify()
}

func checkServed(t *testing.T, a sighting, ends map[client.Commit]bool, published []sighting, maxAge time.Duration) {
	t.Helper()
	if !ends[a.commit] {
		t.Fatalf("no transaction that was committed ends where this answer says: %+v", a)
	}
	if behind := a.commit.NextOffset - a.value; behind < 1 || behind > revisedStreams/4 {
		t.Fatalf("the answer is not the stream's last before its offset: %+v", a)
	}
	for _, p := range published {
		if p.value > a.value && a.at.Sub(p.at) > maxAge {
			t.Fatalf("the topic had %d for %v when this was asked for: %+v", p.value, a.at.Sub(p.at), a)
		}
	}
}
