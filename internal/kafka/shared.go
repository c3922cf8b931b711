package kafka

import (
	"context"
	"sync"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// leastShare is the smallest page in a shared fetch.
const leastShare = 64 << 10

// Cursor is a place in a partition.
type Cursor struct {
	Partition Partition
	Offset    int64
	// Share is the reader's. A page that is more than its own is left to FetchWithin.
	Share Share
}

// FetchNow fetches for several partitions, which must differ, with one request
// to each leader and no wait for new records. It is for those that have caught
// up, for which a request costs the broker more than its records do.
//
// deliver is called once for each cursor, from any goroutine, as its leader
// answers; FetchNow returns after the last call. A nil page stands for any
// trouble: [Client.Fetch] will then retry, or name the error.
func (c *Client) FetchNow(ctx context.Context, cursors []Cursor, deliver func(i int, page *Page)) {
	open := c.reads.pass(ctx)
	byLeader := map[int32][]int{}
	for i, cursor := range cursors {
		// Finding a leader can take long, and must not hold the others up.
		if leader, known := c.known(cursor.Partition.leader()); known && open == nil {
			byLeader[leader] = append(byLeader[leader], i)
		} else {
			deliver(i, nil)
		}
	}
	var fetching sync.WaitGroup
	for leader, share := range byLeader {
		fetching.Go(func() {
			request := newFetch(0)
			for _, i := range share {
				addToFetch(request, cursors[i].Partition, cursors[i].Offset, min(max(pageBytes/int32(len(share)), leastShare), cursors[i].Share.pageBytes()))
			}
			response, frame, err := sendPooled[*kmsg.FetchResponse](ctx, c, leader, request, nil)
			if err == nil {
				defer frame.release()
			}
			for _, i := range share {
				if err == nil {
					deliver(i, cursors[i].pageIn(response))
				} else {
					c.doubt(cursors[i].Partition.leader(), err)
					deliver(i, nil)
				}
			}
		})
	}
	fetching.Wait()
}

// pageIn copies the cursor's page out of a response, or returns nil.
func (c Cursor) pageIn(response *kmsg.FetchResponse) *Page {
	answer, err := answerIn(response, c.Partition)
	if err != nil || c.Share.Budget != nil && len(answer.RecordBatches) > c.Share.Own {
		return nil
	}
	frame := &buffer{}
	if len(answer.RecordBatches) > 0 {
		frame = newBuffer(len(answer.RecordBatches))
		frame.bytes = append(frame.bytes, answer.RecordBatches...)
	}
	page := &Page{Next: c.Offset, Stable: answer.LastStableOffset, from: c.Offset, frame: frame}
	if page.parse(frame.bytes, answer.AbortedTransactions) != nil || page.short() { // its next batch may exceed its share
		return nil
	}
	return page
}
