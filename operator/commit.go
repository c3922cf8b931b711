package operator

// Why each message is answered exactly once.
//
// One Kafka transaction carries a run of messages' answers, the states that
// they changed, and a checkpoint with the offset after them. All of it becomes
// visible, or none. These invariants do the rest, and one type keeps each:
//
//  1. An epoch starts from the last committed checkpoint. The [restorer] fences
//     the transactional id before it reads the changelog's end, so no earlier
//     owner can commit anything that the restore missed.
//  2. An [epoch] commits its transactions in order, and ends at the first error.
//     It never tries to find out whether a doubtful commit took effect: the
//     next restore reads the answer.
//  3. What is not committed lives only in a [transaction] and in the
//     [state.Partition]'s changes, and dies with the epoch. The cache gets a
//     transaction's states after Kafka has committed them, and later stores them
//     in Pebble with their position, all or none. So Pebble is always the
//     changelog up to the end of some commit.
//  4. A replica that lost the partition can still claim the id, but cannot
//     commit: the [committer] sends the group's offset with its generation and
//     member id.
//  5. A stream that the partition does not hold may be new, or may have moved
//     here because the input has grown. The [committer] publishes no answer to
//     it until the brokers, asked after it was read, still give the old count.
//
// Kafka hears of a transaction only when it is complete. Streaming records
// out as they are made would save memory, but a slow message could then time
// the transaction out, again and again, and readers would wait behind it.

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
)

// committer takes sealed transactions to Kafka, one at a time. Each commit runs
// on a goroutine of its own, and only that goroutine changes the fields.
type committer struct {
	client     *kafka.Client
	transactor *kafka.Transactor
	member     kafka.Member // of the generation that the epoch belongs to
	input      kafka.Partition
	owned      *ownedPartition
	log        *slog.Logger
	heaviest   *heaviestState

	changelogEnd   int64 // as of the last commit
	deadLetterLogs logRateLimit
}

// commit leaves the outcome unknown if it returns an error.
func (c *committer) commit(ctx context.Context, txn *transaction) error {
	txn.changes.AddTo(txn.states)
	txn.sentStateBytes = txn.states.Bytes()
	txn.checkpoint.AddTo(txn.states)
	c.heaviest.note(txn.changes.Largest())

	started := time.Now()
	err := c.transact(ctx, txn)
	txn.changes.Resolve(err)
	if err != nil {
		c.owned.metrics.commitFailures.Inc()
		return err
	}
	c.changelogEnd = txn.states.End()
	c.owned.markCommitted()
	c.owned.metrics.count(&txn.tally, txn.checkpoint, time.Since(started))
	if txn.rejected != nil && c.deadLetterLogs.allow() {
		c.log.Warn("sent a dead letter; `squint tail --dead-letters` shows them all", txn.firstRejection...)
	}
	return nil
}

func (c *committer) transact(ctx context.Context, txn *transaction) error {
	if txn.hasUnknownStream {
		now, err := c.client.Latest(ctx, c.input.Topic.Name)
		if err != nil {
			return err
		}
		if now.Partitions > c.input.Topic.Partitions { // the next claim finds the cause, and parks
			return fmt.Errorf("the input has grown from %d partitions to %d", c.input.Topic.Partitions, now.Partitions)
		}
	}
	return c.transactor.Transact(ctx, kafka.Transaction{
		Outboxes: txn.outboxes(),
		Member:   c.member,
		Input:    c.input,
		Offset:   txn.checkpoint.GroupOffset(),
		Check: func() error {
			// A produce names its topic and not the topic's id, so it would also
			// succeed on a changelog that was deleted and made anew.
			if txn.states.End() <= c.changelogEnd {
				return fmt.Errorf("the changelog has gone back from offset %d to %d", c.changelogEnd, txn.states.End())
			}
			return nil
		},
	})
}
