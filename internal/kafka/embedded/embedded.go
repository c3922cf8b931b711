// Package embedded runs a Kafka broker inside this process, for the demo,
// for `squint run --embedded` and for tests. It listens on loopback only and
// keeps everything in memory.
package embedded

import (
	"fmt"

	"github.com/twmb/franz-go/pkg/kfake"
)

// Broker is a running one-node cluster.
type Broker struct {
	*kfake.Cluster
}

// Start starts a broker on the port, or on a free one if port is 0.
func Start(port int, opts ...kfake.Opt) (*Broker, error) {
	defaults := []kfake.Opt{kfake.Ports(port), kfake.GroupMinSessionTimeout(0)}
	cluster, err := kfake.NewCluster(append(defaults, opts...)...)
	if err != nil {
		return nil, fmt.Errorf("start the embedded broker: %w", err)
	}
	return &Broker{cluster}, nil
}

// Addr returns the broker's HOST:PORT.
func (b *Broker) Addr() string { return b.ListenAddrs()[0] }
