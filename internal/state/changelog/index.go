package changelog

// index is a hash table of addresses in a table, with linear probing. The names
// that it is keyed by are in the records, so a slot takes twelve bytes.
type index struct {
	slots []slot // their number is a power of two
	used  int    // the slots that are not free
}

type slot struct {
	hash uint32 // 0 if the slot is free
	address
}

// address is where a record starts.
type address struct{ page, offset uint32 }

func newIndex() index { return index{slots: make([]slot, 16)} }

func (x *index) size() int { return 12 * len(x.slots) }

// find returns the slot with this hash whose address matches, or else the free
// slot where it belongs.
func (x *index) find(hash uint32, matches func(address) bool) (i int, found bool) {
	mask := len(x.slots) - 1
	for i = int(hash) & mask; x.slots[i].hash != 0; i = (i + 1) & mask {
		if x.slots[i].hash == hash && matches(x.slots[i].address) {
			return i, true
		}
	}
	return i, false
}

// set fills a slot that find has just returned.
func (x *index) set(i int, hash uint32, at address) {
	if x.slots[i].hash == 0 {
		x.used++
	}
	x.slots[i] = slot{hash, at}
	if x.used > len(x.slots)/5*4 {
		x.grow()
	}
}

func (x *index) grow() {
	old := x.slots
	x.slots = make([]slot, 2*len(old))
	for _, s := range old {
		if s.hash != 0 {
			free, _ := x.find(s.hash, func(address) bool { return false })
			x.slots[free] = s
		}
	}
}

// remove frees a slot, and moves back those that had to probe past it.
func (x *index) remove(hole int) {
	mask := len(x.slots) - 1
	for i := (hole + 1) & mask; x.slots[i].hash != 0; i = (i + 1) & mask {
		home := int(x.slots[i].hash)
		probedPastHole := (i-home)&mask >= (i-hole)&mask
		if probedPastHole {
			x.slots[hole] = x.slots[i]
			hole = i
		}
	}
	x.slots[hole] = slot{}
	x.used--
}
