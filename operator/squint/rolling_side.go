package squint

import (
	"math"
	"slices"
)

// The sides of a RollingLearner. Each learns apart, since an expert that is good
// at the centre may be poor in a tail.
const (
	pointSide = iota
	lowSide
	middleSide
	highSide
	sideCount
)

// sideQuantiles has a typical quantile of each side, which stands for it in a [Standing].
var sideQuantiles = [sideCount]float64{0, 0.1, 0.5, 0.9}

func sideOf(quantile float64) int {
	switch {
	case quantile == 0:
		return pointSide
	case quantile < 0.3:
		return lowSide
	case quantile > 0.7:
		return highSide
	}
	return middleSide
}

// A side has the three layers that blend a line: four members, a selector whose
// blend of those is the scout, and the top, which blends the experts and the scout.
//
// A member's and the top's columns have one place for each player. Place 0 is the
// layer's own extra player: a member's median, or the top's scout. The experts
// follow in the panel's order. At least one more place is always left, in which R
// and V stay 0. It stands for any expert that is not yet on the panel.
//
// The columns of weights leave the prior out, because a line's masses depend on
// who has a value in it.
//
// The zero value is a side that has learned nothing.
type side struct {
	// members has the two that learn from every band, and then two for each band.
	members  []member
	selector selector
	top      sideTop
}

// memberMemories multiply the stream's discount, for each pair of members.
var memberMemories = [2]float64{1, 0.9}

// medianOdds is the median's prior mass over that of the experts that are awake.
const medianOdds = 0.5

// A member is a fast Squint. Its columns are nil until it has played a round.
type member struct {
	scale                      float64
	weights, scaled, variances []float64
}

// sideTop is the note's variant. Its fields are a [Learner]'s of the same names,
// and its columns are nil until the side has played a round.
type sideTop struct {
	rounds                        int64
	variance                      sharedVariance
	scale, excess, slack, retired float64

	weights, scaled []float64
	// prior is 0 for an expert that has had no value on this side.
	prior []float64
	// regrets has the learner's own regret against each expert, and accounts what
	// the issued blends lost beyond the learner's own.
	regrets, accounts []float64
}

func widthFor(experts int) int { return padded(1 + experts + 1) }

// membersOf returns the places in side.members of those that serve a band.
func membersOf(band int) [members]int { return [members]int{0, 1, 2 + 2*band, 3 + 2*band} }

// memberWeights returns nil for a member that has not played.
func (s *side) memberWeights(place int) []float64 {
	if place >= len(s.members) {
		return nil
	}
	return s.members[place].weights
}

func newMember(width int) member {
	columns := make([]float64, 3*width)
	return member{weights: columns[:width:width], scaled: columns[width : 2*width : 2*width], variances: columns[2*width:]}
}

// tally takes a column of ones, as the prior.
func (m *member) tally(ones []float64) tally { return tally{m.weights, m.scaled, m.variances, ones} }

func (t *sideTop) columns() [5]*[]float64 {
	return [...]*[]float64{&t.weights, &t.scaled, &t.prior, &t.regrets, &t.accounts}
}

// allocate gives the top new columns of zeros.
func (t *sideTop) allocate(width int) {
	all := make([]float64, len(t.columns())*width)
	for i, column := range t.columns() {
		*column = all[i*width:][:width:width]
	}
}

// mass returns the prior mass of all the experts that ever joined the side.
func (t *sideTop) mass() float64 {
	mass := t.retired
	for place := 1; place < len(t.prior); place++ {
		mass += t.prior[place]
	}
	return mass
}

// weigh derives all the side's weights from its sums.
func (s *side) weigh(w *workspace) {
	if s.top.scaled == nil {
		return
	}
	w.fitWidth(len(s.top.scaled))
	ones := w.onesOf(len(s.top.scaled))
	for i := range s.members {
		if m := &s.members[i]; m.scaled != nil {
			m.tally(ones).weigh()
		}
	}
	s.selector.tally(memberPrior).weigh()
	s.top.weigh(w)
}

// weigh needs a workspace that fits, and a variance that is settled.
func (t *sideTop) weigh(w *workspace) {
	expand(w.terms, t.scaled, w.onesOf(len(t.scaled)), w.squares, t.variance.base, new(balance))
	blend(t.weights, w.terms, 0)
}

// movedTo returns a copy with other columns. from has the old place of each new
// place, or −1. The weights are right only if the places have not changed.
func (s *side) movedTo(from []int) side {
	next := *s
	if s.top.scaled == nil {
		return next
	}
	move := func(to, old []float64) {
		for place, oldPlace := range from {
			if oldPlace >= 0 {
				to[place] = old[oldPlace]
			}
		}
	}
	next.members = slices.Clone(s.members)
	for i, old := range s.members {
		if old.scaled == nil {
			continue
		}
		m := newMember(len(from))
		m.scale = old.scale
		move(m.weights, old.weights)
		move(m.scaled, old.scaled)
		move(m.variances, old.variances)
		next.members[i] = m
	}
	next.top.allocate(len(from))
	for i, column := range next.top.columns() {
		move(*column, *s.top.columns()[i])
	}
	return next
}

// regret is as [Learner.Regret], but returns the leader's place, or −1.
func (t *sideTop) regret() (leader int, regret, bound float64) {
	most := math.Inf(-1)
	for place := 1; place < len(t.prior); place++ {
		if t.prior[place] > 0 {
			most = max(most, t.regrets[place]+t.accounts[place])
		}
	}
	for place := 1; place < len(t.prior); place++ {
		regret = t.regrets[place] + t.accounts[place]
		if t.prior[place] > 0 && regret >= most-tieShare*t.scale {
			share := t.prior[place] / t.mass() / (1 + scoutOdds)
			bound = t.scale*guarantee(t.variance.total(), share, t.rounds, t.slack) + t.excess*excessMargin
			return place, regret, bound + max(t.accounts[place], 0)
		}
	}
	return -1, math.NaN(), math.NaN()
}
