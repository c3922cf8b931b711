package squint

import "math"

// This file has every loop over the experts that a round needs, in plain Go.
// Each has a twin in vector instructions, and the function without a suffix
// chooses between them. All slices are padded to whole vectors; a padding lane
// is an expert that is always asleep and has no prior mass.

const (
	lanes = 4
	// expansionTerms is the length of the Taylor series that moves V a little.
	expansionTerms = 3
)

func padded(n int) int { return (n + lanes - 1) / lanes * lanes }

// mixPortable describes the values that are not NaN. With none, low > high.
func mixPortable(values, weights []float64) mixture {
	m := mixture{low: math.Inf(1), high: math.Inf(-1)}
	for _, x := range values {
		if x < m.low {
			m.low = x
		}
		if x > m.high {
			m.high = x
		}
	}
	weights = weights[:len(values)]
	for i, x := range values {
		if !math.IsNaN(x) {
			m.above += weights[i] * (x - m.low)
			m.mass += weights[i]
		}
	}
	m.above /= m.mass
	return m
}

// advancePortable applies a move to R and G, and sets squares to r². It returns
// the least and the greatest of 0 and the new R.
func advancePortable(values, scaled, regrets, squares []float64, m *move) (lowest, highest float64) {
	scaled, regrets, squares = scaled[:len(values)], regrets[:len(values)], squares[:len(values)]
	for i, x := range values {
		gap := m.above - (x - m.low)
		if math.IsNaN(x) {
			gap = 0
		}
		r := m.toScaled * gap
		sum := scaled[i] + r
		scaled[i], squares[i] = sum, r*r
		regrets[i] = m.discount * (regrets[i] + m.toUser*gap)
		if sum < lowest {
			lowest = sum
		}
		if sum > highest {
			highest = sum
		}
	}
	return lowest, highest
}

// expandPortable evaluates the integrals at a shared variance. It sums the odd
// moments into b, and writes π·J0, π·J2 and π·J4 to terms, for blend.
func expandPortable(terms, scaled, prior, squares []float64, variance float64, b *balance) {
	c := newCurvature(variance)
	*b = balance{}
	var j moments
	for i, mass := range prior {
		c.integrate(&j, scaled[i])
		own := terms[expansionTerms*i:][:expansionTerms]
		for k := range expansionTerms {
			own[k] = mass * j[2*k]
			odd := mass * j[2*k+1]
			b.mass[k] += odd
			b.squares[k] += odd * squares[i]
		}
	}
}

// blendPortable sets the weights from expand's terms, with w greater by d.
func blendPortable(weights, terms []float64, d float64) {
	total := 0.0
	for i := range weights {
		own := terms[expansionTerms*i:][:expansionTerms]
		weights[i] = own[0] - d*(own[1]-d/2*own[2])
		total += weights[i]
	}
	multiply(weights, 1/total)
}

// tallyPortable moves R as advance does, adds r² to each player's own V, and
// shrinks both. What is then smaller than floor becomes 0.
func tallyPortable(values, scaled, variances []float64, low, above, toScaled, shrink, floor float64) {
	scaled, variances = scaled[:len(values)], variances[:len(values)]
	for i, x := range values {
		gap := above - (x - low)
		if math.IsNaN(x) {
			gap = 0
		}
		r := toScaled * gap
		scaled[i], variances[i] = (scaled[i]+r)*shrink, (variances[i]+float64(r*r))*(shrink*shrink)
		if math.Abs(scaled[i]) < floor {
			scaled[i] = 0
		}
		if variances[i] < floor {
			variances[i] = 0
		}
	}
}

// subtractSquaresPortable takes each awake expert's squared gap from its regret.
func subtractSquaresPortable(regrets, values []float64, low, above float64) {
	regrets = regrets[:len(values)]
	for i, x := range values {
		if gap := above - (x - low); !math.IsNaN(gap) {
			regrets[i] -= gap * gap
		}
	}
}

// mixEachPortable is mix for the members' weights, which lie one after another,
// once low is known. It leaves the division of each sum by its mass to the caller.
func mixEachPortable(values, members []float64, low float64, sums, masses *[lanes]float64) {
	for k := range sums {
		sums[k], masses[k] = 0, 0
		for i, weight := range members[k*len(values):][:len(values)] {
			if x := values[i]; !math.IsNaN(x) {
				sums[k] += weight * (x - low)
				masses[k] += weight
			}
		}
	}
}

// combinePortable sets each weight to its base plus the members' weights, which
// lie one after another, times their shares.
func combinePortable(weights, base, members []float64, shares *[lanes]float64) {
	for i := range weights {
		sum := base[i]
		for k, share := range shares {
			sum += share * members[k*len(weights)+i]
		}
		weights[i] = sum
	}
}

// weighEachPortable sets the weights from a variance for each expert. It holds R
// under its ceiling, which only a fast Squint could pass.
func weighEachPortable(weights, scaled, variances, prior []float64) {
	total := 0.0
	var j moments
	for i, mass := range prior {
		c := newCurvature(variances[i])
		c.integrate(&j, min(scaled[i], c.ceiling()))
		weights[i] = mass * j[0]
		total += weights[i]
	}
	multiply(weights, 1/total)
}
