// Package state owns the streams of one partition while an epoch runs. The
// epoch's goroutine uses a [Partition] like this:
//
//	stream, err := p.Find(key, n)  // for each message
//	p.Put(key, stream, newState)   // if the message changed the stream
//	p.Advance(offset + 1)
//
//	sealed := p.Seal()             // when a commit is due
//	go func() {
//		sealed.AddTo(outbox)
//		sealed.Resolve(commitToKafka())
//	}()
//	p.Land(ctx, changelogEnd)      // once that has succeeded
//
// Any other goroutine reads committed state through the partition's [Reader].
// The changelog's format, the cache and the copy in Pebble are in package changelog.
package state

// A stream's latest state is in the first of four layers that has it:
//
//	open     the changes of the transaction that is being filled
//	sealed   those of the one before, which may still be on its way to Kafka
//	cache    committed states in memory
//	Pebble   committed states on disk, behind the cache
//
// Two transactions exist at once so that messages are answered while Kafka
// commits. The invariants are:
//
//  1. Only committed states reach the cache. What is not committed lives in the
//     open and the sealed changes, and is forgotten with the Partition. Nothing
//     is ever rolled back: after an error the owner calls Close, and restores.
//  2. One transaction at most is in flight. Seal, Resolve and Land take turns,
//     in that order, so commits reach the cache in Kafka's order.
//  3. The checkpoint counts the streams and the open rounds of all four layers
//     together. Seal copies it, so that it describes exactly that commit.
//  4. A sealed transaction's records never change, and so any goroutine may
//     read them. Decoded states are the owner's alone, in every layer, because
//     the step changes them in place. A Reader decodes a copy of its own.
//  5. A Reader gives a stream as of one commit, with that commit's offset, and
//     never goes back to an earlier one. It learns of a commit from Resolve, on
//     the goroutine that heard Kafka's answer. Land may come much later, as the
//     owner may be busy with a long message; until then the Reader looks at the
//     sealed records before the cache.
//  6. Once a commit's outcome is in doubt, nobody knows what is committed, and
//     the Reader refuses from then on.
//
// States are held as their records, and each message decodes its stream anew.
// Keeping them decoded would save that work, but they are then several times as
// large and full of pointers for the collector to follow. The exception is a
// busy stream: one that changes twice in a transaction. It stays decoded for as
// long as each transaction changes it, and is encoded once for each, by Seal.
//
// Reads could have been requests to the owner's goroutine, which would need no
// locks. But they would then wait behind every long message and slow commit.

import (
	"context"
	"errors"
	"fmt"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// Partition is the state of all of a partition's streams. One goroutine owns
// it, and makes every call. After an error, only Close may be called.
type Partition struct {
	open   *changes
	sealed *Sealed // the latest, even after it has landed; empty before the first
	cache  *changelog.Cache
	reader *Reader

	// checkpoint is as of the last message answered, committed or not.
	checkpoint changelog.Checkpoint

	// These buffers are reused from one state to the next.
	unpacker changelog.Unpacker
	encoded  []byte
}

// Open takes over a local copy that is whole, to go on from a checkpoint.
func Open(local *changelog.Copy, from changelog.Checkpoint, options changelog.CacheOptions) *Partition {
	cache := changelog.NewCache(local, options)
	return &Partition{
		open:       newChanges(0),
		sealed:     &Sealed{changes: newChanges(0)},
		cache:      cache,
		reader:     newReader(cache, local.Checkpoint.Next),
		checkpoint: from,
	}
}

// Stream is what Find knows of a stream. It is valid until the next Put or Seal.
type Stream struct {
	// State is nil if the partition does not hold the stream. The caller may
	// change it in place, and must then call Put.
	State *codec.State
	// Busy says that the stream has changed lately, and is worth keeping decoded.
	Busy bool
	// FromDisk says that the stream was not in memory, so that Pebble was asked.
	FromDisk bool

	index  int    // among the open changes, or notChanged
	before counts // of State as it was found
}

// ErrTooLarge says that Find has left a stream undecoded. The Partition stays usable.
var ErrTooLarge = errors.New("the state is too large to decode")

// Find returns a stream's latest state, committed or not. It returns ErrTooLarge
// rather than decode a committed record of more than so many bytes.
func (p *Partition) Find(key []byte, maxBytes int) (Stream, error) {
	stream := Stream{index: notChanged}
	var err error
	if index, changed := p.open.indexes[string(key)]; changed {
		stream.index = index
		stream.Busy = true
		stream.State, err = p.stateIn(p.open, index, key)
	} else if index, changed := p.sealed.indexes[string(key)]; changed {
		stream.Busy = p.sealed.decoded[index] != nil
		stream.State, err = p.stateIn(p.sealed.changes, index, key)
	} else {
		stream.State, stream.FromDisk, err = p.stateInCache(key, maxBytes)
	}
	stream.before = countsOf(stream.State)
	return stream, err
}

func (p *Partition) stateIn(c *changes, index int, key []byte) (*codec.State, error) {
	if state := c.decoded[index]; state != nil {
		return state, nil
	}
	return decode(key, p.unpacker.State(c.records[index]))
}

func (p *Partition) stateInCache(key []byte, maxBytes int) (state *codec.State, fromDisk bool, err error) {
	record, fromDisk, err := p.cache.Get(key)
	if err == nil && len(record) > maxBytes {
		err = ErrTooLarge
	}
	if err != nil {
		return nil, fromDisk, err
	}
	state, err = decode(key, record)
	return state, fromDisk, err
}

// ErrDamaged marks a state record that does not decode. It calls for a rebuild
// of the local copy. A record of a later version gives [codec.ErrNewerFormat] instead.
var ErrDamaged = errors.New("the local state is damaged")

// decode returns nil for a nil record, which stands for no stream.
func decode(key, record []byte) (*codec.State, error) {
	if record == nil {
		return nil, nil
	}
	state, err := codec.DecodeState(record)
	if errors.Is(err, codec.ErrNewerFormat) {
		return nil, fmt.Errorf("stream %q: %w", key, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: stream %q: %w", ErrDamaged, key, err)
	}
	return state, nil
}

// Put gives the stream that was just found its new state, or deletes it if that
// is nil. It returns the stream's index in the open transaction: streams are
// numbered from 0 in the order of their first change.
func (p *Partition) Put(key []byte, found Stream, state *codec.State) (index int) {
	after := countsOf(state)
	p.checkpoint.Streams += after.streams - found.before.streams
	p.checkpoint.OpenRounds += after.openRounds - found.before.openRounds

	// A busy stream's record is only its name for now, and Seal completes it.
	// Any other is encoded at once, while its state is in the CPU's cache.
	staysDecoded := found.Busy && state != nil
	toEncode := state
	if staysDecoded {
		toEncode = nil
	}

	open := p.open
	index = found.index
	if index == notChanged {
		isNew := found.before.streams == 0
		index = open.add(p.pack(key, toEncode, isNew))
	} else if state == nil {
		open.records[index] = p.pack(key, nil, open.records[index].New)
		delete(open.decoded, index)
	}
	if staysDecoded {
		open.decoded[index] = state
	}
	open.resize(index, sizeOf(state))
	return index
}

// pack encodes a state, which is nil for a deletion.
func (p *Partition) pack(key []byte, state *codec.State, isNew bool) changelog.Record {
	var encoded []byte
	if state != nil {
		p.encoded = codec.AppendState(p.encoded[:0], state)
		encoded = p.encoded
	}
	record := p.cache.Pack(key, encoded)
	record.New = isNew
	return record
}

// Next returns the first input offset that has not been dealt with.
func (p *Partition) Next() int64 { return p.checkpoint.Next }

// Advance notes that the input before next is dealt with.
func (p *Partition) Advance(next int64) { p.checkpoint.Next = next }

// OpenBytes is an upper bound on the open transaction's state records.
func (p *Partition) OpenBytes() int { return p.open.bytes }

// Seal completes the open transaction and opens the next. The one that was
// sealed before must have landed.
func (p *Partition) Seal() *Sealed {
	open := p.open
	for index, state := range open.decoded {
		nameOnly := open.records[index]
		open.records[index] = p.pack([]byte(nameOnly.Stream()), state, nameOnly.New)
	}
	p.sealed = &Sealed{changes: open, checkpoint: p.checkpoint, reader: p.reader, resolved: make(chan struct{})}
	p.open = newChanges(len(open.records)) // the next is likely to be as large
	p.reader.noteSealed(p.sealed)
	return p.sealed
}

// Land hands the sealed transaction, which Kafka has committed, to the cache.
// Its last record came before the changelog offset end. Land waits only if
// memory is full and a save to Pebble is under way.
func (p *Partition) Land(ctx context.Context, end int64) error {
	err := p.cache.Commit(ctx, p.sealed.records, p.sealed.checkpoint, end)
	p.reader.noteLanded(p.sealed) // the cache has taken the records even if a save has failed
	return err
}

// DropBuffers lets go of the buffers, which are as large as the largest state so far.
func (p *Partition) DropBuffers() error {
	p.unpacker, p.encoded = changelog.Unpacker{}, nil
	return p.cache.DropBuffers()
}

// Shrink follows the Land of a transaction that was too large to keep. It lets go
// of that, and waits for the save that brings the cache within its bound.
func (p *Partition) Shrink(ctx context.Context) error {
	p.sealed = &Sealed{changes: newChanges(0)}
	return errors.Join(p.cache.Shrink(ctx), p.DropBuffers())
}

// MaintenanceDue signals when Maintain has something to do.
func (p *Partition) MaintenanceDue() <-chan struct{} { return p.cache.MaintenanceDue() }

// Maintain keeps the saves to Pebble going between commits. A save is abandoned when ctx ends.
func (p *Partition) Maintain(ctx context.Context) error { return p.cache.Maintain(ctx) }

// Unsaved returns how many offsets of the changelog Pebble is behind.
func (p *Partition) Unsaved() int64 { return p.cache.Unsaved() }

// Reader returns the partition's reader, which works until Close.
func (p *Partition) Reader() *Reader { return p.reader }

// Close stops the Reader, and brings Pebble up to the last commit that landed,
// unless ctx ends first. Nothing uses the store after it returns.
func (p *Partition) Close(ctx context.Context) error {
	p.reader.close()
	return p.cache.Flush(ctx)
}
