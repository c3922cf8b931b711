// Package command sends commands to an application's streams. A command is a
// message on the input, so the operator answers it in order and exactly once.
//
// Take a snapshot from Kafka, which says where each stream is, and give it to [Send] with
// a [Request]. Then [Sent.Await] tells what the operator made of it.
package command

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// flushBytes bounds the messages that wait in memory to be sent.
const flushBytes = 8 << 20

// requestHeader has the same random id on all of a request's messages, by which
// their dead letters are found. It lacks the prefix of the headers that the
// operator reads.
const requestHeader = "squint-request"

// Request asks something of streams. Each gets a message with no rows, on the
// partition that holds it, whatever partitioner its producers use.
type Request struct {
	Input string
	Which func(snapshot.Entry) bool // nil for all
	// Headers are those for the stream with this state.
	Headers func(*codec.State) []step.Header
}

// Sent is a request that is in the input. Its effects are foretold from the
// snapshot, which the operator may have left behind.
type Sent struct {
	// Messages counts the commands, of which each stream gets one.
	Messages int
	// Changing counts those that alter their stream, and Forgetting those that
	// give it another prior, and so throw away what it has learned.
	Changing, Forgetting int
	// LeftOut are the streams that were sent nothing, since they would refuse it.
	LeftOut Refusals

	client      *kafka.Client
	app, id     string
	partitions  []progress
	deadLetters deadLetters
}

// Send writes a request's messages. One that seems to change nothing is sent
// too, because an earlier request may still be waiting to undo that.
func Send(ctx context.Context, client *kafka.Client, s *snapshot.Snapshot, request Request) (*Sent, error) {
	input, err := inputOf(ctx, client, s, request.Input)
	if err != nil {
		return nil, err
	}
	producer, err := client.NewProducer(ctx)
	if err != nil {
		return nil, fmt.Errorf("write to topic %s: %w", input.Name, err)
	}
	sent, err := begin(ctx, client, s, input)
	if err != nil {
		return nil, err
	}
	outboxes := topics.InputOutboxes(ctx, client, input)
	id := step.Header{Key: requestHeader, Value: []byte(sent.id)}
	rehearsal := step.New(step.Options{Blends: true})
	buffered := 0
	err = s.Each(func(e snapshot.Entry) error {
		if request.Which != nil && !request.Which(e) {
			return nil
		}
		state, err := e.Decode()
		if err != nil {
			return err
		}
		key, outbox := []byte(e.Stream), outboxes[e.Partition]
		headers := append(slices.Clip(request.Headers(state)), id)
		if outbox.Room(key, headers...) < 0 {
			return fmt.Errorf("the request is too large for %s; ask for less at a time, or raise its max.message.bytes", input.Name)
		}
		if !sent.rehearse(rehearsal, e.Stream, state, headers) {
			return nil
		}
		sent.Messages++
		sent.partitions[e.Partition].commands++
		before := outbox.Bytes()
		outbox.Add(key, []byte{}, headers...)
		buffered += outbox.Bytes() - before
		if buffered < flushBytes {
			return nil
		}
		buffered = 0
		return producer.Send(ctx, outboxes...)
	})
	if err != nil {
		return nil, err
	}
	if err := producer.Send(ctx, outboxes...); err != nil {
		return nil, err
	}
	for index, outbox := range outboxes {
		sent.partitions[index].to = outbox.End()
	}
	return sent, nil
}

// rehearse tries a command on a stream's state, which it may alter, and counts
// the effect. It reports whether the stream took the command.
func (s *Sent) rehearse(rehearsal *step.Step, stream string, state *codec.State, headers []step.Header) bool {
	prior := state.Learner.Settings().Get("prior")
	result := rehearsal.Message(state, stream, []byte{}, headers)
	if result.Rejection != nil {
		s.LeftOut.add(stream, *result.Rejection)
		return false
	}
	if result.Changed {
		s.Changing++
		if result.State.Learner.Settings().Get("prior") != prior {
			s.Forgetting++
		}
	}
	return true
}

// begin notes where the topics end before anything is sent, since the commands
// and their answers will all come after that.
func begin(ctx context.Context, client *kafka.Client, s *snapshot.Snapshot, input kafka.Topic) (*Sent, error) {
	inputEnds, err := offsets(ctx, client, input, kafka.End)
	if err != nil {
		return nil, err
	}
	sent := &Sent{client: client, app: s.App, id: rand.Text(), deadLetters: markDeadLetters(ctx, client, s.App)}
	for index, checkpoint := range s.Checkpoints {
		sent.partitions = append(sent.partitions, progress{
			from:      inputEnds[index],
			changelog: s.Ends[index].Partition,
			read:      s.Ends[index].Offset,
			answered:  checkpoint.Next,
		})
	}
	return sent, nil
}

// offsets returns where a mark is on each of a topic's partitions.
func offsets(ctx context.Context, client *kafka.Client, topic kafka.Topic, mark kafka.Mark) ([]int64, error) {
	var all []int64
	for index := range topic.Partitions {
		offset, err := client.Offset(ctx, topic.Partition(index), mark)
		if err != nil {
			return nil, err
		}
		all = append(all, offset)
	}
	return all, nil
}

// inputOf returns the named topic, if the application would answer commands on it.
func inputOf(ctx context.Context, client *kafka.Client, s *snapshot.Snapshot, name string) (kafka.Topic, error) {
	input, err := client.Topic(ctx, name)
	switch {
	case err != nil:
		return input, fmt.Errorf("--input: %w", err)
	case !snapshot.LearnedFrom(s.Checkpoints, input):
		return input, fmt.Errorf("application %s does not read %s; give its --input", s.App, name)
	case int(input.Partitions) != len(s.Checkpoints):
		return input, fmt.Errorf("%s has %d partitions, and had %d, so application %s is parked; move its state first (docs/state.md)", name, input.Partitions, len(s.Checkpoints), s.App)
	}
	return input, nil
}
