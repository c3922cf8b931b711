package squint

import "math"

const (
	// A fast Squint counts regrets this many times over, which is beyond what
	// the proof allows.
	fastRate = 16
	// A fast Squint's sums are cut to 0 below this. A sleeper's would otherwise
	// decay into the subnormals, where arithmetic is slow, and stay there.
	fastFloor = 1e-100
	// selectorMemory multiplies the stream's discount for a selector.
	selectorMemory = 0.999
)

// A tally is a view of a Squint with a variance for each player: the top under
// Original, each of the scout's members, and each selector.
type tally struct {
	weights, scaled, variances, prior []float64
}

func (t tally) weigh() { weighEach(t.weights, t.scaled, t.variances, t.prior) }

// learn counts each awake player's gap, above − (value − low), as regret.
func (t tally) learn(values []float64, low, above, toScaled, shrink, floor float64) {
	tallyEach(values[:len(t.scaled)], t.scaled, t.variances, low, above, toScaled, shrink, floor)
	t.weigh()
}

// learnFast plays a round as a fast Squint, whose own blend is m.
func (t tally) learnFast(scale *float64, discount float64, values []float64, m *mixture, slope float64) {
	toScaled, shrink := 0.0, discount
	if largest := largestRegret(slope, m.widest()); largest > 0 {
		unit, kept, _ := rescale(scale, largest, discount)
		toScaled, shrink = fastRate*(slope/unit), discount*kept
	}
	t.learn(values, m.low, m.above, toScaled, shrink, fastFloor)
}

// learnGaps plays a round as a fast Squint, in which each player's regret is slope·gap.
func (t tally) learnGaps(scale *float64, discount, slope float64, gaps []float64) {
	// Against a mean of 0, a value is its gap negated.
	m := mixture{high: largestSize(gaps)}
	t.learnFast(scale, discount, gaps, &m, -slope)
}

func largestSize(numbers []float64) (largest float64) {
	for _, x := range numbers {
		largest = max(largest, math.Abs(x))
	}
	return largest
}

// A selector is a fast Squint over one vector of players.
type selector struct {
	weights, scaled, variances [lanes]float64
	scale                      float64
}

func (s *selector) tally(prior []float64) tally {
	return tally{s.weights[:], s.scaled[:], s.variances[:], prior}
}

// learn gives each player the regret slope·gap.
func (s *selector) learn(prior []float64, discount, slope float64, gaps *[lanes]float64) {
	s.tally(prior).learnGaps(&s.scale, selectorMemory*discount, slope, gaps[:])
}
