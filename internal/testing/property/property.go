// Package property runs property tests from a fixed seed, so that a commit passes
// or fails alike everywhere. To look further, pass -rapid.seed=0 for a random
// seed, and -rapid.checks for more cases.
package property

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
)

// The command line is parsed later, and so wins.
func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

// Check tries to falsify property.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	rapid.Check(t, property)
}
