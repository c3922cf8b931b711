// Package changelog is the format of the changelog topic, and what a replica
// holds of one of its partitions: a [Copy] in the store, and a [Cache] in memory.
//
// Each transaction writes the state of every stream that it changed, keyed by
// the stream, and then a [Checkpoint]. Compaction keeps the last of each.
package changelog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
)

// checkpointKey is not UTF-8, so no stream has it.
const checkpointKey = "\xffcheckpoint"

const checkpointFormat = 1

// ErrUnreadable marks a record that is damaged, foreign, or from a later version.
var ErrUnreadable = errors.New("unreadable record")

// Checkpoint says what a partition's states stand for. It is stored as JSON.
type Checkpoint struct {
	// Format is 0 where there is no checkpoint yet.
	Format int `json:"format"`
	// Next is the first input offset that the states do not include.
	Next int64 `json:"next_offset"`
	// Streams counts the partition's streams.
	Streams int64 `json:"streams"`
	// OpenRounds counts the rounds that wait for an actual in its live streams.
	OpenRounds int64 `json:"open_rounds,omitempty"`
	Topics
}

// Topics identifies the topics to which a checkpoint's offsets belong.
type Topics struct {
	InputID          string `json:"input_id"`
	ChangelogID      string `json:"changelog_id"`
	Partitions       int32  `json:"partitions"`
	OutputPartitions int32  `json:"output_partitions"`
}

// NewCheckpoint returns the checkpoint of a partition with no streams.
func NewCheckpoint(layout topics.Layout, next int64) Checkpoint {
	return Checkpoint{Format: checkpointFormat, Next: next, Topics: Topics{
		InputID:          layout.Input.ID.String(),
		ChangelogID:      layout.Changelog.ID.String(),
		Partitions:       layout.Input.Partitions,
		OutputPartitions: layout.Output.Partitions,
	}}
}

// Exists tells a checkpoint from the zero value.
func (c Checkpoint) Exists() bool { return c.Format != 0 }

// OwnNote marks the group offsets that were committed with a checkpoint.
const OwnNote = "squint"

// GroupOffset returns the group's offset that goes with the checkpoint.
func (c Checkpoint) GroupOffset() kafka.GroupOffset {
	return kafka.GroupOffset{Offset: c.Next, Note: OwnNote}
}

// AddTo adds the checkpoint's record to a changelog outbox, after the states.
func (c Checkpoint) AddTo(outbox *kafka.Outbox) { outbox.Add([]byte(checkpointKey), marshal(c)) }

func parseCheckpoint(value []byte) (c Checkpoint, err error) {
	if err := json.Unmarshal(value, &c); err != nil {
		return c, fmt.Errorf("the checkpoint is damaged: %w", err)
	}
	if c.Format != checkpointFormat {
		return c, fmt.Errorf("the checkpoint has format %d, and this version reads %d", c.Format, checkpointFormat)
	}
	return c, nil
}

func marshal(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // these types hold only integers, strings and booleans
	}
	return data
}

// FirstCheckpoint returns the oldest checkpoint in a changelog partition, or
// the zero value if it has none.
func FirstCheckpoint(ctx context.Context, client *kafka.Client, from kafka.Partition) (first Checkpoint, err error) {
	found := errors.New("found")
	err = client.ReadCommitted(ctx, from, func(r *kafka.Record) error {
		if string(r.Key) != checkpointKey {
			return nil
		}
		first, err = parseCheckpoint(r.Value)
		if err != nil {
			return fmt.Errorf("%w in %s at offset %d: %w", ErrUnreadable, from, r.Offset, err)
		}
		return found
	})
	if errors.Is(err, found) {
		err = nil
	}
	return first, err
}
