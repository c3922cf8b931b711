package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"
)

func open(t *testing.T, dir string, files vfs.FS) *Store {
	t.Helper()
	s, err := Open(dir, Options{FS: files})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contents(s *Store, partition int32) (map[string]string, error) {
	all := map[string]string{}
	return all, s.Scan(partition, func(stream string, state []byte) error {
		all[stream] = string(state)
		return nil
	})
}

// history is a run of writes to partition 0, each with its number as its checkpoint.
type history [][]Change

func newHistory(writes int) history {
	random := rand.New(rand.NewPCG(1, 2))
	h := make(history, writes)
	for i := range h {
		for _, stream := range random.Perm(40)[:5] {
			change := Change{Stream: fmt.Sprint("stream-", stream)}
			if random.IntN(5) > 0 {
				change.State = []byte(strings.Repeat(fmt.Sprint(random.Uint64()), 200))
			}
			h[i] = append(h[i], change)
		}
		slices.SortFunc(h[i], func(a, b Change) int { return strings.Compare(a.Stream, b.Stream) })
	}
	return h
}

// load has Write's form.
func load(s *Store, partition int32, changes []Change, checkpoint []byte) ([]Split, error) {
	return s.Load(context.Background(), partition, slices.Values(changes), checkpoint)
}

// play loads and flushes now and then, so that the states end up in several tables.
func (h history) play(s *Store) error {
	for i, changes := range h {
		write := (*Store).Write
		if i%12 < 2 {
			write = load
		}
		if _, err := write(s, 0, changes, []byte(strconv.Itoa(i+1))); err != nil {
			return err
		}
		if i%10 == 4 {
			if _, err := guard(s, func() (bool, error) { return true, s.db.Flush() }); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkPrefix returns how many writes the store says it has, and fails unless
// it holds exactly those.
func (h history) checkPrefix(t *testing.T, s *Store) (int, error) {
	t.Helper()
	checkpoint, err := s.Checkpoint(0)
	got, scanErr := contents(s, 0)
	if err := errors.Join(err, scanErr); err != nil {
		return 0, err
	}
	writes, _ := strconv.Atoi(string(checkpoint))
	want := map[string]string{}
	for _, change := range slices.Concat(h[:writes]...) {
		if want[change.Stream] = string(change.State); change.State == nil {
			delete(want, change.Stream)
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("the checkpoint says %d writes, but the %d states are not those of that write", writes, len(got))
	}
	return writes, nil
}

func TestPartitionsAreApart(t *testing.T) {
	s := open(t, "state", vfs.NewMem())
	defer func() { must(t, s.Close()) }()
	for _, partition := range []int32{0, 1, 256, -1} {
		_, err := s.Write(partition, []Change{{Stream: "\U0010ffff", State: fmt.Append(nil, partition)}}, []byte("c"))
		must(t, err)
	}
	must(t, s.Drop(1))
	partitions, err := s.Partitions()
	if err != nil || !slices.Equal(partitions, []int32{0, 256}) {
		t.Errorf("Partitions() = %v, %v", partitions, err)
	}
	for partition, want := range map[int32]string{0: "0", 1: "", 256: "256", -1: "-1"} {
		if all, err := contents(s, partition); err != nil || all["\U0010ffff"] != want || len(all) > 1 {
			t.Errorf("partition %d holds %q, %v", partition, all, err)
		}
	}
}

func TestSplits(t *testing.T) {
	t.Run("written", func(t *testing.T) { testSplits(t, (*Store).Write) })
	t.Run("loaded", func(t *testing.T) { testSplits(t, load) })
}

func testSplits(t *testing.T, put func(*Store, int32, []Change, []byte) ([]Split, error)) {
	s := open(t, "state", vfs.NewMem())
	defer func() { must(t, s.Close()) }()
	write := func(partition int32, change Change, want ...Split) {
		t.Helper()
		if got, err := put(s, partition, []Change{change}, nil); err != nil || !slices.Equal(got, want) {
			t.Errorf("writing %+v to %d gave %v, %v; want %v", change, partition, got, err, want)
		}
	}
	created, deleted := Change{Stream: "a", State: []byte("x"), New: true}, Change{Stream: "a"}
	write(0, created)
	write(-1, created)
	write(1, created, Split{"a", 0})
	write(0, deleted)
	write(2, created, Split{"a", 1})
	write(1, deleted)
	must(t, s.Drop(2))
	write(3, created)
}

func TestPowerLossLeavesAPrefix(t *testing.T) {
	h := newHistory(30)
	lost := 0
	for writes := range len(h) {
		files := vfs.NewStrictMem()
		s := open(t, "/", files)
		must(t, h[:writes].play(s))
		files.SetIgnoreSyncs(true)
		must(t, s.Close())
		files.ResetToSyncedState()
		files.SetIgnoreSyncs(false)

		s = open(t, "/", files)
		kept, err := h.checkPrefix(t, s)
		must(t, errors.Join(err, s.Close()))
		lost += writes - kept
	}
	if lost == 0 {
		t.Error("no power loss lost a write, so none was simulated")
	}
}

// The disk fills up at its first write, then at its second, and so on.
func TestEachDiskWriteFailing(t *testing.T) {
	h := newHistory(16)
	for failAt := int64(1); ; failAt++ {
		var writes atomic.Int64
		disk := vfs.NewMem()
		full := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
			if op.OpKind() == errorfs.OpKindWrite && writes.Add(1) >= failAt {
				return syscall.ENOSPC
			}
			return nil
		}))
		s, err := Open("state", Options{FS: full})
		if err == nil {
			if err = h.play(s); err == nil {
				err = s.Close()
			}
		}
		if writes.Load() < failAt {
			must(t, err)
			t.Logf("failed each of %d disk writes", failAt-1)
			return
		}
		if err != nil && (errors.Is(err, ErrCorrupt) || errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), "no space left")) {
			t.Errorf("write %d: a full disk was reported as: %v", failAt, err)
		}

		// The failed store may hold its lock for good, as a dead process would not.
		after := vfs.NewMem()
		_, cloneErr := vfs.Clone(disk, after, "", "")
		must(t, cloneErr)
		s = open(t, "state", after)
		kept, checkErr := h.checkPrefix(t, s)
		must(t, errors.Join(checkErr, s.Close()))
		if err == nil && kept != len(h) {
			t.Errorf("write %d: all calls succeeded, and only %d of %d writes were kept", failAt, kept, len(h))
		}
	}
}

// Whatever happens to one file, the store is a true prefix or says that it is corrupt.
func TestDamageNeverPassesForState(t *testing.T) {
	h := newHistory(28)
	whole := t.TempDir()
	s := open(t, whole, nil)
	must(t, errors.Join(h.play(s), s.Close()))
	names, err := vfs.Default.List(whole)
	must(t, err)

	damages := map[string]func(path string, data []byte) error{
		"deleted": func(path string, _ []byte) error { return os.Remove(path) },
		"emptied": func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"halved":  func(path string, data []byte) error { return os.Truncate(path, int64(len(data)/2)) },
		"garbled": func(path string, data []byte) error {
			for i := len(data) / 3; i < len(data)/2; i++ {
				data[i] ^= 0x55
			}
			return os.WriteFile(path, data, 0o600)
		},
	}
	caught := 0
	for _, name := range names {
		for how, damage := range damages {
			t.Run(name+" "+how, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "state")
				must(t, os.CopyFS(dir, os.DirFS(whole)))
				data, err := os.ReadFile(filepath.Join(dir, name))
				must(t, errors.Join(err, damage(filepath.Join(dir, name), data)))

				s, err := Open(dir, Options{})
				if err == nil {
					_, err = h.checkPrefix(t, s)
					err = errors.Join(err, s.Close())
				}
				if err == nil {
					return
				}
				if caught++; !errors.Is(err, ErrCorrupt) {
					t.Fatalf("not reported as corrupt: %v", err)
				}
				must(t, SetAside(dir, Options{}))
				s = open(t, dir, nil)
				if writes, err := h.checkPrefix(t, s); writes != 0 || err != nil {
					t.Errorf("after SetAside the store has %d writes, %v", writes, err)
				}
				must(t, s.Close())
			})
		}
	}
	if caught == 0 {
		t.Error("no damage was noticed")
	}
}

func TestLocked(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, nil)
	if _, err := Open(dir, Options{}); !errors.Is(err, ErrLocked) {
		t.Errorf("a second Open gave %v", err)
	}
	must(t, s.Close())
	must(t, open(t, dir, nil).Close())
}

// readOnlyMount refuses what a read-only mount would, on any system and for any user.
func readOnlyMount() vfs.FS {
	return errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
		if op.OpKind() == errorfs.OpKindWrite && op != errorfs.OpFileClose {
			return syscall.EROFS
		}
		return nil
	}))
}

func TestReadOnlyNeedsNoWrites(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, nil)
	_, err := s.Write(0, []Change{{Stream: "a", State: []byte("1")}}, []byte("checkpoint"))
	must(t, errors.Join(err, s.Close()))

	if _, err := Open(dir, Options{FS: readOnlyMount()}); !errors.Is(err, syscall.EROFS) {
		t.Errorf("opening it to write gave %v", err)
	}
	s, err = Open(dir, Options{ReadOnly: true, FS: readOnlyMount()})
	must(t, err)
	held, err := contents(s, 0)
	must(t, errors.Join(err, s.Close()))
	if !maps.Equal(held, map[string]string{"a": "1"}) {
		t.Errorf("it holds %v", held)
	}
}
