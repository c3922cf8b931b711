package kafka

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// Producer writes batches that the broker stores once however often they are
// resent. After any error it must be replaced, as its sequence numbers are in
// doubt.
type Producer struct {
	client        *Client
	transactionID *string
	id            int64
	epoch         int16

	mu        sync.Mutex
	sequences map[Partition]int32
}

// NewProducer returns a producer that uses no transactions.
func (c *Client) NewProducer(ctx context.Context) (*Producer, error) {
	p, err := c.initProducer(ctx, route{}, nil, 0)
	if err != nil {
		return nil, fmt.Errorf("start a producer: %w", err)
	}
	return p, nil
}

func (c *Client) initProducer(ctx context.Context, to route, transactionID *string, timeout time.Duration) (*Producer, error) {
	request := &kmsg.InitProducerIDRequest{
		TransactionalID:          transactionID,
		TransactionTimeoutMillis: int32(timeout.Milliseconds()),
		ProducerID:               -1,
		ProducerEpoch:            -1,
	}
	response, err := call(ctx, c, to, request, func(r *kmsg.InitProducerIDResponse) error { return check(r.ErrorCode) })
	if err != nil {
		return nil, err
	}
	return &Producer{
		client: c, transactionID: transactionID,
		id: response.ProducerID, epoch: response.ProducerEpoch, sequences: map[Partition]int32{},
	}, nil
}

// Send empties the outboxes, which must be for different partitions. It takes
// the pauses that a quota asks for.
func (p *Producer) Send(ctx context.Context, outboxes ...*Outbox) error {
	return p.send(ctx, outboxes, &p.client.writes)
}

// roundBytes bounds the batches that are in flight together, past the first.
const roundBytes = 4 << 20

// shipment is an outbox's batches on their way.
type shipment struct {
	outbox  *Outbox
	batches []*outBatch
	stamped []byte // the first batch, until the broker has it
}

// send goes in rounds of one batch for each partition, so that a resend cannot
// reorder records. A round is one request to each leader: a broker verifies
// one request of a transaction at a time, and a second fails the first.
func (p *Producer) send(ctx context.Context, outboxes []*Outbox, pauses *gate) error {
	var waiting []*shipment
	for _, outbox := range outboxes {
		if outbox.Bytes() > 0 {
			waiting = append(waiting, &shipment{outbox: outbox, batches: outbox.take()})
		}
	}
	for len(waiting) > 0 {
		if err := pauses.pass(ctx); err != nil {
			return err
		}
		for i, size := 0, 0; i < len(waiting) && size < roundBytes; i++ {
			p.stamp(waiting[i])
			size += len(waiting[i].stamped)
		}
		if err := p.client.persist(ctx, kmsg.Produce, func() error { return p.deliver(ctx, waiting) }); err != nil {
			return err
		}
		waiting = slices.DeleteFunc(waiting, func(s *shipment) bool { return len(s.batches) == 0 })
	}
	return nil
}

func (p *Producer) stamp(s *shipment) {
	p.mu.Lock()
	first := p.sequences[s.outbox.Partition]
	p.sequences[s.outbox.Partition] = (first + s.batches[0].count) & math.MaxInt32 // Kafka's sequences wrap to 0
	p.mu.Unlock()
	header := kmsg.RecordBatch{ProducerID: p.id, ProducerEpoch: p.epoch, FirstSequence: first}
	if p.transactionID != nil {
		header.Attributes = transactionalFlag
	}
	s.stamped = s.batches[0].stamp(header)
}

// deliver makes one attempt at the stamped batches.
func (p *Producer) deliver(ctx context.Context, shipments []*shipment) error {
	errs := make([]error, len(shipments))
	byLeader := map[int32][]int{}
	for i, s := range shipments {
		if s.stamped == nil {
			continue
		}
		var leader int32
		if leader, errs[i] = p.client.resolve(ctx, s.outbox.Partition.leader()); errs[i] == nil {
			byLeader[leader] = append(byLeader[leader], i)
		}
	}
	var sending sync.WaitGroup
	for leader, share := range byLeader {
		sending.Go(func() {
			request := p.newProduce()
			for _, i := range share {
				shipments[i].addTo(request)
			}
			response, err := send[*kmsg.ProduceResponse](ctx, p.client, leader, request)
			for _, i := range share {
				if errs[i] = err; err == nil {
					errs[i] = shipments[i].acknowledge(response)
				}
			}
		})
	}
	sending.Wait()
	for i, s := range shipments {
		if errs[i] != nil {
			p.client.doubt(s.outbox.Partition.leader(), errs[i])
			errs[i] = fmt.Errorf("write to %s: %w", s.outbox.Partition, named(errs[i]))
		}
	}
	return worst(errs)
}

func (p *Producer) newProduce() *kmsg.ProduceRequest {
	const allReplicas = -1
	return &kmsg.ProduceRequest{TransactionID: p.transactionID, Acks: allReplicas, TimeoutMillis: int32(p.client.requestTimeout().Milliseconds())}
}

func (s *shipment) addTo(request *kmsg.ProduceRequest) {
	to := s.outbox.Partition
	i := slices.IndexFunc(request.Topics, func(t kmsg.ProduceRequestTopic) bool { return t.Topic == to.Topic.Name })
	if i < 0 {
		i, request.Topics = len(request.Topics), append(request.Topics, kmsg.ProduceRequestTopic{Topic: to.Topic.Name})
	}
	request.Topics[i].Partitions = append(request.Topics[i].Partitions, kmsg.ProduceRequestTopicPartition{Partition: to.Index, Records: s.stamped})
}

// acknowledge moves on to the next batch if the response took this one.
func (s *shipment) acknowledge(response *kmsg.ProduceResponse) error {
	to := s.outbox.Partition
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			if topic.Topic != to.Topic.Name || answer.Partition != to.Index {
				continue
			}
			if err := checkSaying(answer.ErrorCode, answer.ErrorMessage); err != nil {
				return err
			}
			s.outbox.end = answer.BaseOffset + int64(s.batches[0].count)
			s.batches[0].encoded.release()
			s.batches[0] = nil
			s.batches, s.stamped = s.batches[1:], nil
			return nil
		}
	}
	return errNoAnswer
}
