package kafka

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Budget bounds the memory of large pages over all the partitions that read at
// once. A broker sends a batch whole, however small a page was asked for, and a
// batch can inflate to a thousand times its size.
type Budget struct {
	// A page waits for room to arrive and then for room to inflate, never the
	// other way round, so two readers cannot wait for each other.
	arriving, inflated *semaphore.Weighted
}

const arrivingBytes = 32 << 20

// NewBudget returns a Budget with room for the largest batch.
func NewBudget() *Budget {
	return &Budget{arriving: semaphore.NewWeighted(arrivingBytes), inflated: semaphore.NewWeighted(MaxInflatedBytes)}
}

// Share is one reader's part in a Budget. With the zero Share it never waits.
//
// A reader holds its room while it visits a page's records. So a visit must not
// wait for another reader of the same Budget, unless that one has its page already.
type Share struct {
	Budget *Budget
	// Own is the size up to which a page, or an inflated batch, takes nothing from the Budget.
	Own int
}

// pageBytes leaves room for the response's headers in a 1 MiB buffer.
const pageBytes = 1<<20 - responseOverhead

const responseOverhead = 1 << 10

func (s Share) pageBytes() int32 {
	if s.Budget == nil {
		return pageBytes
	}
	return int32(min(pageBytes, s.Own-responseOverhead))
}

// reservation is the room for one page as it arrives. The connection's goroutine
// takes it, and may still be at that when the fetch has been given up.
type reservation struct {
	ctx   context.Context
	share Share

	mu       sync.Mutex
	bytes    int64
	released bool
}

// reserve waits for room for a response, in place of any earlier one's. It is
// safe to call on nil.
func (r *reservation) reserve(size int) error {
	if r == nil || r.share.Budget == nil || size <= r.share.Own {
		return nil
	}
	r.replace(0)
	bytes := int64(min(size, arrivingBytes))
	if err := r.share.Budget.arriving.Acquire(r.ctx, bytes); err != nil {
		return err
	}
	r.replace(bytes)
	return nil
}

// replace gives back the room that is held, and holds so many bytes instead.
func (r *reservation) replace(bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	unneeded := r.bytes
	r.bytes = bytes
	if r.released {
		unneeded, r.bytes = unneeded+bytes, 0
	}
	if unneeded > 0 {
		r.share.Budget.arriving.Release(unneeded)
	}
}

// release gives the room back for good. It is safe to call on nil, and twice.
func (r *reservation) release() {
	if r == nil {
		return
	}
	r.mu.Lock()
	r.released = true
	r.mu.Unlock()
	r.replace(0)
}

// inflatedBatch is a batch's records. Its memory must be given back with release.
type inflatedBatch struct {
	records    *buffer
	unreadable error
	budget     *Budget
	reserved   int64
}

// inflate waits until there is room for a batch's records, and fails only if ctx
// ends. Their size is not known beforehand, so it tries ever more room. It holds
// none while it waits for more, which could deadlock.
func (s Share) inflate(ctx context.Context, codec Compression, data []byte) (inflatedBatch, error) {
	limit := MaxInflatedBytes
	if s.Budget != nil {
		limit = s.Own
	}
	batch := inflatedBatch{records: newBuffer(min(4*len(data), 1<<20, limit)), budget: s.Budget} // clients close a batch at 1 MiB
	for {
		batch.unreadable = inflate(batch.records, codec, data, limit)
		if !errors.Is(batch.unreadable, ErrInflated) || limit == MaxInflatedBytes {
			return batch, nil
		}
		batch.release()
		limit = min(4*limit, MaxInflatedBytes)
		if err := s.Budget.inflated.Acquire(ctx, int64(limit)); err != nil {
			return inflatedBatch{}, err
		}
		batch.records, batch.reserved = newBuffer(limit), int64(limit)
	}
}

func (b *inflatedBatch) release() {
	b.records.release()
	if b.reserved > 0 {
		b.budget.inflated.Release(b.reserved)
	}
}
