package squint

import (
	"bytes"
	"errors"
	"math"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

var asleep = math.NaN()

func roundOf(names string, values ...float64) Round {
	return Round{Experts: strings.Fields(names), Values: values}
}

func (r Round) against(actual float64) Round {
	r.Actual = actual
	return r
}

func (r Round) issued(forecast float64) Round {
	r.Issued, r.HasIssued = forecast, true
	return r
}

func TestRefusedRoundsChangeNothing(t *testing.T) {
	auto := Settings{Range: Range{Auto: true}}
	percent := Settings{Forecasts: true, Loss: Loss{kind: percentage}}
	cases := []struct {
		name     string
		settings Settings
		round    Round
		want     RoundError
		says     string
	}{
		{"above the range", Settings{}, roundOf("a b", 0, 1.5), RoundError{OutOfRange, "b", 1.5}, "auto"},
		{"a newcomer below it", Settings{}, roundOf("c a", -1e-300, 0), RoundError{OutOfRange, "c", -1e-300}, `"c"`},
		{"infinite", Settings{}, roundOf("a", math.Inf(1)), RoundError{NotFinite, "a", math.Inf(1)}, "1e100"},
		{"too large", auto, roundOf("a b", 0, -2e100), RoundError{NotFinite, "b", -2e100}, "1e100"},
		{"too large in a skipped round", percent, roundOf("b", 2e100).against(asleep), RoundError{NotFinite, "b", 2e100}, "1e100"},
		{"too large an actual", percent, roundOf("a", 1).against(2e100), RoundError{NotFinite, "", 2e100}, "actual"},
		{"an overflowing percentage", percent, roundOf("a c", 1, 1e100).against(1e-250), RoundError{NotFinite, "", 1e-250}, "finite loss"},
		{"an overflowing slope", percent, roundOf("a", 0).against(1e-320), RoundError{NotFinite, "", 1e-320}, "finite loss"},
		{"a percentage of zero", percent, roundOf("a c", 0, 1), RoundError{Kind: ZeroActual}, "another loss"},
		{"twice, first in order", Settings{}, roundOf("a b a", 0, 0, 1), RoundError{DuplicateExpert, "a", 1}, "twice"},
		{"twice, out of order", Settings{}, roundOf("b b", asleep, 1), RoundError{DuplicateExpert, "b", 1}, "twice"},
		{"twice, and new", Settings{}, roundOf("c d c", 1, 0, 1), RoundError{DuplicateExpert, "c", 1}, "twice"},
		{"a value short", Settings{}, roundOf("a b", 0), RoundError{Kind: Mismatch}, "one value"},
		{"issued, but not live", percent, roundOf("a", 1).against(1).issued(2), RoundError{BadIssue, "", 2}, "OpenRounds"},
		{"issued beyond any blend", Settings{Forecasts: true, OpenRounds: 1}, roundOf("a", 1).issued(1e102), RoundError{BadIssue, "", 1e102}, "Blend"},
		{"twice, and set aside", Settings{Forecasts: true, Guard: On}, roundOf("c a c", math.Inf(1), 0, 1), RoundError{DuplicateExpert, "c", 1}, "twice"},
	}
	eachKernel(t, func(t *testing.T) {
		for _, c := range cases {
			l := mustNew(t, c.settings)
			mustUpdate(t, l, roundOf("a b", 0.25, 0.5).against(1))
			state, weights := marshal(t, l), slices.Clone(l.Weights())
			outcome, err := l.Update(c.round)
			var got *RoundError
			if !errors.As(err, &got) || *got != c.want || !strings.Contains(err.Error(), c.says) || outcome.Played {
				t.Errorf("%s: got %v and %v, want %+v", c.name, outcome, err, c.want)
			}
			if !bytes.Equal(marshal(t, l), state) || !slices.Equal(l.Weights(), weights) {
				t.Errorf("%s changed the learner", c.name)
			}
			if c.want.Expert != "" || c.want.Kind == Mismatch { // the fault of the values alone
				if _, err := l.Blend(c.round.Experts, c.round.Values, make([]float64, len(c.round.Experts))); !errors.As(err, &got) || *got != c.want {
					t.Errorf("%s: Blend gives %v, want %+v", c.name, err, c.want)
				}
			}
		}
	})
}

func TestSkippedRoundsAddNobody(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Loss: Loss{kind: percentage}})
	for _, round := range []Round{{}, roundOf("a", asleep), roundOf("a", 1).against(asleep)} {
		outcome := mustUpdate(t, l, round)
		if outcome.Played || !math.IsNaN(outcome.Loss) || !math.IsNaN(outcome.Forecast) || l.Rounds() != 0 || len(l.Experts()) != 0 {
			t.Errorf("%v gave %v, and the models %v", round, outcome, l.Experts())
		}
	}
	if leader, regret, bound := l.Regret(); leader != "" || l.Leader() != "" || !math.IsNaN(regret) || !math.IsNaN(bound) {
		t.Errorf("with no models, the regret is %q, %v, %v", leader, regret, bound)
	}
}

func TestJoiningAndRetiring(t *testing.T) {
	l := mustNew(t, parse(t, "prior", "c=2"))
	mustUpdate(t, l, roundOf("b a c", 0, asleep, 1))
	before := l.Experts()
	mustUpdate(t, l, roundOf("z a c b", 1, 0.5, 1, 0))
	if !slices.Equal(l.Experts(), []string{"b", "c", "z", "a"}) || !slices.Equal(before, []string{"b", "c"}) {
		t.Fatalf("the models went from %v to %v", before, l.Experts())
	}

	weights := slices.Clone(l.Weights())
	_, regret, bound := l.Regret()
	l.Retire("z", "nobody", "c", "z")
	if !slices.Equal(l.Experts(), []string{"b", "a"}) || !near(l.Weights()[0], weights[0]/(weights[0]+weights[3]), 1e-11, 0) {
		t.Errorf("after retiring, %v have %v; before, %v", l.Experts(), l.Weights(), weights)
	}
	if leader, gotRegret, gotBound := l.Regret(); leader != "b" || l.Leader() != "b" || gotRegret != regret || gotBound != bound {
		t.Errorf("retiring others moved the leader's regret from %v under %v to %v under %v", regret, bound, gotRegret, gotBound)
	}

	l.Retire(l.Experts()...)
	l = unmarshal(t, marshal(t, l))
	mustUpdate(t, l, roundOf("b c", 1, 1))
	if _, regret, _ := l.Regret(); regret != 0 || l.Rounds() != 3 || !near(l.Weights()[1], 2.0/3, 1e-14, 0) {
		t.Errorf("models that came back have %v, with regret %v in round %d", l.Weights(), regret, l.Rounds())
	}
}

func TestQuantileRegret(t *testing.T) {
	const n = 100
	round := Round{Experts: expertNames(n)}
	for i := range n {
		round.Values = append(round.Values, float64(n-i)/n)
	}
	for _, algorithm := range []Algorithm{Variant, Original} {
		l := mustNew(t, Settings{Algorithm: algorithm})
		mean := mustUpdate(t, l, round).Loss
		for epsilon, rank := range map[float64]int{1e-9: 1, 0.01: 1, 0.29: 29, 0.299: 29, 1: n} {
			variance := 0.0
			for i := n - rank; i < n; i++ {
				variance += l.varianceOf(i) / float64(rank)
			}
			c := (0.5 + math.Ln2) * n / float64(rank)
			wantBound := math.Sqrt(2*variance)*(1+math.Sqrt(2*math.Log(c))) + 5*math.Log(1+2*c)
			wantRegret := mean - float64(rank)/n
			if regret, bound := l.QuantileRegret(epsilon); !near(regret, wantRegret, 1e-12, 0) || !near(bound, wantBound, 1e-12, 0) {
				t.Errorf("%v, ε=%v: got %v under %v, want %v under %v", algorithm, epsilon, regret, bound, wantRegret, wantBound)
			}
		}
		for _, epsilon := range []float64{0, -1, 1.01, math.NaN()} {
			if regret, bound := l.QuantileRegret(epsilon); !math.IsNaN(regret) || !math.IsNaN(bound) {
				t.Errorf("ε=%v gives %v and %v", epsilon, regret, bound)
			}
		}
	}
}

func TestNewCopiesThePrior(t *testing.T) {
	s := parse(t, "prior", "a=3")
	l := mustNew(t, s)
	s.Prior["a"] = 5
	mustUpdate(t, l, roundOf("a b", 0, 0))
	if !near(l.Weights()[0], 0.75, 1e-14, 0) {
		t.Errorf("the weights are %v", l.Weights())
	}
}

// Learners share panels and workspaces, and must not notice.
func TestLearnersRunSideBySide(t *testing.T) {
	play := func(seed uint64) []byte {
		g := newWildGame(seed % 3)
		l, _ := New(g.settings)
		var state []byte
		for range 300 {
			_, _ = l.Update(g.next(l)) // a refusal is part of the game
			state, _ = l.AppendBinary(state[:0])
			if err := l.UnmarshalBinary(state); err != nil {
				t.Error(err)
			}
		}
		return state
	}
	states := make([][]byte, 9)
	var group sync.WaitGroup
	for i := range states {
		group.Go(func() { states[i] = play(uint64(i)) })
	}
	group.Wait()
	for i, state := range states {
		if !bytes.Equal(state, play(uint64(i))) {
			t.Errorf("learner %d ends differently on its own", i)
		}
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector, sync.Pool drops workspaces on purpose")
	}
	rounds := []Round{roundOf("a b c", 0, 1, 0.5), roundOf("c a", 1, 0), roundOf("y b x a", asleep, 1, asleep, 0)}
	eachKernel(t, func(t *testing.T) {
		for s, loads := range map[*Settings]float64{
			{}: 1, {Algorithm: Original}: 1, {Forecasts: true, Discount: 0.9, OpenRounds: 3}: 1,
			{Algorithm: Adaptive}: 2, {Algorithm: Adaptive, Forecasts: true, Debias: true}: 3,
		} {
			rounds, weights := rounds, make([]float64, 4)
			if s.Guarded() { // a model that stays broken
				rounds = []Round{roundOf("a b c", 0, 1, 1e9), roundOf("c a b", math.Inf(1), 0, 1)}
			}
			l := mustNew(t, *s)
			var state []byte
			mustUpdate(t, l, roundOf("a b c", 0, 1, 0.5))
			playing := testing.AllocsPerRun(100, func() {
				for _, round := range rounds {
					mustUpdate(t, l, round)
					if _, err := l.Blend(round.Experts, round.Values, weights[:len(round.Values)]); err != nil {
						t.Fatal(err)
					}
				}
				l.Regret()
				state, _ = l.AppendBinary(state[:0])
			})
			loading := testing.AllocsPerRun(100, func() {
				if err := l.UnmarshalBinary(state); err != nil {
					t.Fatal(err)
				}
			})
			if playing != 0 || loading != loads {
				t.Errorf("%+v: %v allocations to play, and %v to load; want 0 and %v", s, playing, loading, loads)
			}
		}
	})
}
