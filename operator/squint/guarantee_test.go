package squint

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// An adversary chooses an expert's loss in [0,1], seeing the learner's weights.
type adversary func(rng *rand.Rand, round, expert int, weights []float64) float64

func bit(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

var adversaries = map[string]adversary{
	"uniform": func(rng *rand.Rand, _, _ int, _ []float64) float64 { return rng.Float64() },
	"coins":   func(rng *rand.Rand, _, _ int, _ []float64) float64 { return float64(rng.IntN(2)) },
	"narrow":  func(rng *rand.Rand, _, _ int, _ []float64) float64 { return 0.5 + 0.01*rng.Float64() },
	"punish the favourite": func(_ *rand.Rand, _, expert int, weights []float64) float64 {
		return bit(weights[expert] == slices.Max(weights))
	},
	"reward the outsider": func(_ *rand.Rand, _, expert int, weights []float64) float64 {
		return bit(weights[expert] > slices.Min(weights))
	},
	"hide a winner": func(_ *rand.Rand, _, expert int, weights []float64) float64 {
		return bit(expert > 0 || weights[0] > 0.3)
	},
	"comeback": func(_ *rand.Rand, round, expert int, _ []float64) float64 {
		return bit(expert != int(bit(round > 80)))
	},
}

// The papers' claims, on the papers' problem. The test keeps its own regrets.
func TestGuarantees(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		for name, losses := range adversaries {
			for seed := range uint64(9) {
				t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) { playAgainst(t, losses, seed) })
			}
		}
	})
}

func playAgainst(t *testing.T, losses adversary, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 7))
	names := expertNames(2 + rng.IntN(9))
	s := Settings{Algorithm: Algorithm(seed % 3), Prior: map[string]float64{}}
	widest := []float64{1, 30, maxMass}[seed/3]
	var prior []float64
	for i, name := range names {
		prior = append(prior, logUniform(rng, 1/widest, widest))
		s.Prior[name] = prior[i]
	}
	l := mustNew(t, s)
	round := Round{Experts: names, Values: make([]float64, len(names))}
	mustUpdate(t, l, round)

	regrets, potential := make([]float64, len(names)), 0.0
	for number := range 250 {
		mixed := 0.0
		for i, weight := range l.Weights() {
			round.Values[i] = losses(rng, number, i, l.Weights())
			mixed += weight * round.Values[i]
		}
		if outcome := mustUpdate(t, l, round); !near(outcome.Loss, mixed, 1e-12, 0) {
			t.Fatalf("round %d: the loss is %v, want %v", number, outcome.Loss, mixed)
		}
		for i, loss := range round.Values {
			regrets[i] += mixed - loss
		}

		checkWeights(t, l)
		before := potential
		if potential = meanPotential(l, 0); math.IsNaN(potential) || potential > before+1e-11 {
			t.Fatalf("round %d: the potential rose from %v to %v", number, before, potential)
		}
		checkQuantiles(t, l, regrets, prior)
		checkDistribution(t, l, regrets, prior, rng)
	}
}

// checkQuantiles tries every ε that selects a different expert.
func checkQuantiles(t *testing.T, l *Learner, regrets, prior []float64) {
	for _, own := range regrets {
		var better, total float64
		for i, other := range regrets {
			better, total = better+prior[i]*bit(other >= own-1e-10), total+prior[i]
		}
		// With lopsided priors, ε may also admit worse experts that weigh nothing.
		regret, bound := l.QuantileRegret(better / total)
		if regret > own+1e-9 || slices.Min(prior) > 1e-9*total && regret < own-1e-9 || !(own <= bound) {
			t.Fatalf("round %d, ε=%v: the regret is %v, reported as %v under %v", l.Rounds(), better/total, own, regret, bound)
		}
	}
}

// checkDistribution draws a distribution u, and checks the guarantee in which
// KL(u‖π) takes the place of ln(1/ε).
func checkDistribution(t *testing.T, l *Learner, regrets, prior []float64, rng *rand.Rand) {
	u, sharpness := make([]float64, len(prior)), logUniform(rng, 1, 30)
	var total, mass float64
	for i := range u {
		u[i] = math.Pow(rng.ExpFloat64(), sharpness)
		total, mass = total+u[i], mass+prior[i]
	}
	if l.Settings().Algorithm == Adaptive {
		mass *= 50
	}
	var regret, variance, divergence float64
	for i := range u {
		u[i] /= total
		regret += u[i] * regrets[i]
		variance += u[i] * l.varianceOf(i)
		divergence += u[i] * math.Log(u[i]*mass/prior[i])
	}
	c := (0.5 + math.Log(float64(l.Rounds()+1))) * math.Exp(divergence)
	if bound := math.Sqrt(2*variance)*(1+math.Sqrt(2*math.Log(c))) + 5*math.Log(1+2*c); !(regret <= bound) {
		t.Fatalf("round %d: the regret against %v is %v, above %v", l.Rounds(), u, regret, bound)
	}
}

// The adversary sees each blend before it chooses the actual, and puts that on
// the far side of a rival. The blend is some rounds old when it is scored. The
// test keeps its own regrets, from the forecasts that users were given.
func TestRegretOfIssuedBlendsStaysUnderItsBound(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		for seed := range uint64(36) {
			rng := rand.New(rand.NewPCG(seed, 8))
			s := Settings{
				Algorithm: Algorithm(seed % 3), Forecasts: true, OpenRounds: 9, Guard: pick(rng, On, Off), Debias: rng.IntN(2) == 0,
				Discount: pick(rng, 1, 0.98), Loss: pick(rng, Loss{}, Loss{kind: absolute}, Loss{pinball, 0.8}),
				Prior: map[string]float64{"e0": pick(rng, 1, 1e-3, 1e3)},
			}
			l, names, delay := mustNew(t, s), expertNames(2+rng.IntN(5)), rng.IntN(4)
			regrets := map[string]float64{}
			var open []Round
			for number := range 400 {
				round := Round{Experts: names, HasIssued: true}
				for i := range names {
					value := pick(rng, rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64(), asleep)
					if i == 0 {
						value = rng.NormFloat64()
					} else if rng.IntN(60) == 0 {
						value = 1e4
					}
					round.Values = append(round.Values, value)
				}
				blend, _ := mustBlend(t, l, round)
				round.Issued, round.Actual = blend.Forecast, round.Values[0]+math.Copysign(rng.Float64(), round.Values[0]-blend.Forecast)
				if open = append(open, round); number < delay {
					continue
				}

				round, open = open[0], open[1:]
				mustUpdate(t, l, round)
				for i, name := range names {
					if x := round.Values[i]; !math.IsNaN(x) && !slices.Contains(l.SetAside(), name) {
						regrets[name] += s.Score(round.Issued, round.Actual) - s.Score(x, round.Actual)
					}
					regrets[name] *= s.Discount
				}
				most := math.Inf(-1)
				for _, name := range l.Experts() {
					most = max(most, regrets[name])
				}
				leader, regret, bound := l.Regret()
				best, _ := l.QuantileRegret(1e-9)
				if slack := 2e-9*l.scale + 1e-6; !near(regret, regrets[leader], 1e-9, 1e-6) || !near(regret, most, 1e-9, slack) || !near(best, most, 1e-9, 1e-6) || regret > bound {
					t.Fatalf("seed %d, round %d: %s leads with %v (or %v) under %v; the regrets are %v", seed, number, leader, regret, best, bound, regrets)
				}
			}
		}
	})
}
