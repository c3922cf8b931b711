package squint

import (
	"math"
	"slices"
	"strings"
)

// An entrant is one of a round's experts, as the learner knows it.
type entrant struct {
	column      int     // among the round's experts
	place       int     // in a side's columns
	mass        float64 // its prior mass
	established bool    // it is no longer on trial
}

// A lineup holds the players on one line of a sheet.
type lineup struct {
	// entrants has all the round's experts, in the order of their names. Sums follow
	// that order, so no result depends on the order in which the jobs finished.
	entrants []entrant

	// awake has those that play on the line, and values their values.
	awake  []entrant
	values []float64
	// These describe the values.
	low, high, median float64
	mass              float64

	// shares has each awake expert's weight in the layer that was mixed last, and
	// total its share of the whole blend.
	shares, total []float64
}

// enter prepares w for the lines of a round with these experts.
func (l *RollingLearner) enter(w *workspace, experts []string) {
	entrants := w.lineup.entrants[:0]
	for column, name := range experts {
		e := entrant{column: column, place: 1 + len(l.panel.names)}
		at := column // Most rounds have all the experts, in the learner's own order.
		if at >= len(l.panel.names) || l.panel.names[at] != name {
			at = l.panel.position(name)
		}
		if at >= 0 {
			e.place, e.mass, e.established = 1+at, l.panel.prior[at], l.scored[at] >= trialRounds
		} else {
			e.mass = l.panel.settings.mass(name)
		}
		entrants = append(entrants, e)
	}
	if !slices.IsSorted(experts) {
		slices.SortFunc(entrants, func(a, b entrant) int { return strings.Compare(experts[a.column], experts[b.column]) })
	}
	w.lineup.entrants = entrants
}

// screen returns the values with NaN for those that are set aside, and lists those in w.wild.
func (l *RollingLearner) screen(w *workspace, values []float64) []float64 {
	if l.panel.features.has(guardFlag) {
		return l.guard.screen(w, values, l.rounds)
	}
	return w.confine(values, -maxValue, maxValue)
}

// lineUp takes the experts that have a value as the players, and reports whether
// there are any. With trial, those on trial play only if nobody else can.
func (w *workspace) lineUp(values []float64, trial bool) bool {
	p := &w.lineup
	p.awake = p.awake[:0]
	established := 0
	for _, e := range p.entrants {
		if e.column < len(values) && !math.IsNaN(values[e.column]) {
			p.awake = append(p.awake, e)
			if e.established {
				established++
			}
		}
	}
	if len(p.awake) == 0 {
		return false
	}
	if trial && established > 0 && established < len(p.awake) {
		p.awake = slices.DeleteFunc(p.awake, func(e entrant) bool { return !e.established })
	}

	p.values, p.mass = p.values[:0], 0
	for _, e := range p.awake {
		p.values = append(p.values, values[e.column])
		p.mass += e.mass
	}
	p.low, p.high = slices.Min(p.values), slices.Max(p.values)
	w.votes = append(w.votes[:0], p.values...)
	p.median = median(w.votes)
	p.shares = slices.Grow(p.shares[:0], len(p.awake))[:len(p.awake)]
	p.total = slices.Grow(p.total[:0], len(p.awake))[:len(p.awake)]
	return true
}

// mix returns a layer's weighted mean of the awake experts and its extra player,
// and the latter's share. It leaves the experts' shares in p.shares. The weights
// are nil for a layer that has not played.
func (p *lineup) mix(weights []float64, extraMass, extraValue float64) (mean, extraShare float64) {
	if weights != nil {
		extraMass *= weights[0]
	}
	total, above := extraMass, extraMass*(extraValue-p.low)
	for i, e := range p.awake {
		weight := e.mass
		if weights != nil {
			weight *= weights[e.place]
		}
		p.shares[i] = weight
		total += weight
		above += weight * (p.values[i] - p.low)
	}
	multiply(p.shares, 1/total)
	return p.low + above/total, extraMass / total
}

// mixMember is mix for a member, whose extra player is the median.
func (p *lineup) mixMember(weights []float64) (mean, medianShare float64) {
	return p.mix(weights, medianOdds*p.mass, p.median)
}

// selectorWeights returns the selector's weights on the members, which sum to 1.
func (s *side) selectorWeights() [members]float64 {
	if s.top.scaled == nil {
		return [members]float64{0.25, 0.25, 0.25, 0.25}
	}
	return s.selector.weights
}

// scout returns the selector's mean of the members' blends.
func (s *side) scout(blends *[members]float64) float64 {
	low, above := slices.Min(blends[:]), 0.0
	for k, weight := range s.selectorWeights() {
		above += weight * (blends[k] - low)
	}
	return low + above
}

// blend returns the blend of a lineup, and the median's share of it. It sets the
// members' own blends, and leaves the awake experts' shares in p.total.
func (s *side) blend(p *lineup, band int, blends *[members]float64) (mean, medianShare float64) {
	clear(p.total)
	selector := s.selectorWeights()
	for k, place := range membersOf(band) {
		var share float64
		blends[k], share = p.mixMember(s.memberWeights(place))
		medianShare += selector[k] * share
		for i, share := range p.shares {
			p.total[i] += selector[k] * share
		}
	}

	// An expert that is new to the side counts as if it had just joined.
	mass := s.top.mass()
	for _, e := range p.awake {
		if s.top.prior == nil || s.top.prior[e.place] == 0 {
			mass += e.mass
		}
	}
	mean, scoutShare := p.mix(s.top.weights, scoutOdds*mass, s.scout(blends))
	for i, share := range p.shares {
		p.total[i] = share + scoutShare*p.total[i]
	}
	return min(max(mean, p.low), p.high), scoutShare * medianShare
}

// creditMiddle gives the median's share to the experts whose values make it: half
// to those nearest at or below it, and half to those nearest at or above it.
func (p *lineup) creditMiddle(share float64) {
	below, above := p.low, p.high
	for _, x := range p.values {
		if x <= p.median && x > below {
			below = x
		}
		if x >= p.median && x < above {
			above = x
		}
	}
	for _, middle := range [...]float64{below, above} {
		ties := 0.0
		for _, x := range p.values {
			if x == middle {
				ties++
			}
		}
		for i, x := range p.values {
			if x == middle {
				p.total[i] += share / 2 / ties
			}
		}
	}
}

// Blend issues a sheet's blends from the present weights, and changes nothing in
// the learner. The experts name the lines' values, and must all differ.
//
// It adds a line for each end of [Settings.Intervals] that it can estimate, and
// removes the lines that have neither a value nor a blend.
func (l *RollingLearner) Blend(experts []string, sheet *Sheet) {
	w := borrowWorkspace()
	defer w.release()
	l.enter(w, experts)
	for i := range sheet.Lines {
		l.blendLine(w, &sheet.Lines[i], Band(sheet.Lead))
	}
	l.calibrate(w, sheet)
	sheet.Lines = slices.DeleteFunc(sheet.Lines, func(line Line) bool { return math.IsNaN(line.Forecast) && !hasValue(line.Values) })
}

func (l *RollingLearner) blendLine(w *workspace, line *Line, band int) {
	line.unblend()
	line.Weights = slices.Grow(line.Weights[:0], len(line.Values))[:len(line.Values)]
	clear(line.Weights)
	values := l.screen(w, line.Values)
	for _, column := range w.wild {
		line.Weights[column] = -1
	}
	if !w.lineUp(values, true) {
		return
	}
	p := &w.lineup
	mean, medianShare := l.sides[sideOf(line.Quantile)].blend(p, band, &line.Members)
	p.creditMiddle(medianShare)
	line.Forecast = mean
	for i, e := range p.awake {
		line.Weights[e.column] = min(p.total[i], 1)
	}
}

func (l *Line) unblend() {
	none := math.NaN()
	l.Forecast, l.Members = none, [members]float64{none, none, none, none}
}

// A Standing says how a [RollingLearner] weighs its experts in one band, on one side.
type Standing struct {
	// Lead is the least in the band.
	Lead int64
	// Quantile names the side: 0 for point forecasts, 0.1 for the quantiles below
	// 0.3, 0.9 for those above 0.7, and 0.5 for those between.
	Quantile float64
	// Experts have had a value on the side. Weights are their shares of a blend in
	// which they all have one, and Median is the share that is left for their median.
	Experts []string
	Weights []float64
	Median  float64
	// Offset is what will be added to the next weighted mean, under [Settings.Debias].
	Offset float64
	// These are as [Learner.Rounds] and [Learner.Regret]. All the side's bands have
	// the same, since each round's regrets are summed over them.
	Rounds        int64
	Leader        string
	Regret, Bound float64
}

// Covers reports whether the standing is that of the lines with this lead and quantile.
func (s *Standing) Covers(lead int64, quantile float64) bool {
	return Band(lead) == Band(s.Lead) && sideOf(quantile) == sideOf(s.Quantile)
}

// Standings returns one for each band and side that has been learned from, by band
// and then by side. Before any has, there is one with the prior masses, whose Lead is 1.
func (l *RollingLearner) Standings() []Standing {
	w := borrowWorkspace()
	defer w.release()
	l.enter(w, l.panel.names)
	var all []Standing
	for band := range maxBands {
		for which := range l.sides {
			if l.sides[which].memberWeights(membersOf(band)[members-1]) != nil {
				all = append(all, l.standing(w, which, band))
			}
		}
	}
	if all == nil {
		all = append(all, l.standing(w, pointSide, 1))
	}
	return all
}

// Leaders returns the leading expert on each side, or "" where there is none yet.
func (l *RollingLearner) Leaders() (leaders [sideCount]string) {
	for which := range l.sides {
		if leader, _, _ := l.sides[which].top.regret(); leader > 0 {
			leaders[which] = l.panel.names[leader-1]
		}
	}
	return leaders
}

func (l *RollingLearner) standing(w *workspace, which, band int) Standing {
	s := &l.sides[which]
	st := Standing{Lead: nearestLead(band), Quantile: sideQuantiles[which], Offset: l.offset(), Rounds: s.top.rounds}
	var leader int
	leader, st.Regret, st.Bound = s.top.regret()
	if leader > 0 {
		st.Leader = l.panel.names[leader-1]
	}

	// The weights do not depend on the values, so any will do.
	values := make([]float64, len(l.panel.names))
	for i := range values {
		if s.top.prior != nil && s.top.prior[1+i] == 0 {
			values[i] = math.NaN()
		}
	}
	if !w.lineUp(values, true) {
		return st
	}
	_, st.Median = s.blend(&w.lineup, band, new([members]float64))
	for i, e := range w.lineup.awake {
		values[e.column] = w.lineup.total[i]
	}
	for i, weight := range values {
		if !math.IsNaN(weight) {
			st.Experts = append(st.Experts, l.panel.names[i])
			st.Weights = append(st.Weights, weight)
		}
	}
	return st
}
