// Package client is for Go programs on either side of the operator: a
// [Producer] sends losses or forecasts, and [Follow] reads the committed
// weights.
//
// Use Follow rather than kafka-go's Reader, which returns the records of
// aborted transactions even when asked for read_committed.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/segmentio/kafka-go/sasl"

	"github.com/squintstream/squintstream/internal/kafka"
)

// Cluster says how to reach Kafka.
type Cluster struct {
	// Brokers are the bootstrap addresses, as HOST:PORT.
	Brokers []string
	// TLS and SASL are used unless nil.
	TLS  *tls.Config
	SASL sasl.Mechanism
	// ConnectTimeout bounds the wait for the first answer from a broker.
	// Zero means 10 seconds, and a negative value waits for ever.
	ConnectTimeout time.Duration
	// LoadTLS, unless nil, takes the place of TLS. It is called for each new
	// connection, so that certificates can be renewed.
	LoadTLS func() (*tls.Config, error)
}

// open connects, and looks a topic up.
func (c Cluster) open(ctx context.Context, name string) (*kafka.Client, kafka.Topic, error) {
	client, err := kafka.Dial(ctx, kafka.Config(c), kafka.Hooks{})
	if err != nil {
		return nil, kafka.Topic{}, err
	}
	topic, err := client.Topic(ctx, name)
	if errors.Is(err, kafka.ErrUnknownTopic) {
		err = fmt.Errorf("there is no topic %s; check the name, or start `squint run`, which creates its topics", name)
	}
	if err != nil {
		client.Close()
		return nil, kafka.Topic{}, err
	}
	return client, topic, nil
}
