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
//  3. What is not committed lives only in a [transaction], and dies with it.
//     The [changelog.Cache] gets a transaction's states after Kafka has
//     committed them, and later stores them in Pebble with their position, all
//     or none. So Pebble is always the changelog up to the end of some commit.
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

	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
)

// committer takes sealed transactions to Kafka, one at a time.
type committer struct {
	client     *kafka.Client
	transactor *kafka.Transactor
	member     kafka.Member
	input      kafka.Partition
	metrics    *partitionMetrics
	log        *slog.Logger

	end        int64 // of the changelog, as of the last commit
	unpacker   changelog.Unpacker
	complaints seldom
}

// commit leaves the outcome unknown if it returns an error.
func (c *committer) commit(ctx context.Context, txn *transaction) error {
	for _, record := range txn.records {
		c.unpacker.AddTo(txn.states, record)
	}
	txn.sentStateBytes = txn.states.Bytes()
	txn.checkpoint.AddTo(txn.states)

	started := time.Now()
	if err := c.transact(ctx, txn); err != nil {
		c.metrics.commitFailures.Inc()
		return err
	}
	c.end = txn.states.End()
	c.metrics.count(&txn.tally, txn.checkpoint, time.Since(started))
	if txn.rejected != nil && c.complaints.due() { // an example; the topic has them all
		c.log.Warn("sent a dead letter; `squint tail --dead-letters` shows them all", txn.example...)
	}
	return nil
}

func (c *committer) transact(ctx context.Context, txn *transaction) error {
	if txn.strangers {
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
		Member:   c.member, Input: c.input, Offset: txn.checkpoint.GroupOffset(),
		Check: func() error {
			if txn.states.End() <= c.end { // a produce names its topic, not the topic's id
				return fmt.Errorf("the changelog has gone back from offset %d to %d", c.end, txn.states.End())
			}
			return nil
		},
	})
}
