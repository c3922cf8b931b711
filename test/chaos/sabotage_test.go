//go:build external && long

package chaos

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// An edit replaces the one occurrence of a text in a source file.
type edit struct{ file, old, new string }

// buildWith builds squint with edits that exist only in a compiler overlay.
func buildWith(t *testing.T, edits ...edit) (binary string) {
	replace := map[string]string{}
	for _, e := range edits {
		name := filepath.Join(testkit.Root(), e.file)
		source, err := os.ReadFile(name)
		must(t, err)
		if strings.Count(string(source), e.old) != 1 || replace[name] != "" {
			t.Fatalf("%s no longer has exactly one %q; bring this test up to date", e.file, e.old)
		}
		replace[name] = tempFile(t, strings.Replace(string(source), e.old, e.new, 1))
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	must(t, err)
	binary = filepath.Join(t.TempDir(), "squint")
	build := exec.Command("go", "build", "-overlay", tempFile(t, string(overlay)), "-o", binary, "./cmd/squint")
	build.Dir, build.Env = testkit.Root(), append(os.Environ(), "CGO_ENABLED=0")
	testkit.Output(t, build)
	return binary
}

// TestSabotage shows that these faults and this checker catch an operator that
// lacks one of its safeguards.
func TestSabotage(t *testing.T) {
	doubled := func(r witness.Report) []witness.Answer { return r.Doubled }
	for _, c := range []struct {
		name   string
		edits  []edit
		faults func(*rig)
		seen   func(witness.Report) []witness.Answer
	}{
		{"no fencing", []edit{
			// Each claim takes a transactional id of its own, which fences nobody.
			{"operator/restore.go", `fmt.Sprintf("%s-%d", r.names.App, r.partition)`, `fmt.Sprintf("%s-%d-%d", r.names.App, r.partition, time.Now().UnixNano())`},
			// And the group takes offsets from anyone.
			{"operator/commit.go", ` c.member,`, ` kafka.Member{Group: c.member.Group, Generation: -1},`},
		}, func(r *rig) {
			for range 6 {
				r.strike((*replica).oversleep)
			}
		}, doubled},
		{"no atomic checkpoint", []edit{
			// The input offset moves on in a second transaction, just after the first.
			{"operator/epoch.go", `go func() { e.outcome <- e.committer.commit(ctx, txn) }()`, `
				second := e.begin(0)
				second.checkpoint = txn.checkpoint
				second.checkpoint.AddTo(second.states)
				txn.checkpoint.Next -= min(txn.checkpoint.Next, int64(txn.messages))
				go func() {
					err := e.committer.commit(ctx, txn)
					if err == nil {
						err = e.committer.transact(ctx, second)
						txn.states = second.states
					}
					e.outcome <- err
				}()`},
		}, (*rig).crashes, doubled},
		{"a save that leaves streams out", []edit{
			// The position is stored with only the streams that are new.
			{"internal/state/changelog/cache.go", `c.table.ofSave(c.savesBegun)`, `c.table.ofSave(c.savesBegun)
				for i := len(records) - 1; i >= 0; i-- {
					if !records[i].New && !records[i].deleted {
						records = append(records[:i], records[i+1:]...)
					}
				}`},
		}, (*rig).crashes, func(r witness.Report) []witness.Answer { return r.Different }},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, sharedBrokers(t))
			r.binary = buildWith(t, c.edits...)
			c.faults(r.launch(2))
			r.stopFeed()
			brief, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			if err := r.Await(brief); err != nil {
				t.Log(err) // the damage may have parked a partition
			}
			report, err := r.Compare(patient(t))
			must(t, err)
			if t.Log(report); len(c.seen(report)) == 0 {
				t.Error("the checker did not see the damage")
			}
		})
	}
}
