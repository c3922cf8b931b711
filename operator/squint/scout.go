package squint

import "math"

// Under Adaptive the top has one more player, the scout: the blend of four fast
// Squints, its members, by a fifth, the selector.
const (
	members = lanes
	// scoutOdds is the scout's prior mass over that of all who ever joined.
	scoutOdds = 49
	// Members whose means differ by at most this share of the values' spread
	// agree, so that rounding sets no scale for the selector.
	agreeShare = 1e-9
)

var (
	memories    = [members]float64{1, 0.98, 0.9, 0.7} // times the stream's discount
	memberPrior = []float64{1, 1, 1, 1}
)

// scout is the part of the scout's state that is not in columns.
type scout struct {
	scales   [members]float64
	selector selector
}

func (l *Learner) scoutRegret() *float64 { return &l.column(scaledColumn)[len(l.panel.names)] }

func (l *Learner) member(k int) tally {
	n, sums := len(l.panel.prior), memberSums+2*column(k)
	return tally{l.column(memberWeights + column(k))[:n], l.column(sums)[:n], l.column(sums + 1)[:n], l.panel.prior}
}

// allMembers returns the members' columns of weights together.
func (l *Learner) allMembers() []float64 {
	return l.columns[l.panel.start[memberWeights]:][:members*l.panel.width]
}

// weighScout derives the members' and the selector's weights, and the top's prior.
func (l *Learner) weighScout() {
	for k := range members {
		l.member(k).weigh()
	}
	l.extras.scout.selector.tally(memberPrior).weigh()
	prior := l.column(priorColumn)
	copy(prior, l.panel.prior)
	prior[len(l.panel.names)] = scoutOdds * (l.panel.mass + l.retired)
}

// teachScout plays a round in the members and the selector. It returns the
// scout's gap at the top, whose mixture is m. A layer takes part in a round only
// with its weight on the experts that are awake, so that scales its gap.
func (l *Learner) teachScout(w *workspace, m *mixture, j *judge) float64 {
	s, discount, spread := &l.extras.scout, l.panel.settings.Discount, m.high-m.low
	var own [members]mixture
	var mass, above float64 // the scout's
	var sums, masses [members]float64
	mixEach(w.values, l.allMembers(), m.low, &sums, &masses)
	for k := range own {
		own[k] = mixture{m.low, m.high, sums[k] / masses[k], masses[k]}
		own[k].confine()
		mass += s.selector.weights[k] * own[k].mass
	}
	for k := range own {
		above += s.selector.weights[k] * own[k].mass / mass * own[k].above
	}

	var gaps [members]float64
	slope := 0.0
	for k := range own {
		l.member(k).learnFast(&s.scales[k], memories[k]*discount, w.values, &own[k], j.slope(own[k].above))
		gaps[k] = own[k].mass * (above - own[k].above)
		if math.Abs(above-own[k].above) > agreeShare*spread {
			slope = j.slope(above)
		}
	}
	s.selector.learn(memberPrior, discount, slope, &gaps)
	return mass * (m.above - above)
}

// followScout shares the top's weight on the scout among the experts.
func (l *Learner) followScout() {
	top, shares := l.column(topColumn), l.extras.scout.selector.weights
	multiply(shares[:], top[len(l.panel.names)])
	combine(l.column(mixtureColumn), top, l.allMembers(), &shares)
}
