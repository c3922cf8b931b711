package squint

import (
	"math"
	"slices"
)

const (
	minVotes   = 3
	guardReach = 3     // widths by which a forecast may lie outside the range
	voteWidths = 7     // median distances of the votes that make the least width
	rangeDrift = 0.001 // of the way to a new actual that the range's ends move

	// With too few votes, the actuals alone set the limits, once there are
	// minActuals of them. Nobody can confirm a jump then, so those limits are wide.
	minActuals = 3
	loneReach  = 1000
)

// A guard leaves out the forecasts that are far from both the others and the
// past actuals. No weighting could do that: any weight times 1e23 is too much.
type guard struct {
	last      float64 // the last actual; NaN before the first
	low, high float64 // the range of the actuals, as far as they were believed
}

func newGuard() guard { return guard{last: math.NaN()} }

// usable is false for a forecast that is asleep, or too large for any arithmetic.
func usable(forecast float64) bool { return math.Abs(forecast) <= maxValue }

// limits returns the lowest and the highest forecast that a round with these
// values may have, in a stream that has seen so many actuals.
func (g *guard) limits(w *workspace, values []float64, actuals int64) (lo, hi float64) {
	seen := !math.IsNaN(g.last)
	w.votes = w.votes[:0]
	for _, x := range values {
		if usable(x) {
			w.votes = append(w.votes, x)
		}
	}
	if seen {
		w.votes = append(w.votes, g.last)
	}
	if len(w.votes) < minVotes {
		if !seen || actuals < minActuals {
			return -maxValue, maxValue
		}
		scale := max(g.high-g.low, math.Abs(g.low), math.Abs(g.high))
		if scale == 0 {
			scale = 1
		}
		return widen(g.low, g.high, loneReach*scale)
	}

	middle := median(w.votes)
	low, high := middle, middle
	if seen {
		low, high = min(g.low, middle), max(g.high, middle)
	}
	for i, x := range w.votes {
		w.votes[i] = math.Abs(x - middle)
	}
	width := max(high-low, voteWidths*median(w.votes))
	if width == 0 { // the series is flat
		width = max(math.Abs(middle), 1)
	}
	return widen(low, high, guardReach*width)
}

// passes reports whether the values are surely all within their limits. The votes
// can only widen the limits that it tries, so most rounds need no median.
func (g *guard) passes(values ...float64) bool {
	if math.IsNaN(g.last) {
		return false
	}
	lo, hi := widen(g.low, g.high, guardReach*(g.high-g.low))
	for _, x := range values {
		if x < lo || x > hi {
			return false
		}
	}
	return true
}

func widen(low, high, reach float64) (lo, hi float64) {
	return max(low-reach, -maxValue), min(high+reach, maxValue)
}

// believed returns the actual of a round, moved to within the round's limits or
// to where some model forecast it. One wrong actual, such as −9999, would
// otherwise stretch the range, and blind the guard for hundreds of rounds.
func (g *guard) believed(w *workspace, actual float64, values []float64, actuals int64) float64 {
	if g.passes(actual) {
		return actual
	}
	lo, hi := g.limits(w, values, actuals)
	for _, x := range values {
		if usable(x) {
			lo, hi = min(lo, x), max(hi, x)
		}
	}
	return min(max(actual, lo), hi)
}

// see moves the range towards an actual that is believed, and makes it the last.
func (g *guard) see(actual float64) {
	if math.IsNaN(g.last) {
		g.low, g.high = actual, actual
	}
	g.low = min(actual, g.low+rangeDrift*(actual-g.low))
	g.high = max(actual, g.high+rangeDrift*(actual-g.high))
	g.last = actual
}

// reconsider takes the actual of a round whose forecasts were all set aside, and
// stretches the range as far as both they and the actual went. If the series has
// truly jumped, a lone model would otherwise be set aside for ever. Doing it
// twice changes nothing, since such a round is skipped and may be sent again.
func (g *guard) reconsider(actual float64, values []float64) (moved bool) {
	low, high := g.low, g.high
	for _, x := range values {
		if usable(x) && !math.IsNaN(g.last) {
			low, high = min(low, max(x, actual)), max(high, min(x, actual))
		}
	}
	if low == g.low && high == g.high {
		return false
	}
	g.low, g.high = low, high
	return true
}

// screen returns the values with NaN for the wild ones, and lists those in w.
func (g *guard) screen(w *workspace, values []float64, actuals int64) []float64 {
	w.wild = w.wild[:0]
	if g.passes(values...) {
		return values
	}
	lo, hi := g.limits(w, values, actuals)
	return w.confine(values, lo, hi)
}

// confine is screen for limits that are known.
func (w *workspace) confine(values []float64, lo, hi float64) []float64 {
	w.wild = w.wild[:0]
	w.tame = slices.Grow(w.tame[:0], len(values))
	for i, x := range values {
		if x < lo || x > hi {
			x = math.NaN()
			w.wild = append(w.wild, i)
		}
		w.tame = append(w.tame, x)
	}
	return w.tame
}
