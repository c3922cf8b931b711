package changelog

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/store"
)

const positionFormat = 1

// Position says how much of the changelog a [Copy] holds. It is stored as
// JSON, in the same write as the states.
//
// The invariant is that the copy, with the committed records from Offset on
// applied to it, is the partition's true state. Only a deletion that
// compaction removed before it was read can break this, and that leaves Held
// above the checkpoint's count.
type Position struct {
	Format      int    `json:"format"`
	ChangelogID string `json:"changelog_id"`
	Offset      int64  `json:"offset"`
	// Held counts the streams in the copy.
	Held int64 `json:"held"`
	// Checkpoint is the last one before Offset.
	Checkpoint Checkpoint `json:"checkpoint"`
	// Partial says that a restore is under way, so that the states may be
	// newer or fewer than the checkpoint says.
	Partial bool `json:"partial"`
}

// Whole reports whether the copy is exactly the state of its checkpoint.
func (p Position) Whole() bool {
	return !p.Partial && p.Held == p.Checkpoint.Streams
}

// Copy is a changelog partition's states in a store. It is for one goroutine.
type Copy struct {
	Position
	// Memory is how many bytes of records a restore gathers for each write.
	Memory int
	// Share is what a restore's pages may take.
	Share kafka.Share
	// Observe, unless nil, sees each state or deletion that a restore reads, in order.
	Observe func(*kafka.Record)

	store *store.Store
	slot  int32 // the partition number under which the store keeps it
}

// OpenCopy returns the copy that the store keeps under a partition number.
func OpenCopy(s *store.Store, slot int32) (*Copy, error) {
	c := &Copy{Memory: maxRestoreBytes, store: s, slot: slot}
	data, err := s.Checkpoint(slot)
	if err != nil || data == nil {
		return c, err
	}
	if json.Unmarshal(data, &c.Position) != nil || c.Format != positionFormat {
		return nil, fmt.Errorf("%w: the state folder was written by a later version", ErrUnreadable)
	}
	return c, nil
}

// Drop empties the copy.
func (c *Copy) Drop() error {
	c.Position = Position{}
	return c.store.Drop(c.slot)
}

func sorted(records []Record) []Record {
	slices.SortFunc(records, func(a, b Record) int { return strings.Compare(a.Stream(), b.Stream()) })
	return records
}

// loadFrom is the size at which a save is worth tables of its own, with their syncs.
const loadFrom = 1 << 20

// save stores sorted records with the position that they lead to, all or none.
func (c *Copy) save(ctx context.Context, records []Record, to Position) (splits []store.Split, err error) {
	to.Format = positionFormat
	size := 0
	for _, r := range records {
		size += r.Len()
	}
	changes := func(yield func(store.Change) bool) {
		var unpacker Unpacker
		for _, r := range records {
			if !yield(store.Change{Stream: r.Stream(), State: unpacker.State(r), New: r.New}) {
				return
			}
		}
	}
	if size >= loadFrom {
		splits, err = c.store.Load(ctx, c.slot, changes, marshal(to))
	} else {
		batch := make([]store.Change, 0, len(records))
		for change := range changes {
			change.State = bytes.Clone(change.State)
			batch = append(batch, change)
		}
		splits, err = c.store.Write(c.slot, batch, marshal(to))
	}
	if err == nil {
		c.Position = to
	}
	return splits, err
}
