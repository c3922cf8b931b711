package squint

import "math"

// The integrals are computed on [0,1]. With a = R/2 and w = V/4, let
//
//	Jk = ∫ x^k exp(ax − wx²) dx
//
// so that I0 = J0/2, I1 = J1/4 and ∂Jk/∂w = −J(k+2). With the integrand's last
// value, edge = exp(a − w), integration by parts links them:
//
//	k·J(k−1) + a·Jk − 2w·J(k+1) = edge    (for k = 0, the first term is 1)
//
// Where a and w are both small, this recurrence is run downward from a rough
// start, whose error dies out on the way. Elsewhere J0 and J1 are Gaussian
// tails, or a whole Gaussian less two tails, and it is run upward from them.
// J0 and J1 have a relative error below 1e-12. The upward steps lose precision
// where |a| is far above w, which reach allows for.
//
// Nothing here guards against overflow: callers keep to maxPeak.
const (
	seriesSlope     = 0.5    // the downward recurrence serves |a| up to this
	seriesCurvature = 0.0625 // and w up to this,
	seriesStart     = 15     // from this k

	// minCurvature stands in for any smaller w in the closed forms, which divide
	// by it. It changes the integrand by less than a rounding error.
	minCurvature = 0x1p-56
	// Below minExponent, the edge's terms are lost in rounding.
	minExponent = -45
	// maxPeak limits ηR − η²V, so that the integrals stay far from overflow and
	// no weight underflows. The potential keeps it below about ln(T/ε), which is
	// under 150 with the most lopsided priors. Fast Squints are held to it.
	maxPeak = 300
)

// moments holds J0 to J5.
type moments [2 * expansionTerms]float64

// curvature holds what depends on V alone.
type curvature struct {
	w, root, perRoot float64
}

func newCurvature(variance float64) curvature {
	w := max(variance/4, minCurvature)
	root := math.Sqrt(w)
	return curvature{w, root, 1 / root}
}

// ceiling returns the R at which the exponent peaks at maxPeak: 2·maxPeak + 2w
// while the peak is at the edge, and 4√(maxPeak·w) once it is inside.
func (c *curvature) ceiling() float64 {
	t := min(c.root, math.Sqrt(maxPeak))
	return 2*maxPeak + t*(4*c.root-2*t)
}

// integrate sets j for the regret R.
func (c *curvature) integrate(j *moments, regret float64) {
	a := regret / 2
	if math.Abs(a) <= seriesSlope && c.w <= seriesCurvature {
		c.descend(j, a)
		return
	}

	// In t = x·√w the exponent is −2zt − t², from t = 0 to t = √w.
	z := -a * c.perRoot / 2
	y := z + c.root
	j0, j1 := tail(z)
	edge := 0.0
	if a-c.w > minExponent {
		edge = math.Exp(a - c.w)
		f0, f1 := tail(y)
		j0 -= edge * f0
		j1 -= edge * (f1 + c.root*f0)
	}
	if math.Signbit(z) && !math.Signbit(y) { // the peak is inside
		whole := math.SqrtPi * math.Exp(z*z)
		j0 += whole
		j1 -= z * whole
	}
	perW := c.perRoot * c.perRoot
	j[0], j[1] = j0*c.perRoot, j1*perW
	for k := 1; k+1 < len(j); k++ {
		j[k+1] = (float64(k)*j[k-1] - edge + a*j[k]) * (perW / 2)
	}
}

// descend runs the recurrence downward, on Jk/(k!·edge), which needs no division.
func (c *curvature) descend(j *moments, a float64) {
	edge := math.Exp(a - c.w)
	upper, lower := inverseFactorials[seriesStart+2], inverseFactorials[seriesStart+1]
	for k := seriesStart; k > 0; k-- {
		upper, lower = lower, inverseFactorials[k]+2*c.w*float64(k+1)*upper-a*lower
		if k <= len(j) {
			j[k-1] = lower * edge * factorials[k-1]
		}
	}
}

// tail returns the integrals of exp(−2zt − t²) and of t times that, from t = 0
// outward, away from the peak: to +∞, or to −∞ if z is negative.
//
// For z ≥ 0 the first is F = √π/2·erfcx(z), and the second is 1/2 − z·F, which
// cancels for large z. Their ratio K does not, and gives both: F = 1/2(z+K).
// K is a rational function with positive coefficients, good on all of [0,∞).
func tail(z float64) (f0, f1 float64) {
	x := math.Abs(z)
	x2 := x * x
	n, d := &tailNumerator, &tailDenominator
	p := (n[0] + x2*(n[2]+x2*(n[4]+x2*(n[6]+x2*n[8])))) + x*(n[1]+x2*(n[3]+x2*(n[5]+x2*(n[7]+x2*n[9]))))
	q := (d[0] + x2*(d[2]+x2*(d[4]+x2*(d[6]+x2*(d[8]+x2*d[10]))))) + x*(d[1]+x2*(d[3]+x2*(d[5]+x2*(d[7]+x2*d[9]))))
	per := 0.5 / (x*q + p)
	return math.Copysign(q*per, z), p * per
}
