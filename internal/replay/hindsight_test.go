package replay

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// bestBySupport is the slow way to the best blend of errors' columns: it solves
// the least squares for every set of experts, and keeps the best solution that
// has no negative weight.
func bestBySupport(errors [][]float64) float64 {
	best := math.Inf(1)
	for set := 1; set < 1<<len(errors); set++ {
		var columns [][]float64
		for i, column := range errors {
			if set>>i&1 == 1 {
				columns = append(columns, column)
			}
		}
		if weights, loss := affineFit(columns); slices.Min(weights) >= 0 {
			best = min(best, loss)
		}
	}
	return best
}

// affineFit finds the weights of any sign that sum to 1, by Gram-Schmidt on
// the columns' differences from the first. They are NaN if those are dependent.
func affineFit(columns [][]float64) (weights []float64, loss float64) {
	rounds := len(columns[0])
	dot := func(a, b []float64) (sum float64) {
		for t := range rounds {
			sum += a[t] * b[t]
		}
		return sum
	}
	subtract := func(from []float64, times float64, b []float64) {
		for t := range from {
			from[t] -= times * b[t]
		}
	}
	extended := func(i int) []float64 { // the column, and then the weights that make it
		v := append(slices.Clone(columns[i]), make([]float64, len(columns))...)
		v[rounds+i] = 1
		return v
	}
	residual := extended(0)
	var basis [][]float64
	for i := 1; i < len(columns); i++ {
		v := extended(i)
		subtract(v, 1, extended(0))
		size := dot(v, v)
		for _, b := range basis {
			subtract(v, dot(v, b)/dot(b, b), b)
		}
		if dot(v, v) <= 1e-20*size {
			return []float64{math.NaN()}, 0
		}
		basis = append(basis, v)
		subtract(residual, dot(residual, v)/dot(v, v), v)
	}
	return residual[rounds:], dot(residual, residual)
}

func TestBestFixedBlendMatchesAnExhaustiveSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 10))
	for trial := range 300 {
		experts, rounds, scale := 1+random.IntN(6), 1+random.IntN(40), math.Pow10(random.IntN(41)-20)
		sleep, copied := random.Float64()*float64(trial%2), trial%3 == 0
		errors := make([][]float64, experts)
		var lines []line
		for round := range rounds {
			actual, shared := scale*random.NormFloat64(), random.NormFloat64()
			values := make([]float64, experts)
			var awake []float64
			for i := range values {
				values[i] = actual + scale*(shared*float64(i%3-1)+float64(i)/3*random.NormFloat64())
				if i == 1 && copied {
					values[i] = values[0]
				}
				if i > 0 && random.Float64() < sleep || i == 4 && round < rounds/2 {
					values[i] = asleep
				} else {
					awake = append(awake, values[i])
				}
			}
			for i, value := range values {
				if math.IsNaN(value) {
					value = mean(awake)
				}
				errors[i] = append(errors[i], value-actual)
			}
			lines = append(lines, line{"s", actual, values})
		}
		all := run(t, file(true, lines...), Options{Compare: true}).Parts[0].Overall
		if got, want := all.fixed.Loss, bestBySupport(errors); !(math.Abs(got-want) <= 1e-6*want+1e-9*all.Best().Loss) {
			t.Errorf("trial %d, %d models, %d rounds: got %v, want %v", trial, experts, rounds, got, want)
		}
	}
}

func TestBestFixedBlendIgnoresAWildExpert(t *testing.T) {
	// Half each of a and b misses by 1, 0, 0 and -1.
	all := run(t, file(true,
		line{"s", 0, []float64{3, -1, 0}}, line{"s", 0, []float64{2, -2, 1e60}},
		line{"s", 0, []float64{-2, 2, 0}}, line{"s", 0, []float64{1, -3, 0}},
	), Options{Compare: true}).Parts[0].Overall
	expect(t, "the loss", all.fixed.Loss, 2.0)
}

func TestBestFixedBlendIsGivenUpBeyondItsBudget(t *testing.T) {
	for _, c := range []struct {
		streams, experts int
		found            bool
	}{{1, maxBlended, true}, {1, maxBlended + 1, false}, {maxProducts/productsOf(maxBlended) + 1, maxBlended, false}} {
		rows := wavy(c.streams, c.streams, c.experts)
		rows.forecasts = true
		text := summaryOf(t, run(t, rows, Options{Compare: true}))
		if strings.Contains(text, "\nBest fixed blend") != c.found || strings.Contains(text, "too many models") == c.found {
			t.Errorf("%+v:\n%s", c, text)
		}
	}
}
