//go:build !amd64 || purego

package squint

func mix(values, weights []float64) mixture { return mixPortable(values, weights) }

func advance(values, scaled, regrets, squares []float64, m *move) (lowest, highest float64) {
	return advancePortable(values, scaled, regrets, squares, m)
}

func expand(terms, scaled, prior, squares []float64, variance float64, b *balance) {
	expandPortable(terms, scaled, prior, squares, variance, b)
}

func blend(weights, terms []float64, d float64) { blendPortable(weights, terms, d) }

func weighEach(weights, scaled, variances, prior []float64) {
	weighEachPortable(weights, scaled, variances, prior)
}

func tallyEach(values, scaled, variances []float64, low, above, toScaled, shrink, floor float64) {
	tallyPortable(values, scaled, variances, low, above, toScaled, shrink, floor)
}

func combine(weights, base, members []float64, shares *[lanes]float64) {
	combinePortable(weights, base, members, shares)
}

func subtractSquares(regrets, values []float64, low, above float64) {
	subtractSquaresPortable(regrets, values, low, above)
}

func mixEach(values, members []float64, low float64, sums, masses *[lanes]float64) {
	mixEachPortable(values, members, low, sums, masses)
}
