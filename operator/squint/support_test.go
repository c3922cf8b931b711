package squint

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func mustNew(t testing.TB, s Settings) *Learner {
	t.Helper()
	l, err := New(s)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func mustUpdate(t testing.TB, l *Learner, round Round) Outcome {
	outcome, err := l.Update(round)
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
	return outcome
}

// near is false if either number is NaN.
func near(got, want, relative, absolute float64) bool {
	return math.Abs(got-want) <= relative*math.Abs(want)+absolute
}

func marshal(t testing.TB, l *Learner) []byte {
	data, err := l.MarshalBinary()
	if err != nil || len(data) > l.BinarySize() || l.BinarySize() > l.MaxBinarySize(len(l.Experts()), len(strings.Join(l.Experts(), ""))) {
		t.Fatalf("%d bytes of at most %d, with the error %v", len(data), l.BinarySize(), err)
	}
	return data
}

func unmarshal(t testing.TB, data []byte) *Learner {
	l := new(Learner)
	if err := l.UnmarshalBinary(data); err != nil {
		t.Helper()
		t.Fatal(err)
	}
	return l
}

// parse makes settings from names and values in turn.
func parse(t testing.TB, pairs ...string) Settings {
	t.Helper()
	var s Settings
	for i := 0; i < len(pairs); i += 2 {
		if err := s.Set(pairs[i], pairs[i+1]); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

func expertNames(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint("e", i)
	}
	return names
}

// checkWeights fails unless the weights sum to 1, and are positive for exactly
// the experts that are not set aside.
func checkWeights(t testing.TB, l *Learner) {
	total, positive := 0.0, true
	for i, weight := range l.Weights() {
		total += weight
		if slices.Contains(l.SetAside(), l.Experts()[i]) {
			positive = positive && weight == 0
		} else {
			positive = positive && weight > 0
		}
	}
	if len(l.Experts()) > 0 && (!positive || !near(total, 1, 1e-13, 0)) {
		t.Helper()
		t.Fatalf("round %d: the weights are %v", l.Rounds(), l.Weights())
	}
}

// quadrature integrates f(η, ηR − η²V) over [0, 1/2] by Gauss and Legendre's
// rule, on steps over which the exponent changes little. It shares nothing with
// the kernels. It stops early, at end, where the integrand has all but vanished.
func quadrature(r, v float64, f func(eta, exponent float64) float64) (integral, end float64) {
	nodes := [...]float64{0.1834346424956498, 0.5255324099163290, 0.7966664774136267, 0.9602898564975363}
	weights := [...]float64{0.3626837833783620, 0.3137066458778873, 0.2223810344533745, 0.1012285362903763}
	at := func(eta float64) float64 { return f(eta, eta*(r-eta*v)) }
	for end < 0.5 && end*(r-end*v) > -40 {
		half := min(0.5-end, 2/(math.Abs(r-2*end*v)+3*math.Sqrt(v))) / 2
		for i, node := range nodes {
			integral += half * weights[i] * (at(end+half*(1-node)) + at(end+half*(1+node)))
		}
		end += 2 * half
	}
	return integral, end
}

// potentialOf returns π·Φ(R,V) for one of the top's players.
func potentialOf(l *Learner, player int) float64 {
	phi, end := quadrature(l.column(scaledColumn)[player], l.varianceOf(player), func(eta, exponent float64) float64 {
		return math.Expm1(exponent) / eta
	})
	return l.topPrior()[player] * (phi - math.Log(0.5/end)) // beyond end, the integrand is −1/η
}

// meanPotential returns the top's Σπ·Φ(R,V) over the whole prior mass, given
// what retired experts took along.
func meanPotential(l *Learner, retired float64) float64 {
	total, mass := retired, l.retired
	for player, prior := range l.topPrior() {
		if prior > 0 {
			total, mass = total+potentialOf(l, player), mass+prior
		}
	}
	return total / mass
}
