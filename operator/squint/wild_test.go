package squint

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// A wildGame combines every extension with the most awkward accepted input.
type wildGame struct {
	rng      *rand.Rand
	settings Settings
	names    []string

	// The regime, which changes now and then.
	level, spread, sleepiness float64
	favourite                 int
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func newWildGame(seed uint64) *wildGame {
	rng := rand.New(rand.NewPCG(seed, 11))
	g := &wildGame{rng: rng, names: expertNames(pick(rng, 1, 2, 3, 4, 5, 9, 17))}
	g.settings = Settings{
		Algorithm: pick(rng, Variant, Variant, Original, Adaptive, Adaptive),
		Range:     pick(rng, Range{}, Range{Auto: true}, Range{Auto: true}, Range{Lo: -1e100, Hi: 1e100}, Range{Hi: 1e-100}, Range{Lo: 1, Hi: 1 + 1e-15}),
		Discount:  pick(rng, 1, 1, 1, 1, 0.999, 0.9, 0.1, 1e-200, 5e-324),
		Forecasts: rng.IntN(2) == 0,
		Loss:      pick(rng, Loss{}, Loss{kind: absolute}, Loss{kind: percentage}, Loss{pinball, 0.3}, Loss{pinball, 1e-300}),
		Prior:     map[string]float64{},
	}
	g.settings.Guard, g.settings.Debias, g.settings.OpenRounds = pick(rng, 0, On, Off), rng.IntN(3) == 0, pick(rng, 0, 0, 5)
	g.settings.RetireAfter = pick(rng, 0, 0, 0, 0, 0, 0, 1, 4)
	for _, name := range g.names[:rng.IntN(len(g.names)+1)] {
		g.settings.Prior[name] = pick(rng, minMass, maxMass, logUniform(rng, minMass, maxMass))
	}
	g.changeRegime()
	return g
}

func (g *wildGame) size() float64 {
	return pick(g.rng, 0, 5e-324, 2e-323, 1e-310, 3e-300, 1e-160, 1e-9, 1, 1, 1, 1e9, 1e100)
}

func (g *wildGame) changeRegime() {
	g.level = g.size() * pick(g.rng, 1.0, -1)
	g.spread = pick(g.rng, g.size(), g.size(), g.level*4e-16, g.level*1e-12)
	g.sleepiness, g.favourite = pick(g.rng, 0, 0, 0.2, 0.8), g.rng.IntN(len(g.names))
}

// value returns an accepted value, the share of the way up the regime's spread.
func (g *wildGame) value(share float64) float64 {
	if r := g.settings.canonical().Range; !r.Auto {
		return min(r.Lo+share*(r.Hi-r.Lo), r.Hi)
	}
	if g.rng.IntN(400) == 0 {
		return g.size()
	}
	return min(max(g.level+share*g.spread, -maxValue), maxValue)
}

// next draws a round. It tends to punish the expert with the most weight.
func (g *wildGame) next(l *Learner) Round {
	if g.rng.IntN(100) == 0 {
		g.changeRegime()
	}
	heaviest := ""
	if weights := l.Weights(); len(weights) > 0 {
		heaviest = l.Experts()[slices.Index(weights, slices.Max(weights))]
	}
	round := Round{Actual: g.value(pick(g.rng, 0, 0, 0, 0.5, -1, 2))}
	for i, name := range g.names {
		value := g.value(pick(g.rng, 1, g.rng.Float64()))
		switch {
		case g.rng.Float64() < g.sleepiness:
			value = math.NaN()
		case g.settings.Guarded() && g.rng.IntN(40) == 0:
			value = pick(g.rng, math.Inf(1), math.Inf(-1), 2e100, 1e23)
		case i == g.favourite:
			value = g.value(0)
		case name == heaviest:
			value = g.value(1)
		}
		if !math.IsNaN(value) || g.rng.IntN(2) == 0 {
			round.Experts, round.Values = append(round.Experts, name), append(round.Values, value)
		}
	}
	if g.rng.IntN(50) == 0 {
		round.Actual = math.NaN()
	}
	if g.settings.Forecasts && g.settings.OpenRounds > 0 && g.rng.IntN(2) == 0 {
		round.Issued, round.HasIssued = g.value(g.rng.Float64()), true
	}
	return round
}

// retiring returns experts to retire, usually none.
func (g *wildGame) retiring() []string {
	if g.rng.IntN(150) > 0 {
		return nil
	}
	return g.names[g.rng.IntN(len(g.names)):]
}

// update allows only the errors that a percentage of a tiny actual may cause.
func (g *wildGame) update(t *testing.T, l *Learner, round Round) Outcome {
	outcome, err := l.Update(round)
	var refusal *RoundError
	if err != nil && (!errors.As(err, &refusal) || g.settings.Loss.kind != percentage || math.Abs(round.Actual) > 1e-150) {
		t.Fatalf("%v: %v", round, err)
	}
	return outcome
}

func eachWildGame(t *testing.T, games uint64, test func(*testing.T, *wildGame)) {
	eachKernel(t, func(t *testing.T) {
		for seed := range games {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, newWildGame(seed)) })
		}
	})
}

func finite(numbers ...float64) bool {
	return !slices.ContainsFunc(numbers, func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) })
}

func TestGuaranteeHoldsOnWildInput(t *testing.T) {
	eachWildGame(t, 500, func(t *testing.T, g *wildGame) {
		l := mustNew(t, g.settings)
		retired := 0.0 // the potential that they took along, which may be negative
		for number := range 400 {
			retiring := g.retiring()
			for i, name := range l.Experts() {
				if slices.Contains(retiring, name) {
					retired += potentialOf(l, i)
				}
			}
			l.Retire(retiring...)
			checkWeights(t, l)
			if outcome := g.update(t, l, g.next(l)); !outcome.Played {
				continue
			} else if !finite(outcome.Loss) || finite(outcome.Forecast) != g.settings.Forecasts {
				t.Fatalf("round %d: the outcome is %v", number, outcome)
			}
			checkWeights(t, l)
			_, regret, bound := l.Regret()
			quantileRegret, quantileBound := l.QuantileRegret(1 - g.rng.Float64())
			if !finite(regret, bound, quantileRegret, quantileBound) || regret > bound || quantileRegret > quantileBound {
				t.Fatalf("round %d: regrets %v and %v have the bounds %v and %v", number, regret, quantileRegret, bound, quantileBound)
			}
			if number%20 == 0 && g.settings.RetireAfter == 0 { // or some left unseen
				if potential := meanPotential(l, retired); !(potential <= l.slack+1e-9) {
					t.Fatalf("round %d: the potential %v is above the slack %v", number, potential, l.slack)
				}
			}
		}
	})
}

// One learner is left alone. Its twin is stored, cloned and read between
// rounds, and gets the experts that it knows in a random order.
func TestResultsDependOnlyOnTheRounds(t *testing.T) {
	eachWildGame(t, 150, func(t *testing.T, g *wildGame) {
		quiet, busy := mustNew(t, g.settings), mustNew(t, g.settings)
		for number := range 200 {
			retiring := g.retiring()
			quiet.Retire(retiring...)
			busy.Retire(retiring...)
			busy = unmarshal(t, marshal(t, busy))
			round := g.next(busy)
			want := g.update(t, quiet, round)

			busy.Regret()
			busy.QuantileRegret(0.5)
			mustBlend(t, busy, round)
			original, before := busy, marshal(t, busy)
			busy = busy.Clone()
			if newcomers(busy, round) <= 1 { // the order of joining matters
				g.rng.Shuffle(len(round.Experts), func(i, j int) {
					round.Experts[i], round.Experts[j] = round.Experts[j], round.Experts[i]
					round.Values[i], round.Values[j] = round.Values[j], round.Values[i]
				})
			}
			got := g.update(t, busy, round)

			after := marshal(t, busy)
			if fmt.Sprint(got) != fmt.Sprint(want) || !bytes.Equal(after, marshal(t, quiet)) || !slices.Equal(busy.Weights(), quiet.Weights()) || busy.Offset() != quiet.Offset() {
				t.Fatalf("round %d: got %v and %v, want %v and %v", number, got, busy.Weights(), want, quiet.Weights())
			}
			if !bytes.Equal(marshal(t, original), before) || !got.Played && got.GuardMoved == bytes.Equal(after, before) {
				t.Fatalf("round %d changed a learner that did not play it", number)
			}
		}
	})
}

func newcomers(l *Learner, round Round) (n int) {
	for _, name := range round.Experts {
		if !slices.Contains(l.Experts(), name) {
			n++
		}
	}
	return n
}

// However far the sleeper leads, the experts that are awake keep their ratio.
func TestTinyWeightsPlayWhileTheLeaderSleeps(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		for algorithm, tiny := range map[Algorithm]float64{Variant: 1e-27, Original: 1e-27, Adaptive: 1e-25} {
			l := mustNew(t, Settings{Algorithm: algorithm, Prior: map[string]float64{"e0": maxMass, "e1": minMass, "e2": 3 * minMass}})
			round := Round{Experts: expertNames(3), Values: []float64{0, 1, 1}}
			for range 20_000 {
				mustUpdate(t, l, round)
			}
			if weight := l.Weights()[2]; weight > tiny {
				t.Fatalf("%v: the weight %v is not tiny", algorithm, weight)
			}
			round.Values = []float64{math.NaN(), 0, 1}
			if outcome := mustUpdate(t, l, round); !near(outcome.Loss, 0.75, 1e-12, 0) {
				t.Errorf("%v: the loss is %v, want 0.75", algorithm, outcome.Loss)
			}
			checkWeights(t, l)
		}
	})
}

func TestSpikesLeaveRegretUnderItsBound(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for range 200 {
		l := mustNew(t, Settings{Forecasts: true, Loss: Loss{pinball, 0.3}})
		mustUpdate(t, l, roundOf("a b c", 1e-30, 2e-30, 2e-30))
		for range 10 {
			spike := 1 + rng.Float64()
			mustUpdate(t, l, roundOf("a b c", 0, spike, spike))
			if _, regret, bound := l.Regret(); regret > bound {
				t.Fatalf("the regret %v is above its bound %v", regret, bound)
			}
		}
	}
}
