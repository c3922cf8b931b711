//go:build external

package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// The clone holds only what is committed, so this also finds a file that was
// never added.
func TestDemoRunsWhenInstalledFromAClone(t *testing.T) {
	clone, bin, elsewhere := t.TempDir(), t.TempDir(), t.TempDir()
	testkit.Output(t, exec.Command("git", "clone", "--depth=1", "file://"+testkit.Root(), clone))
	install := exec.Command("go", "install", "./cmd/squint")
	install.Dir = clone
	install.Env = append(os.Environ(), "GOBIN="+bin, "CGO_ENABLED=0")
	testkit.Output(t, install)
	must(t, os.RemoveAll(clone))

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.Command(filepath.Join(bin, "squint"), "demo")
	cmd.Dir = elsewhere
	cmd.Env = []string{"TMPDIR=" + elsewhere}
	demo := testkit.Launch(t, cmd)
	must(t, demo.Wait(ctx))
	for _, want := range []string{"simulated", "weight"} {
		if !strings.Contains(strings.ToLower(demo.Log()), want) {
			t.Errorf("the demo never says %q", want)
		}
	}
	if left, err := os.ReadDir(elsewhere); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}
