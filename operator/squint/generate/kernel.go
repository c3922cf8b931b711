package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Each function here follows its namesake in ../kernel.go or ../integrals.go,
// which say what it computes. Where those branch, these compute both sides and
// mask, and skip a side that no lane needs.

type place = func(reg.Register) operand.Mem

func emitMix() {
	function("mixAVX2", "func(values, weights []float64) (low, high, above, mass float64)")
	values, weights := sliceParam("values"), sliceParam("weights")
	low, high := load(splat(math.Inf(1))), load(splat(math.Inf(-1)))
	eachVector("values", func(at place) {
		// Given a NaN, these keep the operand that comes first here.
		x := load(at(values))
		build.VMINPD(low, x, low)
		build.VMAXPD(high, x, high)
	})
	low, high = across(build.VMINPD, low), across(build.VMAXPD, high)

	sum, awakeWeight := zero(), zero()
	eachVector("values", func(at place) {
		x := load(at(values))
		awake := isAwake(x)
		weight := and(awake, at(weights))
		addProduct(sum, weight, and(awake, sub(x, low)))
		build.VADDPD(weight, awakeWeight, awakeWeight)
	})
	mass := across(build.VADDPD, awakeWeight)
	finish(low, high, div(across(build.VADDPD, sum), mass), mass)
}

func emitAdvance() {
	function("advanceAVX2", "func(values, scaled, regrets, squares []float64, low, above, toScaled, toUser, discount float64) (lowest, highest float64)")
	values, scaled, regrets, squares := sliceParam("values"), sliceParam("scaled"), sliceParam("regrets"), sliceParam("squares")
	low, above := floatParam("low"), floatParam("above")
	toScaled, toUser, discount := floatParam("toScaled"), floatParam("toUser"), floatParam("discount")
	lowest, highest := zero(), zero()
	eachVector("values", func(at place) {
		x := load(at(values))
		gap := and(isAwake(x), sub(above, sub(x, low)))
		r := mul(gap, toScaled)
		sum := add(r, at(scaled))
		store(sum, at(scaled))
		store(mul(r, r), at(squares))
		mulAdd(gap, toUser, at(regrets))
		store(mul(gap, discount), at(regrets))
		build.VMINPD(sum, lowest, lowest)
		build.VMAXPD(sum, highest, highest)
	})
	finish(across(build.VMINPD, lowest), across(build.VMAXPD, highest))
}

// emitExpand lays terms out a vector at a time: four J0, four J2, four J4.
func (m method) emitExpand() {
	function("expandAVX2", "func(terms, scaled, prior, squares []float64, variance float64, massSums, squareSums *[3]float64)")
	terms, scaled, prior, squares := sliceParam("terms"), sliceParam("scaled"), sliceParam("prior"), sliceParam("squares")
	c := m.newCurvature(floatParam("variance"))
	var massSums, squareSums [expansionTerms]operand.Mem
	for k := range expansionTerms {
		massSums[k], squareSums[k] = spill(zero()), spill(zero())
	}
	eachVector("scaled", func(at place) {
		j := m.integrate(c, load(at(scaled)), 2*expansionTerms)
		mass, square := load(at(prior)), load(at(squares))
		for k := range expansionTerms {
			store(mul(j[2*k], mass), operand.Mem{Base: terms, Disp: k * vectorBytes})
			odd := mul(j[2*k+1], mass)
			store(add(odd, massSums[k]), massSums[k])
			mulAdd(odd, square, squareSums[k])
			store(odd, squareSums[k])
		}
		build.ADDQ(operand.U8(expansionTerms*vectorBytes), terms)
	})
	loadAll := func(sums [expansionTerms]operand.Mem) (vectors []vec) {
		for _, sum := range sums {
			vectors = append(vectors, load(sum))
		}
		return vectors
	}
	report("massSums", loadAll(massSums))
	report("squareSums", loadAll(squareSums))
	finish()
}

func emitBlend() {
	function("blendAVX2", "func(weights, terms []float64, d float64)")
	weights, terms := sliceParam("weights"), sliceParam("terms")
	d := floatParam("d")
	halfSquare := mul(mul(d, d), splat(0.5))
	total := zero()
	eachVector("weights", func(at place) {
		term := operand.Mem{Base: terms}
		weight := load(term)
		subProduct(weight, d, term.Offset(vectorBytes))
		addProduct(weight, halfSquare, term.Offset(2*vectorBytes))
		store(weight, at(weights))
		build.VADDPD(weight, total, total)
		build.ADDQ(operand.U8(expansionTerms*vectorBytes), terms)
	})
	normalise(weights, total)
	finish()
}

func emitTally() {
	function("tallyAVX2", "func(values, scaled, variances []float64, low, above, toScaled, shrink, floor float64)")
	values, scaled, variances := sliceParam("values"), sliceParam("scaled"), sliceParam("variances")
	low, mean, toScaled := floatParam("low"), floatParam("above"), floatParam("toScaled")
	shrink, floor := floatParam("shrink"), floatParam("floor")
	shrinkTwice := mul(shrink, shrink)
	eachVector("values", func(at place) {
		x := load(at(values))
		r := mul(and(isAwake(x), sub(mean, sub(x, low))), toScaled)
		sum, variance := mul(add(r, at(scaled)), shrink), mul(add(mul(r, r), at(variances)), shrinkTwice)
		store(andNot(compare(floor, above, abs(sum)), sum), at(scaled))
		store(andNot(compare(floor, above, variance), variance), at(variances))
	})
	finish()
}

func emitSubtractSquares() {
	function("subtractSquaresAVX2", "func(regrets, values []float64, low, above float64)")
	regrets, values, low, mean := sliceParam("regrets"), sliceParam("values"), floatParam("low"), floatParam("above")
	eachVector("values", func(at place) {
		x := load(at(values))
		gap := and(isAwake(x), sub(mean, sub(x, low)))
		store(sub(load(at(regrets)), mul(gap, gap)), at(regrets))
	})
	finish()
}

func emitMixEach() {
	function("mixEachAVX2", "func(values, members []float64, low float64, sums, masses *[4]float64)")
	values, members, low := sliceParam("values"), rows("members", "values"), floatParam("low")
	var sums, masses [len(members)]vec
	for k := range members {
		sums[k], masses[k] = zero(), zero()
	}
	eachVector("values", func(at place) {
		x := load(at(values))
		awake := isAwake(x)
		height := and(awake, sub(x, low))
		for k, member := range members {
			weight := and(awake, at(member))
			addProduct(sums[k], weight, height)
			build.VADDPD(weight, masses[k], masses[k])
		}
	})
	report("sums", sums[:])
	report("masses", masses[:])
	finish()
}

// report stores each vector's sum in the named array.
func report(name string, vectors []vec) {
	out := build.Load(build.Param(name), build.GP64())
	for k, x := range vectors {
		build.VMOVSD(across(build.VADDPD, x).AsX(), operand.Mem{Base: out, Disp: 8 * k})
	}
}

func emitCombine() {
	function("combineAVX2", "func(weights, base, members []float64, shares *[4]float64)")
	weights, base := sliceParam("weights"), sliceParam("base")
	members, from := rows("members", "weights"), build.Load(build.Param("shares"), build.GP64())
	var shares [len(members)]vec
	for k := range shares {
		shares[k] = build.YMM()
		build.VBROADCASTSD(operand.Mem{Base: from, Disp: 8 * k}, shares[k])
	}
	eachVector("weights", func(at place) {
		sum := load(at(base))
		for k, member := range members {
			addProduct(sum, shares[k], at(member))
		}
		store(sum, at(weights))
	})
	finish()
}

// rows returns the starts of a slice's four parts, each as long as another slice.
func rows(name, like string) (starts [4]reg.Register) {
	length := build.Load(build.Param(like).Len(), build.GP64())
	starts[0] = sliceParam(name)
	for k := 1; k < len(starts); k++ {
		starts[k] = build.GP64()
		build.LEAQ(operand.Mem{Base: starts[k-1], Index: length, Scale: 8}, starts[k])
	}
	return starts
}

func (m method) emitWeighEach() {
	function("weighEachAVX2", "func(weights, scaled, variances, prior []float64)")
	weights, scaled, variances, prior := sliceParam("weights"), sliceParam("scaled"), sliceParam("variances"), sliceParam("prior")
	total := zero()
	eachVector("weights", func(at place) {
		c := m.newCurvature(load(at(variances)))
		// No ceiling is lower than this. Behind a branch, R need not wait for the root.
		regret := load(at(scaled))
		ifAny(compare(regret, above, splat(2*m.maxPeak)), func() { build.VMINPD(m.ceiling(c), regret, regret) })
		weight := mul(m.integrate(c, regret, 1)[0], at(prior))
		store(weight, at(weights))
		build.VADDPD(weight, total, total)
	})
	normalise(weights, total)
	finish()
}

func normalise(weights reg.Register, total vec) {
	factor := div(load(splat(1)), across(build.VADDPD, total))
	eachVector("weights", func(at place) { store(mul(factor, at(weights)), at(weights)) })
}

type curvature struct {
	w, root, perRoot, halfPerW operand.Mem
}

func (m method) newCurvature(variance vec) curvature {
	w := greater(mul(variance, splat(0.25)), splat(m.minCurvature))
	root := build.YMM()
	build.VSQRTPD(w, root)
	perRoot := div(load(splat(1)), root)
	return curvature{spill(w), spill(root), spill(perRoot), spill(mul(mul(perRoot, perRoot), splat(0.5)))}
}

func (m method) ceiling(c curvature) vec {
	t := binary(build.VMINPD, load(c.root), splat(math.Sqrt(m.maxPeak)))
	return add(mul(t, sub(mul(load(c.root), splat(4)), add(t, t))), splat(2*m.maxPeak))
}

// integrate returns the first count moments.
func (m method) integrate(c curvature, regret vec, count int) []vec {
	a := mul(regret, splat(0.5))
	exponent := sub(a, c.w)
	hasEdge := compare(exponent, above, splat(m.minExponent))
	edge := zero()
	ifAny(hasEdge, func() { build.VANDPD(hasEdge, exp(exponent), edge) })
	closed := binary(build.VORPD,
		compare(abs(a), above, splat(m.seriesSlope)),
		compare(load(c.w), above, splat(m.seriesCurvature)))

	j := make([]vec, count)
	done, series := newLabel("done"), newLabel("series")
	build.VTESTPD(closed, closed)
	build.JZ(operand.LabelRef(series))
	for k, moment := range m.ascend(c, a, edge, hasEdge, count) {
		j[k] = moment
	}
	ifAny(andNot(closed, splatBits(math.MaxUint64)), func() {
		m.descend(c, a, edge, count, func(k int, moment vec) { build.VBLENDVPD(closed, j[k], moment, j[k]) })
	})
	build.JMP(operand.LabelRef(done))
	build.Label(series)
	m.descend(c, a, edge, count, func(k int, moment vec) { store(moment, j[k]) })
	build.Label(done)
	return j
}

// ascend is the part of integrate that starts from the closed forms.
func (m method) ascend(c curvature, a, edge, hasEdge vec, count int) []vec {
	z := mul(mul(a, splat(-0.5)), c.perRoot)
	y := add(z, c.root)
	j0, j1 := m.tail(z)
	ifAny(hasEdge, func() {
		f0, f1 := m.tail(y)
		subProduct(j0, edge, f0)
		addProduct(f1, f0, c.root)
		subProduct(j1, edge, f1)
	})
	inside := andNot(y, z) // only the sign counts
	ifAny(inside, func() {
		whole := zero()
		build.VBLENDVPD(inside, exp(mul(z, z)), whole, whole)
		addProduct(j0, whole, splat(math.SqrtPi))
		subProduct(j1, whole, mul(z, splat(math.SqrtPi)))
	})

	j := []vec{mul(j0, c.perRoot)}
	if count == 1 {
		return j
	}
	j = append(j, mul(add(j1, j1), c.halfPerW))
	slope, offset := mul(a, c.halfPerW), mul(edge, c.halfPerW)
	for k := 1; k+1 < count; k++ {
		next := mul(load(splat(float64(k))), c.halfPerW)
		build.VFMSUB213PD(offset, j[k-1], next)
		addProduct(next, slope, j[k])
		j = append(j, next)
	}
	return j
}

func (m method) descend(c curvature, a, edge vec, count int, set func(k int, moment vec)) {
	w := load(c.w)
	upper, lower := load(splat(1/factorial(m.seriesStart+2))), load(splat(1/factorial(m.seriesStart+1)))
	for k := m.seriesStart; k > 0; k-- {
		next := mul(w, splat(2*float64(k+1)))
		mulAdd(next, upper, splat(1/factorial(k)))
		subProduct(next, a, lower)
		upper, lower = lower, next
		if k <= count {
			set(k-1, mul(lower, mul(edge, splat(factorial(k-1)))))
		}
	}
}

func (m method) tail(z vec) (f0, f1 vec) {
	x := abs(z)
	both := polynomials(x, m.numerator, m.denominator)
	p, q := both[0], both[1]
	mulAdd(x, q, p)
	per := div(load(splat(0.5)), x)
	return mul(withSign(q, z), per), mul(p, per)
}
