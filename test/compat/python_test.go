//go:build external

package compat

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestWhatWasReleasedForPythonStillHolds(t *testing.T) {
	hold(t, "python", pythonFacts(t, findPython(t), filepath.Join(testkit.Root(), "python")))
}

func findPython(t *testing.T) string {
	python, err := testkit.Tool("python")
	if err != nil {
		t.Fatal(err)
	}
	return python
}

// pythonFacts asks Python about the package in a folder.
func pythonFacts(t *testing.T, python, folder string) []string {
	script := filepath.Join("testdata", "python_facts.py")
	return strings.Split(testkit.Output(t, exec.CommandContext(t.Context(), python, "-B", script, folder)), "\n")
}

func TestBreaksOfThePythonPackageAreNoticed(t *testing.T) {
	python := findPython(t)
	facts := func(source string) []string {
		folder := t.TempDir()
		write(t, filepath.Join(folder, "squintstream.py"), source)
		return pythonFacts(t, python, folder)
	}
	checkChanges(t, facts, `
__all__ = ["Client", "Error"]
class Error(ValueError):
    def __init__(self, cause):
        self.cause = cause
class Client:
    def publish(self, frame, key=None, *, model="a"): pass
    def _send(self): pass
`, []change{
		{`, "Error"]`, "]", true},
		{"(ValueError)", "(Exception)", true},
		{"self.cause", "self.reason", true},
		{"publish", "send", true},
		{"frame", "table", true},
		{"key=None, *,", "*, key=None,", true},
		{`model="a"`, `model="b"`, true},
		{`model="a"`, `model="a", time`, true},
		{`model="a"`, `time=None, model="a"`, false},
		{"_send", "_write", false},
	})
}
