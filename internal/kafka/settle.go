package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// ErrHanging is in the error of [Transactor.AwaitSettled] when its wait is in vain.
var ErrHanging = errors.New("still open")

// AwaitSettled waits until this producer has no transaction open on a
// partition, for at most the transactions' timeout. The claim should have ended
// any, but Kafka 4 skips the marker for a partition that has no leader
// (KAFKA-20734). The next commit would then publish the records that were left
// hanging, as well as their second answers.
//
// Where the broker will not say whose a transaction is, it waits for all that
// were open at the start.
func (t *Transactor) AwaitSettled(ctx context.Context, p Partition, log *slog.Logger) error {
	c := t.producer.client
	end, err := c.Offset(ctx, p, End)
	if err != nil {
		return err
	}
	_, canTell := c.version(kmsg.DescribeProducers)
	whose := "the broker cannot say whose it is"
	for start, told := time.Now(), false; ; Sleep(ctx, 50*time.Millisecond) {
		from, err := c.Offset(ctx, p, Stable)
		if err != nil || from >= end {
			return err
		}
		if canTell {
			own, err := t.openFrom(ctx, p)
			switch {
			case errors.Is(err, code(kafkago.TopicAuthorizationFailed)):
				canTell, whose = false, "it may be another application's, which the operator can tell if it may Read "+p.Topic.Name
			case err != nil || own < 0:
				return err
			default:
				from, whose = own, "it is this partition's own"
			}
		}
		if !told {
			told = true
			log.Info("waiting for an open transaction", "on", p.String(), "from_offset", from, "detail", whose)
		}
		if time.Since(start) > t.timeout {
			return fmt.Errorf("a transaction on %s, from offset %d, is %w after %v; %s", p, from, ErrHanging, t.timeout, whose)
		}
	}
}

// openFrom returns where this producer's open transaction starts, or -1.
func (t *Transactor) openFrom(ctx context.Context, p Partition) (int64, error) {
	request := &kmsg.DescribeProducersRequest{Topics: []kmsg.DescribeProducersRequestTopic{{Topic: p.Topic.Name, Partitions: []int32{p.Index}}}}
	response, err := call(ctx, t.producer.client, p.leader(), request, func(r *kmsg.DescribeProducersResponse) error {
		if len(r.Topics) != 1 || len(r.Topics[0].Partitions) != 1 {
			return errNoAnswer
		}
		answer := r.Topics[0].Partitions[0]
		return checkSaying(answer.ErrorCode, answer.ErrorMessage)
	})
	if err != nil {
		return 0, fmt.Errorf("describe the producers of %s: %w", p, err)
	}
	for _, producer := range response.Topics[0].Partitions[0].ActiveProducers {
		if producer.ProducerID == t.producer.id {
			return producer.CurrentTxnStartOffset, nil
		}
	}
	return -1, nil
}
