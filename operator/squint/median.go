package squint

import (
	"math"
	"math/bits"
	"slices"
)

// median reorders xs, which must hold a number and no NaN. It is Hoare's
// selection, since a model that stays broken calls for two in every round.
func median(xs []float64) float64 {
	middle := len(xs) / 2
	// All before lo is at most, and all from hi on at least, what lies between.
	lo, hi := 0, len(xs)
	const few = 12
	for tries := 2 * bits.Len(uint(hi)); hi-lo > few && tries > 0; tries-- {
		a, b, c := xs[lo], xs[(lo+hi)/2], xs[hi-1]
		pivot := max(min(a, b), min(max(a, b), c))
		split := lo + partition(xs[lo:hi], pivot)
		if split == lo { // the pivot is the least, and there may be many of it
			if split += partition(xs[lo:hi], math.Nextafter(pivot, math.Inf(1))); split > middle {
				hi = lo
				break
			}
		}
		if split > middle {
			hi = split
		} else {
			lo = split
		}
	}
	slices.Sort(xs[lo:hi])
	if len(xs)%2 == 1 {
		return xs[middle]
	}
	below := xs[0]
	for _, x := range xs[:middle] {
		if x > below {
			below = x
		}
	}
	return (below + xs[middle]) / 2
}

// partition moves to the front what is below the pivot, and counts that. It
// always swaps, which leaves no branch to mispredict.
func partition(xs []float64, pivot float64) (n int) {
	for i, x := range xs {
		xs[i], xs[n] = xs[n], x
		step := 0
		if x < pivot {
			step = 1
		}
		n += step
	}
	return n
}
