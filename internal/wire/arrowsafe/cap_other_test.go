//go:build !linux

package arrowsafe_test

import "testing"

func capMemory(t *testing.T, _ uint64) {
	t.Log("only Linux enforces a cap; allocations are still counted")
}
