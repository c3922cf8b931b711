// Package kafka is the edge between the project and Kafka's wire protocol.
//
// kafka-go supplies the pool of connections and the SASL mechanisms. Its Writer
// is never transactional, its Reader returns aborted records, its ConsumerGroup
// creates missing topics and trusts one seed and one connection, and its typed
// Client hides error codes and looks up a coordinator before every request. So
// requests are built with kmsg and exchanged as raw bytes over kafka-go's
// Transport, and this package does its own routing.
package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	clientID              = "squint"
	defaultConnectTimeout = 10 * time.Second
	defaultPatience       = 30 * time.Second
	dialTimeout           = 5 * time.Second
)

// Config says how to reach a cluster. client.Cluster converts to it.
type Config struct {
	Brokers        []string
	TLS            *tls.Config
	SASL           sasl.Mechanism
	ConnectTimeout time.Duration // 0: the default; negative: for ever
	LoadTLS        func() (*tls.Config, error)
}

// Client talks to one cluster. It is safe for concurrent use.
type Client struct {
	// Patience bounds one operation with its retries; a request fails after a
	// third of it in silence. Change it only before the client is shared.
	Patience time.Duration

	config    Config
	hooks     Hooks
	transport *kafkago.Transport
	backoffs  *backoffs

	reads, writes gate
	allowance     allowance
	poll          poll

	mu       sync.Mutex
	seeds    []string // where to ask for metadata
	versions versions
	routes   map[route]int32 // broker ids, until a request there fails
}

// Hooks are optional, and may be called concurrently.
type Hooks struct {
	// Waiting hears of each failed attempt that Dial will repeat.
	Waiting func(error)
	// Retried hears of each failed request that will be sent again, by Kafka's
	// name for it. The wait for the last transaction's markers is no failure.
	Retried func(request string, err error)
	// Throttled hears of each pause that a quota imposes, less its overlap with
	// the one before.
	Throttled func(request string, pause time.Duration)
	// Connect opens every connection, so that tests can tamper with them.
	Connect func(ctx context.Context, network, address string) (net.Conn, error)
}

// Dial connects to a cluster and checks that it can be used.
func Dial(ctx context.Context, config Config, hooks Hooks) (*Client, error) {
	if err := checkAddresses(config.Brokers); err != nil {
		return nil, err
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = defaultConnectTimeout
	}
	deadline := time.Now().Add(config.ConnectTimeout)
	pauses := new(backoffs) // shared by the attempts, so that a pause goes on growing
	for {
		c := newClient(config, hooks, pauses)
		err := c.greet(ctx)
		if err == nil {
			return c, nil
		}
		c.Close()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if cause := pauses.cause(); cause != nil && !Refused(err) {
			// A request that ran out of time behind a pause does not know why it waited.
			err = fmt.Errorf("cannot log in to Kafka at %s: %w; this should pass, so try again, or raise --connect-timeout",
				strings.Join(config.Brokers, ","), cause)
		}
		if Refused(err) || (config.ConnectTimeout > 0 && time.Now().After(deadline)) {
			return nil, err
		}
		if hooks.Waiting != nil {
			hooks.Waiting(err)
		}
		Sleep(ctx, 500*time.Millisecond)
	}
}

func checkAddresses(brokers []string) error {
	if len(brokers) == 0 {
		return errors.New("no broker address; give one as HOST:PORT")
	}
	for _, address := range brokers {
		_, port, err := net.SplitHostPort(address)
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
			return fmt.Errorf("the broker address %q is not HOST:PORT", address)
		}
	}
	return nil
}

func newClient(config Config, hooks Hooks, pauses *backoffs) *Client {
	c := &Client{
		Patience: defaultPatience,
		config:   config,
		hooks:    hooks,
		backoffs: pauses,
		poll:     poll{turn: make(chan struct{}, 1)},
		seeds:    config.Brokers,
		versions: newestVersions(),
		routes:   map[route]int32{},
	}
	c.allowance.bytes.Store(firstAllowance)
	c.transport = &kafkago.Transport{
		Dial:           c.dial,
		ClientID:       clientID,
		DialTimeout:    dialTimeout,
		MetadataTTL:    3 * time.Second, // how soon it learns of a broker that came back
		MetadataTopics: []string{},      // it needs only the brokers; nil would mean every topic
	}
	return c
}

// greet checks the cluster's version and that its advertised addresses work.
// It then adds them to the seeds, so that the bootstrap broker may fail.
func (c *Client) greet(ctx context.Context) error {
	timeout := 2 * dialTimeout
	if c.config.ConnectTimeout > 0 {
		timeout = min(timeout, c.config.ConnectTimeout)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	bootstrap := strings.Join(c.config.Brokers, ",")
	// Connecting settles the versions, so the first request is one that has only one.
	if _, err := send[*kmsg.ApiVersionsResponse](ctx, c, anyBroker, kmsg.NewPtrApiVersionsRequest()); err != nil {
		return c.explainConnect(bootstrap, err)
	}
	cluster, err := c.metadata(ctx)
	if err != nil {
		return c.explainConnect(bootstrap, err)
	}
	var advertised []string
	for _, broker := range cluster.Brokers {
		advertised = append(advertised, net.JoinHostPort(broker.Host, strconv.Itoa(int(broker.Port))))
	}
	err = errors.New("no broker is registered yet")
	for _, broker := range cluster.Brokers {
		if _, err = send[*kmsg.ApiVersionsResponse](ctx, c, broker.NodeID, kmsg.NewPtrApiVersionsRequest()); err == nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.seeds = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.seeds, advertised))))
			return nil
		}
	}
	return fmt.Errorf("%s answers, but the addresses that it advertises (%s) do not: %w; check the brokers' advertised.listeners",
		bootstrap, strings.Join(advertised, ","), err)
}

// Brokers returns how many brokers are up.
func (c *Client) Brokers(ctx context.Context) (int, error) {
	cluster, err := call(ctx, c, route{}, newMetadata(), func(*kmsg.MetadataResponse) error { return nil })
	if err != nil {
		return 0, fmt.Errorf("list the brokers: %w", err)
	}
	return len(cluster.Brokers), nil
}

// Close closes the connections. Requests under way end by their deadlines.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
