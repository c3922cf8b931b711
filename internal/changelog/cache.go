package changelog

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/squintstream/squintstream/store"
)

// Cache is a partition's committed state: a [Copy], and in front of it the
// streams that fit in memory. It is for one goroutine.
//
// The changelog is the write-ahead log, so commits go only to memory. Now and
// then a save takes all that has changed since the last one, with the position
// reached, to the copy in one atomic write. The invariants are:
//
//   - The cache holds only what Kafka has committed, so any moment will do for
//     a save, and the copy is always the changelog up to the end of a commit.
//   - A record stays in memory until a save has stored it. A stream that is not
//     in memory is therefore up to date in the copy, even during a save.
//
// After an error, only Flush may be called.
type Cache struct {
	options  CacheOptions
	copy     *Copy       // its position belongs to the save that is under way
	view     *store.View // of the copy since the last save, or nil
	unpacker Unpacker

	shelf    *shelf
	position Position // of the last commit
	saved    int64    // the offset that the copy has reached

	waiting     int           // the footprint of the records for the next save
	begun, done uint32        // saves; they differ while one is under way
	begunAt     int64         // the offset of the last save that was begun
	due         time.Time     // when the next must begin; zero if nothing has changed
	outcome     chan error    // of the save that is under way
	needs       chan struct{} // see Needs
}

// CacheOptions are for [NewCache].
type CacheOptions struct {
	// Bytes bounds the records in memory. A save may add an eighth.
	Bytes int
	// SaveWithin is how long a commit may wait for its save to begin.
	SaveWithin time.Duration
	// Split hears, from another goroutine, of a new stream that another partition holds.
	Split func(store.Split)
}

// NewCache takes over a copy that is whole.
func NewCache(local *Copy, options CacheOptions) *Cache {
	return &Cache{
		options: options, copy: local, shelf: newShelf(newPacker(options.Bytes), options.Bytes),
		position: local.Position, saved: local.Offset, begunAt: local.Offset,
		outcome: make(chan error, 1), needs: make(chan struct{}, 1),
	}
}

// Get returns a stream's state record, or nil if it has none, and whether the
// store had to be asked. The record is valid until the next call.
func (c *Cache) Get(stream []byte) (state []byte, missed bool, err error) {
	if r, held := c.shelf.get(string(stream)); held {
		return c.unpacker.State(r), false, nil
	}
	if c.view == nil {
		if c.view, err = c.copy.store.View(c.copy.slot); err != nil {
			return nil, true, err
		}
	}
	state, err = c.view.Get(string(stream))
	return state, true, err
}

func (c *Cache) closeView() error {
	view := c.view
	if c.view = nil; view == nil {
		return nil
	}
	return view.Close()
}

// Pack makes a record for a later Commit. A nil state is a deletion.
func (c *Cache) Pack(stream, state []byte) Record { return c.shelf.packer.pack(stream, state) }

// Commit adds a transaction that Kafka has committed, and whose last record
// came before end. It waits only if memory is full and a save is under way.
func (c *Cache) Commit(ctx context.Context, records []Record, checkpoint Checkpoint, end int64) error {
	for _, r := range records {
		r.save = c.begun + 1
		c.waiting += r.footprint() - c.shelf.put(r)
	}
	c.position = Position{ChangelogID: checkpoint.ChangelogID, Offset: end, Held: checkpoint.Streams, Checkpoint: checkpoint}
	if c.due.IsZero() {
		wait := c.options.SaveWithin - rand.N(c.options.SaveWithin/4+1) // so that partitions drift apart
		c.due = time.Now().Add(wait)
		time.AfterFunc(wait, signal(c.needs))
	}
	return c.Tend(ctx)
}

// Needs signals when Tend has something to do.
func (c *Cache) Needs() <-chan struct{} { return c.needs }

func signal(needs chan<- struct{}) func() {
	return func() {
		select {
		case needs <- struct{}{}:
		default:
		}
	}
}

// Tend takes note of a save that has ended, begins one that is due, and keeps
// memory within its bound. A save is abandoned when ctx ends.
func (c *Cache) Tend(ctx context.Context) error {
	// Asked first, since shrinking hides it.
	crowded := c.shelf.size() > c.options.Bytes
	c.shelf.shrink(c.options.Bytes, c.done)
	if len(c.outcome) > 0 || c.shelf.size() > c.options.Bytes/8*9 {
		if err := c.await(); err != nil {
			return err
		}
	}
	c.shelf.shrink(c.options.Bytes, c.done)
	short := c.shelf.size() > c.options.Bytes || (crowded && c.waiting > c.options.Bytes/2)
	if c.begun == c.done && !c.due.IsZero() && (short || !time.Now().Before(c.due)) {
		c.begin(ctx)
	}
	return nil
}

func (c *Cache) begin(ctx context.Context) {
	c.begun++
	records := c.shelf.ofSave(c.begun)
	c.waiting, c.due, c.begunAt = 0, time.Time{}, c.position.Offset
	go func(to Position) {
		splits, err := c.copy.save(ctx, sorted(records), to)
		for _, split := range splits {
			c.options.Split(split)
		}
		c.outcome <- err
		signal(c.needs)()
	}(c.position)
}

// await waits for the save that is under way. One that failed stays so, and
// none may follow it: a later position would vouch for the records it lost.
func (c *Cache) await() error {
	if c.begun == c.done {
		return nil
	}
	if err := <-c.outcome; err != nil {
		c.outcome <- err
		return err
	}
	c.done, c.saved = c.begun, c.begunAt
	return c.closeView() // it lacks the records that may now be evicted
}

// Unsaved returns how many offsets of the changelog the copy is behind.
func (c *Cache) Unsaved() int64 { return c.position.Offset - c.saved }

// Flush brings the copy up to the last commit, unless ctx ends first. It must be
// the last call: it leaves no save under way, and nothing of the store's open.
func (c *Cache) Flush(ctx context.Context) error {
	err := c.await()
	if err == nil && !c.due.IsZero() {
		c.begin(ctx)
		err = c.await()
	}
	return errors.Join(err, c.closeView())
}
