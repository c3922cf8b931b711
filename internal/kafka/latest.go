package kafka

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// pollTimeout is how long one silent broker may hold [Client.Latest] up.
const pollTimeout = time.Second

// poll is the last time that every broker was asked about a topic.
type poll struct {
	turn    chan struct{} // held while polling, and guards the rest
	started time.Time
	topic   Topic
	brokers []int32
}

// Latest describes a topic by the broker that knows of most partitions. Each
// broker hears of new partitions in its own time, and a producer may have asked
// any of them. So all are asked, after the call has begun: a message that was
// fetched before it cannot have been placed by a higher count, unless by a
// broker that is now silent while the others still lag. Concurrent calls share
// their requests.
func (c *Client) Latest(ctx context.Context, name string) (Topic, error) {
	called, p := time.Now(), &c.poll
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return Topic{}, ctx.Err()
	}
	if p.topic.Name == name && p.started.After(called) {
		return p.topic, nil
	}
	started, latest := time.Now(), Topic{}
	var asked, listed []int32
	for ask := p.brokers; len(ask) > 0 || latest.Partitions == 0; {
		answers := c.askEach(ctx, ask, name)
		if len(answers) == 0 && latest.Partitions == 0 { // by any route, with retries and a proper error
			answer, err := c.describe(ctx, name)
			if err != nil {
				return Topic{}, err
			}
			answers, asked, ask = append(answers, answer), nil, nil
		}
		for _, answer := range answers {
			if topic := topicIn(answer); topic.Partitions > latest.Partitions {
				latest = topic
			}
			for _, broker := range answer.Brokers {
				listed = append(listed, broker.NodeID)
			}
		}
		listed, asked = slices.Compact(slices.Sorted(slices.Values(listed))), append(asked, ask...)
		ask = slices.DeleteFunc(slices.Clone(listed), func(broker int32) bool { return slices.Contains(asked, broker) })
	}
	if ctx.Err() != nil { // some were not heard out
		return Topic{}, fmt.Errorf("describe topic %s: %w", name, ctx.Err())
	}
	p.started, p.topic, p.brokers = started, latest, listed
	return latest, nil
}

// askEach returns the answers of the brokers that know the topic.
func (c *Client) askEach(ctx context.Context, brokers []int32, name string) []*kmsg.MetadataResponse {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	answers := make([]*kmsg.MetadataResponse, len(brokers))
	var asking sync.WaitGroup
	for i, broker := range brokers {
		asking.Go(func() {
			answers[i], _ = call(ctx, c, route{kind: toBroker, index: broker}, newMetadata(name), func(*kmsg.MetadataResponse) error { return nil })
		})
	}
	asking.Wait()
	return slices.DeleteFunc(answers, func(r *kmsg.MetadataResponse) bool { return r == nil || topicIn(r).Partitions == 0 })
}
