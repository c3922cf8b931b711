package changelog

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"strings"
)

// shelf holds each stream's latest record with no pointer to any, so that the
// collector's work does not grow with the streams. In a Go map, marking them
// took over a third of the CPU once the cache was large.
//
// Records are appended to pages and never overwritten, so one that was taken
// off the shelf stays valid. A page goes when nothing in it is current.
type shelf struct {
	packer *packer
	index  index

	pages    []*page // by number; nil if that number is free
	free     []uint32
	head     *page // being filled; or nil
	hand     int   // where shrink goes on
	pageSize int
	bytes    int // of the pages
}

type page struct {
	text    strings.Builder // never grown, so what it has given out stays put
	number  uint32
	current int    // the bytes of records that the index points to
	save    uint32 // the highest of its records'
}

// newShelf is for about so many bytes.
func newShelf(p *packer, memory int) *shelf {
	return &shelf{packer: p, index: newIndex(), pageSize: min(max(memory/16, 1<<10), 64<<10)}
}

func (s *shelf) size() int { return s.bytes + s.index.size() }

// On a page, a record's own bytes follow a header of four little-endian words:
// their length, its save, its shared part's number with two flags, and its name's
// length with its cut.
const (
	headerBytes = 16
	deletedBit  = 1 << 31
	newBit      = 1 << 30
)

func (r Record) footprint() int { return headerBytes + len(r.own) }

func (s *shelf) read(at place) Record {
	text := s.pages[at.page].text.String()[at.offset:]
	word := func(i int) uint32 { return binary.LittleEndian.Uint32([]byte(text[4*i : 4*i+4])) }
	return Record{
		own: text[headerBytes:][:word(0)], save: word(1),
		shared: s.packer.numbered[word(2)&(newBit-1)], deleted: word(2)&deletedBit != 0, New: word(2)&newBit != 0,
		name: uint16(word(3)), cut: uint16(word(3) >> 16),
	}
}

func (s *shelf) write(r Record) place {
	p := s.head
	switch size := r.footprint(); {
	case size > s.pageSize/4:
		p = s.newPage(size)
	case p == nil || p.text.Len()+size > p.text.Cap():
		p = s.newPage(s.pageSize)
		s.head = p
	}
	part := r.shared.number
	if r.deleted {
		part |= deletedBit
	}
	if r.New {
		part |= newBit
	}
	var header [headerBytes]byte
	for i, word := range [...]uint32{uint32(len(r.own)), r.save, part, uint32(r.name) | uint32(r.cut)<<16} {
		binary.LittleEndian.PutUint32(header[4*i:], word)
	}
	at := place{p.number, uint32(p.text.Len())}
	p.text.Write(header[:])
	p.text.WriteString(r.own)
	p.current, p.save = p.current+r.footprint(), max(p.save, r.save)
	return at
}

func (s *shelf) newPage(size int) *page {
	p := &page{number: uint32(len(s.pages))}
	if n := len(s.free); n > 0 {
		p.number, s.free = s.free[n-1], s.free[:n-1]
	} else {
		s.pages = append(s.pages, nil)
	}
	p.text.Grow(size)
	s.pages[p.number], s.bytes = p, s.bytes+p.text.Cap()
	return p
}

func (s *shelf) drop(p *page) {
	s.pages[p.number], s.free, s.bytes = nil, append(s.free, p.number), s.bytes-p.text.Cap()
	if p == s.head {
		s.head = nil
	}
}

var seed = maphash.MakeSeed()

func hashOf(stream string) uint32 { return uint32(maphash.String(seed, stream)) | 1<<31 }

// find returns the stream's slot and record, or else the free slot where it belongs.
func (s *shelf) find(stream string, hash uint32) (slot int, r Record, held bool) {
	slot, held = s.index.find(hash, func(at place) bool {
		r = s.read(at)
		return r.Stream() == stream
	})
	return slot, r, held
}

func (s *shelf) get(stream string) (Record, bool) {
	_, r, held := s.find(stream, hashOf(stream))
	return r, held
}

// put copies a record in, and returns the footprint of one that it replaces in
// the same save. A stream that was new in that one stays new.
func (s *shelf) put(r Record) (replaced int) {
	hash := hashOf(r.Stream())
	slot, old, held := s.find(r.Stream(), hash)
	if held {
		if old.save == r.save {
			r.New, replaced = r.New || old.New, old.footprint()
		}
		p := s.pages[s.index.slots[slot].page]
		if p.current -= old.footprint(); p.current == 0 {
			s.drop(p)
		}
	}
	s.index.set(slot, hash, s.write(r))
	return replaced
}

// current yields a page's current records, with their slots.
func (s *shelf) current(p *page) iter.Seq2[int, Record] {
	return func(yield func(int, Record) bool) {
		for at := (place{page: p.number}); int(at.offset) < p.text.Len(); {
			r := s.read(at)
			if slot, held := s.index.find(hashOf(r.Stream()), func(there place) bool { return there == at }); held && !yield(slot, r) {
				return
			}
			at.offset += uint32(r.footprint())
		}
	}
}

// ofSave returns the current records of the latest save.
func (s *shelf) ofSave(save uint32) []Record {
	var records []Record
	for _, p := range s.pages {
		if p == nil || p.save != save {
			continue
		}
		for _, r := range s.current(p) {
			if r.save == save {
				records = append(records, r)
			}
		}
	}
	return records
}

// shrink goes round the pages, once at most, until the shelf is within a size.
// It moves the records out of a page that is sparse, and evicts a full one if
// all in it is stored: that is, of a save up to stored.
func (s *shelf) shrink(size int, stored uint32) {
	for left := len(s.pages); left > 0 && s.size() > size; left-- {
		s.hand = (s.hand + 1) % len(s.pages)
		p := s.pages[s.hand]
		if p == nil || p == s.head {
			continue
		}
		sparse := p.current < p.text.Len()/4*3
		if !sparse && p.save > stored {
			continue
		}
		for slot, r := range s.current(p) {
			if sparse {
				s.index.slots[slot].place = s.write(r)
			} else {
				s.index.remove(slot)
			}
		}
		s.drop(p)
	}
}
