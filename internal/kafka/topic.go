package kafka

import (
	"context"
	"encoding/base64"
	"fmt"
	"math"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// TopicID tells a topic from an earlier one of the same name.
type TopicID [16]byte

// String spells the id as Kafka's own tools do.
func (id TopicID) String() string { return base64.RawURLEncoding.EncodeToString(id[:]) }

// Topic is a topic as it was when described.
type Topic struct {
	Name       string
	ID         TopicID
	Partitions int32
}

// Partition is one partition of a topic.
type Partition struct {
	Topic Topic
	Index int32
}

// Partition returns the partition with this index, modulo the topic's count.
func (t Topic) Partition(index int32) Partition { return Partition{t, index % t.Partitions} }

func (p Partition) String() string { return fmt.Sprintf("%s/%d", p.Topic.Name, p.Index) }

func (p Partition) leader() route { return leaderOf(p.Topic.Name, p.Index) }

// Topic describes a topic. If there is none, the error is ErrUnknownTopic.
func (c *Client) Topic(ctx context.Context, name string) (Topic, error) {
	found, err := c.describe(ctx, name)
	if err != nil {
		return Topic{}, err
	}
	return topicIn(found), nil
}

// Replicas returns the fewest replicas that any of a topic's partitions has.
func (c *Client) Replicas(ctx context.Context, name string) (int, error) {
	found, err := c.describe(ctx, name)
	if err != nil {
		return 0, err
	}
	fewest := math.MaxInt
	for _, partition := range found.Topics[0].Partitions {
		fewest = min(fewest, len(partition.Replicas))
	}
	return fewest, nil
}

// describe returns a response that has the topic, with its partitions.
func (c *Client) describe(ctx context.Context, name string) (*kmsg.MetadataResponse, error) {
	found, err := call(ctx, c, route{}, newMetadata(name), func(r *kmsg.MetadataResponse) error {
		if len(r.Topics) != 1 {
			return errNoAnswer
		}
		if err := check(r.Topics[0].ErrorCode); err != ErrUnknownTopic {
			return err
		}
		return nil // an answer, so not retried
	})
	if err == nil && topicIn(found).Partitions == 0 {
		err = ErrUnknownTopic
	}
	if err != nil {
		return nil, fmt.Errorf("describe topic %s: %w", name, err)
	}
	return found, nil
}

func topicIn(r *kmsg.MetadataResponse) Topic {
	if len(r.Topics) != 1 || r.Topics[0].Topic == nil {
		return Topic{}
	}
	return Topic{Name: *r.Topics[0].Topic, ID: r.Topics[0].TopicID, Partitions: int32(len(r.Topics[0].Partitions))}
}

// Settings are a topic's configuration, by Kafka's names.
type Settings map[string]string

// MaxBytes returns the largest batch that the topic takes, or Kafka's default
// if that is unknown.
func (s Settings) MaxBytes() int {
	if limit, err := strconv.Atoi(s["max.message.bytes"]); err == nil {
		return limit
	}
	return 1<<20 + 12
}

// Settings returns the settings of a topic that matter to this project.
func (c *Client) Settings(ctx context.Context, topic string) (Settings, error) {
	request := &kmsg.DescribeConfigsRequest{Resources: []kmsg.DescribeConfigsRequestResource{{
		ResourceType: kmsg.ConfigResourceTypeTopic,
		ResourceName: topic,
		ConfigNames:  []string{"cleanup.policy", "max.message.bytes", "min.insync.replicas", "unclean.leader.election.enable"},
	}}}
	response, err := call(ctx, c, route{}, request, func(r *kmsg.DescribeConfigsResponse) error {
		if len(r.Resources) != 1 {
			return errNoAnswer
		}
		return check(r.Resources[0].ErrorCode)
	})
	if err != nil {
		return nil, fmt.Errorf("describe the configs of topic %s: %w", topic, err)
	}
	settings := Settings{}
	for _, setting := range response.Resources[0].Configs {
		if setting.Value != nil {
			settings[setting.Name] = *setting.Value
		}
	}
	return settings, nil
}

// Mark is a place in a partition's log.
type Mark int

const (
	Start      Mark = iota // the oldest offset still kept
	End                    // the high watermark, past transactions that are still open
	Stable                 // the start of the first open transaction, or else End
	localStart             // the oldest offset that is not only in tiered storage
)

// Offset asks the partition's leader where a mark is. Unlike the watermarks
// in a fetch, the answer never lags after a change of leader.
func (c *Client) Offset(ctx context.Context, p Partition, mark Mark) (int64, error) {
	const earliestLocal, earliest, latest = -4, -2, -1
	query := kmsg.NewListOffsetsRequestTopicPartition()
	query.Partition, query.Timestamp = p.Index, latest
	request := kmsg.NewPtrListOffsetsRequest()
	switch mark {
	case Start:
		query.Timestamp = earliest
	case localStart:
		query.Timestamp = earliestLocal
	case Stable:
		request.IsolationLevel = readCommitted
	}
	request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: p.Topic.Name, Partitions: []kmsg.ListOffsetsRequestTopicPartition{query}}}
	response, err := call(ctx, c, p.leader(), request, func(r *kmsg.ListOffsetsResponse) error {
		if len(r.Topics) != 1 || len(r.Topics[0].Partitions) != 1 {
			return errNoAnswer
		}
		return check(r.Topics[0].Partitions[0].ErrorCode)
	})
	if err != nil {
		return 0, fmt.Errorf("list the offsets of %s: %w", p, err)
	}
	return response.Topics[0].Partitions[0].Offset, nil
}
