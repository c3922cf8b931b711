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
func (f *fetcher) run(ctx context.Context, offset int64, pages chan<- fetched) (err error) {
	for behind, empty := false, idleTicks; ; {
		var page fetched
		if !behind && empty < idleTicks {
			page = f.shared.await(ctx, kafka.Cursor{Partition: f.input, Offset: offset}, f.beat.untilTick())
		}
		if page.Page == nil { // which is also how a shared fetch's trouble gets its retries and its name
			var wait time.Duration
			if empty >= idleTicks {
				wait = idleWait
			}
			if page.Page, err = f.client.Fetch(ctx, f.input, offset, wait); err != nil {
				return err
			}
			page.asked = time.Now()
		}
		f.lag.sawEnd(page.Stable)
		offset, behind = page.Next, !page.Dry() && page.Next < page.Stable
		if empty++; !page.Dry() {
			empty = 0
		} else if empty > idleTicks {
			kafka.Sleep(ctx, f.beat.untilTick()) // a broker may answer at once, with nothing, again and again
		}
		select {
		case pages <- page:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// sharedFetch makes one fetch for all the partitions that wait for a tick.
type sharedFetch struct {
	client *kafka.Client

	mu      sync.Mutex
	cursors []kafka.Cursor
	replies []chan fetched
}

// await returns no page if the fetch failed, or if ctx ends.
func (s *sharedFetch) await(ctx context.Context, from kafka.Cursor, untilTick time.Duration) fetched {
	reply := make(chan fetched, 1)
	s.mu.Lock()
	if s.cursors == nil {
		time.AfterFunc(untilTick, s.send)
	}
	s.cursors, s.replies = append(s.cursors, from), append(s.replies, reply)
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
