package operator

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/step"
)

// answerer puts one partition's messages through the step, and collects what
// comes of them in the open transaction. It never talks to Kafka.
type answerer struct {
	partition int32
	step      *step.Step
	placement placement
	misses    prometheus.Counter

	// A stream's state is in the first of these that has it.
	open     *transaction
	inFlight *transaction // or nil
	cache    *changelog.Cache

	checkpoint changelog.Checkpoint // as of the last message answered
	unpacker   changelog.Unpacker
	encoded    []byte // of the last state packed
	source     []byte // the current message's PARTITION:OFFSET
}

// placement is the partitioner that producers must use.
type placement struct {
	name  string
	place kafka.Partitioner // nil if streams may arrive anywhere
}

// fitting returns step options whose limits are those of a transaction's topics.
func fitting(options step.Options, txn *transaction) step.Options {
	key, value := make([]byte, codec.MaxKeyBytes), make([]byte, 32) // the longest
	headers := []kafka.Header{{Key: codec.HeaderSource, Value: value}, {Key: codec.HeaderPart, Value: value}}
	options.MaxStateBytes, options.MaxOutputBytes = txn.states.Room(key), txn.weights.Room(key, headers...)
	if txn.blends != nil {
		options.Blends, options.MaxBlendsBytes = true, txn.blends.Room(key, headers...)
	}
	return options
}

// errDamagedState calls for a rebuild of the local copy.
var errDamagedState = errors.New("the local state is damaged")

// answer deals with one message. An error is the store's; whatever is wrong
// with the message becomes a dead letter.
func (a *answerer) answer(record *kafka.Record) error {
	txn := a.open
	txn.messages++
	txn.newest = record.UnixMilli
	a.source = strconv.AppendInt(append(strconv.AppendInt(a.source[:0], int64(a.partition), 10), ':'), record.Offset, 10)
	source := kafka.Header{Key: codec.HeaderSource, Value: a.source}

	if rejection := a.admit(record); rejection != nil {
		txn.strangers = true
		txn.reject(record, source, rejection)
		return nil
	}
	state, place, err := a.find(record.Key)
	if err != nil {
		return err
	}
	was := extentOf(state)
	txn.strangers = txn.strangers || state == nil
	if record.Value == nil {
		txn.weights.Add(record.Key, nil, source)
		if state != nil {
			a.change(record.Key, place, was, nil, health{math.NaN(), math.NaN(), math.NaN()})
		}
		return nil
	}

	a.step.At(record.UnixMilli)
	result := a.step.Message(state, string(record.Key), record.Value, record.Headers)
	addParts(txn.weights, record.Key, result.Outputs, source)
	addParts(txn.blends, record.Key, result.Blends, source)
	if result.Rejection != nil {
		txn.reject(record, source, result.Rejection)
	}
	if result.Changed {
		a.change(record.Key, place, was, result.State, health{result.Regret, result.Bound, result.TopWeight})
	}
	txn.note(&result)
	return nil
}

func addParts(outbox *kafka.Outbox, key []byte, parts [][]byte, source kafka.Header) {
	if len(parts) == 1 {
		outbox.Add(key, parts[0], source)
		return
	}
	for i, part := range parts {
		outbox.Add(key, part, source, kafka.Header{Key: codec.HeaderPart, Value: fmt.Appendf(nil, "%d/%d", i+1, len(parts))})
	}
}

// admit checks what the step cannot: the record as Kafka delivered it.
func (a *answerer) admit(record *kafka.Record) *codec.Rejection {
	switch {
	case errors.Is(record.Unreadable, kafka.ErrInflated), errors.Is(record.Unreadable, kafka.ErrHeaders):
		return codec.Reject(codec.ReasonTooLarge, "the message was not read, because %v; send less at a time", record.Unreadable)
	case record.Unreadable != nil:
		return codec.Reject(codec.ReasonBadArrow, "the message could not be taken out of its Kafka batch (%v); check the producer's compression", record.Unreadable)
	}
	if rejection, bad := errors.AsType[*codec.Rejection](codec.CheckKey(record.Key)); bad {
		return rejection
	}
	if a.placement.place != nil {
		if right := a.placement.place(record.Key); right != a.partition {
			return codec.Reject(codec.ReasonWrongPartition, "stream %.64q arrived on partition %d, and %s puts it on %d; set the producer's partitioner to %[3]s",
				record.Key, a.partition, a.placement.name, right)
		}
	}
	return nil
}

// find returns a stream's state, or nil if it has none, and its place in the
// open transaction, or -1.
func (a *answerer) find(stream []byte) (state *codec.State, place int, err error) {
	var record []byte
	if place, changed := a.open.places[string(stream)]; changed {
		if state = a.open.decoded[place]; state == nil {
			state, err = decode(stream, a.unpacker.State(a.open.records[place]))
		}
		return state, place, err
	}
	if a.inFlight != nil {
		if place, changed := a.inFlight.places[string(stream)]; changed {
			state, err = decode(stream, a.unpacker.State(a.inFlight.records[place]))
			return state, -1, err
		}
	}
	record, missed, err := a.cache.Get(stream)
	if missed {
		a.misses.Inc()
	}
	if err == nil {
		state, err = decode(stream, record)
	}
	return state, -1, err
}

func decode(stream, record []byte) (*codec.State, error) {
	if record == nil {
		return nil, nil
	}
	state, err := codec.DecodeState(record)
	if errors.Is(err, codec.ErrNewerFormat) {
		return nil, park(unreadableState, "stream %q: %v", stream, err)
	} else if err != nil {
		return nil, fmt.Errorf("%w: stream %q: %w", errDamagedState, stream, err)
	}
	return state, nil
}

// extent is what a stream adds to the counts of a checkpoint and a transaction.
type extent struct {
	streams, openRounds int64
	bytes               int
}

func extentOf(state *codec.State) extent {
	if state == nil {
		return extent{}
	}
	return extent{1, int64(state.OpenRounds()), step.StateSize(state)}
}

// change gives a stream its new state, or none, in the open transaction.
func (a *answerer) change(stream []byte, place int, was extent, state *codec.State, h health) {
	txn, is := a.open, extentOf(state)
	a.checkpoint.Streams += is.streams - was.streams
	a.checkpoint.OpenRounds += is.openRounds - was.openRounds
	if place < 0 {
		record := a.pack(stream, state, was.streams == 0)
		txn.places[record.Stream()] = len(txn.records)
		txn.records, txn.health = append(txn.records, record), append(txn.health, h)
		txn.stateBytes += len(stream) + is.bytes
		return
	}
	txn.stateBytes += is.bytes - was.bytes
	if state == nil || !math.IsNaN(h.topWeight) { // a message that only brought forecasts says nothing of it
		txn.health[place] = h
	}
	if state != nil {
		txn.decoded[place] = state
	} else {
		delete(txn.decoded, place)
		txn.records[place] = a.pack(stream, nil, txn.records[place].New)
	}
}

func (a *answerer) pack(stream []byte, state *codec.State, isNew bool) (record changelog.Record) {
	if state == nil {
		record = a.cache.Pack(stream, nil)
	} else {
		a.encoded = codec.AppendState(a.encoded[:0], state)
		record = a.cache.Pack(stream, a.encoded)
	}
	record.New = isNew
	return record
}

// seal puts the open transaction in flight, and opens the next.
func (a *answerer) seal(next *transaction) *transaction {
	txn := a.open
	for place, state := range txn.decoded {
		old := txn.records[place]
		txn.records[place] = a.pack([]byte(old.Stream()), state, old.New)
	}
	txn.decoded, txn.checkpoint = nil, a.checkpoint
	a.open, a.inFlight = next, txn
	return txn
}
