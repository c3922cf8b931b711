package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"
)

// The power fails at the first write to the disk, then at the second, and so
// on. A load is durable at once, and must not overtake the writes before it.
func TestPowerLossAtEachDiskWrite(t *testing.T) {
	h := newHistory(14)
	seen := map[int]bool{}
	for failAt := int64(1); ; failAt++ {
		disk := vfs.NewStrictMem()
		var writes atomic.Int64
		var opened atomic.Bool
		s := open(t, "/", errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
			if opened.Load() && op.OpKind() == errorfs.OpKindWrite && writes.Add(1) == failAt {
				disk.SetIgnoreSyncs(true)
			}
			return nil
		})))
		opened.Store(true)
		must(t, errors.Join(h.play(s), s.Close()))
		disk.ResetToSyncedState()
		disk.SetIgnoreSyncs(false)

		s = open(t, "/", disk)
		kept, err := h.checkPrefix(t, s)
		if left, _ := disk.List("/"); strings.Contains(fmt.Sprint(left), incoming) {
			t.Errorf("a load's tables are left among %v", left)
		}
		must(t, errors.Join(err, s.Close()))
		if seen[kept] = true; writes.Load() < failAt {
			break
		}
	}
	if !seen[0] || !seen[12] || !seen[13] || !seen[14] {
		t.Errorf("the store came back with %v writes, so not before and after each load", seen)
	}
}

func TestALoadOfSeveralTablesIsAllOrNothing(t *testing.T) {
	s := open(t, "state", vfs.NewMem())
	defer func() { must(t, s.Close()) }()
	const streams = 150
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	random, state := rand.NewChaCha8([32]byte{}), make([]byte, 64<<10)
	changes := func(yield func(Change) bool) {
		for i := range streams {
			if _, _ = random.Read(state); i == streams-1 {
				cancel()
			}
			if !yield(Change{Stream: fmt.Sprintf("%03d", i), State: state, New: true}) {
				return
			}
		}
	}
	for _, attempt := range []struct {
		ctx  context.Context
		err  error
		held []bool
	}{{ctx, context.Canceled, []bool{false, false, false}}, {t.Context(), nil, []bool{true, false, true}}} {
		if _, err := s.Load(attempt.ctx, 0, changes, []byte("c")); !errors.Is(err, attempt.err) {
			t.Fatalf("got %v, want %v", err, attempt.err)
		}
		view, err := s.View(0)
		must(t, err)
		var held []bool
		for _, stream := range []string{"000", "0000", "149"} {
			state, err := view.Get(stream)
			must(t, err)
			held = append(held, state != nil)
		}
		checkpoint, checkpointErr := s.Checkpoint(0)
		if must(t, errors.Join(view.Close(), checkpointErr)); !slices.Equal(held, attempt.held) || (checkpoint != nil) != held[0] {
			t.Errorf("after %v it holds %v, and the checkpoint %q", attempt.err, held, checkpoint)
		}
	}
}

func TestLoadsDoNotPileUp(t *testing.T) {
	s := open(t, "state", vfs.NewMem())
	defer func() { must(t, s.Close()) }()
	for i := range 100 {
		_, err := load(s, int32(i%4), []Change{{Stream: "a", State: []byte("x")}}, nil)
		must(t, err)
		if size, err := s.Size(); err != nil || size == 0 || size > 64<<20 {
			t.Fatalf("after %d small loads the store takes %d bytes: %v", i+1, size, err)
		}
	}
	for s.db.Metrics().Compact.NumInProgress > 0 {
		time.Sleep(time.Millisecond)
	}
	if levels := s.db.Metrics().Levels[0].Sublevels; levels > deepest {
		t.Errorf("a lookup must try %d levels", levels)
	}
}
