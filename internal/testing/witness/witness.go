// Package witness judges a run of the operator from the outside. It reads the
// input and the topics of answers with a Kafka client that shares no
// code with the operator's, and compares the answers with those that the pure
// step gives for the same input, with no Kafka, store or failure in between.
//
// It models neither --partitioner nor the topics' size limits, so it is for
// input whose answers need no cutting or splitting.
package witness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// App is an application under test, with the settings of its operator.
type App struct {
	Brokers           []string
	ID, Input, Output string
	Blends            string // empty for none
	Learner           squint.Settings
	EveryRound, JSON  bool
	// AnyDetail accepts any wording of a dead letter's detail, for a run in
	// which another version took part.
	AnyDetail bool

	// Imported, unless nil, is the drained application whose state this one
	// started from.
	Imported *App
}

// Named returns an application whose id and topics are made from one name.
func Named(brokers []string, name string) App {
	return App{Brokers: brokers, ID: name, Input: name + "-losses", Output: name + "-weights"}
}

// WithBlends returns the application with a topic for blends.
func (a App) WithBlends() App {
	a.Blends = a.ID + "-blends"
	return a
}

// DeadLetters returns the name of the dead-letter topic.
func (a App) DeadLetters() string { return a.ID + "-dead-letters" }

// Changelog returns the name of the changelog topic.
func (a App) Changelog() string { return a.ID + "-changelog" }

// ClientID is on the witness's requests, so that a test's faults can spare them.
const ClientID = "witness"

// Client returns a client that produces to the input, idempotently and by
// murmur2, and is quick to follow a leader that has moved.
func (a App) Client(options ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(a.Brokers...),
		kgo.ClientID(ClientID),
		kgo.DefaultProduceTopic(a.Input),
		kgo.UnknownTopicRetries(-1),
		kgo.MetadataMinAge(50 * time.Millisecond),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return time.Duration(min(tries, 10)) * 50 * time.Millisecond }),
		kgo.DisableClientMetrics(),
	}, options...)...)
}

// Produce writes records to the input, waiting for the topic if need be.
func (a App) Produce(ctx context.Context, records []*kgo.Record, options ...kgo.Opt) error {
	client, err := a.Client(options...)
	if err != nil {
		return err
	}
	defer client.Close()
	return client.ProduceSync(ctx, records...).FirstErr()
}

// Check is [App.Await] and then [App.Compare], with damage as an error.
func (a App) Check(ctx context.Context) (Report, error) {
	if err := a.Await(ctx); err != nil {
		return Report{}, err
	}
	report, err := a.Compare(ctx)
	return report, errors.Join(err, report.Err())
}

// Await returns once the group's offsets have reached the end of the input.
func (a App) Await(ctx context.Context) error {
	client, err := a.Client()
	if err != nil {
		return err
	}
	defer client.Close()
	admin := kadm.NewClient(client)
	return retry(ctx, func() error {
		ends, err := admin.ListEndOffsets(ctx, a.Input)
		if err = errors.Join(err, ends.Error()); err != nil {
			return err
		}
		offsets, err := admin.FetchOffsets(ctx, a.ID)
		if err != nil {
			return err
		}
		ends.Each(func(end kadm.ListedOffset) {
			if at, _ := offsets.Lookup(a.Input, end.Partition); at.At < end.Offset {
				err = errors.Join(err, fmt.Errorf("the operator is at offset %d of %d on partition %d", at.At, end.Offset, end.Partition))
			}
		})
		return err
	})
}

// Compare reads the topics as they are now. Input that is still unanswered
// counts as lost. The error is for a failure to read; damage is in the report.
func (a App) Compare(ctx context.Context) (Report, error) {
	ledgers := map[kind]*ledger{}
	for on, topic := range a.topics() {
		ends, err := a.Ends(ctx, topic)
		if err != nil {
			return Report{}, err
		}
		ledgers[on] = newLedger(topic, len(ends), a.AnyDetail)
	}
	model := newModel(a)
	model.answer = func(in *kgo.Record, on kind, value []byte, headers []kgo.RecordHeader) {
		ledgers[on].expect(in, value, headers)
	}
	if err := a.feed(ctx, model, nil); err != nil {
		return Report{}, err
	}
	report := model.counts
	for _, on := range slices.Sorted(maps.Keys(ledgers)) {
		ledger := ledgers[on]
		if err := a.Read(ctx, ledger.topic, func(record *kgo.Record) { ledger.see(record, &report) }); err != nil {
			return report, err
		}
		ledger.close(&report)
	}
	return report, nil
}

// States returns each stream's state record after an undisturbed run over the
// input before the given offsets, or over all of it if they are nil.
func (a App) States(ctx context.Context, before map[int32]int64) (map[string][]byte, error) {
	model := newModel(a)
	if err := a.feed(ctx, model, before); err != nil {
		return nil, err
	}
	records := map[string][]byte{}
	for stream, state := range model.byStream() {
		records[stream] = codec.AppendState(nil, state)
	}
	return records, nil
}

// A Moment is a stream as of the input before an offset of its partition.
type Moment struct {
	Stream     string
	Partition  int32
	NextOffset int64
}

// StatesAt visits each moment, by its index, with the state of an undisturbed run. That
// is nil if there was no such stream, and is valid only during the call.
func (a App) StatesAt(ctx context.Context, moments []Moment, visit func(index int, state *codec.State)) error {
	waiting := map[int32][]int{} // indexes, by partition and then by offset
	for i, moment := range moments {
		waiting[moment.Partition] = append(waiting[moment.Partition], i)
	}
	for _, indexes := range waiting {
		slices.SortFunc(indexes, func(i, j int) int { return cmp.Compare(moments[i].NextOffset, moments[j].NextOffset) })
	}
	model := newModel(a)
	reach := func(partition int32, offset int64) {
		indexes := waiting[partition]
		for ; len(indexes) > 0 && moments[indexes[0]].NextOffset <= offset; indexes = indexes[1:] {
			stream := moments[indexes[0]].Stream
			visit(indexes[0], cmp.Or(model.states[home{partition, stream}], model.imported[stream]))
		}
		waiting[partition] = indexes
	}
	model.before = func(in *kgo.Record) { reach(in.Partition, in.Offset) }
	if err := a.feed(ctx, model, nil); err != nil {
		return err
	}
	for partition := range waiting {
		reach(partition, math.MaxInt64)
	}
	return nil
}

// feed gives a model what was imported, and then the input.
func (a App) feed(ctx context.Context, m *model, before map[int32]int64) error {
	if a.Imported != nil {
		earlier := newModel(*a.Imported)
		if err := a.Imported.feed(ctx, earlier, nil); err != nil {
			return err
		}
		m.imported = earlier.byStream()
	}
	return a.Read(ctx, a.Input, func(record *kgo.Record) {
		if before == nil || record.Offset < before[record.Partition] {
			m.apply(record)
		}
	})
}

// Ends returns the offset after each partition's last record, committed or not.
func (a App) Ends(ctx context.Context, topic string) (map[int32]int64, error) {
	client, err := a.Client()
	if err != nil {
		return nil, err
	}
	defer client.Close()
	ends := map[int32]int64{}
	return ends, retry(ctx, func() error {
		listed, err := kadm.NewClient(client).ListEndOffsets(ctx, topic)
		listed.Each(func(end kadm.ListedOffset) { ends[end.Partition] = end.Offset })
		return errors.Join(err, listed.Error())
	})
}

// Read visits a topic's committed records, in order within each partition. It
// waits for the transactions that are open when it starts.
func (a App) Read(ctx context.Context, topic string, visit func(*kgo.Record)) error {
	unread, err := a.Ends(ctx, topic)
	if err != nil {
		return err
	}
	from := map[int32]kgo.Offset{}
	for partition, end := range unread {
		if end == 0 {
			delete(unread, partition)
		} else {
			from[partition] = kgo.NewOffset().AtStart()
		}
	}
	if len(unread) == 0 {
		return nil
	}
	client, err := a.Client(
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: from}),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.KeepControlRecords(), // a marker is often the last record
		kgo.FetchMaxWait(100*time.Millisecond),
	)
	if err != nil {
		return err
	}
	defer client.Close()
	for len(unread) > 0 {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return fmt.Errorf("read %s to the offsets %v: %w", topic, unread, err)
		}
		for record := range fetches.RecordsAll() {
			end := unread[record.Partition]
			if record.Offset < end && !record.Attrs.IsControl() {
				visit(record)
			}
			if record.Offset+1 >= end {
				delete(unread, record.Partition)
			}
		}
	}
	return nil
}

// retry repeats an attempt until it succeeds. If ctx ends first, it gives the
// last failure that was not ctx's own doing.
func retry(ctx context.Context, attempt func() error) error {
	var last error
	for {
		err := attempt()
		if err == nil {
			return nil
		}
		if ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), last)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
