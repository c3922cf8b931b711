package changelog

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"strings"
	"sync"
)

// table is a map from a stream to its latest record. It has no pointer to any
// record, so that the collector's work does not grow with the streams. In a Go
// map, marking them took over a third of the CPU once the cache was large.
//
// Records are appended to pages and never overwritten, so one that was read
// from the table stays valid. A page goes when nothing in it is current.
//
// One goroutine owns a table. Others may only call getShared.
type table struct {
	// mu lets other goroutines read. The owner holds it to change the index or the
	// pages, for one record or one page at a time, and needs no lock to read.
	mu sync.RWMutex

	packer *packer
	index  index

	pages    []*page  // by number; nil if that number is free
	free     []uint32 // the numbers that are free
	filling  *page    // where the next small record goes; or nil
	cursor   int      // the number of the page that shrink looked at last
	pageSize int
	bytes    int // of all the pages
}

type page struct {
	text         strings.Builder // never grown, so what it has given out stays put
	number       uint32
	currentBytes int    // of the records that the index points to
	save         uint32 // the highest among its records
}

// newTable is for about so many bytes.
func newTable(p *packer, memory int) *table {
	return &table{packer: p, index: newIndex(), pageSize: min(max(memory/16, 1<<10), 64<<10)}
}

func (t *table) size() int { return t.bytes + t.index.size() }

// On a page, a record's own bytes follow a header of four little-endian words:
//
//	0  the length of those bytes
//	1  the number of its save
//	2  the number of its shared part, with the two flags below
//	3  the length of its name, and in the upper half its cut
const (
	headerBytes = 16
	deletedBit  = 1 << 31
	newBit      = 1 << 30
)

// footprint is the room that a record takes on a page.
func (r Record) footprint() int { return headerBytes + len(r.own) }

func (t *table) read(at address) Record {
	text := t.pages[at.page].text.String()[at.offset:]
	word := func(i int) uint32 { return binary.LittleEndian.Uint32([]byte(text[4*i : 4*i+4])) }
	return Record{
		own:     text[headerBytes:][:word(0)],
		save:    word(1),
		shared:  t.packer.part(word(2) &^ (deletedBit | newBit)),
		deleted: word(2)&deletedBit != 0,
		New:     word(2)&newBit != 0,
		name:    uint16(word(3)),
		cut:     uint16(word(3) >> 16),
	}
}

func (t *table) write(r Record) address {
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

	p := t.pageFor(r.footprint())
	at := address{page: p.number, offset: uint32(p.text.Len())}
	p.text.Write(header[:])
	p.text.WriteString(r.own)
	p.currentBytes += r.footprint()
	p.save = max(p.save, r.save)
	return at
}

// pageFor returns a page with room for so many bytes. A large record gets a page of its own.
func (t *table) pageFor(size int) *page {
	if size > t.pageSize/4 {
		return t.newPage(size)
	}
	if t.filling == nil || t.filling.text.Len()+size > t.filling.text.Cap() {
		t.filling = t.newPage(t.pageSize)
	}
	return t.filling
}

func (t *table) newPage(size int) *page {
	p := &page{number: uint32(len(t.pages))}
	if last := len(t.free) - 1; last >= 0 {
		p.number = t.free[last]
		t.free = t.free[:last]
	} else {
		t.pages = append(t.pages, nil)
	}
	p.text.Grow(size)
	t.pages[p.number] = p
	t.bytes += p.text.Cap()
	return p
}

func (t *table) drop(p *page) {
	t.pages[p.number] = nil
	t.free = append(t.free, p.number)
	t.bytes -= p.text.Cap()
	if p == t.filling {
		t.filling = nil
	}
}

var seed = maphash.MakeSeed()

// hashOf is never 0, which marks a free slot.
func hashOf(stream string) uint32 { return uint32(maphash.String(seed, stream)) | 1<<31 }

// find returns the stream's slot and record, or else the free slot where it belongs.
func (t *table) find(stream string, hash uint32) (slot int, r Record, held bool) {
	slot, held = t.index.find(hash, func(at address) bool {
		r = t.read(at)
		return r.Stream() == stream
	})
	return slot, r, held
}

func (t *table) get(stream string) (Record, bool) {
	_, r, held := t.find(stream, hashOf(stream))
	return r, held
}

// getShared is get for a goroutine that does not own the table.
func (t *table) getShared(stream string) (Record, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.get(stream)
}

// put copies a record in, and returns the footprint of one that it replaces in
// the same save. A stream that was new in that one stays new.
func (t *table) put(r Record) (replaced int) {
	hash := hashOf(r.Stream())
	slot, old, held := t.find(r.Stream(), hash)
	if held && old.save == r.save {
		r.New = r.New || old.New
		replaced = old.footprint()
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if held {
		oldPage := t.pages[t.index.slots[slot].page]
		oldPage.currentBytes -= old.footprint()
		if oldPage.currentBytes == 0 {
			t.drop(oldPage)
		}
	}
	t.index.set(slot, hash, t.write(r))
	return replaced
}

// current yields a page's current records, with their slots.
func (t *table) current(p *page) iter.Seq2[int, Record] {
	return func(yield func(int, Record) bool) {
		at := address{page: p.number}
		for int(at.offset) < p.text.Len() {
			r := t.read(at)
			slot, isCurrent := t.index.find(hashOf(r.Stream()), func(indexed address) bool { return indexed == at })
			if isCurrent && !yield(slot, r) {
				return
			}
			at.offset += uint32(r.footprint())
		}
	}
}

// ofSave returns the current records of the latest save.
func (t *table) ofSave(save uint32) []Record {
	var records []Record
	for _, p := range t.pages {
		if p == nil || p.save != save {
			continue
		}
		for _, r := range t.current(p) {
			if r.save == save {
				records = append(records, r)
			}
		}
	}
	return records
}

// shrink goes round the pages, once at most, until the table is within a size.
// It may forget only what Pebble has: the records of the saves up to stored.
func (t *table) shrink(size int, stored uint32) {
	for left := len(t.pages); left > 0 && t.size() > size; left-- {
		t.cursor = (t.cursor + 1) % len(t.pages)
		p := t.pages[t.cursor]
		switch {
		case p == nil || p == t.filling:
		case p.currentBytes < p.text.Len()/4*3:
			t.compact(p)
		case p.save <= stored:
			t.evict(p)
		}
	}
}

// compact frees a page by moving its current records to others.
func (t *table) compact(p *page) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for slot, r := range t.current(p) {
		t.index.slots[slot].address = t.write(r)
	}
	t.drop(p)
}

// evict frees a page by forgetting its records.
func (t *table) evict(p *page) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for slot := range t.current(p) {
		t.index.remove(slot)
	}
	t.drop(p)
}
