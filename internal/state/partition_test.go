package state

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/operator/squint"
	"github.com/squintstream/squintstream/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns an empty partition, and the store behind it for the caller to close.
func open(t *testing.T, cacheBytes int) (*Partition, *store.Store) {
	folder, err := store.Open("/", store.Options{FS: vfs.NewMem()})
	must(t, err)
	local, err := changelog.OpenCopy(folder, 0)
	must(t, err)
	return Open(local, changelog.Checkpoint{Format: 1}, changelog.CacheOptions{Bytes: cacheBytes, SaveWithin: time.Hour}), folder
}

// none stands for the version of a stream that has no state.
const none = -1

// A test's state has for its version the offset of the message that last changed it.
func versionOf(state *codec.State) int64 {
	if state == nil {
		return none
	}
	return state.LastRound
}

// change answers the next message, which updates or deletes a stream. Like the
// step, it changes the state in place. It returns the version that it found.
func change(t *testing.T, p *Partition, name string, deletes bool) (found int64) {
	stream, err := p.Find([]byte(name), math.MaxInt)
	must(t, err)
	state := stream.State
	found = versionOf(state)
	if state == nil {
		learner, err := squint.New(squint.Settings{})
		must(t, err)
		// Each stream has its own experts, so that shared parts are added beside the reads.
		_, err = learner.Update(squint.Round{Experts: []string{name, "other"}, Values: []float64{0, 1}})
		must(t, err)
		state = &codec.State{Learner: learner, HasRound: true}
	}
	state.LastRound = p.Next()
	if deletes {
		state = nil
	}
	p.Put([]byte(name), stream, state)
	p.Advance(p.Next() + 1)
	return found
}

func expectRead(t *testing.T, p *Partition, name string, version, offset int64) {
	t.Helper()
	got, err := p.Reader().Read(t.Context(), name)
	must(t, err)
	if versionOf(got.State) != version || got.NextOffset != offset {
		t.Fatalf("%s has version %d at offset %d, want %d at %d", name, versionOf(got.State), got.NextOffset, version, offset)
	}
}

func TestAReaderSeesACommitAsSoonAsKafkaHasAnswered(t *testing.T) {
	p, folder := open(t, 1<<20)
	change(t, p, "a", false)
	change(t, p, "b", false)
	expectRead(t, p, "a", none, 0)
	p.Seal().Resolve(nil)
	must(t, p.Land(t.Context(), 1))

	change(t, p, "a", false)
	change(t, p, "a", false) // it is busy now, and stays decoded
	change(t, p, "b", true)
	sealed := p.Seal()
	change(t, p, "a", false) // in place, in the state that was sealed
	expectRead(t, p, "a", 0, 2)
	expectRead(t, p, "b", 1, 2)

	sealed.Resolve(nil) // the cache has not heard yet
	expectRead(t, p, "a", 3, 5)
	expectRead(t, p, "b", none, 5)
	must(t, p.Land(t.Context(), 2))
	expectRead(t, p, "a", 3, 5)
	expectRead(t, p, "b", none, 5)

	must(t, errors.Join(p.Close(t.Context()), folder.Close()))
	if _, err := p.Reader().Read(t.Context(), "c"); !errors.Is(err, ErrStopped) {
		t.Errorf("after Close, Read gives %v", err)
	}
}

func TestAStreamThatIsBeingCreatedIsNotCalledUnknown(t *testing.T) {
	for _, outcome := range []error{nil, io.EOF} {
		p, folder := open(t, 1<<20)
		change(t, p, "a", false)
		synctest.Test(t, func(t *testing.T) {
			sealed := p.Seal()
			brief, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := p.Reader().Read(brief, "a"); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("with the commit in flight, Read gives %v", err)
			}
			time.AfterFunc(time.Second, func() { sealed.Resolve(outcome) })
			if outcome == nil {
				expectRead(t, p, "a", 0, 1)
			} else if _, err := p.Reader().Read(t.Context(), "a"); !errors.Is(err, ErrStopped) {
				t.Errorf("after a doubtful commit, Read gives %v", err)
			}
		})
		must(t, errors.Join(p.Close(t.Context()), folder.Close()))
	}
}

// message is one step of a story. Its offset is its place in the story.
type message struct {
	stream  string
	deletes bool
}

// versionAt is the plain twin: a stream's version once the messages before an offset are answered.
func versionAt(story []message, stream string, offset int64) int64 {
	for i := offset - 1; i >= 0; i-- {
		if story[i].stream != stream {
			continue
		}
		if story[i].deletes {
			return none
		}
		return i
	}
	return none
}

// The cache is so small that commits, saves and evictions all run beside the reads.
func TestReadersBesideTheOwnerSeeExactlyTheCommitThatTheyName(t *testing.T) {
	const messages, streams, perCommit = 8000, 256, 20
	random := rand.New(rand.NewPCG(1, 2))
	story := make([]message, messages)
	for i := range story {
		stream := random.IntN(streams >> random.IntN(7)) // a few are busy
		story[i] = message{stream: fmt.Sprint("stream-", stream), deletes: random.IntN(10) == 0}
	}
	p, folder := open(t, 8<<10)

	// Kafka has committed at least the offset confirmed, and at most the offset sent.
	var confirmed, sent, reads atomic.Int64
	var readers sync.WaitGroup
	for seed := range uint64(3) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 3))
			for {
				stream := story[random.IntN(messages)].stream
				least := confirmed.Load()
				got, err := p.Reader().Read(t.Context(), stream)
				most := sent.Load()
				if errors.Is(err, ErrStopped) {
					return
				}
				want := versionAt(story, stream, got.NextOffset)
				if err != nil || got.NextOffset < least || got.NextOffset > most || versionOf(got.State) != want {
					t.Errorf("%s has version %d at offset %d (%v); want version %d, and an offset from %d to %d",
						stream, versionOf(got.State), got.NextOffset, err, want, least, most)
					return
				}
				reads.Add(1)
			}
		})
	}

	var committing sync.WaitGroup
	for offset, m := range story {
		found := change(t, p, m.stream, m.deletes)
		if want := versionAt(story, m.stream, int64(offset)); found != want {
			t.Fatalf("message %d found version %d of %s, want %d", offset, found, m.stream, want)
		}
		switch {
		case p.Next()%perCommit == perCommit/2:
			sealed := p.Seal()
			committing.Go(func() {
				sent.Store(sealed.Checkpoint().Next)
				sealed.Resolve(nil)
				confirmed.Store(sealed.Checkpoint().Next)
			})
		case p.Next()%perCommit == 0:
			committing.Wait()
			must(t, p.Land(t.Context(), p.Next()))
		}
	}
	must(t, p.Close(t.Context()))

	local, err := changelog.OpenCopy(folder, 0)
	must(t, err)
	held := int64(0)
	must(t, folder.Scan(0, func(string, []byte) error {
		held++
		return nil
	}))
	must(t, folder.Close()) // before the readers have noticed, which must do no harm
	readers.Wait()
	if local.Checkpoint.Next != confirmed.Load() || local.Checkpoint.Streams != held || reads.Load() == 0 {
		t.Errorf("after %d reads, Pebble has %d streams and the checkpoint %+v", reads.Load(), held, local.Checkpoint)
	}
}
