// Package snapshot reads an application's committed state from outside, while
// its operator runs or not.
//
// Take a [Snapshot] with [FromKafka], or with [FromFolders] if the changelog is
// lost. Read it with [Snapshot.Each] or [Snapshot.Find], and close it.
package snapshot

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/store"
)

// Snapshot is each partition's state as of one of its commits.
type Snapshot struct {
	App string
	// Checkpoints has one for each partition; the zero value if it never committed.
	Checkpoints []changelog.Checkpoint
	// Ends has, for each partition, where its later commits begin in the
	// changelog. It is nil in a snapshot of state folders.
	Ends []kafka.Cursor

	holders []*store.Store     // by partition
	changed []map[string]int64 // by partition, in Unix milliseconds; a state folder does not know
	stores  []*store.Store
	scratch string
}

func (s *Snapshot) open(dir string, options store.Options) (*store.Store, error) {
	local, err := store.Open(dir, options)
	if err == nil {
		s.stores = append(s.stores, local)
	}
	return local, err
}

func (s *Snapshot) closeOn(err *error) {
	if *err != nil {
		s.Close()
	}
}

// Close releases the folders. What was read from them stays good.
func (s *Snapshot) Close() {
	for _, local := range s.stores {
		_ = local.Close()
	}
	if s.scratch != "" {
		_ = os.RemoveAll(s.scratch)
	}
}

// Entry is a stream's state record, on one partition. Its JSON is a line of an
// export, and so a stored format.
type Entry struct {
	Stream    string    `json:"stream"`
	Partition int32     `json:"partition"`
	State     []byte    `json:"state"`
	Changed   time.Time `json:"changed,omitzero"` // zero if unknown
}

func (s *Snapshot) entry(partition int, stream string, state []byte) Entry {
	e := Entry{Stream: stream, Partition: int32(partition), State: state}
	if s.changed != nil && s.changed[partition][stream] > 0 {
		e.Changed = time.UnixMilli(s.changed[partition][stream]).UTC()
	}
	return e
}

// Decode returns the entry's state.
func (e Entry) Decode() (*codec.State, error) {
	state, err := codec.DecodeState(e.State)
	if err != nil {
		return nil, fmt.Errorf("stream %q: %w", e.Stream, err)
	}
	return state, nil
}

// Each visits the streams by partition and name. State is valid during the visit.
func (s *Snapshot) Each(visit func(Entry) error) error {
	for partition, holder := range s.holders {
		err := holder.Scan(int32(partition), func(stream string, state []byte) error {
			return visit(s.entry(partition, stream, state))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Find returns a stream's entries: one, or more if the stream is split. It is
// an error if there is none.
func (s *Snapshot) Find(stream string) (found []Entry, err error) {
	for partition, holder := range s.holders {
		state, err := holder.Get(int32(partition), stream)
		if err != nil {
			return nil, err
		}
		if state != nil {
			found = append(found, s.entry(partition, stream, state))
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("application %s has no stream %q; `squint state list` shows those that it has", s.App, stream)
	}
	return found, nil
}

// Splits returns the streams that are on several partitions, with those.
func (s *Snapshot) Splits() (map[string][]int32, error) {
	first, splits := map[string]int32{}, map[string][]int32{}
	err := s.Each(func(e Entry) error {
		other, seen := first[e.Stream]
		switch {
		case !seen:
			first[e.Stream] = e.Partition
		case splits[e.Stream] == nil:
			splits[e.Stream] = []int32{other, e.Partition}
		default:
			splits[e.Stream] = append(splits[e.Stream], e.Partition)
		}
		return nil
	})
	return splits, err
}

// Named returns a choice of these streams, which must all exist.
func (s *Snapshot) Named(streams []string) (func(Entry) bool, error) {
	for _, stream := range streams {
		if _, err := s.Find(stream); err != nil {
			return nil, err
		}
	}
	sorted := slices.Sorted(slices.Values(streams))
	return func(e Entry) bool {
		_, found := slices.BinarySearch(sorted, e.Stream)
		return found
	}, nil
}

// LearnedFrom reports whether a topic is the input of all the checkpoints.
func LearnedFrom(checkpoints []changelog.Checkpoint, input kafka.Topic) bool {
	return !slices.ContainsFunc(checkpoints, func(c changelog.Checkpoint) bool { return c.Exists() && c.InputID != input.ID.String() })
}
