package squint

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/wire/packed"
)

// A stored RollingLearner, in the terms of format.go. A column has a float for the
// layer's extra player, and then one for each expert.
//
//	byte    version, 3
//	count   length in bytes of the panel, then the panel
//	count   rounds
//	byte    for each expert, its scored rounds, up to 3
//	float   the guard's last actual, or NaN, and the low and high end of its range
//	if debias, the offset, as a Learner stores it
//	byte    1 if an actual has been below 0
//	float   the stretch, then a count of its corrections
//	count   bands, then for each a count of errors and a float, their mean
//	for each of the four sides:
//	  count   its rounds; if 0, the rest is left out
//	  float   the top's scale, excess, slack, retired mass, V and V's last increment
//	  column  the top's R, prior, regrets and accounts
//	  the selector
//	  count   members, then for each a byte 0 if it has not played, or else a
//	          byte 1, a float for its scale, and the columns R and V
//
// The weights follow from the sums, and are not stored.

// AppendBinary appends the learner's whole state to dst. It never fails.
func (l *RollingLearner) AppendBinary(dst []byte) ([]byte, error) {
	dst = packed.AppendName(append(dst, l.panel.features.format()), l.panel.encoded)
	dst = binary.AppendUvarint(dst, uint64(l.rounds))
	dst = append(dst, l.scored...)
	dst = packed.AppendFloats(dst, l.guard.last, l.guard.low, l.guard.high)
	if l.panel.features.has(debiasFlag) {
		dst = l.debias.append(dst)
	}
	dst = l.calibration.append(dst)
	for which := range l.sides {
		dst = l.sides[which].append(dst, 1+len(l.panel.names))
	}
	return dst, nil
}

// MaxBinarySize returns an upper bound on the stored learner's length, once it has
// up to so many experts, whose names have nameBytes together, and has also learned
// from leads up to the given one, and from quantiles if those are to come.
func (l *RollingLearner) MaxBinarySize(experts, nameBytes int, lead int64, quantiles bool) int {
	const (
		count    = binary.MaxVarintLen64
		selector = 8 * (1 + 2*lanes)
		fixed    = 1 + 2*count + 3*8 + (4*8 + selector) + 1 + 8 + 2*count
	)
	column := 8 * (1 + experts)
	bands := max(Band(lead)+1, len(l.calibration.errors))
	size := fixed + l.panel.maxEncodedSize(experts, nameBytes) + experts + bands*(count+8)
	for which := range l.sides {
		size += count
		if s := &l.sides[which]; which == pointSide || quantiles || s.top.rounds > 0 {
			size += 6*8 + 4*column + selector + count + max(2+2*bands, len(s.members))*(1+8+2*column)
		}
	}
	return size
}

func (c *calibration) append(dst []byte) []byte {
	negative := byte(0)
	if c.negative {
		negative = 1
	}
	dst = packed.AppendFloat(append(dst, negative), c.stretch)
	dst = binary.AppendUvarint(dst, uint64(c.stretches))
	dst = packed.AppendCount(dst, len(c.errors))
	for _, e := range c.errors {
		dst = packed.AppendFloat(binary.AppendUvarint(dst, uint64(e.count)), e.mean)
	}
	return dst
}

func (t *sideTop) scalars() [6]*float64 {
	return [...]*float64{&t.scale, &t.excess, &t.slack, &t.retired, &t.variance.base, &t.variance.last}
}

func (t *sideTop) storedColumns() [4][]float64 {
	return [...][]float64{t.scaled, t.prior, t.regrets, t.accounts}
}

func (s *side) append(dst []byte, players int) []byte {
	dst = binary.AppendUvarint(dst, uint64(s.top.rounds))
	if s.top.rounds == 0 {
		return dst
	}
	for _, x := range s.top.scalars() {
		dst = packed.AppendFloat(dst, *x)
	}
	for _, column := range s.top.storedColumns() {
		dst = packed.AppendFloats(dst, column[:players]...)
	}
	dst = packed.AppendCount(s.selector.append(dst), len(s.members))
	for _, m := range s.members {
		if m.scaled == nil {
			dst = append(dst, 0)
			continue
		}
		dst = packed.AppendFloat(append(dst, 1), m.scale)
		dst = packed.AppendFloats(dst, m.scaled[:players]...)
		dst = packed.AppendFloats(dst, m.variances[:players]...)
	}
	return dst
}

// UnmarshalBinary is as [Learner.UnmarshalBinary].
func (l *RollingLearner) UnmarshalBinary(data []byte) error {
	in := packed.NewReader(data)
	p, err := readVersionAndPanel(&in)
	if err != nil {
		return err
	}
	in.Require(p.features.has(rollingFlag) && p.features.has(forecastsFlag))

	next := RollingLearner{panel: p, rounds: readRounds(&in)}
	next.scored = slices.Clone(in.Take(len(p.names)))
	g := &next.guard
	g.last, g.low, g.high = in.Float(), in.Float(), in.Float()
	in.Require(within(g.low, -maxValue, g.high) && g.high <= maxValue && (math.IsNaN(g.last) || usable(g.last)))
	if p.features.has(debiasFlag) {
		next.debias.read(&in)
		in.Require(next.debias.plausible(next.rounds))
	}
	next.calibration.read(&in)
	for which := range next.sides {
		next.sides[which].read(&in, len(p.names))
	}
	if !in.Done() {
		return fmt.Errorf("%w: its length is wrong, or it holds numbers that no rounds lead to", errDamaged)
	}

	w := borrowWorkspace()
	defer w.release()
	for which := range next.sides {
		next.sides[which].weigh(w)
	}
	if p.features.has(debiasFlag) {
		next.debias.selector.tally(trackerPrior).weigh()
	}
	*l = next
	return nil
}

func readRounds(in *packed.Reader) int64 {
	rounds := in.Count()
	in.Require(rounds < maxRounds)
	return int64(rounds)
}

func (c *calibration) read(in *packed.Reader) {
	c.negative = in.Below(2) == 1
	c.stretch = in.Float()
	c.stretches = readRounds(in)
	in.Require(within(c.stretch, -maxStretch, maxStretch))
	c.errors = make([]bandError, in.Below(maxBands+1))
	for band := range c.errors {
		c.errors[band] = bandError{count: readRounds(in), mean: in.Float()}
		in.Require(within(c.errors[band].mean, 0, 1e3*maxValue))
	}
}

func (s *side) read(in *packed.Reader, experts int) {
	t, players := &s.top, 1+experts
	if t.rounds = readRounds(in); t.rounds == 0 {
		return
	}
	for _, x := range t.scalars() {
		*x = in.Float()
	}
	t.allocate(widthFor(experts))
	for _, column := range t.storedColumns() {
		in.Floats(column[:players])
	}
	s.selector.read(in)
	in.Require(t.plausible() && s.selector.plausible())

	s.members = make([]member, in.Below(2+2*maxBands+1))
	for i := range s.members {
		if in.Below(2) == 0 {
			continue
		}
		m := newMember(widthFor(experts))
		m.scale = in.Float()
		in.Floats(m.scaled[:players])
		in.Floats(m.variances[:players])
		in.Require(within(m.scale, 0, maxScale) && m.tally(nil).plausible())
		s.members[i] = m
	}
}

func (t *sideTop) plausible() bool {
	return within(t.scale, 0, maxScale) && within(t.excess, 0, maxTotal) &&
		within(t.slack, 0, maxValue) && within(t.retired, 0, maxValue) &&
		within(t.variance.base, 0, maxSum) && within(t.variance.last, 0, 1) &&
		allWithin(t.scaled, -maxSum, maxSum) && peak(slices.Max(t.scaled), t.variance.base) <= maxPeak &&
		!slices.ContainsFunc(t.prior, impossibleMass) &&
		allWithin(t.regrets, -maxTotal, maxTotal) && allWithin(t.accounts, -maxTotal, maxTotal)
}

// impossibleMass reports whether no side can have given an expert this mass. An expert
// has 0 until it joins, and then its mass on the panel. With masses far below
// minMass, the search for V's increment underflows and ends in NaN.
func impossibleMass(mass float64) bool { return mass != 0 && !within(mass, minMass, maxMass) }
