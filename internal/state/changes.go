package state

import (
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// changes are the new states of the streams that one transaction has changed.
// Each stream has an index, given in the order of first change.
type changes struct {
	// Put and Seal write these fields. They are read-only once sealed.
	indexes map[string]int     // by stream
	records []changelog.Record // by index; a busy stream's is only its name until the seal
	sizes   []int              // by index; an upper bound on each state record
	bytes   int                // the sum of the sizes and of the streams' names

	// decoded has the busy streams' states, by index. Only the Partition's owner
	// may touch it, even after the seal.
	decoded map[int]*codec.State
}

// notChanged is the index of a stream that the transaction has not changed.
const notChanged = -1

// newChanges makes room for so many streams.
func newChanges(streams int) *changes {
	return &changes{
		indexes: make(map[string]int, streams),
		records: make([]changelog.Record, 0, streams),
		sizes:   make([]int, 0, streams),
		decoded: map[int]*codec.State{},
	}
}

// add takes a stream's first record in the transaction, and returns its index.
func (c *changes) add(record changelog.Record) int {
	index := len(c.records)
	c.indexes[record.Stream()] = index
	c.records = append(c.records, record)
	c.sizes = append(c.sizes, 0)
	c.bytes += len(record.Stream())
	return index
}

func (c *changes) resize(index, size int) {
	c.bytes += size - c.sizes[index]
	c.sizes[index] = size
}

func sizeOf(state *codec.State) int {
	if state == nil {
		return 0
	}
	return step.StateSize(state)
}

// counts are what one stream adds to a checkpoint.
type counts struct{ streams, openRounds int64 }

func countsOf(state *codec.State) counts {
	if state == nil {
		return counts{}
	}
	return counts{streams: 1, openRounds: int64(state.OpenRounds())}
}

// Sealed is a transaction's changes once they are complete. Its methods are for
// the goroutine that commits it.
type Sealed struct {
	*changes
	checkpoint changelog.Checkpoint
	reader     *Reader
	resolved   chan struct{} // closed by Resolve
}

// Checkpoint returns what the partition's states stand for once these are committed.
func (s *Sealed) Checkpoint() changelog.Checkpoint { return s.checkpoint }

// Bytes is an upper bound on the state records, before compression.
func (s *Sealed) Bytes() int { return s.bytes }

// Largest returns the stream with the largest state, and an upper bound on its
// record. That is 0 if no stream has changed.
func (s *Sealed) Largest() (stream string, bytes int) {
	if len(s.sizes) == 0 {
		return "", 0
	}
	bytes = slices.Max(s.sizes)
	// The name is copied, or it would keep the whole record alive.
	return strings.Clone(s.records[slices.Index(s.sizes, bytes)].Stream()), bytes
}

// AddTo adds the state records to a changelog outbox. The checkpoint must follow them.
func (s *Sealed) AddTo(outbox *kafka.Outbox) {
	var unpacker changelog.Unpacker
	for _, record := range s.records {
		unpacker.AddTo(outbox, record)
	}
}

// Resolve tells the Reader what became of the commit: nil if Kafka has
// committed it, and any error if that is unknown. It must be called once, as
// soon as the answer is there.
func (s *Sealed) Resolve(err error) {
	s.reader.noteResolved(s, err == nil)
	close(s.resolved)
}
