package changelog

import (
	"math"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// Record is a stream's state record, or its deletion, packed to be held in
// memory. Its bytes never change, so goroutines can share it.
type Record struct {
	own    string // the stream's name, then the state without the shared part
	shared *part
	name   uint16 // the name's length
	cut    uint16 // where in the state the shared part belongs

	deleted bool
	// New says that the partition did not hold the stream before.
	New bool
	// save is the number of the cache's save that takes it to the store.
	save uint32
}

// Stream returns the stream's name.
func (r Record) Stream() string { return r.own[:r.name] }

// Len returns the length of the name and the unpacked state.
func (r Record) Len() int { return len(r.own) + len(r.shared.text) }

// Unpacker is a buffer for one unpacked record at a time.
type Unpacker struct{ bytes []byte }

// State returns the state record, or nil for a deletion. It is valid until the next call.
func (u *Unpacker) State(r Record) []byte {
	if r.deleted {
		return nil
	}
	cut := int(r.name) + int(r.cut)
	u.bytes = append(u.bytes[:0], r.own[:cut]...)
	u.bytes = append(u.bytes, r.shared.text...)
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
	parts    map[string]*part
	numbered []*part // the first is empty
	room     int
}

type part struct {
	text   string
	number uint32
}

// newPacker takes up to a sixteenth of the memory that the records are given.
func newPacker(memory int) *packer { return &packer{map[string]*part{}, []*part{{}}, memory / 16} }

// pack copies a state, which is nil for a deletion.
func (p *packer) pack(stream, state []byte) Record {
	r := Record{shared: p.numbered[0], name: uint16(len(stream)), deleted: state == nil}
	from, to := codec.SharedPart(state)
	if from < to && from <= math.MaxUint16 {
		r.shared = p.share(state[from:to])
	}
	if r.shared.text == "" {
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

func (p *packer) share(text []byte) *part {
	if shared := p.parts[string(text)]; shared != nil {
		return shared
	}
	const overhead = 96 // about, in the map and the list
	if len(text)+overhead > p.room {
		return p.numbered[0]
	}
	shared := &part{string(text), uint32(len(p.numbered))}
	p.parts[shared.text], p.numbered, p.room = shared, append(p.numbered, shared), p.room-len(text)-overhead
	return shared
}
