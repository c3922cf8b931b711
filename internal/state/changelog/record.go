package changelog

import (
	"math"
	"strings"
	"sync/atomic"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// Record is a stream's state record, or its deletion, packed to be held in
// memory. Its bytes never change, so goroutines can share it.
type Record struct {
	own    string // the stream's name, then the state without the shared part
	shared *part  // what it has in common with other records, such as the experts' names
	name   uint16 // the name's length
	cut    uint16 // where in the state the shared part belongs

	// deleted says that the stream has no state any more.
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
//
// One goroutine owns a packer. Others may only call part.
type packer struct {
	parts map[string]*part // by text
	room  int              // the bytes that more parts may take
	// numbered has the parts by number. It only grows, and a longer slice is
	// published each time, so that it can be read without a lock.
	numbered atomic.Pointer[[]*part]
}

// part is a run of bytes that records share. It never changes.
type part struct {
	text   string
	number uint32
}

// noPart is for a record that shares nothing.
var noPart = &part{}

// newPacker takes up to a sixteenth of the memory that the records are given.
func newPacker(memory int) *packer {
	p := &packer{parts: map[string]*part{}, room: memory / 16}
	p.numbered.Store(&[]*part{noPart})
	return p
}

func (p *packer) part(number uint32) *part { return (*p.numbered.Load())[number] }

// pack copies a state, which is nil for a deletion.
func (p *packer) pack(stream, state []byte) Record {
	r := Record{shared: noPart, name: uint16(len(stream)), deleted: state == nil}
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
	r.own = own.String()
	r.cut = uint16(from)
	return r
}

func (p *packer) share(text []byte) *part {
	if shared := p.parts[string(text)]; shared != nil {
		return shared
	}
	const overhead = 96 // about, in the map and the list
	if len(text)+overhead > p.room {
		return noPart
	}
	numbered := *p.numbered.Load()
	shared := &part{text: string(text), number: uint32(len(numbered))}
	longer := append(numbered, shared)
	p.numbered.Store(&longer)
	p.parts[shared.text] = shared
	p.room -= len(text) + overhead
	return shared
}
