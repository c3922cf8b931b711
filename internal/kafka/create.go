package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// DefaultReplicas asks [Client.CreateTopic] for the cluster's default.
const DefaultReplicas = -1

// CreateTopic creates a topic, unless someone else just has, and waits until
// it can be described.
func (c *Client) CreateTopic(ctx context.Context, name string, partitions int32, replicas int, settings Settings) (topic Topic, err error) {
	if _, err := c.create(ctx, newTopic(name, partitions, replicas, settings), false); err != nil {
		return topic, err
	}
	for deadline := time.Now().Add(c.Patience); ; Sleep(ctx, 20*time.Millisecond) {
		if topic, err = c.Topic(ctx, name); !errors.Is(err, ErrUnknownTopic) || time.Now().After(deadline) {
			return topic, err
		}
	}
}

// ClusterReplicas returns default.replication.factor, by rehearsing the
// creation of a missing topic, which needs no ACL on the cluster. It returns
// [DefaultReplicas] if the broker does not tell. While too few brokers are up
// for that default, it waits as [Dial] would, and tells waiting of each attempt.
func (c *Client) ClusterReplicas(ctx context.Context, missing string, partitions int32, settings Settings, waiting func(error)) (int, error) {
	wanted := newTopic(missing, partitions, DefaultReplicas, settings)
	for start := time.Now(); ; Sleep(ctx, 500*time.Millisecond) {
		answer, err := c.create(ctx, wanted, true)
		switch {
		case err == nil && answer.ReplicationFactor > 0:
			return int(answer.ReplicationFactor), nil
		case err == nil:
			return DefaultReplicas, nil
		case !errors.Is(err, code(kafkago.InvalidReplicationFactor)):
			return 0, err
		}
		err = fmt.Errorf("too few brokers are up for the cluster's default.replication.factor: %w", err)
		if c.config.ConnectTimeout > 0 && time.Since(start) > c.config.ConnectTimeout {
			return 0, err
		}
		waiting(err)
	}
}

func newTopic(name string, partitions int32, replicas int, settings Settings) kmsg.CreateTopicsRequestTopic {
	topic := kmsg.CreateTopicsRequestTopic{Topic: name, NumPartitions: partitions, ReplicationFactor: int16(replicas)}
	for key, value := range settings {
		topic.Configs = append(topic.Configs, kmsg.CreateTopicsRequestTopicConfig{Name: key, Value: &value})
	}
	return topic
}

func (c *Client) create(ctx context.Context, wanted kmsg.CreateTopicsRequestTopic, rehearse bool) (*kmsg.CreateTopicsResponseTopic, error) {
	request := &kmsg.CreateTopicsRequest{
		Topics:        []kmsg.CreateTopicsRequestTopic{wanted},
		TimeoutMillis: int32(c.requestTimeout().Milliseconds()),
		ValidateOnly:  rehearse,
	}
	response, err := call(ctx, c, route{kind: toController}, request, func(r *kmsg.CreateTopicsResponse) error {
		if len(r.Topics) != 1 {
			return errNoAnswer
		}
		if answer := r.Topics[0]; answer.ErrorCode != int16(kafkago.TopicAlreadyExists) {
			return checkSaying(answer.ErrorCode, answer.ErrorMessage)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("create topic %s: %w", wanted.Topic, err)
	}
	return &response.Topics[0], nil
}

// Disallowed reports whether the cluster would not create a topic as it was
// asked to, and might with other settings.
func Disallowed(err error) bool {
	return errors.Is(err, code(kafkago.PolicyViolation)) || errors.Is(err, code(kafkago.InvalidConfiguration))
}
