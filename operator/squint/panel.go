package squint

import (
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"
)

// A panel is the part of a learner that rounds do not change: its settings and
// who its experts are. It is immutable, so that learners can share one.
type panel struct {
	settings Settings // as in effect
	features features
	layout
	logDiscount float64
	names       []string
	prior       []float64 // π, padded with zeros to whole vectors
	mass        float64   // Σπ
	slots       []int32   // hash table of names, with linear probing: position+1, or 0 if free
	encoded     string    // settings and names as they are stored
}

var hashSeed = maphash.MakeSeed()

// newPanel returns nil if a name comes twice.
func newPanel(settings Settings, names []string, masses []float64, encoded string) *panel {
	p := &panel{
		settings:    settings,
		logDiscount: math.Log(settings.Discount),
		names:       names[:len(names):len(names)],
		prior:       make([]float64, padded(len(names))),
		slots:       make([]int32, 2<<bits.Len(uint(len(names)))),
		encoded:     encoded,
	}
	p.features = panelFeatures(settings, names, masses)
	p.layout = newLayout(p.features, len(names))
	for i, name := range names {
		slot := p.slot(name)
		if *slot != 0 {
			return nil
		}
		*slot = int32(i + 1)
		p.prior[i] = masses[i]
		p.mass += masses[i]
	}
	if len(encoded) <= maxSharedPanel {
		sharedPanel(maphash.String(hashSeed, encoded)).Store(p)
	}
	return p
}

// panelOf returns a panel for settings in effect and distinct names.
func panelOf(settings Settings, names []string, masses []float64) *panel {
	encoded := appendPanel(nil, settings, names, masses)
	if p := recentPanel(encoded); p != nil {
		return p
	}
	return newPanel(settings, names, masses, string(encoded))
}

// masses returns the prior without its padding.
func (p *panel) masses() []float64 { return p.prior[:len(p.names)] }

// with returns the panel of exactly these experts. Those who stay keep their mass.
func (p *panel) with(names []string) *panel {
	masses := p.settings.masses(names)
	for to, name := range names {
		if from := p.position(name); from >= 0 {
			masses[to] = p.prior[from]
		}
	}
	return panelOf(p.settings, names, masses)
}

// renamed returns the panel on which an expert has a name that no other has.
func (p *panel) renamed(from, to string) *panel {
	names := slices.Clone(p.names)
	names[p.position(from)] = to
	return panelOf(p.settings, names, p.masses())
}

// position returns an expert's place in join order, or −1.
func (p *panel) position(name string) int {
	return int(*p.slot(name)) - 1
}

// slot returns the slot that holds name, or the free one where it belongs.
func (p *panel) slot(name string) *int32 {
	mask := uint64(len(p.slots) - 1)
	for h := maphash.String(hashSeed, name); ; h++ {
		slot := &p.slots[h&mask]
		if *slot == 0 || p.names[*slot-1] == name {
			return slot
		}
	}
}

// Most of a process's streams have the same settings and experts. A small
// direct-mapped cache lets them share a panel, which saves most of a learner's
// memory and leaves only numbers to decode. Results never depend on it.
var sharedPanels [64]atomic.Pointer[panel]

const maxSharedPanel = 16 << 10 // bytes, encoded

func sharedPanel(hash uint64) *atomic.Pointer[panel] {
	return &sharedPanels[hash%uint64(len(sharedPanels))]
}

// recentPanel returns the cached panel with this encoding, or nil.
func recentPanel(encoded []byte) *panel {
	p := sharedPanel(maphash.Bytes(hashSeed, encoded)).Load()
	if p == nil || p.encoded != string(encoded) {
		return nil
	}
	return p
}
