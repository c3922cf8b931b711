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
