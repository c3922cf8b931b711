package extsort

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestAnyBudgetGivesTheSameOrder(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	random := rand.New(rand.NewPCG(1, 2))
	for _, budget := range []int{0, 100, 5000, 1 << 20} {
		for _, n := range []int{0, 1, 500} {
			s := New(budget)
			var want, got [][]byte
			for range n {
				record := bytes.Repeat([]byte{byte(random.IntN(4)), byte(random.IntN(4))}, random.IntN(100))
				if err := s.Add(record); err != nil {
					t.Fatal(err)
				}
				want = append(want, record)
			}
			record, err := s.Next()
			for ; err == nil; record, err = s.Next() {
				got = append(got, bytes.Clone(record))
			}
			if slices.SortFunc(want, bytes.Compare); err != io.EOF || !slices.EqualFunc(got, want, bytes.Equal) {
				t.Errorf("within %d bytes, %d records give %d in another order, and %v", budget, n, len(got), err)
			}
			if left, _ := os.ReadDir(folder); len(left) > 0 || s.Close() != nil {
				t.Errorf("a kill would leave %v", left)
			}
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	const budget = 256 << 10
	before, s := heap(), New(budget)
	defer func() { _ = s.Close() }()
	for range 40 * budget / 1000 {
		if err := s.Add(make([]byte, 1000)); err != nil {
			t.Fatal(err)
		}
	}
	adding := heap()
	if _, err := s.Next(); err != nil || max(adding, heap())-before > 3*budget {
		t.Errorf("%v; the heap grew by %d bytes, and then by %d", err, adding-before, heap()-before)
	}
}

func TestNoRoomNamesTheFolder(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	s := New(0)
	if first, second := s.Add([]byte("a")), s.Add([]byte("b")); first != nil || second == nil || !strings.Contains(second.Error(), "TMPDIR") {
		t.Errorf("got %v, and then %v", first, second)
	}
}
