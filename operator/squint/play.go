package squint

import "math"

const (
	// maxLoss is where a round's loss or regret counts as overflowing. It leaves
	// room to add up any number of rounds.
	maxLoss = 1e280
	// minGap is the least difference between experts that is learned from. Near
	// the subnormals, rounding would leave regrets that do not average to zero.
	minGap = 1e-300
	// maxIssued is above any blend with its offset.
	maxIssued = 10 * maxValue
	// A forecast is exact if it misses by at most this share of the largest value.
	exactShare = 1e-12
)

// A judge scores the blends of one round, each given as a height above the
// round's lowest value.
type judge struct {
	settings *Settings
	actual   float64
	lowMiss  float64 // the lowest value less the actual
	exact    float64 // a miss up to this is rounding, which must set no scale
}

func (j *judge) miss(above float64) float64 {
	if miss := j.lowMiss + above; math.Abs(miss) > j.exact {
		return miss
	}
	return 0
}

// slope returns the loss's derivative at a blend.
func (j *judge) slope(above float64) float64 {
	if !j.settings.Forecasts {
		return 1
	}
	return j.settings.Loss.slope(j.miss(above), j.actual)
}

// A move turns an awake expert's gap, the mean less its value, into regret:
//
//	R += toScaled·gap
//	G = discount·(G + toUser·gap)
type move struct {
	low, above                 float64
	toScaled, toUser, discount float64
}

// play learns from the values in w, which are what the guard left of those that
// were sent. Nothing changes until all is checked.
func (l *Learner) play(w *workspace, round *Round, sent []float64) (Outcome, error) {
	s, f := &l.panel.settings, l.panel.features
	m := mix(w.values, l.column(mixtureColumn))
	if err := l.check(w, &m, round.Actual); err != nil {
		return noOutcome(), err
	}
	if round.HasIssued && (!s.Forecasts || s.OpenRounds == 0 || math.Abs(round.Issued) > maxIssued) {
		return noOutcome(), &RoundError{Kind: BadIssue, Value: round.Issued}
	}
	skipped := Outcome{Loss: math.NaN(), Forecast: math.NaN(), SetAside: len(w.wild)}
	if s.Forecasts && math.IsNaN(round.Actual) {
		return skipped, nil
	}
	if m.low > m.high {
		if f.has(guardFlag) {
			skipped.GuardMoved = l.extras.guard.reconsider(round.Actual, sent)
		}
		return skipped, nil
	}
	m.confine()

	outcome := Outcome{Played: true, Loss: m.mean(), Forecast: math.NaN(), SetAside: len(w.wild)}
	j, slope := judge{settings: s}, 1.0
	if s.Forecasts {
		j.actual, j.lowMiss, j.exact = round.Actual, m.low-round.Actual, exactShare*m.largest()
		var err error
		if outcome.Forecast, outcome.Loss, err = l.score(w, round, &m, &j); err != nil {
			return noOutcome(), err
		}
		slope = s.Loss.slope(j.miss(m.above), j.actual)
	}

	scoutGap := 0.0
	if l.extras != nil {
		if f.has(adaptiveFlag) {
			scoutGap = l.teachScout(w, &m, &j)
		}
		if f.has(debiasFlag) {
			l.extras.debias.learn(&j, m.above)
		}
	}
	l.teachTop(w, &m, slope, scoutGap)
	if f.has(retiringFlag) {
		l.retireSleepers(w)
	}
	l.endRound(w, round, sent)
	return outcome, nil
}

// endRound counts a round as played, and shows its actual to the guard and the offset.
func (l *Learner) endRound(w *workspace, round *Round, sent []float64) {
	before := l.rounds
	l.rounds++
	if l.extras == nil {
		return
	}
	believed := round.Actual
	if l.panel.features.has(guardFlag) {
		// The believed value is also the next round's vote, since format 2
		// requires that to lie within the range.
		g := &l.extras.guard
		believed = g.believed(w, round.Actual, sent, before)
		g.see(believed)
		g.note(w, l.panel, round)
	}
	if l.panel.features.has(debiasFlag) && believed < 0 {
		l.extras.debias.negative = true
	}
	l.publish()
}

// score returns the forecast that users were given and its loss. Unless it
// refuses the round, it books the parts of the reported regret that the tangent
// at the learner's own forecast leaves out.
func (l *Learner) score(w *workspace, round *Round, m *mixture, j *judge) (forecast, loss float64, err error) {
	s, offset, largest := j.settings, 0.0, m.largest()
	if l.panel.features.has(debiasFlag) {
		offset, largest = l.extras.debias.offsetFor(m.mean()), largest+l.extras.debias.largest()
	}
	own := j.miss(m.above)
	forecast, miss := m.mean()+offset, j.miss(m.above+offset)
	if round.HasIssued && round.Issued != forecast && !math.IsNaN(round.Issued) {
		forecast, miss, largest = round.Issued, round.Issued-j.actual, max(largest, math.Abs(round.Issued))
	}
	if miss == 0 {
		forecast = j.actual
	}
	if err := s.Loss.check(largest, j.actual); err != nil {
		return 0, 0, err
	}
	loss = s.Loss.of(miss, j.actual)
	s.Loss.subtractCurvature(l.column(regretColumn), w.values, m, own, j.actual)
	if l.panel.features.has(accountFlags) {
		l.book(w.values, loss-s.Loss.of(own, j.actual))
	}
	return forecast, loss, nil
}

// check refuses values that are too large or outside the range.
func (l *Learner) check(w *workspace, m *mixture, actual float64) error {
	s := &l.panel.settings
	if s.Forecasts && math.Abs(actual) > maxValue {
		return &RoundError{Kind: NotFinite, Value: actual}
	}
	lo, hi := s.Range.Lo, s.Range.Hi
	if s.Range.Auto {
		lo, hi = -maxValue, maxValue
	}
	if m.low >= lo && m.high <= hi {
		return nil
	}
	for i, x := range w.values {
		if math.Abs(x) > maxValue {
			return &RoundError{Kind: NotFinite, Expert: l.panel.names[i], Value: x}
		}
		if x < lo || x > hi {
			return &RoundError{Kind: OutOfRange, Expert: l.panel.names[i], Value: x}
		}
	}
	return nil
}
