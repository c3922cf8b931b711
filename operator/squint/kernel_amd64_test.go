//go:build !purego

package squint

import (
	"slices"
	"testing"
)

// eachKernel changes a global, so no test of this package may be parallel.
func eachKernel(t *testing.T, test func(*testing.T)) {
	available := useVectors
	defer func() { useVectors = available }()
	useVectors = false
	t.Run("portable", test)
	useVectors = available
	t.Run("avx2", func(t *testing.T) {
		needVectors(t)
		test(t)
	})
}

func needVectors(t *testing.T) {
	if !useVectors {
		t.Skip("this CPU lacks AVX2 or FMA")
	}
}

// Each round is played by both kernels from one state, which the portable
// kernel reads as the vector one stored it.
func TestKernelsAgree(t *testing.T) {
	needVectors(t)
	defer func() { useVectors = true }()
	for seed := range uint64(250) {
		useVectors = true
		game := newWildGame(seed)
		for name, mass := range game.settings.Prior {
			// A weight of just 1e-12 puts a miss on the border of counting as exact.
			if game.settings.features().format() > 1 {
				game.settings.Prior[name] = min(max(mass, 3*minMass), maxMass/3)
			}
		}
		vector := mustNew(t, game.settings)
		tolerance := 1e-10
		if game.settings.Algorithm == Adaptive { // the selector learns from gaps down to 1e-9 of the spread
			tolerance = 1e-6
		}
		for range 60 {
			round, state := game.next(vector), marshal(t, vector)
			useVectors = false
			portable := unmarshal(t, state)
			_, want := portable.Update(round)
			useVectors = true
			if _, got := vector.Update(round); (got == nil) != (want == nil) {
				t.Fatalf("seed %d: the errors are %v and %v", seed, got, want)
			}
			if !slices.EqualFunc(vector.Weights(), portable.Weights(), func(x, y float64) bool { return near(x, y, tolerance, 0) }) {
				t.Fatalf("seed %d, round %d: the weights are\n%v and\n%v", seed, vector.Rounds(), vector.Weights(), portable.Weights())
			}
		}
	}
}
