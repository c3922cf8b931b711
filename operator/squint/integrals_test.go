package squint

import (
	"math"
	"math/rand/v2"
	"testing"
)

// kernelIntegrals returns I0 and I1 as the kernel has them at base+offset, from
// its expansion at base. The expert shares its vector with others from all regions.
func kernelIntegrals(r, base, offset float64) (i0, i1 float64) {
	var terms [expansionTerms * lanes]float64
	var b balance
	scaled, prior := []float64{r, 0, -3, -500}, []float64{1, 0, 0, 0}
	expand(terms[:], scaled, prior, prior, base, &b)
	d := offset / 4
	i1 = (b.mass[0] - d*b.mass[1] + d*d/2*b.mass[2]) / 4

	// The first term is J0 at base. Beside a twin that does not move, the
	// weights show how far the expansion takes it.
	var pair [2 * len(terms)]float64
	copy(pair[:], terms[:])
	pair[len(terms)] = terms[0]
	weights := make([]float64, 2*lanes)
	blend(weights, pair[:], d)
	return terms[0] / 2 * weights[0] / weights[lanes], i1
}

// ownIntegral returns I0 as the original algorithm has it, knowing I0(0,0) = 1/2.
func ownIntegral(r, v float64) float64 {
	weights := make([]float64, lanes)
	weighEach(weights, []float64{0, 7, r, -90}, []float64{0, 30, v, 1}, []float64{1, 1, 1, 1})
	return weights[2] / weights[0] / 2
}

func TestIntegralsMatchTheOracle(t *testing.T) {
	_, rows := readTable(t, "vectors/integrals.tsv", '\t')
	eachKernel(t, func(t *testing.T) {
		for _, row := range rows {
			x := numbers(t, row)
			i0, i1 := kernelIntegrals(x[0], x[1], 0)
			own := ownIntegral(x[0], x[1])
			if !near(math.Log(i0), x[2], 0, 1e-11) || !near(math.Log(own), x[2], 0, 1e-11) || !near(math.Log(i1), x[3], 0, 1e-11) {
				t.Errorf("%v: got %v (%v for original) and %v", row, math.Log(i0), math.Log(own), math.Log(i1))
			}
		}
	})
}

// randomPoint draws an R and a V that a learner could hold, often near the
// borders between the methods.
func randomPoint(rng *rand.Rand) (r, v float64) {
	for {
		switch rng.IntN(4) {
		case 0:
			r, v = logUniform(rng, 1e-6, 1e15), logUniform(rng, 1e-25, 1e15)
		case 1:
			r, v = logUniform(rng, 0.1, 300), logUniform(rng, 1e-4, 1000)
		case 2:
			r, v = 2*seriesSlope*(0.9+0.2*rng.Float64()), 8*seriesCurvature*rng.Float64()
		default:
			v = logUniform(rng, 0.2, 1e6)
			r = math.Sqrt(v) * logUniform(rng, 0.01, 40)
		}
		if rng.IntN(2) == 0 {
			r = -r
		}
		if peak(r, v) <= maxPeak {
			return r, v
		}
	}
}

func logUniform(rng *rand.Rand, lo, hi float64) float64 {
	return lo * math.Pow(hi/lo, rng.Float64())
}

func quadratureIntegrals(r, v float64) (i0, i1 float64) {
	i0, _ = quadrature(r, v, func(_, exponent float64) float64 { return math.Exp(exponent) })
	i1, _ = quadrature(r, v, func(eta, exponent float64) float64 { return eta * math.Exp(exponent) })
	return i0, i1
}

func TestIntegralsMatchQuadrature(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 1))
		for range 5000 {
			r, v := randomPoint(rng)
			i0, i1 := kernelIntegrals(r, v, 0)
			own := ownIntegral(r, v)
			if want0, want1 := quadratureIntegrals(r, v); !near(i0, want0, 1e-12, 0) || !near(own, want0, 1e-12, 0) || !near(i1, want1, 1e-12, 0) {
				t.Fatalf("R=%v V=%v: relative errors are %g, %g and %g", r, v, i0/want0-1, own/want0-1, i1/want1-1)
			}
		}
	})
}

// A fast Squint's R may lie anywhere. Beyond the ceiling it counts as on it.
func TestOwnIntegralsDoNotOverflow(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		for _, v := range []float64{0, 1, 1199, 1201, 1e6, 1e18} {
			c := newCurvature(v)
			want, _ := quadratureIntegrals(c.ceiling(), v)
			if got := ownIntegral(1e17, v); !near(peak(c.ceiling(), v), maxPeak, 1e-12, 0) || !near(got, want, 1e-11, 0) {
				t.Errorf("V=%v: the ceiling %v gives %v, want %v", v, c.ceiling(), got, want)
			}
		}
	})
}

func TestExpansionHoldsWithinItsReach(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(2, 2))
		for range 5000 {
			r, base := randomPoint(rng)
			stable, accurate := reach(base, min(r, 0), max(r, 0))
			offset := min(stable, accurate, 1)
			if rng.IntN(2) == 0 {
				offset = -min(offset, base)
			}
			i0, i1 := kernelIntegrals(r, base, offset)
			if want0, want1 := quadratureIntegrals(r, base+offset); !near(i0, want0, 1e-11, 0) || !near(i1, want1, 1e-11, 0) {
				t.Fatalf("R=%v V=%v%+g: relative errors are %g and %g", r, base, offset, i0/want0-1, i1/want1-1)
			}
		}
	})
}
