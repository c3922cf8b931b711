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
	unlike    *unlikeNotice

	// A stream's state is in the first of these that has it.
	open  *transaction
	last  *transaction // the one sealed before it, which may still be in flight
	cache *changelog.Cache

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
	state, at, err := a.find(record.Key)
	if err != nil {
		return err
	}
	txn.strangers = txn.strangers || state == nil
	result := step.Result{Deleted: record.Value == nil}
	if !result.Deleted {
		if state != nil && !at.busy {
			a.unlike.check(a.step, state, record)
		}
		a.step.At(record.UnixMilli)
		result = a.step.Message(state, string(record.Key), record.Value, record.Headers)
	}
	if result.Deleted {
		txn.weights.Add(record.Key, nil, source)
		if state != nil {
			a.change(record.Key, at, nil, health{math.NaN(), math.NaN(), math.NaN()})
		}
		return nil
	}
	addParts(txn.weights, record.Key, result.Outputs, source)
	addParts(txn.blends, record.Key, result.Blends, source)
	if result.Rejection != nil {
		txn.reject(record, source, result.Rejection)
	}
	if result.Changed {
		a.change(record.Key, at, result.State, health{result.Regret, result.Bound, result.TopWeight})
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

// whereabouts are what find learned of a stream.
type whereabouts struct {
	place int    // in the open transaction, or -1
	was   extent // as the step found it
	busy  bool   // whether it is worth keeping decoded
}

// find returns a stream's state, or nil if it has none.
func (a *answerer) find(stream []byte) (state *codec.State, at whereabouts, err error) {
	at.place = -1
	for _, txn := range [...]*transaction{a.open, a.last} {
		place, changed := txn.places[string(stream)]
		if !changed {
			continue
		}
		if state, at.was = txn.decoded[place], txn.extents[place]; txn == a.open {
			at.place = place
		}
		if at.busy = state != nil || txn == a.open; state == nil {
			state, err = decode(stream, a.unpacker.State(txn.records[place]))
		}
		return state, at, err
	}
	record, missed, err := a.cache.Get(stream)
	if missed {
		a.misses.Inc()
	}
	if err == nil {
		state, err = decode(stream, record)
	}
	at.was = extentOf(state)
	return state, at, err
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
func (a *answerer) change(stream []byte, at whereabouts, state *codec.State, h health) {
	txn, was, is := a.open, at.was, extentOf(state)
	a.checkpoint.Streams += is.streams - was.streams
	a.checkpoint.OpenRounds += is.openRounds - was.openRounds
	keep := at.busy && state != nil

	if at.place < 0 {
		packed := state
		if keep {
			packed = nil // only the name, until the seal
		}
		record := a.pack(stream, packed, was.streams == 0)
		at.place = len(txn.records)
		txn.places[record.Stream()] = at.place
		txn.records, txn.extents, txn.health = append(txn.records, record), append(txn.extents, is), append(txn.health, h)
		txn.stateBytes += len(stream) + is.bytes
	} else {
		txn.stateBytes += is.bytes - was.bytes
		txn.extents[at.place] = is
		if state == nil || !math.IsNaN(h.topWeight) { // a message that only brought forecasts says nothing of it
			txn.health[at.place] = h
		}
		if state == nil {
			delete(txn.decoded, at.place)
			txn.records[at.place] = a.pack(stream, nil, txn.records[at.place].New)
		}
	}
	if keep {
		txn.decoded[at.place] = state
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

// seal completes the open transaction, and opens the next.
func (a *answerer) seal(next *transaction) *transaction {
	txn := a.open
	for place, state := range txn.decoded {
		old := txn.records[place]
		txn.records[place] = a.pack([]byte(old.Stream()), state, old.New)
	}
	txn.checkpoint = a.checkpoint
	a.open, a.last = next, txn
	return txn
}
