package compat

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var record = flag.Bool("record", false, "add this checkout's facts to the lists")

func TestWhatWasReleasedStillHolds(t *testing.T) {
	for name, facts := range map[string]func(t *testing.T, root string) []string{
		"api": exportedAPI, "flags": flags, "values": chartValues, "metrics": metrics, "routes": routes,
	} {
		t.Run(name, func(t *testing.T) { hold(t, name, facts(t, testkit.Root())) })
	}
}

// hold demands that the facts include all of a list's. Recording demands it too, so
// that it can never drop a promise.
func hold(t *testing.T, list string, facts []string) {
	path := filepath.Join("testdata", list+".txt")
	released := strings.FieldsFunc(read(t, path), func(r rune) bool { return r == '\n' })
	for _, fact := range lost(released, facts) {
		t.Errorf("this was released, and no longer holds: %s", fact)
	}
	if *record && !t.Failed() {
		lines := slices.Compact(slices.Sorted(slices.Values(facts)))
		write(t, path, strings.Join(lines, "\n")+"\n")
	} else if len(released) == 0 {
		t.Errorf("%s is empty, and so holds nothing; run the test with -record", path)
	}
}

func lost(released, now []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(fact string) bool { return slices.Contains(now, fact) })
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

// A change replaces old with new in a sample of what was released.
type change struct {
	old, new string
	breaks   bool
}

// checkChanges shows that the facts notice what breaks a user, and nothing else.
func checkChanges(t *testing.T, facts func(text string) []string, sample string, changes []change) {
	t.Helper()
	for _, c := range changes {
		changed := strings.Replace(sample, c.old, c.new, 1)
		if gone := lost(facts(sample), facts(changed)); changed == sample || len(gone) > 0 != c.breaks {
			t.Errorf("with %q for %q, these facts go: %q", c.new, c.old, gone)
		}
	}
}
