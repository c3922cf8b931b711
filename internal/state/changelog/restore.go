package changelog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// Restore reads the changelog from the copy's position, which must not be
// before the log's start unless the copy is empty. It tells progress, unless
// nil, how many records each page had and how many offsets remain.
//
// It stops at or after end, and only at what the broker has just called its
// last stable offset. That is between two transactions; and compaction works
// only below it, so whatever was removed while this ran has a successor that
// was read. The result is therefore consistent even beside a writer.
func (c *Copy) Restore(ctx context.Context, client *kafka.Client, from kafka.Partition, end int64, progress func(records int, remaining int64)) error {
	start, err := client.Offset(ctx, from, kafka.Start)
	if err != nil {
		return err
	}
	b := &restoreBuffer{copy: c, to: c.Position, memory: min(c.Memory, maxRestoreBytes)}
	b.latest = newTable(newPacker(b.memory), b.memory)
	b.to.ChangelogID = from.Topic.ID.String()
	b.to.Offset = max(c.Offset, start)
	if b.to.Offset >= end && !c.Partial {
		return nil
	}

	for done := b.to.Offset >= end; !done; {
		page, err := client.FetchWithin(ctx, c.Share, from, b.to.Offset, 250*time.Millisecond)
		if err != nil {
			if b.to.Partial { // so that a slow restore gets on, however often it is interrupted
				err = errors.Join(err, b.save())
			}
			return err
		}
		records, err := b.read(ctx, page)
		done = page.Stable >= end && (page.Next >= page.Stable || page.Dry())
		b.to.Offset = page.Next
		b.to.Partial = true
		if err != nil {
			return fmt.Errorf("restore %s: %w", from, err)
		}
		if progress != nil {
			progress(records, max(0, end-b.to.Offset))
		}
	}
	b.to.Partial = false
	if err := b.save(); err != nil {
		return fmt.Errorf("restore %s: %w", from, err)
	}
	return nil
}

// maxRestoreBytes keeps a restore's saves short enough for a rebalance to wait for one.
const maxRestoreBytes = 32 << 20

// restoreBuffer gathers the last record of each stream from many pages, to
// store them in one write.
type restoreBuffer struct {
	copy   *Copy
	to     Position // the copy's, once the records are stored
	latest *table   // its records all belong to save 1, so that none is evicted
	memory int      // the size at which the records are stored
}

func (b *restoreBuffer) read(ctx context.Context, page *kafka.Page) (records int, err error) {
	err = page.EachWithin(ctx, b.copy.Share, func(r *kafka.Record) (err error) {
		records++
		switch {
		case r.Unreadable != nil:
			err = r.Unreadable
		case string(r.Key) == checkpointKey:
			b.to.Checkpoint, err = parseCheckpoint(r.Value)
		case codec.CheckKey(r.Key) != nil:
			err = fmt.Errorf("its key %.40q names no stream", r.Key)
		default:
			if b.copy.Observe != nil {
				b.copy.Observe(r)
			}
			record := b.latest.packer.pack(r.Key, r.Value)
			record.save = 1
			b.latest.put(record)
		}
		if err != nil {
			return fmt.Errorf("%w at offset %d: %w", ErrUnreadable, r.Offset, err)
		}
		return b.saveIfFull(r.Offset + 1)
	})
	return records, err
}

// saveIfFull follows each record, since one page can inflate to many large states.
func (b *restoreBuffer) saveIfFull(next int64) error {
	if b.latest.size() <= b.memory {
		return nil
	}
	b.latest.shrink(b.memory, 0)
	if b.latest.size() <= b.memory {
		return nil
	}
	b.to.Offset, b.to.Partial = next, true
	return b.save()
}

func (b *restoreBuffer) save() error {
	records := sorted(b.latest.ofSave(1))
	if err := b.count(records); err != nil {
		return err
	}
	b.latest = newTable(b.latest.packer, b.memory)
	_, err := b.copy.save(context.Background(), records, b.to)
	return err
}

// count checks the records, and works out what they add to the copy's streams.
func (b *restoreBuffer) count(records []Record) (err error) {
	view, err := b.copy.store.View(b.copy.slot)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, view.Close()) }()
	var unpacker Unpacker
	for i, r := range records {
		before, err := view.Get(r.Stream())
		if err != nil {
			return err
		}
		if before != nil {
			b.to.Held--
		}
		if r.deleted {
			continue
		}
		if _, err := codec.DecodeState(unpacker.State(r)); err != nil {
			return fmt.Errorf("%w for stream %q: %w", ErrUnreadable, r.Stream(), err)
		}
		b.to.Held++
		records[i].New = before == nil
	}
	return nil
}
