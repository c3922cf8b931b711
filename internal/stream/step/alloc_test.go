//go:build !race

package step

import "testing"

// The race detector makes pools drop things, so this cannot hold under it.
func TestOneRoundAllocatesNothing(t *testing.T) {
	for _, w := range workloads {
		if w.rows > 1 {
			continue // the learner is cloned
		}
		step, _ := w.start(t, 10)
		if got := testing.AllocsPerRun(300, step); got > 0 {
			t.Errorf("%s: %v allocations a message", w.name, got)
		}
	}
}
