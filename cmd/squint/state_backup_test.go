package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

func TestBackupKeepsTheNewestAndSparesOtherFiles(t *testing.T) {
	t.Parallel()
	a, folder := newApplication(t, testkit.Brokers(t)), t.TempDir()
	stop := a.run()
	a.learn(witness.NewWorkload(1, 8).Take(40))
	stop()

	old := []string{a.ID + "-20200101T000000Z.jsonl", a.ID + "-20200103T000000Z.jsonl.partial-17"}
	recent := a.ID + "-20200102T000000Z.jsonl"
	others := []string{a.ID + "-2-20200101T000000Z.jsonl", a.ID + "-mine.jsonl"}
	for _, name := range append(append(old, recent), others...) {
		a.must(os.WriteFile(filepath.Join(folder, name), nil, 0o600))
	}
	a.refuses("", "backup "+folder+" --keep 0", "at least 1")
	written := strings.TrimSpace(a.state("", "backup "+folder+" --keep 2"))
	expectFiles := func() {
		t.Helper()
		entries, err := os.ReadDir(folder)
		a.must(err)
		var names []string
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		if diff := cmp.Diff([]string{others[0], recent, filepath.Base(written), others[1]}, names); diff != "" {
			t.Errorf("files (-want +got):\n%s", diff)
		}
	}
	expectFiles()
	before := statesOf(a.state("", "export"))

	// An operator would make a lost changelog again, empty.
	lost := newApplication(t, a.Brokers)
	_, err := a.admin().CreateTopic(t.Context(), 2, -1, nil, lost.Changelog())
	a.must(err)
	lost.refuses("", "backup "+folder+" --keep 1", "holds no state")
	expectFiles()

	restored := newApplication(t, a.Brokers)
	restored.Input = a.Input
	restored.state("", "import "+written+" --partitioner keep --offsets export")
	if after := statesOf(restored.state("", "export")); after != before {
		t.Errorf("the backup restores\n%s\nand the state was\n%s", after, before)
	}
}
