package squint

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func mustChange(t *testing.T, l *Learner, s Settings) {
	t.Helper()
	if err := l.Change(s); err != nil {
		t.Fatal(err)
	}
}

func allNear(got, want []float64, relative, absolute float64) bool {
	return slices.EqualFunc(got, want, func(x, y float64) bool { return near(x, y, relative, absolute) })
}

// Every so often the game takes over some of another game's settings, and an
// expert takes another's name.
func TestChangesKeepTheWeightsAndTheGuarantee(t *testing.T) {
	eachWildGame(t, 150, func(t *testing.T, g *wildGame) {
		l := mustNew(t, g.settings)
		for number := range 200 {
			if number%20 == 10 {
				changeAtRandom(t, g, l)
				l.Rename(pick(g.rng, g.names...), pick(g.rng, append(g.names, "other")...))
			}
			twin, round := unmarshal(t, marshal(t, l)), g.next(l)
			checkWeights(t, l)
			g.update(t, l, round)
			g.update(t, twin, round)
			if !bytes.Equal(marshal(t, l), marshal(t, twin)) || int(marshal(t, l)[0]) != l.Format() {
				t.Fatalf("round %d: the learner differs from its stored twin", number)
			}
			if _, regret, bound := l.Regret(); len(l.Experts()) > 0 && !(regret <= bound) {
				t.Fatalf("round %d: the regret %v is above its bound %v", number, regret, bound)
			}
		}
	})
}

func changeAtRandom(t *testing.T, g *wildGame, l *Learner) {
	other, old := newWildGame(g.rng.Uint64()).settings, l.Settings()
	for range 3 {
		if name := pick(g.rng, SettingNames()...); name != "prior" {
			if err := g.settings.Set(name, other.Get(name)); err != nil {
				t.Fatal(err)
			}
		}
	}
	weights, rounds := slices.Clone(l.experts(mixtureColumn)), l.Rounds()
	_, regret, _ := l.Regret()
	mustChange(t, l, g.settings)
	s := l.Settings()
	if got := l.experts(mixtureColumn); !allNear(got, weights, 1e-9, 2*minMass) || l.Rounds() != rounds || s.Get("prior") != old.Get("prior") {
		t.Fatalf("from %+v to %+v, the weights went from %v to %v", old, s, weights, got)
	}
	if s.Algorithm != old.Algorithm || s.Range != old.Range || s.Forecasts && s.Loss != old.Loss {
		regret = 0
	}
	if _, got, _ := l.Regret(); len(weights) > 0 && got != regret {
		t.Fatalf("from %+v to %+v, the regret became %v, want %v", old, s, got, regret)
	}
	state := marshal(t, l)
	if mustChange(t, l, g.settings); l.Change(Settings{Discount: 2}) == nil || !bytes.Equal(marshal(t, l), state) {
		t.Fatalf("%+v changed the learner a second time, or bad settings did", s)
	}
}

func TestChange(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Prior: map[string]float64{"a": 3}})
	change := func(name, value string, format int) {
		t.Helper()
		s := l.Settings()
		if err := s.Set(name, value); err != nil {
			t.Fatal(err)
		}
		if mustChange(t, l, s); l.Settings().Get(name) != value || l.Format() != format {
			t.Fatalf("after %s=%s the settings are %+v, in format %d", name, value, l.Settings(), l.Format())
		}
	}
	play := func() {
		for range 20 {
			mustUpdate(t, l, roundOf("a b", 5, 2).against(1))
		}
	}
	change("debias", "on", 2)
	play()
	change("discount", "0.9", 2)
	offset := l.Offset()
	if change("algorithm", "adaptive", 2); !l.Settings().Guarded() || l.Offset() != offset || offset > -1 {
		t.Errorf("under %+v the offset went from %v to %v", l.Settings(), offset, l.Offset())
	}
	if _, weights := mustBlend(t, l, roundOf("a b c", 1, 1, 1)); !near(weights[2], 1.0/3, 1e-12, 0) {
		t.Errorf("a newcomer is not average in %v", weights)
	}
	if change("loss", "absolute", 2); l.Offset() != 0 {
		t.Errorf("another loss has the offset %v", l.Offset())
	}
	change("algorithm", "variant", 2)
	if change("prior", "b=4", 2); !allNear(l.Weights(), []float64{0.2, 0.8}, 1e-12, 0) {
		t.Errorf("another prior gives %v", l.Weights())
	}
	play()
	change("debias", "off", 1)
}

// The renamed learner is told by a twin what would have happened otherwise.
func TestRenameKeepsTheStanding(t *testing.T) {
	for _, s := range []Settings{{}, {Algorithm: Adaptive, Debias: true}, {Guard: On, Prior: map[string]float64{"a": 5, "z": 0.1}}} {
		s.Forecasts = true
		rng, l, twin := rand.New(rand.NewPCG(9, 9)), mustNew(t, s), mustNew(t, s)
		names := "a b c"
		for number := range 200 {
			values := []float64{0.3 * rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}
			if number == 99 && s.Guarded() {
				values[0] = 1e9
			}
			actual := 0.1 * rng.NormFloat64()
			if got, want := mustUpdate(t, l, roundOf(names, values...).against(actual)), mustUpdate(t, twin, roundOf("a b c", values...).against(actual)); got != want {
				t.Fatalf("%+v, round %d: the outcome is %v, want %v", s, number, got, want)
			}
			if number == 99 {
				l.Rename("a", "z")
				l.Rename("a", "z")
				l, names = unmarshal(t, marshal(t, l)), "z b c"
				if strings.Join(l.Experts(), " ") != names || !slices.Equal(l.Weights(), twin.Weights()) || l.Format() != int(s.features().format()) || s.Guarded() != slices.Contains(l.SetAside(), "z") {
					t.Fatalf("%+v: %v have %v, and %v are set aside", s, l.Experts(), l.Weights(), l.SetAside())
				}
			}
		}
		_, regret, bound := twin.Regret()
		l.Rename("z", "c")
		if leader, gotRegret, gotBound := l.Regret(); leader != "c" || gotRegret != regret || gotBound != bound || !slices.Equal(l.Experts(), []string{"c", "b"}) {
			t.Errorf("%+v: of %v, %s leads with %v under %v", s, l.Experts(), leader, gotRegret, gotBound)
		}
	}
}

func TestSleepersRetire(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, Guard: On, RetireAfter: 2})
	for i, step := range []struct {
		round          Round
		experts, aside string
	}{
		{roundOf("a b c", 1, 2, 3), "a b c", ""},
		{roundOf("a", 1), "a b c", ""},
		{roundOf("a", 1).against(asleep), "a b c", ""},
		{roundOf("a b", 1, 2), "a b", ""},
		{roundOf("a c b", 1, 3, math.Inf(1)), "a b c", "b"},
		{roundOf("a b", 1, math.Inf(1)), "a c", "b"},
	} {
		mustUpdate(t, l, step.round)
		checkWeights(t, l)
		if l = unmarshal(t, marshal(t, l)); strings.Join(l.Experts(), " ") != step.experts || strings.Join(l.SetAside(), " ") != step.aside {
			t.Fatalf("after step %d the models are %v, and %v set aside", i, l.Experts(), l.SetAside())
		}
	}
	if l.retired != 2 {
		t.Errorf("the retired mass is %v", l.retired)
	}
}
