package replay

import (
	"math"
	"slices"
)

// The best fixed blend costs a series time and memory in the square of its
// experts, so it is given up past these limits.
const (
	maxBlended  = 500     // experts in a series
	maxProducts = 8 << 20 // numbers, over all series
)

// A hindsight finds the fixed weights, at least 0 and summing to 1, that would
// have had the least squared error. With errors e, that error is w'Gw for
// G = Σ ee', so the rounds need not be kept.
//
// The plain average stands in for a sleeper, as it does in the scores. It is
// kept as row 0, which is also the past of whoever joins next.
type hindsight struct {
	products [][]float64 // G's lower triangle
	errors   []float64
}

// productsOf is the size of a hindsight of so many experts.
func productsOf(experts int) int { return (experts + 1) * (experts + 2) / 2 }

// add takes a round's values, in which NaN is asleep. They may be more than
// the last round's, never fewer.
func (h *hindsight) add(values []float64, average, actual float64) {
	for n := len(h.products); n <= len(values); n++ {
		row := make([]float64, n+1)
		for j := range h.products {
			row[j], row[n] = h.products[j][0], h.products[0][0]
		}
		h.products = append(h.products, row)
	}
	h.errors = append(h.errors[:0], average-actual)
	for _, value := range values {
		if math.IsNaN(value) {
			value = average
		}
		h.errors = append(h.errors, value-actual)
	}
	for i, row := range h.products {
		e := h.errors[i]
		for j, other := range h.errors[:len(row)] {
			row[j] += e * other
		}
	}
}

// least returns the best blend's sum of squared errors.
//
// It starts from the best of the experts and the average, which is itself a
// blend of them. Each in turn then trades weight with the partner that gains
// most, as in sequential minimal optimisation. That needs no inverse, so it does
// not mind experts who copy each other, outnumber the rounds or are wild.
func (h *hindsight) least() float64 {
	const enough, maxWork = 1e-12, 500_000_000
	n := len(h.products)
	g, first := make([][]float64, n), 0
	for i := range g {
		g[i] = make([]float64, n)
		for j, product := range h.products[i] {
			g[i][j], g[j][i] = product, product
		}
		if g[i][i] < g[first][first] {
			first = i
		}
	}
	weights, slopes, start := make([]float64, n), slices.Clone(g[first]), g[first][first] // slopes = Gw
	weights[first] = 1
	loss := start
	for work := 0; work < maxWork && loss > enough*start; work += n * n {
		before := loss
		for i := range n {
			j, amount, gain := bestTrade(g, weights, slopes, i)
			weights[i], weights[j], loss = weights[i]+amount, weights[j]-amount, loss-gain
			for k := range slopes {
				slopes[k] += amount * (g[i][k] - g[j][k])
			}
		}
		if before-loss <= enough*loss {
			break
		}
	}
	return max(loss, 0)
}

// bestTrade returns from whom i should take weight, how much, and how much less
// the blend then loses.
func bestTrade(g [][]float64, weights, slopes []float64, i int) (from int, amount, gain float64) {
	for j, held := range weights {
		if fall := slopes[j] - slopes[i]; held > 0 && fall > 0 {
			curve := max(g[i][i]+g[j][j]-2*g[i][j], 0)
			moved := min(held, fall/curve)
			if saved := moved * (2*fall - moved*curve); saved > gain {
				from, amount, gain = j, moved, saved
			}
		}
	}
	return from, amount, gain
}
