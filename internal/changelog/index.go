package changelog

// index is a hash table of places on a shelf, with linear probing. The names
// that it is keyed by are in the records, so a slot takes twelve bytes.
type index struct {
	slots []slot // a power of two
	used  int
}

type slot struct {
	hash uint32 // 0 if the slot is free
	place
}

type place struct{ page, offset uint32 }

func newIndex() index { return index{slots: make([]slot, 16)} }

func (x *index) size() int { return 12 * len(x.slots) }

// find returns the slot with this hash whose place matches, or else the free
// slot where it belongs.
func (x *index) find(hash uint32, matches func(place) bool) (i int, found bool) {
	mask := len(x.slots) - 1
	for i = int(hash) & mask; x.slots[i].hash != 0; i = (i + 1) & mask {
		if x.slots[i].hash == hash && matches(x.slots[i].place) {
			return i, true
		}
	}
	return i, false
}

// set fills a slot that find has just returned.
func (x *index) set(i int, hash uint32, at place) {
	if x.slots[i].hash == 0 {
		x.used++
	}
	if x.slots[i] = (slot{hash, at}); x.used <= len(x.slots)/5*4 {
		return
	}
	old := x.slots
	x.slots = make([]slot, 2*len(old))
	for _, s := range old {
		if s.hash != 0 {
			free, _ := x.find(s.hash, func(place) bool { return false })
			x.slots[free] = s
		}
	}
}

// remove frees a slot, and moves back those that had to probe past it.
func (x *index) remove(hole int) {
	mask := len(x.slots) - 1
	for i := (hole + 1) & mask; x.slots[i].hash != 0; i = (i + 1) & mask {
		if home := int(x.slots[i].hash); (i-home)&mask >= (i-hole)&mask {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = slot{}
	x.used--
}
