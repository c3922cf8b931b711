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
	// maxStrangerBytes limits the names that are kept of experts that were set
	// aside before they could join, since no limit on experts counts them.
	maxStrangerBytes = 1 << 10
)

// A guard leaves out the forecasts that are far from both the others and the
// past actuals. No weighting could do that: any weight times 1e23 is too much.
type guard struct {
	last      float64  // the last actual; NaN before the first
	low, high float64  // the range of the actuals
	aside     []string // in the last round, sorted; replaced, never edited
}

// SetAside returns the experts whose forecasts the guard left out of the last
// round that was played, sorted. Such a forecast does not make its expert join,
// and of those that have not joined, only 1 KiB of names is kept. The slice is
// read-only.
func (l *Learner) SetAside() []string {
	if l.extras == nil {
		return nil
	}
	return l.extras.guard.aside
}

// screen returns the values with NaN for the wild ones, and lists those in w.
func (g *guard) screen(w *workspace, values []float64) []float64 {
	if !math.IsNaN(g.last) {
		// The votes can only widen these limits, so most rounds need no median.
		if lo, hi := limits(g.low, g.high, 0); !anyOutside(values, lo, hi) {
			return values
		}
	}
	lo, hi := g.vote(w, values)
	w.tame = append(w.tame[:0], values...)
	for i, x := range values {
		if x < lo || x > hi {
			w.tame[i], w.wild = math.NaN(), append(w.wild, i)
		}
	}
	return w.tame
}

// vote returns the limits of a tame forecast.
func (g *guard) vote(w *workspace, values []float64) (lo, hi float64) {
	w.votes = w.votes[:0]
	for _, x := range values {
		if math.Abs(x) <= maxValue {
			w.votes = append(w.votes, x)
		}
	}
	if !math.IsNaN(g.last) {
		w.votes = append(w.votes, g.last)
	}
	if len(w.votes) < minVotes {
		return -maxValue, maxValue
	}
	middle := median(w.votes)
	low, high := middle, middle
	if !math.IsNaN(g.last) {
		low, high = min(g.low, middle), max(g.high, middle)
	}
	for i, x := range w.votes {
		w.votes[i] = math.Abs(x - middle)
	}
	lo, hi = limits(low, high, voteWidths*median(w.votes))
	if lo == hi || !slices.ContainsFunc(values, func(x float64) bool { return within(x, lo, hi) }) {
		return -maxValue, maxValue
	}
	return lo, hi
}

func limits(low, high, leastWidth float64) (lo, hi float64) {
	reach := guardReach * max(high-low, leastWidth)
	return max(low-reach, -maxValue), min(high+reach, maxValue)
}

func anyOutside(values []float64, lo, hi float64) bool {
	for _, x := range values {
		if x < lo || x > hi {
			return true
		}
	}
	return false
}

// note remembers a round that is played: its actual, and who was set aside.
func (g *guard) note(w *workspace, p *panel, round *Round) {
	y := round.Actual
	if math.IsNaN(g.last) {
		g.low, g.high = y, y
	}
	g.last, g.low, g.high = y, min(y, g.low+rangeDrift*(y-g.low)), max(y, g.high+rangeDrift*(y-g.high))
	if len(w.wild) == 0 {
		g.aside = nil
		return
	}

	w.names = w.names[:0]
	for _, i := range w.wild {
		w.names = append(w.names, round.Experts[i])
	}
	slices.Sort(w.names)
	aside, room := w.names[:0], maxStrangerBytes
	for _, name := range w.names {
		if at := p.position(name); at >= 0 {
			aside = append(aside, p.names[at])
		} else if room -= strangerBytes(name); room >= 0 {
			aside = append(aside, name)
		}
	}
	if !slices.Equal(aside, g.aside) {
		g.aside = slices.Clone(aside)
	}
	clear(w.names)
}

// strangerBytes is what a name that fits takes in the stored list, at most.
func strangerBytes(name string) int { return 3 + len(name) }

// keep leaves on the list only those who are on a new panel, or were not on the old.
func (g *guard) keep(old, next *panel) {
	if len(g.aside) > 0 {
		g.aside = slices.DeleteFunc(slices.Clone(g.aside), func(name string) bool { return old.position(name) >= 0 && next.position(name) < 0 })
	}
}

// rename puts to on the list exactly if from was on it.
func (g *guard) rename(from, to string) {
	listed := slices.Contains(g.aside, from)
	g.aside = slices.DeleteFunc(slices.Clone(g.aside), func(name string) bool { return name == from || name == to })
	if listed {
		g.aside = append(g.aside, to)
		slices.Sort(g.aside)
	}
}

// hideSetAside publishes the mixture's weights without the experts that were set
// aside, for consumers that blend on their own. If all the others have retired
// since, nobody is set aside any longer.
func (l *Learner) hideSetAside() {
	weights, g := l.experts(weightColumn), &l.extras.guard
	copy(weights, l.experts(mixtureColumn))
	hidden := 0
	for _, name := range g.aside {
		if at := l.panel.position(name); at >= 0 {
			weights[at] = 0
			hidden++
		}
	}
	switch hidden {
	case 0:
	case len(weights):
		g.aside = nil
		copy(weights, l.experts(mixtureColumn))
	default:
		total := 0.0
		for _, weight := range weights {
			total += weight
		}
		multiply(weights, 1/total)
	}
}
