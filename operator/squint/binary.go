package squint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
)

var errDamaged = errors.New("the learner's state is damaged")

// AppendBinary appends the learner's whole state to dst. It never fails.
func (l *Learner) AppendBinary(dst []byte) ([]byte, error) {
	p := l.panel
	dst = appendName(append(dst, p.features.format()), p.encoded)
	dst = binary.AppendUvarint(dst, uint64(l.rounds))
	for _, x := range l.scalars() {
		dst = appendFloat(dst, *x)
	}
	for _, c := range p.stored {
		dst = appendFloats(dst, l.experts(c)...)
	}
	if p.features.has(adaptiveFlag) {
		dst = appendFloats(dst, *l.scoutRegret())
		dst = l.extras.scout.selector.append(appendFloats(dst, l.extras.scout.scales[:]...))
	}
	if p.features.has(guardFlag) {
		dst = l.extras.guard.append(dst, p)
	}
	if p.features.has(debiasFlag) {
		d := &l.extras.debias
		dst = d.selector.append(appendFloats(dst, d.rounds, d.meanError, d.trackers[0], d.trackers[1]))
	}
	return dst, nil
}

// MarshalBinary returns the learner's whole state. It never fails.
func (l *Learner) MarshalBinary() ([]byte, error) {
	return l.AppendBinary(make([]byte, 0, l.BinarySize()))
}

// BinarySize returns an upper bound on the state's length, in constant time.
func (l *Learner) BinarySize() int {
	return len(l.panel.encoded) + l.panel.features.sizeBesidesPanel(len(l.panel.stored), len(l.panel.names))
}

// MaxBinarySize returns an upper bound on [Learner.BinarySize] once the learner
// has up to so many experts, whose names have nameBytes together.
func (l *Learner) MaxBinarySize(experts, nameBytes int) int {
	p := l.panel
	const fixed = 2 + 1 + 4*8 + 3*binary.MaxVarintLen32
	// A name's length takes a byte, and at most one more for each 128 of its own.
	size := fixed + experts + nameBytes + nameBytes/128
	for name := range p.settings.Prior {
		size += 1 + len(name) + len(name)/128 + 8
	}
	if p.features.has(retiringFlag) {
		size += binary.MaxVarintLen32
	}
	if p.features.has(massesFlag) {
		size += 8 * experts
	}
	return size + p.features.sizeBesidesPanel(len(p.stored), experts)
}

func (f features) sizeBesidesPanel(columns, experts int) int {
	const selector = 1 + 2*lanes
	size := 1 + 2*binary.MaxVarintLen64 + 8*(scalarCount+columns*experts)
	if f.has(adaptiveFlag) {
		size += 8 * (1 + members + selector)
	}
	if f.has(guardFlag) {
		position := 1 + bits.Len(uint(experts))/7
		size += 8*3 + binary.MaxVarintLen32 + position*experts + maxStrangerBytes
	}
	if f.has(debiasFlag) {
		size += 8 * (4 + selector)
	}
	return size
}

// UnmarshalBinary replaces the learner with a stored one, or leaves it as it
// was on an error. On the same build and CPU, it continues bit for bit as the
// stored one would have. It keeps no reference to data.
func (l *Learner) UnmarshalBinary(data []byte) error {
	if len(data) > 0 && (data[0] < 1 || data[0] > latestFormat) {
		return fmt.Errorf("the learner's state has format %d, and this version reads formats 1 to %d", data[0], latestFormat)
	}
	in := reader{data: data}
	version := in.byte()
	p := readPanel(in.take(in.count()))
	if p == nil || p.features.format() != version {
		return fmt.Errorf("%w: its settings or experts are not valid", errDamaged)
	}
	var next Learner
	if !next.read(&in, p) {
		return fmt.Errorf("%w: its length is wrong", errDamaged)
	}
	lowest, highest, ok := next.plausible()
	if !ok {
		return fmt.Errorf("%w: it holds numbers that no rounds lead to", errDamaged)
	}
	// Another version's solver may have reached further than this one does.
	if stable, accurate := reach(next.variance.base, lowest, highest); math.Abs(next.variance.offset) > min(stable, accurate) {
		next.variance.settle()
	}

	w := borrowWorkspace()
	defer w.release()
	next.weigh(w)
	*l = next
	return nil
}

// read takes all that follows the panel.
func (l *Learner) read(in *reader, p *panel) bool {
	l.rounds = int64(in.count())
	for _, x := range l.scalars() {
		*x = in.float()
	}
	if len(in.data) < 8*len(p.stored)*len(p.names) {
		return false
	}
	l.seat(p)
	l.extras = newExtras(p.features)
	for _, c := range p.stored {
		in.floats(l.experts(c))
	}
	if p.features.has(adaptiveFlag) {
		*l.scoutRegret() = in.float()
		in.floats(l.extras.scout.scales[:])
		l.extras.scout.selector.read(in)
	}
	if p.features.has(guardFlag) {
		l.extras.guard.read(in, p)
	}
	if p.features.has(debiasFlag) {
		d := &l.extras.debias
		d.rounds, d.meanError = in.float(), in.float()
		in.floats(d.trackers[:])
		d.selector.read(in)
	}
	return !in.failed && len(in.data) == 0
}

const scalarCount = 7

// scalars lists the stored floats in their order.
func (l *Learner) scalars() [scalarCount]*float64 {
	v := &l.variance
	return [...]*float64{&l.scale, &l.excess, &l.slack, &l.retired, &v.base, &v.offset, &v.last}
}

func (s *selector) append(dst []byte) []byte {
	return appendFloats(appendFloats(appendFloats(dst, s.scale), s.scaled[:]...), s.variances[:]...)
}

func (s *selector) read(in *reader) {
	s.scale = in.float()
	in.floats(s.scaled[:])
	in.floats(s.variances[:])
}

func (g *guard) append(dst []byte, p *panel) []byte {
	dst = binary.AppendUvarint(appendFloats(dst, g.last, g.low, g.high), uint64(len(g.aside)))
	for _, name := range g.aside {
		at := p.position(name)
		if dst = binary.AppendUvarint(dst, uint64(at+1)); at < 0 {
			dst = appendName(dst, name)
		}
	}
	return dst
}

// read accepts only a list that note could have made.
func (g *guard) read(in *reader, p *panel) {
	g.last, g.low, g.high = in.float(), in.float(), in.float()
	room, joined := maxStrangerBytes, 0
	for n := in.items(); n > 0 && !in.failed; n-- {
		var name string
		switch at := in.count(); {
		case at > uint64(len(p.names)):
			in.fail()
		case at > 0:
			name = p.names[at-1]
			if joined++; joined == len(p.names) {
				in.fail()
			}
		default:
			name = string(in.take(in.count()))
			if room -= strangerBytes(name); room < 0 || p.position(name) >= 0 {
				in.fail()
			}
		}
		if len(g.aside) > 0 && name <= g.aside[len(g.aside)-1] {
			in.fail()
		}
		g.aside = append(g.aside, name)
	}
}
