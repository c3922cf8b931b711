package squint

import "math"

const (
	errorStep = 0.1 // of the way to a round's error that the mean error moves
	errorCap  = 5   // mean errors that one round counts for, at most

	// A blend misses by at most 2·maxValue, and a tracker overshoots by less
	// than the mean error.
	maxMeanError = 3 * maxValue
	maxTracker   = 6 * maxValue
)

var (
	trackerSteps = [...]float64{0.02, 0.3}
	trackerPrior = []float64{2, 1, 1, 0} // no offset, the slow tracker, the quick one
)

// debias learns the error that all experts share. Its offset is a selector's
// blend of 0 and two trackers of that error.
type debias struct {
	rounds    float64
	meanError float64
	trackers  [len(trackerSteps)]float64
	selector  selector
	// negative says that an actual has been below 0. Until then the offset takes no blend there.
	negative bool
}

// Offset returns what to add to the next blend of forecasts. It is 0 unless the
// settings are [Settings.Debiased]. The learner's own blends stop at 0 if only
// the offset would take them below it, and no actual has been there.
func (l *Learner) Offset() float64 {
	if !l.panel.features.has(debiasFlag) {
		return 0
	}
	return l.extras.debias.offset()
}

func (d *debias) offset() float64 {
	// The conversions forbid fusing, so that every caller gets the same bits.
	return float64(d.selector.weights[1]*d.trackers[0]) + float64(d.selector.weights[2]*d.trackers[1])
}

// offsetFor returns the offset for a blend whose weighted mean is given.
func (d *debias) offsetFor(mean float64) float64 {
	offset := d.offset()
	if !d.negative && mean >= 0 && mean+offset < 0 {
		return 0 - mean // and not −mean, which would be −0 for a mean of 0
	}
	return offset
}

func (d *debias) largest() float64 { return max(math.Abs(d.trackers[0]), math.Abs(d.trackers[1])) }

// learn plays a round whose blend, without the offset, was at above.
func (d *debias) learn(j *judge, above float64) {
	offset, miss, loss := d.offset(), j.lowMiss+above, j.settings.Loss
	gaps := [lanes]float64{offset, offset - d.trackers[0], offset - d.trackers[1]}
	d.selector.learn(trackerPrior, j.settings.Discount, j.slope(above+offset), &gaps)

	d.rounds++
	limit := math.Inf(1)
	if d.meanError > 0 {
		limit = errorCap * d.meanError
	}
	d.meanError += (min(math.Abs(miss), limit) - d.meanError) * max(1/d.rounds, errorStep)
	for i, step := range trackerSteps {
		var push float64
		switch own := miss + d.trackers[i]; loss.kind {
		case squared:
			push = min(max(own, -limit), limit)
		case pinball:
			push = 2 * d.meanError * loss.slope(own, 0)
		default:
			push = d.meanError * Loss{kind: absolute}.slope(own, 0)
		}
		d.trackers[i] -= push * max(1/(d.rounds+1), step)
		// The cap on a push shrinks with the mean error, so a tracker that a wild
		// value threw far out could not come back by itself.
		reach := errorCap * d.meanError
		d.trackers[i] = min(max(d.trackers[i], -reach), reach)
	}
}
