package kafka

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const readCommitted = 1

// Page is what one fetch returned, less markers and aborted records.
type Page struct {
	// Next is where to fetch from next. It passes what was left out, too.
	Next int64
	// Stable is the partition's last stable offset, as the leader saw it.
	Stable int64

	from    int64
	batches []kmsg.RecordBatch
	frame   *buffer
	room    *reservation // or nil
}

// Fetch reads committed records from an offset on. If there are none yet, it
// waits up to wait for some. The topic is named by its id, so a recreated one
// is never mistaken for it.
func (c *Client) Fetch(ctx context.Context, p Partition, offset int64, wait time.Duration) (*Page, error) {
	return c.FetchWithin(ctx, Share{}, p, offset, wait)
}

// FetchWithin is Fetch, but a large page waits for room in the share's budget.
// The page must then be visited with EachWithin, or else dropped with Release.
func (c *Client) FetchWithin(ctx context.Context, share Share, p Partition, offset int64, wait time.Duration) (page *Page, err error) {
	room := &reservation{ctx: ctx, share: share}
	for err = errThrottled; err == errThrottled; {
		if err = c.reads.pass(ctx); err != nil {
			break
		}
		err = c.retry(ctx, kmsg.Fetch, p.leader(), func(broker int32) (err error) {
			if page, err = c.fetchOnce(ctx, broker, p, offset, wait, share.pageBytes(), room); err == nil && page.short() {
				err = c.checkCompacted(ctx, broker, p, page, room)
			}
			return err
		})
	}
	if err != nil {
		room.release()
		return nil, fmt.Errorf("fetch %s at offset %d: %w", p, offset, err)
	}
	if page.short() {
		Sleep(ctx, min(wait, 100*time.Millisecond)) // the broker does not wait at a compacted tail
	}
	return page, nil
}

func (c *Client) fetchOnce(ctx context.Context, broker int32, p Partition, offset int64, wait time.Duration, size int32, room *reservation) (*Page, error) {
	request := newFetch(wait)
	addToFetch(request, p, offset, size)
	response, frame, err := sendPooled[*kmsg.FetchResponse](ctx, c, broker, request, room)
	if err != nil {
		return nil, err
	}
	answer, err := answerIn(response, p)
	if err != nil {
		return nil, err
	}
	page := &Page{Next: offset, Stable: answer.LastStableOffset, from: offset, frame: frame, room: room}
	return page, page.parse(answer.RecordBatches, answer.AbortedTransactions)
}

func newFetch(wait time.Duration) *kmsg.FetchRequest {
	request := kmsg.NewPtrFetchRequest()
	request.IsolationLevel = readCommitted
	request.MaxWaitMillis = int32(max(0, wait.Milliseconds()))
	request.MinBytes, request.MaxBytes = 1, math.MaxInt32
	return request
}

func addToFetch(request *kmsg.FetchRequest, p Partition, offset int64, size int32) {
	query := kmsg.NewFetchRequestTopicPartition()
	query.Partition, query.FetchOffset, query.PartitionMaxBytes = p.Index, offset, size
	if n := len(request.Topics); n == 0 || request.Topics[n-1].TopicID != p.Topic.ID {
		request.Topics = append(request.Topics, kmsg.FetchRequestTopic{TopicID: p.Topic.ID})
	}
	topic := &request.Topics[len(request.Topics)-1]
	topic.Partitions = append(topic.Partitions, query)
}

// errThrottled is for a fetch that a quota has emptied. It costs no patience.
var errThrottled = errors.New("throttled")

func answerIn(response *kmsg.FetchResponse, p Partition) (*kmsg.FetchResponseTopicPartition, error) {
	if err := check(response.ErrorCode); err != nil {
		return nil, err
	}
	for _, topic := range response.Topics {
		for i := range topic.Partitions {
			if answer := &topic.Partitions[i]; topic.TopicID == p.Topic.ID && answer.Partition == p.Index {
				return answer, check(answer.ErrorCode)
			}
		}
	}
	if response.ThrottleMillis > 0 {
		return nil, errThrottled
	}
	return nil, errNoAnswer
}

var errWithheld = unanswered{errors.New("the broker has records there and sent none, as it does when tiered storage is slow")}

// checkCompacted returns nil if a short page means that compaction has removed
// the log's tail. Slow tiered storage gives the same page, but then either the
// offset is not on the broker's own disk, or the log's last batch can be had.
func (c *Client) checkCompacted(ctx context.Context, broker int32, p Partition, page *Page, room *reservation) error {
	if version, _ := c.version(kmsg.ListOffsets); version >= 8 {
		local, err := c.Offset(ctx, p, localStart)
		if err != nil {
			return err
		}
		if page.from < local {
			return errWithheld
		}
	}
	last, err := c.fetchOnce(ctx, broker, p, page.Stable-1, 0, 1, room)
	if err == nil && !last.Dry() {
		return errWithheld
	}
	return err
}

type abortedTransaction = kmsg.FetchResponseTopicPartitionAbortedTransaction

// parse keeps the committed batches. A producer's batches are aborted from the
// first offset that the broker lists for it until its abort marker.
func (p *Page) parse(data []byte, aborted []abortedTransaction) error {
	slices.SortFunc(aborted, func(a, b abortedTransaction) int { return cmp.Compare(a.FirstOffset, b.FirstOffset) })
	aborting := map[int64]bool{}
	for len(data) > magicAt {
		size := lengthEnd + int(binary.BigEndian.Uint32(data[lengthEnd-4:]))
		if size > len(data) {
			break // the broker cuts the last batch at the page's size
		}
		if data[magicAt] != 2 {
			return fmt.Errorf("the batch at offset %d has format v%d, from before Kafka 0.11; only v2 can be read", p.Next, data[magicAt])
		}
		var batch kmsg.RecordBatch
		if err := batch.ReadFrom(data[:size]); err != nil || uint32(batch.CRC) != crc32.Checksum(data[crcEnd:size], castagnoli) {
			return fmt.Errorf("the batch at offset %d fails its checksum; check the leader's disk, or move the leadership to another replica", p.Next)
		}
		data = data[size:]

		for len(aborted) > 0 && aborted[0].FirstOffset <= lastOffset(&batch) {
			aborting[aborted[0].ProducerID] = true
			aborted = aborted[1:]
		}
		switch {
		case batch.Attributes&controlFlag != 0:
			if isAbortMarker(&batch) {
				delete(aborting, batch.ProducerID)
			}
		case batch.Attributes&transactionalFlag == 0 || !aborting[batch.ProducerID]:
			p.batches = append(p.batches, batch)
		}
		// The header's last offset holds even when compaction has removed that record.
		p.Next = max(p.Next, lastOffset(&batch)+1)
	}
	return nil
}

// isAbortMarker reads a control record's key: a version, then 0 for abort.
func isAbortMarker(batch *kmsg.RecordBatch) bool {
	var marker kmsg.Record
	return marker.ReadFrom(batch.Records) == nil && len(marker.Key) >= 4 && binary.BigEndian.Uint16(marker.Key[2:]) == 0
}

// Dry reports whether the fetch found nothing, not even a marker. Short of
// Stable, that means that compaction has removed the log's tail. Next does not
// skip ahead even so: if that were ever misjudged, input would be lost.
func (p *Page) Dry() bool { return p.Next == p.from }

func (p *Page) short() bool { return p.Dry() && p.Next < p.Stable }

// Each visits the page's records in order, inflating one batch at a time, and
// stops at visit's first error. A page can be visited once.
func (p *Page) Each(visit func(*Record) error) error {
	return p.EachWithin(context.Background(), Share{}, visit)
}

// EachWithin is Each, but a large batch waits for room in the share's budget,
// until ctx ends.
func (p *Page) EachWithin(ctx context.Context, share Share, visit func(*Record) error) error {
	defer p.Release()
	var record Record
	for i := range p.batches {
		if err := eachRecord(ctx, share, &p.batches[i], p.from, &record, visit); err != nil {
			return err
		}
	}
	return nil
}

// Release gives the page's memory back, in place of a visit.
func (p *Page) Release() {
	p.frame.release()
	p.room.release()
	p.frame, p.batches = nil, nil
}

// ReadCommitted visits the records that a partition has committed by now, and
// stops at visit's first error.
func (c *Client) ReadCommitted(ctx context.Context, p Partition, visit func(*Record) error) error {
	offset, err := c.Offset(ctx, p, Start)
	if err != nil {
		return err
	}
	end, err := c.Offset(ctx, p, Stable)
	if err == nil && offset >= end { // so that a missing ACL shows now, and not on the day that it is needed
		_, err = c.Fetch(ctx, p, offset, 0)
	}
	for err == nil && offset < end {
		var page *Page
		if page, err = c.Fetch(ctx, p, offset, time.Second); err != nil || (page.Dry() && page.Stable >= end) {
			break
		}
		offset, err = page.Next, page.Each(visit)
	}
	return err
}
