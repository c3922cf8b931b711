package apachekafka

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

var commonJVM = []string{
	"-XX:+ExitOnOutOfMemoryError",
	"-XX:-UsePerfData", // A killed JVM would leave its file behind.
	"-Djava.awt.headless=true",
	"-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
	"-Dorg.slf4j.simpleLogger.showDateTime=true",
	"-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
}

// quickJVM gives up peak speed to spend less CPU on starting.
var quickJVM = []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"}

// productionJVM is what Kafka's kafka-run-class.sh uses.
var productionJVM = []string{
	"-XX:+UseG1GC",
	"-XX:MaxGCPauseMillis=20",
	"-XX:InitiatingHeapOccupancyPercent=35",
	"-XX:+ExplicitGCInvokesConcurrent",
	"-XX:MaxInlineLevel=15",
}

func (o Options) jvmFlags() []string {
	flags, heap := quickJVM, 512
	if o.Production {
		flags, heap = productionJVM, 1024
	}
	heap = cmp.Or(o.HeapMiB, heap)
	return slices.Concat(flags, []string{fmt.Sprintf("-Xms%dm", heap), fmt.Sprintf("-Xmx%dm", heap)})
}

// quickSession is how long a dead broker stays unfenced.
const quickSession = 4 * time.Second

// quickTimers lets a test see in seconds what takes Kafka minutes by default.
var quickTimers = map[string]string{
	"broker.heartbeat.interval.ms":        "500",
	"broker.session.timeout.ms":           strconv.FormatInt(quickSession.Milliseconds(), 10),
	"log.cleaner.backoff.ms":              "500",
	"log.initial.task.delay.ms":           "1000",
	"log.retention.check.interval.ms":     "1000",
	"offsets.retention.check.interval.ms": "1000",

	"transaction.abort.timed.out.transaction.cleanup.interval.ms": "500",
	"transaction.remove.expired.transaction.cleanup.interval.ms":  "1000",
}

func (c *Cluster) propertiesFile(n *node) string {
	return filepath.Join(c.dir, fmt.Sprintf("broker-%d.properties", n.id))
}

// properties returns the content of a node's configuration file.
func (c *Cluster) properties(n *node) []byte {
	var voters []string
	for _, voter := range c.voters {
		voters = append(voters, fmt.Sprintf("%d@%s", voter.id, voter.controller))
	}
	listeners := "PLAINTEXT://" + n.plain
	if c.options.Secure {
		listeners += ",SSL://" + n.mutualTLS + ",SASL_SSL://" + n.sasl
	}
	replicas := min(3, len(c.nodes))
	copies, majority := strconv.Itoa(replicas), strconv.Itoa(replicas/2+1)

	properties := map[string]string{
		"node.id":                   strconv.Itoa(n.id),
		"process.roles":             "broker,controller",
		"log.dirs":                  filepath.Join(c.dir, fmt.Sprintf("broker-%d", n.id)),
		"controller.quorum.voters":  strings.Join(voters, ","),
		"controller.listener.names": "CONTROLLER",
		"listeners":                 listeners + ",CONTROLLER://" + n.controller,
		"advertised.listeners":      listeners,

		"listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL",

		"default.replication.factor":               copies,
		"min.insync.replicas":                      majority,
		"offsets.topic.replication.factor":         copies,
		"offsets.topic.num.partitions":             "3",
		"transaction.state.log.replication.factor": copies,
		"transaction.state.log.min.isr":            majority,
		"transaction.state.log.num.partitions":     "3",

		"group.initial.rebalance.delay.ms": "0",
		"group.min.session.timeout.ms":     "1000",

		"initial.broker.registration.timeout.ms": strconv.FormatInt(startTimeout.Milliseconds(), 10),
	}
	if !slices.Contains(c.voters, n) {
		properties["process.roles"], properties["listeners"] = "broker", listeners
	} else if !slices.Contains(c.nodes, n) {
		properties["process.roles"], properties["listeners"] = "controller", "CONTROLLER://"+n.controller
		delete(properties, "advertised.listeners")
	}
	if !c.options.Production {
		maps.Copy(properties, quickTimers)
		properties["log.cleaner.dedupe.buffer.size"] = strconv.Itoa(16 << 20) // Of the small heap.
	}
	if c.options.Secure {
		maps.Copy(properties, c.Secure.properties())
		maps.Copy(properties, c.Secure.issuer.properties())
	}
	if c.options.Policy {
		properties["create.topic.policy.class.name"] = "StrictPolicy"
	}
	maps.Copy(properties, c.options.Config)

	var file []byte
	for _, name := range slices.Sorted(maps.Keys(properties)) {
		file = fmt.Appendf(file, "%s=%s\n", name, strings.ReplaceAll(properties[name], `\`, `\\`))
	}
	return file
}

func newClusterID() string {
	var uuid [16]byte
	rand.Read(uuid[:])
	return base64.RawURLEncoding.EncodeToString(uuid[:])
}
