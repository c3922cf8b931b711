package squint

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A fault changes the best model's forecast in some rounds. Errors count from
// the round in which it begins.
type fault struct {
	from, to int
	change   func(forecast float64) float64
}

func stuckAt(x float64) func(float64) float64 { return func(float64) float64 { return x } }

const faultRounds = 1000

var faults = map[string]fault{
	"stuck":                 {300, faultRounds, stuckAt(1e6)},
	"stuck from the start":  {0, faultRounds, stuckAt(1e6)},
	"stuck at zero":         {300, faultRounds, stuckAt(0)},
	"stuck in range":        {300, faultRounds, stuckAt(100)},
	"infinite":              {300, faultRounds, stuckAt(math.Inf(1))},
	"in a smaller unit":     {300, faultRounds, func(x float64) float64 { return 1000 * x }},
	"in a larger unit":      {300, faultRounds, func(x float64) float64 { return x / 1000 }},
	"wild for a burst":      {300, 320, func(x float64) float64 { return 1e23 * math.Sin(1e3*x) }},
	"wild in the first one": {0, 1, stuckAt(1e23)},
}

// rmse plays a series near 100 with three models, of which one has the fault.
func rmse(t *testing.T, s Settings, seed uint64, f fault) float64 {
	rng, l, sum := rand.New(rand.NewPCG(seed, 5)), mustNew(t, s), 0.0
	for number := range faultRounds {
		level := 100 + 10*math.Sin(float64(number)/20)
		round := roundOf("a b c", level+0.5*rng.NormFloat64(), level+0.5*rng.NormFloat64(), level+0.5*rng.NormFloat64())
		if number >= f.from && number < f.to {
			round.Values[0] = f.change(round.Values[0])
		}
		if outcome := mustUpdate(t, l, round.against(level+rng.NormFloat64())); number >= f.from {
			sum += outcome.Loss
		}
	}
	return math.Sqrt(sum / float64(faultRounds-f.from))
}

func TestABrokenModelCostsLittle(t *testing.T) {
	for name, f := range faults {
		for _, s := range []Settings{{Algorithm: Adaptive}, {Algorithm: Adaptive, Debias: true}, {Guard: On}, {Algorithm: Original, Guard: On}} {
			s.Forecasts = true
			for seed := range uint64(5) {
				healthy, broken := rmse(t, s, seed, fault{from: f.from}), rmse(t, s, seed, f)
				if seed == 0 {
					t.Logf("%s, %v %v: %.3f", name, s.Algorithm, s.Debias, broken/healthy)
				}
				if !(broken <= 1.2*healthy) {
					t.Errorf("%s, %+v, seed %d: the RMSE is %.3g, and %.3g when healthy", name, s, seed, broken, healthy)
				}
			}
		}
	}
	if unguarded := rmse(t, Settings{Algorithm: Adaptive, Forecasts: true, Guard: Off}, 0, faults["stuck"]); unguarded < 1000 {
		t.Errorf("the fault is harmless: without the guard the RMSE is %v", unguarded)
	}
}

func TestWhoIsSetAside(t *testing.T) {
	l, inf := mustNew(t, Settings{Forecasts: true, Guard: On}), math.Inf(1)
	play := func(story string, round Round, count int, aside, experts string) {
		t.Helper()
		outcome := mustUpdate(t, l, round)
		l = unmarshal(t, marshal(t, l))
		if outcome.SetAside != count || strings.Join(l.SetAside(), " ") != aside || strings.Join(l.Experts(), " ") != experts {
			t.Fatalf("%s: %d were set aside, and then %v of %v", story, outcome.SetAside, l.SetAside(), l.Experts())
		}
		checkWeights(t, l)
	}
	play("two votes are too few, and infinity has none", roundOf("a b z", 10, 1e9, inf).against(10), 1, "z", "a b")
	play("the last actual is the third vote", roundOf("b a", 1e9, 11).against(12), 1, "b", "a b")
	play("a skipped round changes nothing", roundOf("a c", inf, -inf).against(12), 2, "b", "a b")
	play("all may move together", roundOf("a b c", 500, 501, 502).against(500), 0, "", "a b c")
	play("a lone forecast may be far out", roundOf("a", 4e5).against(500), 0, "", "a b c")
	play("but not a thousand times", roundOf("a", 1e9).against(500), 1, "", "a b c")
	play("two of five", roundOf("c b a d e", 1e9, -1e9, 500, 501, 502).against(500), 2, "b c", "a b c d e")

	l.Retire("c")
	play("a retired model is off the list", Round{}, 0, "b", "a b d e")
	l.Retire("a", "d", "e")
	play("so is the last one left", Round{}, 0, "", "b")

	l = mustNew(t, l.Settings())
	play("an idle series has the width 1", roundOf("a b c d e", 0, 0, 0, 3, 2e9).against(0), 1, "e", "a b c d")
	l = mustNew(t, l.Settings())
	play("a flat one has its size", roundOf("a b c d e", 50, 50, 50, 200, 201).against(50), 1, "e", "a b c d")
}

func TestTheFirstModelOfANightIsGuarded(t *testing.T) {
	l, weights := mustNew(t, Settings{Forecasts: true, Guard: On, OpenRounds: 5}), make([]float64, 1)
	for _, actual := range []float64{400, 410, 405} {
		mustUpdate(t, l, roundOf("a b", 400, 404).against(actual))
	}
	if blend, err := l.Blend([]string{"a"}, []float64{4.7e30}, weights); err != nil || !math.IsNaN(blend.Forecast) || weights[0] != -1 {
		t.Errorf("the blend is %v with the weights %v, and the error %v", blend, weights, err)
	}
}

func TestALoneModelIsBelievedOnceTheActualBearsItOut(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Guard: On})
	for range 5 {
		mustUpdate(t, l, roundOf("a", 0).against(0))
	}
	if first := mustUpdate(t, l, roundOf("a", 5000).against(5100)); first.Played || !first.GuardMoved || first.SetAside != 1 || !math.IsNaN(first.Forecast) {
		t.Errorf("the first round at the new level gave %+v", first)
	}
	l = unmarshal(t, marshal(t, l))
	if second := mustUpdate(t, l, roundOf("a", 5050).against(5100)); second.Forecast != 5050 {
		t.Errorf("the second gave %+v", second)
	}
}

func TestAWrongActualDoesNotBlindTheGuard(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Guard: On})
	for _, actual := range []float64{400, 410, 405, -9999, 402} {
		mustUpdate(t, l, roundOf("a b c", 400, 404, 408).against(actual))
		l = unmarshal(t, marshal(t, l))
	}
	if outcome := mustUpdate(t, l, roundOf("a b c", 400, 404, 4000).against(403)); outcome.SetAside != 1 {
		t.Errorf("ten times the series passed: %+v", outcome)
	}
}

func TestStrangersCannotSwellTheState(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Guard: On})
	mustUpdate(t, l, roundOf("y z", 1, 1))
	round := roundOf("y z", 1, math.Inf(1))
	for i := range 500 {
		round.Experts, round.Values = append(round.Experts, fmt.Sprintf("%0200d", i)), append(round.Values, math.Inf(1))
	}
	outcome := mustUpdate(t, l, round)
	aside := unmarshal(t, marshal(t, l)).SetAside()
	if outcome.SetAside != 501 || len(aside) != 6 || aside[5] != "z" || l.BinarySize() > l.MaxBinarySize(2, 2) {
		t.Errorf("%d were set aside and %d are named, in up to %d bytes", outcome.SetAside, len(aside), l.BinarySize())
	}
}

func TestMedian(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	for range 3000 {
		xs, kinds := make([]float64, 1+rng.IntN(200)), pick(rng, 1, 2, 5, 1000)
		for i := range xs {
			xs[i] = float64(rng.IntN(kinds) - 1)
		}
		sorted := slices.Sorted(slices.Values(xs))
		if got, want := median(xs), (sorted[(len(xs)-1)/2]+sorted[len(xs)/2])/2; got != want {
			t.Fatalf("the median of %v is %v, want %v", sorted, got, want)
		}
	}
}
