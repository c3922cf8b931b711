// Package apachekafka runs Apache Kafka for tests and benchmarks: one or more
// KRaft nodes on loopback, with their data in a temporary folder. The jars come
// from Maven Central on first use, and SQUINT_TEST_KAFKA chooses their version.
// Neither the brokers nor their data outlive the process that started them.
package apachekafka

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// startTimeout is generous, since a busy machine starts a JVM slowly.
const startTimeout = 5 * time.Minute

// Options describes a cluster. The zero value is one broker on a free port,
// tuned for quick tests.
type Options struct {
	Brokers int               // Three survive the loss of any one.
	Host    string            // The plain listeners' address, inside a test's own network namespace. Empty is loopback.
	Port    int               // Broker i listens on Port+i. 0 takes free ports.
	Config  map[string]string // Broker properties, which override this package's.
	HeapMiB int               // For each broker: 512, or 1024 under Production.
	Secure  bool              // Add the listeners in [Secure], and enforce ACLs.
	Policy  bool              // Enforce testdata/StrictPolicy.java on new topics.

	// ControllerApart runs the only controller in a process that is never killed.
	// A broker that restarts with its own controller takes up its transactions
	// just before it is fenced, and can then leave them hanging (KAFKA-20734).
	ControllerApart bool

	// Production keeps Kafka's own JVM flags and background timers, for benchmarks.
	Production bool
}

// A Cluster is a running Kafka cluster. Broker i has the node id i. Its methods
// may be called concurrently, except for Kill and Restart of the same broker.
type Cluster struct {
	Secure Secure // Set under Options.Secure.

	options   Options
	java      string
	classpath string
	dir       string
	removeDir func()
	nodes     []*node // The brokers.
	voters    []*node // The controllers: the same, unless Options.ControllerApart.
}

// A node is a process that is a broker, a controller or both.
type node struct {
	id                                 int
	plain, controller, mutualTLS, sasl string // Its listeners' addresses.
	process                            atomic.Pointer[testkit.Process]
}

// Start starts a cluster and returns once every broker serves clients. ctx
// bounds only the start; call [Cluster.Stop] to end the cluster.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	c := &Cluster{options: options, removeDir: func() {}}
	if err := c.start(ctx); err != nil {
		c.Stop()
		return nil, fmt.Errorf("start Apache Kafka: %w", err)
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context) error {
	for id := range cmp.Or(c.options.Brokers, 1) {
		n, err := newNode(id, c.options.Host, c.options.Port)
		if err != nil {
			return err
		}
		c.nodes = append(c.nodes, n)
	}
	c.voters = c.nodes
	if c.options.ControllerApart {
		n, err := newNode(len(c.nodes), "", 0)
		if err != nil {
			return err
		}
		c.voters = []*node{n}
	}
	var err error
	if c.java, err = testkit.Tool("java"); err != nil {
		return err
	}
	if c.classpath, err = Classpath(); err != nil {
		return err
	}
	dir, remove, err := testkit.TempDir("squint-kafka-")
	if err != nil {
		return err
	}
	c.dir, c.removeDir = dir, remove
	if c.options.Secure {
		if c.Secure, err = newSecure(dir, c.nodes[0]); err != nil {
			return err
		}
	}
	if c.options.Policy {
		if err := c.compilePolicy(ctx); err != nil {
			return err
		}
	}

	clusterID := newClusterID()
	group, ctx := errgroup.WithContext(ctx)
	for _, n := range c.all() {
		group.Go(func() error {
			if err := c.format(ctx, n, clusterID); err != nil {
				return err
			}
			return c.boot(ctx, n, c.nodes)
		})
	}
	return group.Wait()
}

// Classpath returns the class path of Kafka's jars, and fetches them on first use.
func Classpath() (string, error) { return testkit.Classpath(source("pom.xml"), release()) }

func source(name string) string {
	return filepath.Join(testkit.Root(), "internal/testing/apachekafka", name)
}

func (c *Cluster) compilePolicy(ctx context.Context) error {
	javac, err := testkit.Tool("javac")
	if err != nil {
		return err
	}
	classes := filepath.Join(c.dir, "classes")
	compiler, err := testkit.Start(exec.Command(javac, "-proc:none", "-cp", c.classpath, "-d", classes, source("testdata/StrictPolicy.java")))
	if err != nil {
		return err
	}
	defer compiler.Kill()
	c.classpath += string(filepath.ListSeparator) + classes
	return compiler.Wait(ctx)
}

func (c *Cluster) all() []*node {
	if c.options.ControllerApart {
		return slices.Concat(c.nodes, c.voters)
	}
	return c.nodes
}

func newNode(id int, host string, firstPort int) (*node, error) {
	n := &node{id: id}
	for _, addr := range []*string{&n.plain, &n.controller, &n.mutualTLS, &n.sasl} {
		port, err := testkit.NextPort()
		if err != nil {
			return nil, err
		}
		*addr = loopback(port)
	}
	_, port, _ := net.SplitHostPort(n.plain)
	if firstPort != 0 {
		port = strconv.Itoa(firstPort + id)
	}
	n.plain = net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
	// Another broker on the port would otherwise pass for ours.
	listener, err := net.Listen("tcp", n.plain)
	if err != nil {
		return nil, err
	}
	return n, listener.Close()
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// format writes a node's configuration and prepares its storage.
func (c *Cluster) format(ctx context.Context, n *node, clusterID string) error {
	if err := os.WriteFile(c.propertiesFile(n), c.properties(n), 0o600); err != nil {
		return err
	}
	args := []string{"kafka.tools.StorageTool", "format", "--cluster-id=" + clusterID, "--config", c.propertiesFile(n)}
	if c.options.Secure {
		args = append(args, c.Secure.scramArguments()...)
	}
	tool, err := c.startJVM(quickJVM, args...)
	if err != nil {
		return err
	}
	defer tool.Kill()
	return tool.Wait(ctx)
}

// boot starts a node and waits until it tells clients of all the wanted brokers.
func (c *Cluster) boot(ctx context.Context, n *node, wanted []*node) error {
	process, err := c.startJVM(c.options.jvmFlags(), "kafka.Kafka", c.propertiesFile(n))
	if err != nil {
		return err
	}
	if n.process.Store(process); !slices.Contains(c.nodes, n) {
		return nil // The brokers wait for it.
	}
	return n.await(ctx, func(ctx context.Context, admin *kadm.Client) error {
		metadata, err := admin.BrokerMetadata(ctx)
		if err != nil {
			return err
		}
		for _, other := range wanted {
			if !slices.Contains(metadata.Brokers.NodeIDs(), int32(other.id)) {
				return fmt.Errorf("broker %d has not joined", other.id)
			}
		}
		return nil
	})
}

func (c *Cluster) startJVM(flags []string, args ...string) (*testkit.Process, error) {
	properties := []string{"-Djava.io.tmpdir=" + c.dir, "-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=" + c.Secure.issuer.keyURL}
	cmd := exec.Command(c.java, slices.Concat(flags, commonJVM, properties, args)...)
	cmd.Dir = c.dir
	cmd.Env = append(os.Environ(), "CLASSPATH="+c.classpath)
	return testkit.Start(cmd)
}

// await polls check with a super user's client until it passes. Each attempt
// has a new client, which has cached nothing and asks this node first.
func (n *node) await(ctx context.Context, check func(context.Context, *kadm.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return n.process.Load().Await(ctx, func() error {
		admin, err := kadm.NewOptClient(kgo.SeedBrokers(n.plain), kgo.RequestRetries(0))
		if err != nil {
			return err
		}
		defer admin.Close()
		return check(ctx, admin)
	})
}

// Addrs returns the brokers' plain-text addresses, by node id.
func (c *Cluster) Addrs() []string {
	addrs := make([]string, len(c.nodes))
	for i, n := range c.nodes {
		addrs[i] = n.plain
	}
	return addrs
}

// Process returns broker i's latest process, for its log and for signals.
func (c *Cluster) Process(i int) *testkit.Process { return c.nodes[i].process.Load() }

// Pid returns the id of broker i's latest process.
func (c *Cluster) Pid(i int) int { return c.Process(i).Pid() }

// Kill ends broker i with SIGKILL and keeps its data.
func (c *Cluster) Kill(i int) { c.Process(i).Kill() }

// Restart kills broker i if it is running, starts it on the same data and
// ports, and returns once it serves clients. That takes a majority of the
// nodes, so restart several dead ones concurrently. Its replicas may still be
// catching up.
func (c *Cluster) Restart(ctx context.Context, i int) error {
	c.Kill(i)
	if c.options.ControllerApart {
		time.Sleep(quickSession + time.Second) // So that it wakes up fenced.
	}
	if err := c.boot(ctx, c.nodes[i], c.nodes[i:i+1]); err != nil {
		return fmt.Errorf("restart broker %d: %w", i, err)
	}
	return nil
}

// Stop kills the brokers and removes their data.
func (c *Cluster) Stop() {
	for _, n := range c.all() {
		if process := n.process.Load(); process != nil {
			process.Kill()
		}
	}
	c.removeDir()
}
