package state

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// Reader gives a partition's committed state to any number of goroutines. It
// never waits for the Partition's owner to finish a message, a commit or a save.
// The owner waits for a read only for the length of one lookup in memory, and in Close.
//
// A Reader knows only of its own Partition's commits. It cannot tell that
// another replica has taken the partition over.
type Reader struct {
	cache *changelog.Cache

	// latest is replaced at each Seal, Resolve and Land, which take turns. It is
	// nil once the Reader has stopped.
	latest atomic.Pointer[progress]
	// reading is held shared while the cache and Pebble are asked, so that close
	// can wait for those reads before the store is closed.
	reading sync.RWMutex
}

// progress is how far the commits have got. It never changes once published.
type progress struct {
	offset   int64   // the checkpoint's, in the last commit
	inFlight *Sealed // sent to Kafka, which has not answered yet; or nil
	landing  *Sealed // committed, though the cache may not have all of it yet; or nil
}

// Committed is a stream as of one commit.
type Committed struct {
	// State is nil if the partition held no such stream. It is the caller's own copy.
	State *codec.State
	// NextOffset is the first offset of the partition's input that the commit does not include.
	NextOffset int64
}

// ErrStopped says that a Reader's epoch is over. The partition's next epoch,
// here or on another replica, has a Reader of its own.
var ErrStopped = errors.New("the partition is restoring or moving to another replica")

func newReader(cache *changelog.Cache, offset int64) *Reader {
	r := &Reader{cache: cache}
	r.latest.Store(&progress{offset: offset})
	return r
}

// Read returns a stream as of the last commit that Kafka has confirmed.
//
// Kafka may show a commit to consumers just before its confirmation arrives
// here. A stream is then one commit old, as its offset says. But to call it
// unknown would be wrong, so if the commit in flight creates the stream, Read
// waits for the outcome, or until ctx ends.
func (r *Reader) Read(ctx context.Context, stream string) (Committed, error) {
	for ctx.Err() == nil {
		at := r.latest.Load()
		if at == nil {
			return Committed{}, ErrStopped
		}
		record, err := r.lookUp(at, stream)
		if err != nil {
			return Committed{}, err
		}
		// The cache gets a commit only after latest has been replaced. So if latest
		// is still the same, the record is not from a later commit than the offset.
		if r.latest.Load() != at {
			continue
		}
		if record == nil && at.inFlight.has(stream) {
			select {
			case <-at.inFlight.resolved:
			case <-ctx.Done():
			}
			continue
		}
		state, err := decode([]byte(stream), record)
		return Committed{State: state, NextOffset: at.offset}, err
	}
	return Committed{}, ctx.Err()
}

// lookUp returns a copy of a stream's state record, or nil if it has none.
func (r *Reader) lookUp(at *progress, stream string) ([]byte, error) {
	if at.landing.has(stream) {
		record := at.landing.records[at.landing.indexes[stream]]
		return new(changelog.Unpacker).State(record), nil
	}
	r.reading.RLock()
	defer r.reading.RUnlock()
	if r.latest.Load() == nil {
		return nil, ErrStopped
	}
	return r.cache.Read(stream)
}

// has reports whether the transaction changed a stream. It may be nil.
func (s *Sealed) has(stream string) bool {
	if s == nil {
		return false
	}
	_, changed := s.indexes[stream]
	return changed
}

func (r *Reader) noteSealed(s *Sealed) {
	if last := r.latest.Load(); last != nil {
		r.publish(&progress{offset: last.offset, inFlight: s})
	}
}

func (r *Reader) noteResolved(s *Sealed, committed bool) {
	if !committed {
		r.latest.Store(nil)
		return
	}
	r.publish(&progress{offset: s.checkpoint.Next, landing: s})
}

func (r *Reader) noteLanded(s *Sealed) {
	r.publish(&progress{offset: s.checkpoint.Next})
}

// publish does nothing once the Reader has stopped.
func (r *Reader) publish(next *progress) {
	if last := r.latest.Load(); last != nil {
		r.latest.CompareAndSwap(last, next)
	}
}

// close stops the Reader, and waits for the reads that are using the store.
func (r *Reader) close() {
	r.reading.Lock()
	defer r.reading.Unlock()
	r.latest.Store(nil)
}
