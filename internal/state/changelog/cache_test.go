package changelog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
	"github.com/squintstream/squintstream/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// stateOf returns the record of a stream of so many experts, whose names start with prefix.
func stateOf(t *testing.T, settings squint.Settings, prefix string, experts int, round int64) []byte {
	learner, err := squint.New(settings)
	must(t, err)
	var played squint.Round
	for i := range experts {
		played.Experts = append(played.Experts, fmt.Sprintf("%s-%02d", prefix, i))
		played.Values = append(played.Values, float64((int64(i)+round)%7)/7)
	}
	_, err = learner.Update(played)
	must(t, err)
	return codec.AppendState(nil, &codec.State{Learner: learner, LastRound: round, HasRound: true})
}

func TestPackingKeepsEveryByte(t *testing.T) {
	p := newPacker(64 << 10)
	var u Unpacker
	check := func(state []byte) Record {
		r := p.pack([]byte("stream"), state)
		if got := u.State(r); !bytes.Equal(got, state) || (got == nil) != (state == nil) || r.Stream() != "stream" {
			t.Fatalf("%q came back as %q, for %q", state, got, r.Stream())
		}
		return r
	}
	check(nil)
	for _, algorithm := range []squint.Algorithm{squint.Variant, squint.Adaptive} {
		state := stateOf(t, squint.Settings{Algorithm: algorithm}, "model", 32, 1000)
		if r := check(state); bytes.Contains([]byte(r.own), []byte("model")) {
			t.Errorf("under %v, each record holds the names", algorithm)
		}
	}
	// A restore packs what it has not checked yet.
	state := stateOf(t, squint.Settings{}, "model", 3, 1000)
	for i := range state {
		check(state[:i])
		garbled := bytes.Clone(state)
		garbled[i] ^= 0xff
		check(garbled)
	}
	for i := range 100 {
		check(stateOf(t, squint.Settings{}, fmt.Sprint(i), 32, 1))
	}
	if r := check(stateOf(t, squint.Settings{}, "late", 32, 1)); r.shared.text != "" {
		t.Error("the shared parts have no bound")
	}
}

// story is seeded commits. Commit n ends at offset n+1.
type story []map[string][]byte

func newStory(t *testing.T, commits, streams, each, experts int) (s story) {
	random, states := rand.New(rand.NewPCG(1, 2)), make([][]byte, 50)
	for i := range states[1:] { // the last is a deletion
		states[i] = stateOf(t, squint.Settings{}, fmt.Sprint("kind", i%3), experts, int64(i))
	}
	for range commits {
		changes := map[string][]byte{}
		for range each {
			changes[fmt.Sprint("stream-", random.IntN(streams))] = states[random.IntN(len(states))]
		}
		s = append(s, changes)
	}
	return s
}

// after returns the streams as of so many commits.
func (s story) after(commits int64) map[string][]byte {
	streams := map[string][]byte{}
	for _, changes := range s[:commits] {
		maps.Copy(streams, changes)
	}
	maps.DeleteFunc(streams, func(_ string, state []byte) bool { return state == nil })
	return streams
}

// play commits the story, and checks that every read gives the last commit.
func (s story) play(ctx context.Context, t *testing.T, c *Cache) error {
	now := map[string][]byte{}
	for n, changes := range s {
		var records []Record
		for stream, state := range changes {
			got, _, err := c.Get([]byte(stream))
			if must(t, err); !bytes.Equal(got, now[stream]) {
				t.Fatalf("before commit %d, %s has another state than its last", n, stream)
			}
			if records, now[stream] = append(records, c.Pack([]byte(stream), state)), state; state == nil {
				delete(now, stream)
			}
		}
		if err := c.Commit(ctx, records, Checkpoint{Format: checkpointFormat, Streams: int64(len(now))}, int64(n+1)); err != nil {
			return err
		}
		if c.table.size() > 2*c.options.Bytes {
			t.Fatalf("after commit %d it holds %d bytes, of %d", n, c.table.size(), c.options.Bytes)
		}
	}
	return nil
}

// checkPrefix returns how many commits the store says it has, and fails unless it holds exactly those.
func (s story) checkPrefix(t *testing.T, folder *store.Store) int64 {
	t.Helper()
	local, err := OpenCopy(folder, 0)
	must(t, err)
	held := map[string][]byte{}
	must(t, folder.Scan(0, func(stream string, state []byte) error {
		held[stream] = bytes.Clone(state)
		return nil
	}))
	if !maps.EqualFunc(held, s.after(local.Offset), bytes.Equal) || !local.Whole() || local.Held != int64(len(held)) {
		t.Fatalf("the position is %+v, and the %d states are not those of that commit", local.Position, len(held))
	}
	return local.Offset
}

func newCache(t *testing.T, files vfs.FS, memory int, within time.Duration) (*store.Store, *Cache) {
	folder, err := store.Open("/", store.Options{FS: files})
	must(t, err)
	local, err := OpenCopy(folder, 0)
	must(t, err)
	return folder, NewCache(local, CacheOptions{Bytes: memory, SaveWithin: within})
}

// The power fails at one write to the disk after another, while saves that are
// too large for a batch run beside commits and evictions.
func TestACrashLeavesAPrefixOfTheChangelog(t *testing.T) {
	s := newStory(t, 24, 1000, 50, 200)
	seen := map[int64]bool{}
	for failAt := int64(1); ; failAt += 37 {
		disk := vfs.NewStrictMem()
		var writes atomic.Int64
		var opened atomic.Bool
		folder, cache := newCache(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
			if opened.Load() && op.OpKind() == errorfs.OpKindWrite && writes.Add(1) == failAt {
				disk.SetIgnoreSyncs(true)
			}
			return nil
		})), 1<<20, time.Hour)
		opened.Store(true)
		must(t, errors.Join(s.play(t.Context(), t, cache), cache.Flush(t.Context()), folder.Close()))
		disk.ResetToSyncedState()
		disk.SetIgnoreSyncs(false)

		folder, _ = newCache(t, disk, 1, time.Hour)
		seen[s.checkPrefix(t, folder)] = true
		if must(t, folder.Close()); writes.Load() < failAt {
			break
		}
	}
	if len(seen) < 4 || !seen[0] || !seen[int64(len(s))] {
		t.Errorf("the crashes left only the commits %v", seen)
	}
}

// Small and large states are read from the store in different ways, and here those take turns.
func TestSmallAndLargeStatesAreReadAsLastCommitted(t *testing.T) {
	s := newStory(t, 60, 400, 20, 2)
	large := newStory(t, 60, 400, 20, largeState/8)
	for n := range s {
		maps.Copy(s[n], large[len(s)-1-n])
	}
	folder, cache := newCache(t, vfs.NewMem(), 256<<10, time.Hour)
	must(t, errors.Join(s.play(t.Context(), t, cache), cache.Flush(t.Context())))
	if saved := s.checkPrefix(t, folder); saved != int64(len(s)) {
		t.Errorf("%d commits were saved", saved)
	}
	must(t, folder.Close())
}

func TestNoSaveFollowsOneThatWasAbandoned(t *testing.T) {
	s := newStory(t, 24, 1000, 50, 200)
	folder, cache := newCache(t, vfs.NewMem(), 1<<20, time.Hour)
	defer func() { must(t, folder.Close()) }()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.play(ended, t, cache); !errors.Is(err, context.Canceled) {
		t.Fatalf("the commits ended with %v", err)
	}
	if err := cache.Flush(t.Context()); err == nil || s.checkPrefix(t, folder) != 0 {
		t.Errorf("Flush gave %v, or stored something", err)
	}
}

func TestASaveComesInTimeWithoutAnotherCommit(t *testing.T) {
	s := newStory(t, 3, 100, 10, 2)
	folder, cache := newCache(t, vfs.NewMem(), 1<<20, 50*time.Millisecond)
	must(t, s.play(t.Context(), t, cache))
	for cache.Unsaved() > 0 {
		<-cache.MaintenanceDue()
		must(t, cache.Maintain(t.Context()))
	}
	if saved := s.checkPrefix(t, folder); saved != 3 {
		t.Errorf("%d commits were saved", saved)
	}
	must(t, errors.Join(cache.Flush(t.Context()), folder.Close()))
}

func TestWhatIsCountedIsAboutWhatIsHeld(t *testing.T) {
	const streams, share = 12_500, 64 << 20 / 8 // of 100,000 in the default cache
	folder, cache := newCache(t, vfs.NewMem(), share, time.Hour)
	defer func() { must(t, folder.Close()) }()
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	state, before := stateOf(t, squint.Settings{}, "model", 32, 1000), heap()
	for range 3 {
		for i := range streams {
			must(t, cache.Commit(t.Context(), []Record{cache.Pack(fmt.Appendf(nil, "stream-%08x", i), state)}, Checkpoint{}, 1))
		}
	}
	if held := heap() - before; cache.table.index.used != streams || cache.savesBegun > 0 || held > cache.table.size()/20*21 {
		t.Errorf("%d streams take %d bytes, and count as %d, after %d saves", cache.table.index.used, held, cache.table.size(), cache.savesBegun)
	}
}
