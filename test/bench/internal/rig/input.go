package rig

import (
	"context"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// An Input is a topic with a workload's messages. Message n is for stream
// n mod Streams, and has offset n / Partitions on partition n mod Partitions.
type Input struct {
	Workload
	Topic string

	rig      *Rig
	keys     [][]byte
	producer *kgo.Client
	sent     int
	failure  atomic.Pointer[error]
}

// NewInput creates an empty input topic.
func (r *Rig) NewInput(ctx context.Context, w Workload) (in *Input, err error) {
	in = &Input{Workload: w, Topic: r.name("losses"), rig: r}
	if in.keys, err = w.keys(); err != nil {
		return nil, err
	}
	if err := r.createTopic(ctx, in.Topic, w.Partitions, nil); err != nil {
		return nil, err
	}
	in.producer, err = r.client(
		kgo.DefaultProduceTopic(in.Topic),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.ProducerBatchCompression(kgo.SnappyCompression()),
		kgo.ProducerLinger(5*time.Millisecond), // as in Java and librdkafka
		kgo.MaxBufferedBytes(32<<20),
		kgo.MaxBufferedRecords(100_000),
	)
	return in, err
}

// Delete removes the topic.
func (in *Input) Delete(ctx context.Context) {
	in.producer.Close()
	in.rig.deleteTopics(ctx, func(name string) bool { return name == in.Topic })
}

// Key returns the stream of the message with a number.
func (in *Input) Key(message int) string { return string(in.keys[message%in.Streams]) }

// Send queues the next message.
func (in *Input) Send(ctx context.Context, values Values) {
	n := in.sent
	in.sent++
	record := &kgo.Record{Key: in.keys[n%in.Streams], Value: values(n), Partition: int32(n % in.Partitions)}
	in.producer.Produce(ctx, record, in.noteFailure)
}

func (in *Input) noteFailure(_ *kgo.Record, err error) {
	if err != nil {
		in.failure.CompareAndSwap(nil, new(fmt.Errorf("send to %s: %w", in.Topic, err)))
	}
}

// Flush waits until the broker has all that was sent.
func (in *Input) Flush(ctx context.Context) error {
	err := in.producer.Flush(ctx)
	if failure := in.failure.Load(); failure != nil {
		return *failure
	}
	return err
}

// A Backlog is the messages numbered from First up to End.
type Backlog struct {
	First, End int
}

// Fill appends at least so many messages, the same number to each partition.
func (in *Input) Fill(ctx context.Context, messages, rounds int) (Backlog, error) {
	values, err := in.Values(rounds)
	if err != nil {
		return Backlog{}, err
	}
	return in.FillWith(ctx, messages, values)
}

// FillWith is Fill with the caller's own messages.
func (in *Input) FillWith(ctx context.Context, messages int, values Values) (Backlog, error) {
	first := in.sent
	for (in.sent < first+messages || in.sent%in.Partitions != 0) && ctx.Err() == nil {
		in.Send(ctx, values)
	}
	err := in.Flush(ctx)
	syscall.Sync() // or the next application would pay for writing it out
	return Backlog{first, in.sent}, err
}
