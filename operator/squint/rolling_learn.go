package squint

import (
	"math"
	"slices"
)

// Learn takes the actual of a round, with the last sheet that was blended in each
// band. They come from the farthest band to the nearest, and the experts name
// their values. An error is a [*RoundError], and then nothing has changed.
//
// A closed round is one round for each side: a player's regret is the sum of its
// regrets on the side's lines. The top's regrets average to zero on each line, so
// they do in the sum, and the top keeps its guarantee.
func (l *RollingLearner) Learn(experts []string, sheets []Sheet, actual float64) error {
	if err := l.checkRound(experts, sheets, actual); err != nil {
		return err
	}
	last := &sheets[len(sheets)-1]
	believed := l.Believed(actual, last)

	w := borrowWorkspace()
	defer w.release()
	l.admit(w, experts, sheets)
	l.enter(w, experts)
	if l.panel.features.has(debiasFlag) {
		l.teachOffset(w, last, actual)
	}
	for which := range l.sides {
		l.teachSide(w, which, sheets, actual)
	}
	l.calibration.learn(sheets, actual, believed)
	l.guard.see(believed)
	l.guard.last = actual // as a vote it is one of several, so it can do no harm
	l.rounds++
	return nil
}

func (l *RollingLearner) checkRound(experts []string, sheets []Sheet, actual float64) error {
	if !usable(actual) {
		return &RoundError{Kind: NotFinite, Value: actual}
	}
	if len(sheets) == 0 {
		return &RoundError{Kind: Mismatch}
	}
	sorted := slices.Sorted(slices.Values(experts))
	for i := 1; i < len(sorted); i++ {
		if sorted[i] == sorted[i-1] {
			return &RoundError{Kind: DuplicateExpert, Expert: sorted[i]}
		}
	}
	for i := range sheets {
		for _, line := range sheets[i].Lines {
			if len(line.Values) > len(experts) {
				return &RoundError{Kind: Mismatch}
			}
			if !line.Blended() {
				continue
			}
			// A round's regrets are summed over its lines, which needs room to spare.
			if err := l.lossAt(line.Quantile).check(1e9*line.largest(), actual); err != nil {
				return err
			}
		}
	}
	return nil
}

// largest returns the size of the largest number that scoring the line will meet.
func (l *Line) largest() float64 {
	largest := math.Abs(l.Forecast)
	for _, numbers := range [...][]float64{l.Values, l.Members[:]} {
		for _, x := range numbers {
			if usable(x) {
				largest = max(largest, math.Abs(x))
			}
		}
	}
	return largest
}

func (l *RollingLearner) lossAt(quantile float64) Loss {
	if quantile == 0 {
		return l.panel.settings.Loss
	}
	return Loss{pinball, quantile}
}

// admit has every expert that will be scored in this round join the panel, and
// the sides on which it has a value. It also counts the round towards their trial.
func (l *RollingLearner) admit(w *workspace, experts []string, sheets []Sheet) {
	plays := make([][sideCount]bool, len(experts))
	for i := range sheets {
		for j := range sheets[i].Lines {
			line := &sheets[i].Lines[j]
			if !line.Blended() {
				continue
			}
			for column, x := range l.screen(w, line.Values) {
				if !math.IsNaN(x) {
					plays[column][sideOf(line.Quantile)] = true
				}
			}
		}
	}

	var newcomers []string
	for column, name := range experts {
		if plays[column] != [sideCount]bool{} && l.panel.position(name) < 0 {
			newcomers = append(newcomers, name)
		}
	}
	if newcomers != nil {
		slices.Sort(newcomers)
		*l = l.movedTo(l.panel.with(slices.Concat(l.panel.names, newcomers)))
	}

	for column, name := range experts {
		if plays[column] == [sideCount]bool{} {
			continue
		}
		at := l.panel.position(name)
		l.scored[at] = min(l.scored[at]+1, trialRounds)
		for which, playing := range plays[column] {
			if playing {
				l.sides[which].join(w, 1+at, l.panel.prior[at], widthFor(len(l.panel.names)))
			}
		}
	}
}

// join gives an expert its mass at the top, unless it has that already.
func (s *side) join(w *workspace, place int, mass float64, width int) {
	t := &s.top
	if t.scaled == nil {
		t.allocate(width)
		s.weigh(w)
	}
	if t.prior[place] > 0 {
		return
	}
	t.prior[place] = mass
	if t.scaled[0] > 0 { // the scout's mass grows, and new mass may bring no potential
		t.scaled[0] = 0
		s.weigh(w)
	}
}

// A lesson sums each player's regrets over one side's lines in a round.
type lesson struct {
	members  [][]float64 // as side.members; nil for those that had no line
	selector [members]float64
	top      []float64
}

func (l *RollingLearner) teachSide(w *workspace, which int, sheets []Sheet, actual float64) {
	s := &l.sides[which]
	var sums lesson
	for i := range sheets {
		for j := range sheets[i].Lines {
			line := &sheets[i].Lines[j]
			if sideOf(line.Quantile) == which && line.Blended() && w.lineUp(l.screen(w, line.Values), false) {
				s.score(&sums, &w.lineup, Band(sheets[i].Lead), line, l.lossAt(line.Quantile), actual)
			}
		}
	}
	if sums.top != nil {
		s.learn(w, &sums, l.panel)
	}
}

// score adds one line's regrets to a lesson, and to the top's reported regrets.
//
// The members are judged by their present weights. The selector and the scout are
// judged by the members' blends as they were issued: with its present weights, a
// short memory would look better than it was, since it has already seen the errors
// of forecasts that overlap this one.
func (s *side) score(sums *lesson, p *lineup, band int, line *Line, loss Loss, actual float64) {
	width := len(s.top.scaled)
	for _, place := range membersOf(band) {
		for len(sums.members) <= place {
			sums.members = append(sums.members, nil)
		}
		if sums.members[place] == nil {
			sums.members[place] = make([]float64, width)
		}
		mean, _ := p.mixMember(s.memberWeights(place))
		slope := loss.slopeIfSpread(mean, actual, p.high-p.low)
		p.addRegrets(sums.members[place], slope, mean, p.median)
	}

	scout := s.scout(&line.Members)
	slope := loss.slopeIfSpread(scout, actual, slices.Max(line.Members[:])-slices.Min(line.Members[:]))
	for k, issued := range line.Members {
		sums.selector[k] += slope * (scout - issued)
	}

	if sums.top == nil {
		sums.top = make([]float64, width)
	}
	own, _ := p.mix(s.top.weights, scoutOdds*s.top.mass(), scout)
	slope = loss.slopeIfSpread(own, actual, max(p.high, scout)-min(p.low, scout))
	p.addRegrets(sums.top, slope, own, scout)

	lost := loss.of(own-actual, actual)
	beyond := loss.of(line.Forecast-actual, actual) - lost
	for i, e := range p.awake {
		// A convex loss keeps the true regret at or below the tangent's, which is
		// what the bound covers. Taking the lesser keeps rounding from undoing that.
		x := p.values[i]
		s.top.regrets[e.place] += min(lost-loss.of(x-actual, actual), slope*(own-x))
		s.top.accounts[e.place] += beyond
	}
}

// addRegrets adds the regrets of a layer whose mean and extra player are given.
func (p *lineup) addRegrets(sums []float64, slope, mean, extraValue float64) {
	sums[0] += slope * (mean - extraValue)
	for i, e := range p.awake {
		sums[e.place] += slope * (mean - p.values[i])
	}
}

// slopeAt returns the loss's derivative at a forecast, or 0 if that is exact but for rounding.
func (l Loss) slopeAt(forecast, actual float64) float64 {
	miss := forecast - actual
	if math.Abs(miss) <= exactShare*max(math.Abs(forecast), math.Abs(actual)) {
		return 0
	}
	return l.slope(miss, actual)
}

// slopeIfSpread is slopeAt for the mean of players who lie so far apart. It is 0
// if they agree but for rounding, which must set no scale.
func (l Loss) slopeIfSpread(mean, actual, spread float64) float64 {
	if spread <= agreeShare*math.Abs(mean) || spread < minGap {
		return 0
	}
	return l.slopeAt(mean, actual)
}

// learn plays a lesson as one round in every layer.
func (s *side) learn(w *workspace, sums *lesson, p *panel) {
	width, discount := len(s.top.scaled), p.settings.Discount
	for place, regrets := range sums.members {
		if regrets == nil {
			continue
		}
		for len(s.members) <= place {
			s.members = append(s.members, member{})
		}
		m := &s.members[place]
		if m.scaled == nil {
			*m = newMember(width)
		}
		m.tally(w.onesOf(width)).learnGaps(&m.scale, memberMemories[place%2]*discount, 1, regrets)
	}
	s.selector.learn(memberPrior, discount, 1, &sums.selector)
	s.top.learn(w, sums.top, p)
}

func (t *sideTop) learn(w *workspace, regrets []float64, p *panel) {
	discount := p.settings.Discount
	perUnit, kept := 0.0, 1.0
	if largest := largestRegret(1, largestSize(regrets)); largest > 0 {
		var unit, clipped float64
		unit, kept, clipped = rescale(&t.scale, largest, discount)
		perUnit = 1 / unit
		t.excess += clipped
	}

	w.fitWidth(len(t.scaled))
	var lowest, highest float64
	for place, regret := range regrets {
		r := regret * perUnit
		t.scaled[place] += r
		w.squares[place] = r * r
		lowest, highest = min(lowest, t.scaled[place]), max(highest, t.scaled[place])
	}
	prior := w.values
	copy(prior, t.prior)
	prior[0] = scoutOdds * t.mass()
	t.variance.grow(w, t.scaled, prior, lowest, highest)
	t.variance.settle()

	shrink := discount * kept
	multiply(t.scaled, shrink)
	t.variance.base *= shrink * shrink
	t.slack -= p.logDiscount + math.Log(kept)
	t.excess *= discount
	multiply(t.regrets, discount)
	multiply(t.accounts, discount)
	t.rounds++
	t.weigh(w)
}

// teachOffset learns the one offset of all bands and quantiles, from the central
// line of the round's nearest sheet. The errors of farther bands overlap from round
// to round, which would make a quick tracker look far better than it is.
func (l *RollingLearner) teachOffset(w *workspace, last *Sheet, actual float64) {
	line := last.central()
	if line == nil || !line.Blended() || !w.lineUp(l.screen(w, line.Values), true) {
		return
	}
	own, _ := l.sides[sideOf(line.Quantile)].blend(&w.lineup, Band(last.Lead), new([members]float64))
	settings := l.panel.settings
	settings.Loss = l.lossAt(line.Quantile)
	exact := exactShare * max(math.Abs(w.lineup.low), math.Abs(w.lineup.high))
	l.debias.selector.tally(trackerPrior).weigh()
	l.debias.learn(&judge{settings: &settings, actual: actual, lowMiss: own - actual, exact: exact}, 0)
}
