//go:build !purego

package squint

import "golang.org/x/sys/cpu"

// useVectors is a variable so that tests can run both kernels.
var useVectors = cpu.X86.HasAVX2 && cpu.X86.HasFMA

func mix(values, weights []float64) (m mixture) {
	if !useVectors {
		return mixPortable(values, weights)
	}
	m.low, m.high, m.above, m.mass = mixAVX2(values, weights)
	return m
}

func advance(values, scaled, regrets, squares []float64, m *move) (lowest, highest float64) {
	if !useVectors {
		return advancePortable(values, scaled, regrets, squares, m)
	}
	return advanceAVX2(values, scaled, regrets, squares, m.low, m.above, m.toScaled, m.toUser, m.discount)
}

func expand(terms, scaled, prior, squares []float64, variance float64, b *balance) {
	if !useVectors {
		expandPortable(terms, scaled, prior, squares, variance, b)
		return
	}
	expandAVX2(terms, scaled, prior, squares, variance, &b.mass, &b.squares)
}

func blend(weights, terms []float64, d float64) {
	if !useVectors {
		blendPortable(weights, terms, d)
		return
	}
	blendAVX2(weights, terms, d)
}

func weighEach(weights, scaled, variances, prior []float64) {
	if !useVectors {
		weighEachPortable(weights, scaled, variances, prior)
		return
	}
	weighEachAVX2(weights, scaled, variances, prior)
}

func tallyEach(values, scaled, variances []float64, low, above, toScaled, shrink, floor float64) {
	if !useVectors {
		tallyPortable(values, scaled, variances, low, above, toScaled, shrink, floor)
		return
	}
	tallyAVX2(values, scaled, variances, low, above, toScaled, shrink, floor)
}

func combine(weights, base, members []float64, shares *[lanes]float64) {
	if !useVectors {
		combinePortable(weights, base, members, shares)
		return
	}
	combineAVX2(weights, base, members, shares)
}

func subtractSquares(regrets, values []float64, low, above float64) {
	if !useVectors {
		subtractSquaresPortable(regrets, values, low, above)
		return
	}
	subtractSquaresAVX2(regrets, values, low, above)
}

func mixEach(values, members []float64, low float64, sums, masses *[lanes]float64) {
	if !useVectors {
		mixEachPortable(values, members, low, sums, masses)
		return
	}
	mixEachAVX2(values, members, low, sums, masses)
}
