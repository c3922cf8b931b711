package operator

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// answerer puts one partition's messages through the step, and collects what
// comes of them in the open transaction. It never talks to Kafka.
// Only the epoch's goroutine uses it.
type answerer struct {
	partition   int32
	step        *step.Step
	state       *state.Partition
	placement   placement
	cacheMisses prometheus.Counter
	notices     *notices

	open   *transaction // being filled; seal replaces it
	source []byte       // the current message's PARTITION:OFFSET; reused for the next
}

// placement is the partitioner that producers must use.
type placement struct {
	name  string
	place kafka.Partitioner // nil if streams may arrive anywhere
}

// withTopicLimits returns step options whose limits are those of a transaction's topics.
func withTopicLimits(options step.Options, txn *transaction) step.Options {
	// Room is left for the longest key and headers that an answer can have.
	key := make([]byte, codec.MaxKeyBytes)
	value := make([]byte, 32)
	headers := []kafka.Header{{Key: codec.HeaderSource, Value: value}, {Key: codec.HeaderPart, Value: value}}

	options.MaxStateBytes = txn.states.Room(key)
	options.MaxOutputBytes = txn.weights.Room(key, headers...)
	if txn.blends != nil {
		options.Blends = true
		options.MaxBlendsBytes = txn.blends.Room(key, headers...)
	}
	return options
}

// errNeedsMemory says that a message was left as it is, for want of memory.
var errNeedsMemory = errors.New("the message needs more memory")

// answer deals with one message within so many bytes, or returns errNeedsMemory.
// Any other error is the fault of the stored state or of our settings. Whatever is
// wrong with the message becomes a dead letter.
func (a *answerer) answer(record *kafka.Record, memory int) error {
	txn := a.open
	source := a.sourceOf(record)

	if rejection := admit(record); rejection != nil {
		a.turnAway(record, source, rejection)
		return nil
	}
	stream, err := a.find(record.Key, memory)
	if err != nil {
		return err
	}
	if rejection := a.checkPlacement(record, stream); rejection != nil {
		a.turnAway(record, source, rejection)
		return nil
	}

	a.step.Allow(memory)
	result := a.apply(stream, record)
	if result.NeedsMemory {
		return errNeedsMemory
	}
	if result.Held != step.NotHeld {
		return parkAt(record, result.Held)
	}
	if result.Deleted {
		txn.weights.Add(record.Key, nil, source)
		if stream.State != nil {
			txn.forgetHealth(a.state.Put(record.Key, stream, nil))
		}
	}
	addParts(txn.weights, record.Key, result.Outputs, source)
	addParts(txn.blends, record.Key, result.Blends, source)
	if result.Rejection != nil {
		txn.reject(record, source, result.Rejection)
	}
	if result.Changed {
		index := a.state.Put(record.Key, stream, result.State)
		txn.noteHealth(index, health{result.Regret, result.Bound, result.TopWeight})
	}
	txn.note(record, &result)
	return nil
}

// turnAway makes a dead letter of a message that does not reach the step.
func (a *answerer) turnAway(record *kafka.Record, source kafka.Header, why *codec.Rejection) {
	a.open.hasUnknownStream = true
	a.open.reject(record, source, why)
	a.open.note(record, &step.Result{})
}

// sourceOf returns the header that names a message. It is valid until the next call.
func (a *answerer) sourceOf(record *kafka.Record) kafka.Header {
	a.source = strconv.AppendInt(a.source[:0], int64(a.partition), 10)
	a.source = append(a.source, ':')
	a.source = strconv.AppendInt(a.source, record.Offset, 10)
	return kafka.Header{Key: codec.HeaderSource, Value: a.source}
}

func (a *answerer) find(key []byte, memory int) (state.Stream, error) {
	if memory >= step.MostMemory {
		memory = math.MaxInt
	}
	stream, err := a.state.Find(key, memory)
	if errors.Is(err, state.ErrTooLarge) {
		return stream, errNeedsMemory
	}
	if stream.FromDisk {
		a.cacheMisses.Inc()
	}
	if errors.Is(err, codec.ErrNewerFormat) {
		return stream, park(unreadableState, "%v", err)
	}
	if stream.State == nil {
		a.open.hasUnknownStream = true
	}
	return stream, err
}

// apply puts a message through the step. A null value deletes its stream.
func (a *answerer) apply(stream state.Stream, record *kafka.Record) step.Result {
	// A busy stream was checked when it was first found.
	if stream.State != nil && !stream.Busy && record.Value != nil {
		a.notices.checkSettings(a.step, stream.State, record)
	}
	a.step.At(record.UnixMilli)
	result := a.step.Message(stream.State, string(record.Key), record.Value, record.Headers)
	a.notices.checkFrame(result.FrameColumn, record)
	return result
}

// addParts adds the records of one answer, and numbers them if there are several.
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
func admit(record *kafka.Record) *codec.Rejection {
	switch {
	case errors.Is(record.Unreadable, kafka.ErrInflated), errors.Is(record.Unreadable, kafka.ErrHeaders):
		return codec.Reject(codec.ReasonTooLarge, "the message was not read, because %v; send less at a time", record.Unreadable)
	case record.Unreadable != nil:
		return codec.Reject(codec.ReasonBadArrow, "the message could not be taken out of its Kafka batch (%v); check the producer's compression", record.Unreadable)
	}
	if rejection, bad := errors.AsType[*codec.Rejection](codec.CheckKey(record.Key)); bad {
		return rejection
	}
	return nil
}

// checkPlacement keeps a stream from starting on another partition than --partitioner
// chooses. One that is here already began under another setting, and goes on: its
// producers may be right, and the flag wrong.
func (a *answerer) checkPlacement(record *kafka.Record, stream state.Stream) *codec.Rejection {
	if a.placement.place == nil {
		return nil
	}
	right := a.placement.place(record.Key)
	if right == a.partition {
		return nil
	}
	if stream.State != nil {
		a.notices.tellMisplaced(record, a.partition, right)
		return nil
	}
	return codec.Reject(codec.ReasonWrongPartition, "stream %.64q arrived on partition %d, and %s puts it on %d; set the producer's partitioner to %[3]s",
		record.Key, a.partition, a.placement.name, right)
}

// seal completes the open transaction and returns it, and opens the next.
func (a *answerer) seal(next *transaction) *transaction {
	txn := a.open
	txn.changes = a.state.Seal()
	txn.checkpoint = txn.changes.Checkpoint()
	a.open = next
	return txn
}
