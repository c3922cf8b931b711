package changelog

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/squintstream/squintstream/store"
)

// Cache is a partition's committed state: a [Copy], and in front of it the
// streams that fit in memory. One goroutine owns it, and others may only call Read.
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
	table    *table      // the streams that are in memory
	copy     *Copy       // its Position belongs to the save that is under way
	view     *store.View // of the copy since the last save; nil until a stream is missed
	unpacker Unpacker    // for Get
	// lastMissed is the length of the last state that came from the store.
	lastMissed int

	// These are offsets of the changelog, from the latest to the oldest.
	position     Position // as of the last commit
	savingOffset int64    // as of the last save that was begun
	savedOffset  int64    // as of the last save that is done

	// Saves are numbered from 1. The two counts differ while one is under way.
	savesBegun, savesDone uint32
	unsavedBytes          int       // the footprint of the records for the next save
	saveDue               time.Time // when the next must begin; zero if nothing has changed

	saveOutcome    chan error    // gets the result of the save that is under way
	maintenanceDue chan struct{} // signalled by a timer, and by a save that ends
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
		options:        options,
		table:          newTable(newPacker(options.Bytes), options.Bytes),
		copy:           local,
		position:       local.Position,
		savingOffset:   local.Offset,
		savedOffset:    local.Offset,
		saveOutcome:    make(chan error, 1),
		maintenanceDue: make(chan struct{}, 1),
	}
}

// Get returns a stream's state record, or nil if it has none, and whether the
// store had to be asked. The record is valid until the next call.
func (c *Cache) Get(stream []byte) (state []byte, missed bool, err error) {
	if r, held := c.table.get(string(stream)); held {
		return c.unpacker.State(r), false, nil
	}
	state, err = c.stored(string(stream))
	if state != nil {
		c.lastMissed = len(state)
	}
	return state, true, err
}

// largeState is the size of Pebble's blocks, and so of a state that has one to itself.
const largeState = 4 << 10

// stored asks the store in the way that suited the last state. A view saves the cost of
// opening tables. But it reads the block of every older version of a state too, and up to
// four neighbours of each, which for large states costs three times what it saves.
func (c *Cache) stored(stream string) (state []byte, err error) {
	if c.lastMissed >= largeState {
		return c.copy.store.Get(c.copy.slot, stream)
	}
	if c.view == nil {
		if c.view, err = c.copy.store.View(c.copy.slot); err != nil {
			return nil, err
		}
	}
	return c.view.Get(stream)
}

// Read is Get for any goroutine, until Flush is called. The record is the
// caller's own. While a Commit runs, it is the one from before or from after.
func (c *Cache) Read(stream string) ([]byte, error) {
	if r, held := c.table.getShared(stream); held {
		return new(Unpacker).State(r), nil
	}
	return c.copy.store.Get(c.copy.slot, stream)
}

func (c *Cache) closeView() error {
	if c.view == nil {
		return nil
	}
	view := c.view
	c.view = nil
	return view.Close()
}

// Pack makes a record for a later Commit. A nil state is a deletion.
func (c *Cache) Pack(stream, state []byte) Record { return c.table.packer.pack(stream, state) }

// Commit adds a transaction that Kafka has committed, and whose last record
// came before end. It waits only if memory is full and a save is under way.
func (c *Cache) Commit(ctx context.Context, records []Record, checkpoint Checkpoint, end int64) error {
	for _, r := range records {
		r.save = c.savesBegun + 1
		replaced := c.table.put(r)
		c.unsavedBytes += r.footprint() - replaced
	}
	c.position = Position{ChangelogID: checkpoint.ChangelogID, Offset: end, Held: checkpoint.Streams, Checkpoint: checkpoint}
	if c.saveDue.IsZero() {
		// The wait varies, so that the partitions do not all save at once.
		wait := c.options.SaveWithin - rand.N(c.options.SaveWithin/4+1)
		c.saveDue = time.Now().Add(wait)
		time.AfterFunc(wait, signal(c.maintenanceDue))
	}
	return c.Maintain(ctx)
}

// MaintenanceDue signals when Maintain has something to do.
func (c *Cache) MaintenanceDue() <-chan struct{} { return c.maintenanceDue }

// signal returns a function that never blocks. It holds only the channel, so
// that a timer does not keep a whole cache alive.
func signal(due chan<- struct{}) func() {
	return func() {
		select {
		case due <- struct{}{}:
		default:
		}
	}
}

// Maintain takes note of a save that has ended, begins one that is due, and keeps
// memory within its bound. A save is abandoned when ctx ends.
func (c *Cache) Maintain(ctx context.Context) error {
	limit := c.options.Bytes
	// After shrinking, a cache that is always full would look as if it had room.
	wasFull := c.table.size() > limit
	c.table.shrink(limit, c.savesDone)

	saveEnded := len(c.saveOutcome) > 0
	farTooFull := c.table.size() > limit/8*9
	if saveEnded || farTooFull {
		if err := c.awaitSave(); err != nil {
			return err
		}
	}
	c.table.shrink(limit, c.savesDone)

	if c.saving() || c.saveDue.IsZero() {
		return nil
	}
	// Only saved records can be evicted, so a full cache saves early.
	needsRoom := c.table.size() > limit || (wasFull && c.unsavedBytes > limit/2)
	if needsRoom || !time.Now().Before(c.saveDue) {
		c.beginSave(ctx)
	}
	return nil
}

// Shrink waits for saves until the records in memory are within their bound.
func (c *Cache) Shrink(ctx context.Context) error {
	for c.table.size() > c.options.Bytes && c.saving() {
		if err := c.awaitSave(); err != nil {
			return err
		}
		if err := c.Maintain(ctx); err != nil {
			return err
		}
	}
	return nil
}

// DropBuffers lets go of what Get keeps of the last state that it returned.
func (c *Cache) DropBuffers() error {
	c.unpacker = Unpacker{}
	return c.closeView()
}

func (c *Cache) saving() bool { return c.savesBegun != c.savesDone }

func (c *Cache) beginSave(ctx context.Context) {
	c.savesBegun++
	records := c.table.ofSave(c.savesBegun)
	c.unsavedBytes = 0
	c.saveDue = time.Time{}
	c.savingOffset = c.position.Offset
	go func(to Position) {
		splits, err := c.copy.save(ctx, sorted(records), to)
		for _, split := range splits {
			c.options.Split(split)
		}
		c.saveOutcome <- err
		signal(c.maintenanceDue)()
	}(c.position)
}

// awaitSave waits for the save that is under way, if any. One that failed stays
// under way, so that none follows it: a later position would vouch for the
// records that it lost.
func (c *Cache) awaitSave() error {
	if !c.saving() {
		return nil
	}
	if err := <-c.saveOutcome; err != nil {
		c.saveOutcome <- err // for the next call
		return err
	}
	c.savesDone = c.savesBegun
	c.savedOffset = c.savingOffset
	// The view is from before the save, so it lacks the records that may now be evicted.
	return c.closeView()
}

// Unsaved returns how many offsets of the changelog the copy is behind.
func (c *Cache) Unsaved() int64 { return c.position.Offset - c.savedOffset }

// Flush brings the copy up to the last commit, unless ctx ends first. It must be
// the last call: it leaves no save under way, and nothing of the store's open.
func (c *Cache) Flush(ctx context.Context) error {
	err := c.awaitSave()
	if err == nil && !c.saveDue.IsZero() {
		c.beginSave(ctx)
		err = c.awaitSave()
	}
	return errors.Join(err, c.closeView())
}
