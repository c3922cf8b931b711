package store

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"
)

// twoMegabytes returns sorted states that compress well.
func twoMegabytes() (changes []Change) {
	for i := range 200 {
		changes = append(changes, Change{Stream: fmt.Sprintf("%03d", i), State: bytes.Repeat([]byte{byte(i)}, 10_000)})
	}
	return changes
}

func TestTablesAreWrittenInLargePieces(t *testing.T) {
	var calls atomic.Int64
	s := open(t, "state", errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op, path string) error {
		if op == errorfs.OpFileWrite && strings.Contains(path, incoming) {
			calls.Add(1)
		}
		return nil
	})))
	_, err := load(s, 0, twoMegabytes(), nil)
	must(t, errors.Join(err, s.Close()))
	if calls.Load() == 0 || calls.Load() > 20 {
		t.Errorf("200 states took %d writes", calls.Load())
	}
}

func TestAFolderOpensWithOrWithoutCompression(t *testing.T) {
	changes := twoMegabytes()
	for _, uncompressed := range []bool{false, true} {
		files := vfs.NewMem()
		s, err := Open("state", Options{FS: files, Uncompressed: uncompressed})
		must(t, err)
		_, err = s.Write(0, changes, nil)
		must(t, errors.Join(err, s.db.Flush()))
		if size := s.db.Metrics().Total().Size; (size >= 2e6) != uncompressed {
			t.Errorf("with Uncompressed %v, the tables take %d bytes", uncompressed, size)
		}
		must(t, s.Close())

		s, err = Open("state", Options{FS: files, Uncompressed: !uncompressed})
		must(t, err)
		all, err := contents(s, 0)
		must(t, errors.Join(err, s.Close()))
		for _, change := range changes {
			if all[change.Stream] != string(change.State) {
				t.Fatalf("stream %s has changed", change.Stream)
			}
		}
	}
}
