package squint

import (
	"bytes"
	"math"
	"slices"
	"testing"
)

func mustBlend(t testing.TB, l *Learner, round Round) (Blend, []float64) {
	weights := make([]float64, len(round.Values))
	blend, err := l.Blend(round.Experts, round.Values, weights)
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
	return blend, weights
}

// Three learners play one game. The first is not live. The second is told that
// it issued what it would issue now, and the third that it issued anything.
func TestBlendsChangeNoWeights(t *testing.T) {
	eachWildGame(t, 150, func(t *testing.T, g *wildGame) {
		g.settings.Forecasts, g.settings.OpenRounds = true, 0
		plain := mustNew(t, g.settings)
		g.settings.OpenRounds = 7
		prompt, late := mustNew(t, g.settings), mustNew(t, g.settings)
		for number := range 150 {
			round, before := g.next(plain), marshal(t, prompt)
			if g.settings.Loss.kind == percentage && math.Abs(round.Actual) <= 1e-150 {
				continue // only one of them might refuse it
			}
			blend, weights := mustBlend(t, prompt, round)
			if !bytes.Equal(marshal(t, prompt), before) {
				t.Fatalf("round %d: Blend changed the learner", number)
			}
			aside := checkBlend(t, round, blend, weights)

			if got := mustUpdate(t, late, round); got.Played && round.HasIssued && round.Issued != blend.Forecast &&
				(got.Forecast != round.Issued || got.Loss != g.settings.Score(round.Issued, round.Actual)) {
				t.Fatalf("round %d: %v has the outcome %v", number, round, got)
			}
			got := mustUpdate(t, prompt, round.issued(blend.Forecast))
			round.HasIssued = false
			want := mustUpdate(t, plain, round)
			if got.SetAside != aside || got.Played && (got != want || got.Forecast != blend.Forecast && got.Forecast != round.Actual) {
				t.Fatalf("round %d: after %v with %v the outcome is %v, want %v", number, blend, weights, got, want)
			}
			for _, l := range []*Learner{prompt, late} {
				if !slices.Equal(l.Weights(), plain.Weights()) || l.Offset() != plain.Offset() {
					t.Fatalf("round %d: the weights are %v, want %v", number, l.Weights(), plain.Weights())
				}
			}
			for i := range plain.Experts() {
				if prompt.measured(i) != plain.measured(i) || !g.settings.Debias && prompt.measured(i) != 0 {
					t.Fatalf("round %d: an account is %v, want %v", number, prompt.measured(i), plain.measured(i))
				}
			}
		}
	})
}

// checkBlend blends as a consumer would, and counts the forecasts set aside.
func checkBlend(t *testing.T, round Round, blend Blend, weights []float64) (aside int) {
	var total, mean, largest float64
	for i, weight := range weights {
		switch x := round.Values[i]; {
		case math.IsNaN(x) != (weight == 0) || weight > 1 || weight < 0 && weight != -1:
			t.Fatalf("%v has the weights %v", round.Values, weights)
		case weight == -1:
			aside++
		case weight > 0:
			total, mean, largest = total+weight, mean+weight*x, max(largest, math.Abs(x))
		}
	}
	if total == 0 && math.IsNaN(blend.Forecast) {
		return aside
	}
	if !near(total, 1, 1e-13, 0) || !near(blend.Forecast, mean+blend.Offset, 1e-13, 1e-13*largest+1e-290) {
		t.Fatalf("%v with the weights %v give %v", round.Values, weights, blend)
	}
	return aside
}

func TestTheAccount(t *testing.T) {
	l := mustNew(t, Settings{Forecasts: true, OpenRounds: 2, Discount: 0.5})
	twin := l.Clone()
	check := func(round Round, issued float64, want ...float64) {
		t.Helper()
		mustUpdate(t, l, round.issued(issued))
		mustUpdate(t, twin, round)
		if got := l.experts(accountColumn); !slices.Equal(got, want) {
			t.Fatalf("the accounts are %v, want %v", got, want)
		}
	}
	// Its own blend would have lost 1, and the issued one lost 9.
	check(roundOf("a b", 0, 2), 3, 4, 4)
	_, own, guaranteed := twin.Regret()
	if leader, regret, bound := l.Regret(); leader != "a" || regret != own+4 || bound != guaranteed+4 {
		t.Errorf("%s leads with %v under %v; without the account, %v under %v", leader, regret, bound, own, guaranteed)
	}

	// A sleeper's account is only discounted, and a gain does not lower the bound.
	check(roundOf("a", 6), 0, -16, 2)
	if l.Leader() != "b" || twin.Leader() != "a" {
		t.Errorf("%s leads, and %s without the account", l.Leader(), twin.Leader())
	}
	l.Retire("b")
	twin.Retire("b")
	_, own, guaranteed = twin.Regret()
	if regret, bound := l.QuantileRegret(1); regret != own-16 || bound != guaranteed {
		t.Errorf("the regret is %v under %v; without the account, %v under %v", regret, bound, own, guaranteed)
	}
}
