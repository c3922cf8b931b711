package changelog

import (
	"math"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// Record is a stream's state record, or its deletion, packed to be held in
// memory. It is one allocation that the collector need not look into, and it
// never changes, so goroutines can share it.
type Record struct {
	own    string  // the stream's name, then the state without the shared part
	shared *string // or nil
	name   uint16  // the name's length
	cut    uint16  // where in the state the shared part belongs

	deleted bool
	// New says that the partition did not hold the stream before.
	New bool
	// save is the number of the cache's save that takes it to the store.
	save uint32
}

// recordOverhead is about what a map's slot and the allocator add.
const recordOverhead = 64

// Stream returns the stream's name.
func (r Record) Stream() string { return r.own[:r.name] }

// Deleted reports whether the stream has no state.
func (r Record) Deleted() bool { return r.deleted }

// Len returns the length of the name and the unpacked state.
func (r Record) Len() int {
	if r.shared == nil {
		return len(r.own)
	}
	return len(r.own) + len(*r.shared)
}

func (r Record) footprint() int { return len(r.own) + recordOverhead }

// Unpacker is a buffer for one unpacked record at a time.
type Unpacker struct{ bytes []byte }

// State returns the state record, or nil for a deletion. It is valid until the next call.
func (u *Unpacker) State(r Record) []byte {
	if r.deleted {
		return nil
	}
	cut := int(r.name) + int(r.cut)
	u.bytes = append(u.bytes[:0], r.own[:cut]...)
	if r.shared != nil {
		u.bytes = append(u.bytes, *r.shared...)
	}
	u.bytes = append(u.bytes, r.own[cut:]...)
	return u.bytes[r.name:]
}

// AddTo adds a record to a changelog outbox.
func (u *Unpacker) AddTo(outbox *kafka.Outbox, r Record) {
	if r.deleted {
		outbox.Add([]byte(r.Stream()), nil)
		return
	}
	state := u.State(r)
	outbox.Add(u.bytes[:r.name], state)
}

// packer keeps one copy of the parts that records have in common. Once it is
// full, a record with yet another part is held whole, so that streams whose
// experts all differ cannot outgrow what is counted.
type packer struct {
	parts map[string]*string
	room  int
}

// newPacker takes up to a sixteenth of the memory that the records are given.
func newPacker(memory int) packer { return packer{map[string]*string{}, memory / 16} }

// pack copies a state, which is nil for a deletion.
func (p *packer) pack(stream, state []byte) Record {
	r := Record{name: uint16(len(stream)), deleted: state == nil}
	from, to := codec.SharedPart(state)
	if from < to && from <= math.MaxUint16 {
		r.shared = p.share(state[from:to])
	}
	if r.shared == nil {
		from, to = 0, 0
	}
	var own strings.Builder
	own.Grow(len(stream) + len(state) - (to - from))
	own.Write(stream)
	own.Write(state[:from])
	own.Write(state[to:])
	r.own, r.cut = own.String(), uint16(from)
	return r
}

func (p *packer) share(part []byte) *string {
	shared := p.parts[string(part)]
	if size := len(part) + recordOverhead; shared == nil && size <= p.room {
		shared = new(string(part))
		p.parts[*shared] = shared
		p.room -= size
	}
	return shared
}
