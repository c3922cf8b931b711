package kafka

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Transactor holds one epoch of a transactional id, and runs one transaction
// at a time. After any error it must be replaced by a new [Client.Claim].
type Transactor struct {
	producer *Producer
	to       route
	timeout  time.Duration
}

// Claim takes over a transactional id. When it returns, every earlier holder
// is fenced, and its last transaction is committed or aborted in every log.
func (c *Client) Claim(ctx context.Context, id string, timeout time.Duration) (*Transactor, error) {
	to := route{kind: toTransactionCoordinator, name: id}
	producer, err := c.initProducer(ctx, to, &id, timeout)
	if err != nil {
		return nil, fmt.Errorf("claim the transactional id %s: %w", id, err)
	}
	return &Transactor{producer, to, timeout}, nil
}

// Transaction is records, and the group's offset that they answer up to.
type Transaction struct {
	Outboxes []*Outbox
	Member   Member
	Input    Partition
	Offset   GroupOffset
	// Check, unless nil, runs when all is written. Its error prevents the commit.
	Check func() error
}

// Transact writes a transaction and commits it. It first waits for any pause
// that a quota has asked for; the claim's timeout runs from then.
func (t *Transactor) Transact(ctx context.Context, txn Transaction) error {
	c := t.producer.client
	if err := c.writes.pass(ctx); err != nil {
		return err
	}
	size := 0
	for _, outbox := range txn.Outboxes {
		size += outbox.Bytes()
	}
	started := time.Now()
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	err := t.transact(ctx, txn)
	c.allowance.adapt(size, time.Since(started), c.writes.remaining(), t.timeout/10)
	return err
}

func (t *Transactor) transact(ctx context.Context, txn Transaction) error {
	if err := t.Enlist(ctx, txn.Outboxes...); err != nil {
		return err
	}
	groupAdded := make(chan error, 1)
	go func() { groupAdded <- t.enlistGroup(ctx, txn.Member.Group) }()
	if err := cmp.Or(t.producer.send(ctx, txn.Outboxes, new(gate)), <-groupAdded); err != nil {
		return err
	}
	// Not beside the records: the broker verifies this request too, and would
	// fail one of the two.
	if err := t.commitOffset(ctx, txn.Member, txn.Input, txn.Offset); err != nil {
		if Fenced(err) {
			t.abort(ctx) // the new owner may have claimed the id before we did
		}
		return err
	}
	if txn.Check != nil {
		if err := txn.Check(); err != nil {
			t.abort(ctx)
			return err
		}
	}
	return t.Commit(ctx)
}

// Enlist adds the partitions of the outboxes that hold records to the
// transaction, and starts it if need be. It must come before Send.
func (t *Transactor) Enlist(ctx context.Context, outboxes ...*Outbox) error {
	p := t.producer
	request := &kmsg.AddPartitionsToTxnRequest{TransactionalID: t.to.name, ProducerID: p.id, ProducerEpoch: p.epoch}
	for _, outbox := range outboxes {
		if outbox.Bytes() == 0 {
			continue
		}
		name := outbox.Partition.Topic.Name
		i := slices.IndexFunc(request.Topics, func(t kmsg.AddPartitionsToTxnRequestTopic) bool { return t.Topic == name })
		if i < 0 {
			i, request.Topics = len(request.Topics), append(request.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: name})
		}
		request.Topics[i].Partitions = append(request.Topics[i].Partitions, outbox.Partition.Index)
	}
	_, err := call(ctx, p.client, t.to, request, func(r *kmsg.AddPartitionsToTxnResponse) error {
		// OPERATION_NOT_ATTEMPTED, which only points at another partition's error.
		const notAttempted = int16(kafkago.BrokerAuthorizationFailed)
		for _, topic := range r.Topics {
			for _, partition := range topic.Partitions {
				if partition.ErrorCode != 0 && partition.ErrorCode != notAttempted {
					if err := check(partition.ErrorCode); Refused(err) {
						return fmt.Errorf("topic %s: %w", topic.Topic, err)
					}
					return check(partition.ErrorCode)
				}
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("add partitions to the transaction: %w", err)
	}
	return nil
}

// Send empties enlisted outboxes into the transaction.
func (t *Transactor) Send(ctx context.Context, outboxes ...*Outbox) error {
	return t.producer.Send(ctx, outboxes...)
}

// SendOffset adds the group's offset to the transaction. The broker refuses it
// unless the member belongs to the group's current generation.
func (t *Transactor) SendOffset(ctx context.Context, member Member, in Partition, offset GroupOffset) error {
	if err := t.enlistGroup(ctx, member.Group); err != nil {
		return err
	}
	return t.commitOffset(ctx, member, in, offset)
}

func (t *Transactor) enlistGroup(ctx context.Context, group string) error {
	p := t.producer
	add := &kmsg.AddOffsetsToTxnRequest{TransactionalID: t.to.name, ProducerID: p.id, ProducerEpoch: p.epoch, Group: group}
	if _, err := call(ctx, p.client, t.to, add, func(r *kmsg.AddOffsetsToTxnResponse) error { return check(r.ErrorCode) }); err != nil {
		return fmt.Errorf("add group %s to the transaction: %w", group, err)
	}
	return nil
}

func (t *Transactor) commitOffset(ctx context.Context, member Member, in Partition, offset GroupOffset) error {
	p := t.producer
	commit := &kmsg.TxnOffsetCommitRequest{
		TransactionalID: t.to.name, ProducerID: p.id, ProducerEpoch: p.epoch,
		Group: member.Group, Generation: member.Generation, MemberID: member.ID,
		Topics: []kmsg.TxnOffsetCommitRequestTopic{{
			Topic: in.Topic.Name,
			Partitions: []kmsg.TxnOffsetCommitRequestTopicPartition{{
				Partition: in.Index, Offset: offset.Offset, LeaderEpoch: -1, Metadata: &offset.Note,
			}},
		}},
	}
	_, err := call(ctx, p.client, groupCoordinator(member.Group), commit, func(r *kmsg.TxnOffsetCommitResponse) error {
		if len(r.Topics) != 1 || len(r.Topics[0].Partitions) != 1 {
			return errNoAnswer
		}
		return check(r.Topics[0].Partitions[0].ErrorCode)
	})
	if err != nil {
		return fmt.Errorf("commit the offset of group %s on %s: %w", member.Group, in, err)
	}
	return nil
}

// Commit commits the transaction. After an error the outcome is unknown until
// the next Claim.
func (t *Transactor) Commit(ctx context.Context) error {
	if err := t.end(ctx, true); err != nil {
		return fmt.Errorf("commit the transaction: %w", err)
	}
	return nil
}

// abort spares readers the wait for the transaction's timeout. Call it only
// when no Send is in doubt: on brokers before 3.6, a batch that arrives after
// the abort opens a transaction that nothing ends.
func (t *Transactor) abort(ctx context.Context) {
	_ = t.end(ctx, false) // the timeout or the next Claim aborts it otherwise
}

// end never resends a request that went unanswered. EndTxn does not say which
// transaction it means, so a late first copy could commit half of the next.
func (t *Transactor) end(ctx context.Context, commit bool) error {
	p := t.producer
	request := &kmsg.EndTxnRequest{TransactionalID: t.to.name, ProducerID: p.id, ProducerEpoch: p.epoch, Commit: commit}
	return p.client.retry(ctx, kmsg.EndTxn, t.to, func(broker int32) error {
		response, err := send[*kmsg.EndTxnResponse](ctx, p.client, broker, request)
		if err != nil {
			return fmt.Errorf("the outcome is unknown: %s", err.Error()) // not wrapped, so not retried
		}
		return check(response.ErrorCode)
	})
}
