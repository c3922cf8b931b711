package squint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/squintstream/squintstream/internal/wire/packed"
)

var errDamaged = errors.New("the learner's state is damaged")

// AppendBinary appends the learner's whole state to dst. It never fails.
func (l *Learner) AppendBinary(dst []byte) ([]byte, error) {
	p := l.panel
	dst = packed.AppendName(append(dst, p.features.format()), p.encoded)
	dst = binary.AppendUvarint(dst, uint64(l.rounds))
	for _, x := range l.scalars() {
		dst = packed.AppendFloat(dst, *x)
	}
	for _, c := range p.stored {
		dst = packed.AppendFloats(dst, l.experts(c)...)
	}
	if p.features.has(adaptiveFlag) {
		dst = packed.AppendFloats(dst, *l.scoutRegret())
		dst = l.extras.scout.selector.append(packed.AppendFloats(dst, l.extras.scout.scales[:]...))
	}
	if p.features.has(guardFlag) {
		dst = l.extras.guard.append(dst, p)
	}
	if p.features.has(debiasFlag) {
		dst = l.extras.debias.append(dst)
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
	return p.maxEncodedSize(experts, nameBytes) + p.features.sizeBesidesPanel(len(p.stored), experts)
}

func (p *panel) maxEncodedSize(experts, nameBytes int) int {
	const fixed = 2 + 1 + 4*8 + 3*binary.MaxVarintLen32
	// A name's length takes a byte, and at most one more for each 128 of its own.
	size := fixed + experts + nameBytes + nameBytes/128
	for name := range p.settings.Prior {
		size += 1 + len(name) + len(name)/128 + 8
	}
	if p.features.has(retiringFlag) {
		size += binary.MaxVarintLen32
	}
	if p.features.has(massesFlag | rollingFlag) {
		size += 8 * experts
	}
	if p.features.has(rollingFlag) {
		size += 2*binary.MaxVarintLen32 + 8*len(p.settings.Intervals)
		for _, name := range p.settings.Shadow {
			size += binary.MaxVarintLen32 + len(name)
		}
	}
	return size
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
	in := packed.NewReader(data)
	p, err := readVersionAndPanel(&in)
	if err != nil {
		return err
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

func readVersionAndPanel(in *packed.Reader) (*panel, error) {
	version := in.Byte()
	if !in.Failed() && (version < 1 || version > latestFormat) {
		return nil, fmt.Errorf("the learner's state has format %d, and this version reads formats 1 to %d", version, latestFormat)
	}
	p := readPanel(in.Name())
	if p == nil || p.features.format() != version {
		return nil, fmt.Errorf("%w: its settings or models are not valid", errDamaged)
	}
	return p, nil
}

// read takes all that follows the panel.
func (l *Learner) read(in *packed.Reader, p *panel) bool {
	l.rounds = int64(in.Count())
	for _, x := range l.scalars() {
		*x = in.Float()
	}
	if len(in.Rest()) < 8*len(p.stored)*len(p.names) {
		return false
	}
	l.seat(p)
	l.extras = newExtras(p.features)
	for _, c := range p.stored {
		in.Floats(l.experts(c))
	}
	if p.features.has(adaptiveFlag) {
		*l.scoutRegret() = in.Float()
		in.Floats(l.extras.scout.scales[:])
		l.extras.scout.selector.read(in)
	}
	if p.features.has(guardFlag) {
		l.extras.guard.read(in, p)
	}
	if p.features.has(debiasFlag) {
		l.extras.debias.read(in)
	}
	return in.Done()
}

const scalarCount = 7

// scalars lists the stored floats in their order.
func (l *Learner) scalars() [scalarCount]*float64 {
	v := &l.variance
	return [...]*float64{&l.scale, &l.excess, &l.slack, &l.retired, &v.base, &v.offset, &v.last}
}

func (s *selector) append(dst []byte) []byte {
	return packed.AppendFloats(packed.AppendFloats(packed.AppendFloats(dst, s.scale), s.scaled[:]...), s.variances[:]...)
}

func (s *selector) read(in *packed.Reader) {
	s.scale = in.Float()
	in.Floats(s.scaled[:])
	in.Floats(s.variances[:])
}

// The offset's selector has three players and room for four. The fourth has no
// mass, so whatever release reads the record, its R moves no weight. That R is
// where format 2 says whether the series has been below 0.
const spareLane = lanes - 1

func (d *debias) append(dst []byte) []byte {
	stored := d.selector
	if d.negative {
		stored.scaled[spareLane] = 1
	}
	return stored.append(packed.AppendFloats(dst, d.rounds, d.meanError, d.trackers[0], d.trackers[1]))
}

func (d *debias) read(in *packed.Reader) {
	d.rounds, d.meanError = in.Float(), in.Float()
	in.Floats(d.trackers[:])
	d.selector.read(in)
	d.negative = d.selector.scaled[spareLane] != 0
	d.selector.scaled[spareLane] = 0
}

func (g *listingGuard) append(dst []byte, p *panel) []byte {
	dst = binary.AppendUvarint(packed.AppendFloats(dst, g.last, g.low, g.high), uint64(len(g.aside)))
	for _, name := range g.aside {
		at := p.position(name)
		if dst = binary.AppendUvarint(dst, uint64(at+1)); at < 0 {
			dst = packed.AppendName(dst, name)
		}
	}
	return dst
}

// read accepts only a list that note could have made.
func (g *listingGuard) read(in *packed.Reader, p *panel) {
	g.last, g.low, g.high = in.Float(), in.Float(), in.Float()
	room, joined := maxStrangerBytes, 0
	for n := in.Items(1); n > 0 && !in.Failed(); n-- {
		var name string
		if at := in.Below(len(p.names) + 1); at > 0 {
			name = p.names[at-1]
			joined++
			in.Require(joined < len(p.names))
		} else {
			name = string(in.Name())
			room -= strangerBytes(name)
			in.Require(room >= 0 && p.position(name) < 0)
		}
		in.Require(len(g.aside) == 0 || name > g.aside[len(g.aside)-1])
		g.aside = append(g.aside, name)
	}
}
