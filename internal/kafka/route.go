package kafka

import (
	"context"
	"errors"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// route names the broker that a request must reach.
type route struct {
	kind  routeKind
	name  string // of the topic, group or transactional id
	index int32  // of the partition, or the broker's id
}

type routeKind int8

const (
	toAny routeKind = iota
	toBroker
	toController
	toLeader
	toGroupCoordinator
	toTransactionCoordinator
)

func leaderOf(topic string, partition int32) route { return route{toLeader, topic, partition} }

func groupCoordinator(group string) route { return route{kind: toGroupCoordinator, name: group} }

// persist runs attempt until it succeeds, fails for good, or uses up the
// client's patience.
func (c *Client) persist(ctx context.Context, request kmsg.Key, attempt func() error) error {
	start := time.Now()
	for pause := time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		err := attempt()
		if err == nil || reactionTo(err) != repeat || time.Since(start) > c.Patience || ctx.Err() != nil {
			return err
		}
		if c.hooks.Retried != nil && !routine(err) {
			c.hooks.Retried(request.Name(), err)
		}
		if Sleep(ctx, pause); ctx.Err() != nil {
			return err
		}
	}
}

// routine errors come from the right broker, which is finishing the last transaction.
func routine(err error) bool { return errors.Is(err, code(kafkago.ConcurrentTransactions)) }

// retry persists with an attempt against the route's broker.
func (c *Client) retry(ctx context.Context, request kmsg.Key, to route, attempt func(broker int32) error) error {
	return c.persist(ctx, request, func() error { return c.try(ctx, to, attempt) })
}

func (c *Client) try(ctx context.Context, to route, attempt func(broker int32) error) error {
	broker, err := c.resolve(ctx, to)
	if err == nil {
		err = attempt(broker)
		c.doubt(to, err)
	}
	return named(err)
}

// doubt forgets a route on which a request has failed.
func (c *Client) doubt(to route, err error) {
	if err != nil && !routine(err) {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.routes, to)
	}
}

func (c *Client) requestTimeout() time.Duration { return c.Patience / 3 }

// call retries one request. verdict finds the error, if any, in a response.
func call[R kmsg.Response](ctx context.Context, c *Client, to route, request kmsg.Request, verdict func(R) error) (response R, err error) {
	err = c.persist(ctx, kmsg.Key(request.Key()), func() (err error) {
		response, err = callOnce(ctx, c, to, request, verdict)
		return err
	})
	return response, err
}

func callOnce[R kmsg.Response](ctx context.Context, c *Client, to route, request kmsg.Request, verdict func(R) error) (response R, err error) {
	err = c.try(ctx, to, func(broker int32) (err error) {
		if response, err = send[R](ctx, c, broker, request); err != nil {
			return err
		}
		return verdict(response)
	})
	return response, err
}

// errNoAnswer is for a response that leaves out what was asked for.
var errNoAnswer = unanswered{errors.New("the response is empty")}

func (c *Client) known(to route) (broker int32, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	broker, known = c.routes[to]
	return broker, known
}

func (c *Client) resolve(ctx context.Context, to route) (int32, error) {
	switch to.kind {
	case toAny:
		return anyBroker, nil
	case toBroker:
		return to.index, nil
	}
	if broker, known := c.known(to); known {
		return broker, nil
	}
	find := c.findCoordinator
	switch to.kind {
	case toLeader:
		find = c.findLeader
	case toController:
		find = c.findController
	}
	broker, err := find(ctx, to)
	if err == nil {
		c.mu.Lock()
		c.routes[to] = broker
		c.mu.Unlock()
	}
	return broker, err
}

func (c *Client) findLeader(ctx context.Context, to route) (int32, error) {
	cluster, err := c.metadata(ctx, to.name)
	if err != nil {
		return 0, err
	}
	for _, topic := range cluster.Topics {
		if err := check(topic.ErrorCode); err != nil {
			return 0, err
		}
		for _, partition := range topic.Partitions {
			if partition.Partition == to.index && partition.Leader >= 0 {
				return partition.Leader, nil
			}
		}
	}
	return 0, code(kafkago.LeaderNotAvailable)
}

// findController matters under ZooKeeper. Under KRaft it names any broker,
// which passes requests on.
func (c *Client) findController(ctx context.Context, _ route) (int32, error) {
	cluster, err := c.metadata(ctx)
	if err != nil {
		return 0, err
	}
	return cluster.ControllerID, nil
}

func (c *Client) findCoordinator(ctx context.Context, to route) (int32, error) {
	request := kmsg.NewPtrFindCoordinatorRequest()
	request.CoordinatorKey = to.name
	if to.kind == toTransactionCoordinator {
		request.CoordinatorType = 1
	}
	response, err := send[*kmsg.FindCoordinatorResponse](ctx, c, anyBroker, request)
	if err != nil {
		return 0, err
	}
	return response.NodeID, check(response.ErrorCode)
}

func (c *Client) metadata(ctx context.Context, topics ...string) (*kmsg.MetadataResponse, error) {
	return send[*kmsg.MetadataResponse](ctx, c, anyBroker, newMetadata(topics...))
}

// newMetadata returns a request that never creates a topic.
func newMetadata(topics ...string) *kmsg.MetadataRequest {
	request := kmsg.NewPtrMetadataRequest()
	request.Topics = make([]kmsg.MetadataRequestTopic, len(topics)) // nil would mean every topic
	for i := range topics {
		request.Topics[i].Topic = &topics[i]
	}
	return request
}
