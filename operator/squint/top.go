package squint

import "math"

// The top is the layer with the guarantee. Except under Adaptive it is the only one.

// teachTop plays a round whose loss has this slope at the mixture's mean.
func (l *Learner) teachTop(w *workspace, m *mixture, slope, scoutGap float64) {
	s := &l.panel.settings
	step := move{low: m.low, above: m.above, discount: s.Discount}
	kept := 1.0 // B/B'
	if largest := largestRegret(slope, m.widest()); largest > 0 {
		unit := l.scale
		if s.Range.Auto {
			var clipped float64
			unit, kept, clipped = rescale(&l.scale, largest, s.Discount)
			l.excess += clipped
		}
		step.toScaled, step.toUser = slope/unit, slope
	}
	shrink, shrinks := s.Discount*kept, s.Discount < 1 || kept < 1
	if shrinks {
		l.excess *= s.Discount
		l.slack -= l.panel.logDiscount + math.Log(kept) // shrink itself may underflow
	}

	scaled := l.column(scaledColumn)
	if s.Algorithm == Original {
		toScaled := step.toScaled
		step.toScaled = math.Copysign(0, toScaled) // this pass moves only G
		advance(w.values, scaled, l.column(regretColumn), w.squares, &step)
		l.original().learn(w.values, m.low, m.above, toScaled, shrink, 0)
		return
	}
	lowest, highest := advance(w.values, scaled, l.column(regretColumn), w.squares, &step)
	if s.Algorithm == Adaptive {
		r, sum := step.toScaled*scoutGap, l.scoutRegret()
		*sum += r
		w.squares[len(l.panel.names)] = r * r
		lowest, highest = min(lowest, *sum), max(highest, *sum)
	}
	l.variance.grow(w, scaled, l.topPrior(), lowest, highest)
	if !shrinks { // grow left the integrals in w
		blend(l.column(topColumn), w.terms, l.variance.offset/4)
		return
	}
	multiply(scaled, shrink)
	l.variance.settle()
	l.variance.base *= shrink * shrink
	l.weighTop(w)
}

// weighTop sets the top's weights from R and V.
func (l *Learner) weighTop(w *workspace) {
	if l.panel.settings.Algorithm == Original {
		l.original().weigh()
		return
	}
	// Only the sums depend on the squares, and they are not needed here.
	expand(w.terms, l.column(scaledColumn), l.topPrior(), w.squares, l.variance.base, new(balance))
	blend(l.column(topColumn), w.terms, l.variance.offset/4)
}

func (l *Learner) topPrior() []float64 {
	if l.panel.features.has(adaptiveFlag) {
		return l.column(priorColumn)
	}
	return l.panel.prior
}

func (l *Learner) original() tally {
	return tally{l.column(topColumn), l.column(scaledColumn), l.column(varianceColumn), l.panel.prior}
}

// largestRegret returns the size of a round's largest regret, or 0 if the round
// is too even to learn from.
func largestRegret(slope, widest float64) float64 {
	if largest := math.Abs(slope) * widest; largest >= minGap && widest >= minGap {
		return largest
	}
	return 0
}

// rescale adapts an automatic scale to a round's largest regret. It returns the
// unit in which to count this round, the old scale over the new, and how far the
// regret was above the old scale.
func rescale(scale *float64, largest, discount float64) (unit, kept, clipped float64) {
	old := *scale
	if old == 0 {
		old = largest
	}
	switch floor := math.Sqrt(discount) * old; {
	case largest > old:
		*scale = min(largest, 2*old)
		return largest, old / *scale, largest - old
	case largest > floor:
		*scale = largest
	default:
		*scale = floor
	}
	return old, old / *scale, 0
}

func multiply(column []float64, factor float64) {
	for i := range column {
		column[i] *= factor
	}
}
