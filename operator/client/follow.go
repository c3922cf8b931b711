package client

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
)

// FollowOptions are for [Follow], [FollowBlends] and [FollowDeadLetters].
type FollowOptions struct {
	// Topic defaults to "weights", to "blends", or to "squint-dead-letters".
	Topic string
	// FromBeginning starts at the oldest record kept, not at the newest.
	FromBeginning bool
	// StopAtEnd returns after what was committed when the call began.
	StopAtEnd bool
}

// Update is the operator's answer to one input message, or one part of it.
type Update struct {
	Stream string
	// Source is the input's PARTITION:OFFSET.
	Source string
	// Rounds holds the last round, or every round under --emit round. A live
	// stream has a row for each lane.
	Rounds []codec.Weights
	// Deleted says that the stream is gone, and there are no rounds.
	Deleted bool
}

// Follow calls handle with each committed update, one at a time and in order
// within each stream. It returns nil when ctx ends, handle's first error, or
// an error once Kafka has been out of reach for 30 seconds. It keeps no
// offsets and joins no group.
func Follow(ctx context.Context, cluster Cluster, options FollowOptions, handle func(Update) error) error {
	options.Topic = cmp.Or(options.Topic, "weights")
	return follow(ctx, cluster, options, func(from kafka.Partition, r *kafka.Record) (err error) {
		update := Update{Stream: string(r.Key), Source: r.Header(codec.HeaderSource), Deleted: r.Value == nil}
		if !update.Deleted {
			update.Rounds, err = codec.DecodeWeights(r.Value)
		}
		if err = cmp.Or(r.Unreadable, err); err != nil {
			return fmt.Errorf("%s at offset %d holds no weights: %w; is this the operator's output?", from, r.Offset, err)
		}
		return handle(update)
	})
}

// Blends is the operator's answer to a message of forecasts, or one part of it.
type Blends struct {
	Stream string
	// Source is the input's PARTITION:OFFSET.
	Source string
	// Rows replace any earlier blends for the same rounds and lanes.
	Rows []codec.Blend
}

// FollowBlends is [Follow] for the blends topic.
func FollowBlends(ctx context.Context, cluster Cluster, options FollowOptions, handle func(Blends) error) error {
	options.Topic = cmp.Or(options.Topic, "blends")
	return follow(ctx, cluster, options, func(from kafka.Partition, r *kafka.Record) error {
		rows, err := codec.DecodeBlends(r.Value)
		if err = cmp.Or(r.Unreadable, err); err != nil {
			return fmt.Errorf("%s at offset %d holds no blends: %w; is this the operator's --blends topic?", from, r.Offset, err)
		}
		return handle(Blends{Stream: string(r.Key), Source: r.Header(codec.HeaderSource), Rows: rows})
	})
}

// DeadLetter is an input message that the operator rejected, wholly or in part.
type DeadLetter struct {
	Key, Value []byte
	// Source is the input's PARTITION:OFFSET.
	Source string
	// Reason is one of [codec.Reasons]; Detail gives the cause and the remedy.
	Reason, Detail string
	// Truncated says that the message was cut to fit the topic.
	Truncated bool
}

// FollowDeadLetters is [Follow] for the dead-letter topic.
func FollowDeadLetters(ctx context.Context, cluster Cluster, options FollowOptions, handle func(DeadLetter) error) error {
	options.Topic = cmp.Or(options.Topic, topics.DeadLetters("squint"))
	return follow(ctx, cluster, options, func(from kafka.Partition, r *kafka.Record) error {
		if r.Unreadable != nil {
			return fmt.Errorf("%s at offset %d: %w", from, r.Offset, r.Unreadable)
		}
		return handle(DeadLetter{
			Key: bytes.Clone(r.Key), Value: bytes.Clone(r.Value),
			Source: r.Header(codec.HeaderSource), Reason: r.Header(codec.HeaderReason), Detail: r.Header(codec.HeaderDetail),
			Truncated: r.Header(codec.HeaderTruncated) != "",
		})
	})
}

func follow(parent context.Context, cluster Cluster, options FollowOptions, handle func(kafka.Partition, *kafka.Record) error) (err error) {
	defer func() {
		if parent.Err() != nil {
			err = nil
		}
	}()
	client, topic, err := cluster.open(parent, options.Topic)
	if err != nil {
		return err
	}
	defer client.Close()

	var turn sync.Mutex // held while handle runs
	var failure error   // handle's first error
	readers, ctx := errgroup.WithContext(parent)
	for index := range topic.Partitions {
		partition := topic.Partition(index)
		readers.Go(func() error {
			return read(ctx, client, partition, options, func(r *kafka.Record) error {
				turn.Lock()
				defer turn.Unlock()
				if failure = cmp.Or(failure, ctx.Err()); failure == nil {
					failure = handle(partition, r)
				}
				return failure
			})
		})
	}
	return readers.Wait()
}

func read(ctx context.Context, client *kafka.Client, from kafka.Partition, options FollowOptions, visit func(*kafka.Record) error) error {
	switch {
	case options.StopAtEnd && options.FromBeginning:
		return client.ReadCommitted(ctx, from, visit)
	case options.StopAtEnd:
		return nil
	}
	mark := kafka.Stable
	if options.FromBeginning {
		mark = kafka.Start
	}
	offset, err := client.Offset(ctx, from, mark)
	for err == nil {
		var page *kafka.Page
		if page, err = client.Fetch(ctx, from, offset, 5*time.Second); err == nil {
			if page.Dry() {
				kafka.Sleep(ctx, 10*time.Millisecond) // the broker does not wait at a compacted tail
			}
			offset, err = page.Next, page.Each(visit)
		}
	}
	return err
}
