package squint

import "math"

// sharedVariance is the variant's V, held as base+offset. The integrals are
// evaluated at base and carried over the small offset by their expansion, so
// the split, and not just the sum, decides the weights' last bits.
type sharedVariance struct {
	base, offset float64
	last         float64 // the last round's increment, which is the next one's first guess
}

func (v *sharedVariance) total() float64 {
	if sum := v.base + v.offset; sum > 0 {
		return sum
	}
	return 0
}

// settle moves the offset into the base.
func (v *sharedVariance) settle() { v.base, v.offset = v.total(), 0 }

// A balance holds Σπ·Jk and Σπ·Jk·r² over the experts, for k = 1, 3 and 5.
type balance struct {
	mass, squares [expansionTerms]float64
}

// root returns the offset at which guess+offset equals the mean of r², given
// the residual at zero. It is one step of Halley's method, so its error is of
// the third order, like the expansion's.
func (b *balance) root(guess, residual float64) float64 {
	// f(δ) = (guess+δ)·mass(δ) − squares(δ); f(0) = −residual·mass(0).
	f := -residual * b.mass[0]
	slope := b.mass[0] - (guess*b.mass[1]-b.squares[1])/4
	bend := (guess*b.mass[2]-b.squares[2])/16 - b.mass[1]/2
	return -f * slope / (slope*slope - f*bend/2)
}

const (
	// Each pass gains a factor of 16 or more, so this many reach full precision.
	maxPasses = 14
	// A residual this small cannot move a weight.
	negligibleResidual = 1e-17
)

// grow adds the increment v that equals the mean of r², weighted by
// π·I1(R, V+v), and leaves the integrals at the new base in w. A pass over the
// experts evaluates one guess. If the root is within the reach of that pass's
// expansion, which is the rule once V has settled, there is no second pass.
func (v *sharedVariance) grow(w *workspace, scaled, prior []float64, lowest, highest float64) {
	start, guess := v.total(), v.last
	for pass := 1; ; pass++ {
		var b balance
		base := start + guess
		stable, accurate := reach(base, lowest, highest)
		expand(w.terms, scaled, prior, w.squares, base, &b)

		step := b.squares[0]/b.mass[0] - guess
		if math.Abs(step) <= stable {
			step = b.root(guess, step)
			if math.Abs(step) <= stable && math.Abs(step) <= accurate {
				*v = sharedVariance{base: base, offset: step, last: increment(guess + step)}
				return
			}
		}
		if math.Abs(step) <= negligibleResidual || pass == maxPasses {
			*v = sharedVariance{base: base, last: guess}
			return
		}
		guess = increment(guess + step)
	}
}

// increment confines v to [0,1].
func increment(v float64) float64 {
	switch {
	case v <= 0:
		return 0
	case v > 1:
		return 1
	}
	return v
}

// reach returns how far V may move from base under the expansion, when every R
// is within [lowest, highest]. Up to stable, the higher moments' rounding errors
// do not matter; up to accurate, neither does the first term left out. Each
// keeps its relative error below 1e-11.
func reach(base, lowest, highest float64) (stable, accurate float64) {
	stable = math.Inf(1)
	// Each step up from the closed forms multiplies the error by about |R|/V.
	far := highest
	if -lowest > far {
		far = -lowest
	}
	if far > 2*seriesSlope {
		stable = 8 * (base / far) * (base / far)
	}
	// The term left out is (offset·η²)³/6, where η lies at most 1/2 and little
	// beyond the leader's peak: η·√V is about highest/2√V + 2.
	const limit = 3.5e-4
	beyond := highest + 4*math.Sqrt(base)
	if beyond >= base {
		return stable, 4 * limit
	}
	return stable, 4 * limit * (base / beyond) * (base / beyond)
}
