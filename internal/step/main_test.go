package step

import (
	"flag"
	"testing"
)

// The property tests are seeded. To look further, pass -rapid.seed and -rapid.checks.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}
