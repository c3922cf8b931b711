// Package testkit gives tests and benchmarks what they need from outside their
// own process: a broker, the squint binary, development tools, and child
// processes that cannot outlive them.
//
// Functions that take a testing.TB fail the test on error. Most have a
// counterpart that returns the error, for benchmark programs.
package testkit

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
)

// Brokers returns the addresses in SQUINT_TEST_BROKERS, or else that of a fresh
// embedded broker. The former are shared by all tests, so name topics with [Name].
func Brokers(t testing.TB) []string {
	t.Helper()
	if brokers := os.Getenv("SQUINT_TEST_BROKERS"); brokers != "" {
		return strings.Split(brokers, ",")
	}
	broker, err := embedded.Start(0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(broker.Close)
	return []string{broker.Addr()}
}

var notInNames = regexp.MustCompile(`[^a-z0-9]+`)

// Name returns a new name that is valid for a topic or an app id and tells
// which test it belongs to.
func Name(t testing.TB) string {
	test := notInNames.ReplaceAllString(strings.ToLower(t.Name()), "-")
	return fmt.Sprintf("%.40s-%.8s", test, strings.ToLower(rand.Text()))
}

// Ports are drawn from below the range that the system gives to outgoing
// connections, so that one stays free while its server starts or restarts.
const firstPort, portCount = 12000, 20000

// Each process walks the range from a random offset, which keeps processes apart.
var (
	portOffset = mathrand.Uint32N(portCount)
	portCursor atomic.Uint32
)

// NextPort returns a free loopback port that it has not returned before.
func NextPort() (int, error) {
	var err error
	for range 100 {
		port := firstPort + int((portOffset+portCursor.Add(1))%portCount)
		var listener net.Listener
		if listener, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, fmt.Errorf("finding a free port: %w", err)
}

// FreePort is [NextPort] for tests.
func FreePort(t testing.TB) int {
	t.Helper()
	port, err := NextPort()
	if err != nil {
		t.Fatal(err)
	}
	return port
}
