package operator

import (
	"context"
	"sync"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
)

// fetcher reads one partition of the input, a page ahead of the answerer.
type fetcher struct {
	client *kafka.Client
	shared *sharedFetch
	input  kafka.Partition
	share  kafka.Share
	beat   beat
	lag    *lag
}

// fetched is a page, with the time up to which it has the input.
type fetched struct {
	*kafka.Page
	asked time.Time
}

const (
	// A partition is idle after so many empty ticks, and waits at the broker instead.
	idleTicks = 4
	idleWait  = 5 * time.Second
)

// run sends the pages from an offset on. With a backlog it fetches as fast as
// they are taken, and otherwise on the tick.
func (f *fetcher) run(ctx context.Context, offset int64, pages chan<- fetched) error {
	backlog := false
	emptyPages := idleTicks // in a row; a partition starts out idle
	for {
		page, err := f.fetch(ctx, offset, backlog, emptyPages >= idleTicks)
		if err != nil {
			return err
		}
		f.lag.sawEnd(page.Stable)
		offset = page.Next
		backlog = !page.Dry() && page.Next < page.Stable
		if page.Dry() {
			emptyPages++
		} else {
			emptyPages = 0
		}
		if emptyPages > idleTicks {
			kafka.Sleep(ctx, f.beat.untilTick()) // a broker may answer at once, with nothing, again and again
		}
		select {
		case pages <- page:
		case <-ctx.Done():
			page.Release()
			return ctx.Err()
		}
	}
}

// fetch gets one page. A busy partition that has caught up joins the next tick's shared fetch.
func (f *fetcher) fetch(ctx context.Context, offset int64, backlog, idle bool) (fetched, error) {
	if !backlog && !idle {
		page := f.shared.await(ctx, kafka.Cursor{Partition: f.input, Offset: offset, Share: f.share}, f.beat.untilTick())
		if page.Page != nil {
			return page, nil
		}
		// The shared fetch failed. A fetch of our own retries, and names the error.
	}
	var wait time.Duration
	if idle {
		wait = idleWait
	}
	page, err := f.client.FetchWithin(ctx, f.share, f.input, offset, wait)
	return fetched{page, time.Now()}, err
}

// sharedFetch makes one fetch for all the partitions that wait for a tick.
type sharedFetch struct {
	client *kafka.Client

	mu      sync.Mutex
	cursors []kafka.Cursor // of the partitions that wait; send takes them
	replies []chan fetched // one for each cursor
}

// await returns no page if the fetch failed, or if ctx ends.
func (s *sharedFetch) await(ctx context.Context, from kafka.Cursor, untilTick time.Duration) fetched {
	reply := make(chan fetched, 1)
	s.mu.Lock()
	if s.cursors == nil {
		time.AfterFunc(untilTick, s.send)
	}
	s.cursors = append(s.cursors, from)
	s.replies = append(s.replies, reply)
	s.mu.Unlock()
	select {
	case page := <-reply:
		return page
	case <-ctx.Done():
		return fetched{}
	}
}

// send belongs to no one partition, so only the request's own timeout ends it.
func (s *sharedFetch) send() {
	s.mu.Lock()
	cursors, replies := s.cursors, s.replies
	s.cursors, s.replies = nil, nil
	s.mu.Unlock()
	asked := time.Now()
	s.client.FetchNow(context.Background(), cursors, func(i int, page *kafka.Page) { replies[i] <- fetched{page, asked} })
}
