//go:build external

package table

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestFilesFromPandasPolarsAndPyarrow(t *testing.T) {
	python, err := testkit.Tool("python")
	must(t, err)
	dir := t.TempDir()
	testkit.Output(t, exec.Command(python, filepath.Join("testdata", "write_tables.py"), dir))
	content := func(path ...string) string {
		file, err := os.ReadFile(filepath.Join(dir, filepath.Join(path...)))
		must(t, err)
		return string(file)
	}
	long := read(strings.NewReader(content("long", "reference.csv")), Options{})
	if len(long.records) != 5000 {
		t.Fatalf("the reference has %d rows: %v", len(long.records), long.err)
	}
	for folder, c := range map[string]fileCase{
		"small": {want: want(
			"north #1 2024-01-02T03:30:00Z y=1200.5 a=1210.25 b=3",
			"Zürich #1 2024-01-02T03:30:00Z y=7 b=4",
			"north #2 2024-01-13T03:30:00Z a=0.5 b=5",
		)},
		"long": {want: long.records},
	} {
		files, err := os.ReadDir(filepath.Join(dir, folder))
		if len(files) == 0 {
			t.Fatalf("no %s files: %v", folder, err)
		}
		t.Logf("%d %s files", len(files), folder)
		for _, file := range files {
			c.name, c.file = file.Name(), content(folder, file.Name())
			c.check(t)
		}
	}
}
