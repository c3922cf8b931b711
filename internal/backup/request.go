package backup

import (
	"context"
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/step"
	"github.com/squintstream/squintstream/internal/topics"
)

// Request asks something of streams. Each gets a message with no rows, on the
// partition that holds it, whatever partitioner its producers use.
type Request struct {
	Input string
	Which func(Entry) bool // nil for all
	// Headers are those for the stream with this state.
	Headers func(*codec.State) []step.Header
}

// Sent counts a request's messages. Their effects are foretold from the
// snapshot, which the operator may have left behind.
type Sent struct {
	Messages int
	Changing int // of those, the ones that alter their stream
	// Refused streams were sent nothing, since it would become a dead letter.
	Refused      int
	FirstRefusal error
}

// Named returns a choice of these streams, which must all exist.
func (s *Snapshot) Named(streams []string) (func(Entry) bool, error) {
	for _, stream := range streams {
		if _, err := s.mustFind(stream); err != nil {
			return nil, err
		}
	}
	sorted := slices.Sorted(slices.Values(streams))
	return func(e Entry) bool {
		_, found := slices.BinarySearch(sorted, e.Stream)
		return found
	}, nil
}

// Send writes a request's messages. One that seems to change nothing is sent
// too, because an earlier request may still be waiting to undo that.
func (s *Snapshot) Send(ctx context.Context, client *kafka.Client, request Request) (sent Sent, err error) {
	outboxes, err := s.inputOutboxes(ctx, client, request.Input)
	if err != nil {
		return sent, err
	}
	producer, err := client.NewProducer(ctx)
	if err != nil {
		return sent, fmt.Errorf("write to topic %s: %w", request.Input, err)
	}
	rehearsal, buffered := step.New(step.Options{Blends: true}), 0
	err = s.Each(func(e Entry) error {
		if request.Which != nil && !request.Which(e) {
			return nil
		}
		state, err := e.decode()
		if err != nil {
			return err
		}
		key, headers, outbox := []byte(e.Stream), request.Headers(state), outboxes[e.Partition]
		if outbox.Room(key, headers...) < 0 {
			return fmt.Errorf("the request is too large for %s; ask for less at a time, or raise its max.message.bytes", request.Input)
		}
		switch result := rehearsal.Message(state, e.Stream, []byte{}, headers); {
		case result.Rejection != nil:
			if sent.Refused++; sent.FirstRefusal == nil {
				sent.FirstRefusal = fmt.Errorf("stream %q: %s", e.Stream, result.Rejection.Detail)
			}
			return nil
		case result.Changed:
			sent.Changing++
		}
		sent.Messages++
		buffered -= outbox.Bytes()
		outbox.Add(key, []byte{}, headers...)
		if buffered += outbox.Bytes(); buffered < flushBytes {
			return nil
		}
		buffered = 0
		return producer.Send(ctx, outboxes...)
	})
	if err == nil {
		err = producer.Send(ctx, outboxes...)
	}
	return sent, err
}

// inputOutboxes returns one for each partition of the application's input.
func (s *Snapshot) inputOutboxes(ctx context.Context, client *kafka.Client, name string) ([]*kafka.Outbox, error) {
	input, err := client.Topic(ctx, name)
	switch {
	case err != nil:
		return nil, fmt.Errorf("--input: %w", err)
	case !learnedFrom(s.Checkpoints, input):
		return nil, fmt.Errorf("application %s does not read %s; give its --input", s.App, name)
	case int(input.Partitions) != len(s.Checkpoints):
		return nil, fmt.Errorf("%s has %d partitions, and had %d, so application %s is parked; move its state first (docs/state.md)", name, input.Partitions, len(s.Checkpoints), s.App)
	}
	return outboxesOf(ctx, client, input), nil
}

func outboxesOf(ctx context.Context, client *kafka.Client, input kafka.Topic) (outboxes []*kafka.Outbox) {
	settings, _ := client.Settings(ctx, input.Name) // without the ACL for that, Kafka's default is assumed
	for index := range input.Partitions {
		outboxes = append(outboxes, topics.Sink{Topic: input, MaxBytes: settings.MaxBytes()}.Outbox(index, kafka.Snappy))
	}
	return outboxes
}
