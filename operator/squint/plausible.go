package squint

import "math"

const (
	maxRounds = 1 << 62
	maxSum    = 1 << 54 // where adding 1 no longer changes a float
	maxTotal  = 4 * maxSum * maxLoss
	maxScale  = 4 * maxLoss
)

// within is false for NaN.
func within(x, lo, hi float64) bool { return x >= lo && x <= hi }

func allWithin(xs []float64, lo, hi float64) bool {
	for _, x := range xs {
		if !within(x, lo, hi) {
			return false
		}
	}
	return true
}

// plausible reports whether a decoded learner can play on with finite results.
// It also returns the least and the greatest of 0 and R.
func (l *Learner) plausible() (lowest, highest float64, ok bool) {
	s, v := &l.panel.settings, &l.variance
	ok = l.rounds >= 0 && l.rounds < maxRounds && (l.rounds > 0 || len(l.panel.names) == 0) &&
		within(l.scale, 0, maxScale) && (s.Range.Auto || l.scale == s.Range.Hi-s.Range.Lo) &&
		within(l.excess, 0, maxTotal) && within(l.slack, 0, maxValue) && within(l.retired, 0, maxValue) &&
		within(v.base, 0, maxSum) && within(v.offset, -2, 2) && within(v.last, 0, 1)

	regrets := l.column(regretColumn)
	for i, r := range l.column(scaledColumn) { // the scout's too
		ok = ok && within(r, -maxSum, maxSum) && within(regrets[i], -maxTotal, maxTotal)
		if s.Algorithm == Original {
			variance := l.varianceOf(i)
			ok = ok && within(variance, 0, maxSum) && peak(r, variance) <= maxPeak
		}
		if r < lowest {
			lowest = r
		}
		if r > highest {
			highest = r
		}
	}
	return lowest, highest, ok && (s.Algorithm == Original || peak(highest, v.total()) <= maxPeak) && l.plausibleExtras()
}

func (l *Learner) plausibleExtras() bool {
	f, e := l.panel.features, l.extras
	ok := !f.has(accountFlags) || allWithin(l.experts(accountColumn), -maxTotal, maxTotal)
	if f.has(retiringFlag) {
		ok = ok && allWithin(l.experts(idleColumn), 0, maxRetireAfter)
	}
	if f.has(adaptiveFlag) {
		ok = ok && allWithin(e.scout.scales[:], 0, maxScale) && e.scout.selector.plausible()
		for k := range members {
			ok = ok && l.member(k).plausible()
		}
	}
	if f.has(guardFlag) {
		g := &e.guard
		ok = ok && within(g.low, -maxValue, g.high) && g.high <= maxValue && (math.IsNaN(g.last) || within(g.last, g.low, g.high))
	}
	if f.has(debiasFlag) {
		ok = ok && e.debias.plausible(l.rounds)
	}
	return ok
}

func (d *debias) plausible(rounds int64) bool {
	return within(d.rounds, 0, float64(rounds)) && within(d.meanError, 0, maxMeanError) &&
		allWithin(d.trackers[:], -maxTracker, maxTracker) && d.selector.plausible()
}

func (s *selector) plausible() bool { return within(s.scale, 0, maxScale) && s.tally(nil).plausible() }

// plausible is for a fast Squint, whose peak needs no check: weighEach limits it.
func (t tally) plausible() bool {
	return allWithin(t.scaled, -fastRate*maxSum, fastRate*maxSum) && allWithin(t.variances, 0, fastRate*fastRate*maxSum)
}

// peak returns the greatest ηR − η²V for η in [0, 1/2].
func peak(regret, variance float64) float64 {
	switch {
	case regret <= 0:
		return 0
	case regret < variance:
		return regret * regret / (4 * variance)
	}
	return regret/2 - variance/4
}
