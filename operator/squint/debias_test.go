package squint

import (
	"math/rand/v2"
	"testing"
)

// Both models run 3 too cold, beside noise whose deviation is 1.
func TestTheOffsetMendsASharedError(t *testing.T) {
	for _, algorithm := range []Algorithm{Variant, Original, Adaptive} {
		// The share of actuals that should lie below the forecast.
		for loss, want := range map[string]float64{"squared": 0.5, "absolute": 0.5, "percentage": 0.5, "pinball:0.9": 0.9} {
			s := parse(t, "loss", loss, "debias", "on")
			s.Algorithm, s.Forecasts = algorithm, true
			const rounds = 3000
			rng, l := rand.New(rand.NewPCG(6, 6)), mustNew(t, s)
			var below, lost, ideal float64
			for range rounds {
				actual := 100 + rng.NormFloat64()
				outcome := mustUpdate(t, l, roundOf("a b", 96.9, 97.1).against(actual))
				below, lost = below+bit(actual < outcome.Forecast)/rounds, lost+outcome.Loss
				ideal += s.Score(100+1.2816*bit(want > 0.5), actual)
			}
			if !near(below, want, 0, 0.02) || lost > 1.1*ideal {
				t.Errorf("%v, %s: %.3f of the actuals were below, at %.3f times the ideal loss", algorithm, loss, below, lost/ideal)
			}
		}
	}
}

func TestTheOffsetComesBack(t *testing.T) {
	for name, round := range map[string]func(number int, noise float64) Round{
		"from a wild value in the first round": func(number int, noise float64) Round {
			if number == 0 {
				return roundOf("a b", 1e7, 401).against(400)
			}
			return roundOf("a b", 399, 401).against(400 + noise)
		},
		"from a large fall in level": func(number int, noise float64) Round {
			if number < 20 {
				return roundOf("a b", 3.8e6, 3.9e6).against(4e6 + 1e4*noise)
			}
			return roundOf("a b", 399, 401).against(400 + noise)
		},
	} {
		rng, l := rand.New(rand.NewPCG(7, 7)), mustNew(t, Settings{Forecasts: true, Debias: true})
		for number := range 150 {
			mustUpdate(t, l, round(number, rng.NormFloat64()))
		}
		if !near(l.Offset(), 0, 0, 8) {
			t.Errorf("%s: after 150 rounds it is %v, on a series near 400", name, l.Offset())
		}
	}
}

// Both models run 5 or 6 too high, until the series and they have fallen to 0.
func TestTheOffsetGoesBelowZeroOnlyAfterTheSeries(t *testing.T) {
	for first, wantNegative := range map[float64]bool{7: false, -1: true} {
		l := mustNew(t, Settings{Forecasts: true, Debias: true})
		for _, actual := range []float64{first, 6, 5, 4, 3, 2, 1, 0, 0, 0, 0} {
			mustUpdate(t, l, roundOf("a b", actual+6, actual+5).against(actual))
			l = unmarshal(t, marshal(t, l))
		}
		round := roundOf("a b", 0.2, 0.1).against(0)
		blend, err := l.Blend(round.Experts, round.Values, make([]float64, 2))
		if err != nil {
			t.Fatal(err)
		}
		outcome := mustUpdate(t, l, round)
		if blend.Forecast < 0 != wantNegative || outcome.Forecast != blend.Forecast || !near(blend.Forecast-blend.Offset, 0.15, 0, 0.05) {
			t.Errorf("after a first actual of %v, the blend is %+v and the round's forecast %v", first, blend, outcome.Forecast)
		}
	}
}
