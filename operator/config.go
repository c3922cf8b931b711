package operator

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

// Config is an operator's settings. Only Cluster.Brokers is required. Each
// field is the `squint run` flag of the same name, and errors call it that.
type Config struct {
	Cluster client.Cluster

	// AppID names the consumer group, the transactional ids, the changelog and
	// the dead-letter topic. Replicas share it. The default is "squint".
	AppID string
	// Input and Output are topics. The defaults are "losses" and "weights".
	Input, Output string
	// Blends is the topic for live streams' blended forecasts. Without one, no stream
	// can become live, and a message for one that is live parks its partition.
	// Under the rolling algorithm the default is "blends".
	Blends string
	// Partitions (default 12) and ReplicationFactor (default 3 or the number of
	// brokers, but never below the cluster's default) are for topics that have
	// to be created.
	Partitions, ReplicationFactor int
	// TopicConfigs are more settings for those topics, each [ROLE:]NAME=VALUE.
	TopicConfigs []string
	// Partitioner is "murmur2", "crc32" or "fnv1a" to reject a new stream that
	// arrives on another partition than that one chooses. The default is "any".
	Partitioner string
	// Ignore names columns to leave out of every message. A model's intervals go with it.
	Ignore []string
	// SkipGaps goes on, rather than parking, when unread input has expired.
	SkipGaps bool
	// StartAtEnd has a new application leave out the input that is already
	// there. One that has run before goes on from its checkpoints.
	StartAtEnd bool

	// Learner is for new streams; headers override it.
	Learner squint.Settings
	// EveryRound publishes each round of a message, not only its last.
	EveryRound bool
	// OutputFormat is "arrow" (the default) or "json", for weights and blends.
	OutputFormat string
	// Compression is "none", "snappy" (the default), "lz4", "zstd" or "gzip".
	Compression string

	// CommitInterval (default 100 ms) is the time between a busy partition's commits.
	CommitInterval time.Duration
	// SessionTimeout (default 10 s) is how long a silent replica keeps its partitions.
	SessionTimeout time.Duration
	// TransactionTimeout (default 30 s) is how long a commit may take.
	TransactionTimeout time.Duration

	// StateDir (default "./squint-state") holds a Pebble folder for each AppID.
	StateDir string
	// CacheMiB (default 64) bounds the streams that are kept in memory.
	CacheMiB int

	// API is the address for reading streams' blends, weights and scores. Empty is none.
	API string
	// APIAdvertise is where the other replicas reach it, if not at that address.
	APIAdvertise string
	// APITokenFile holds the bearer token, which the API needs unless it is on loopback.
	APITokenFile string

	// HTTP is the address for /metrics, /healthz and /readyz. Empty is none.
	HTTP string
	// Pprof adds /debug/pprof/ there.
	Pprof bool
	// Version labels the metric squint_build_info.
	Version string
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
	// Ready, unless nil, is called the first time that /readyz would say so.
	Ready func()

	// Tests put their faults in through these.
	files vfs.FS
	hooks kafka.Hooks
	// saveWithin (default 5 s) is how long Pebble may stay behind the changelog.
	saveWithin time.Duration
}

// settings are a Config that has its defaults and has been checked.
type settings struct {
	Config
	names topics.Names
	plan  topics.Plan
	codec kafka.Compression
}

func (c Config) settle() (s settings, err error) {
	c.AppID = cmp.Or(c.AppID, "squint")
	c.Input = cmp.Or(c.Input, "losses")
	c.Output = cmp.Or(c.Output, "weights")
	if c.Learner.Algorithm == squint.Rolling {
		c.Blends = cmp.Or(c.Blends, "blends")
	}
	c.Partitions = cmp.Or(c.Partitions, 12)
	c.Partitioner = cmp.Or(c.Partitioner, anyPartitioner)
	c.OutputFormat = cmp.Or(c.OutputFormat, "arrow")
	c.Compression = cmp.Or(c.Compression, "snappy")
	c.CommitInterval = cmp.Or(c.CommitInterval, 100*time.Millisecond)
	c.SessionTimeout = cmp.Or(c.SessionTimeout, 10*time.Second)
	c.TransactionTimeout = cmp.Or(c.TransactionTimeout, 30*time.Second)
	c.StateDir = cmp.Or(c.StateDir, "./squint-state")
	c.CacheMiB = cmp.Or(c.CacheMiB, 64)
	c.saveWithin = cmp.Or(c.saveWithin, 5*time.Second)
	c.Version = cmp.Or(c.Version, "devel")
	c.Logger = cmp.Or(c.Logger, slog.Default())

	s = settings{
		Config: c,
		names:  topics.Names{App: c.AppID, Input: c.Input, Output: c.Output, Blends: c.Blends},
		plan:   topics.Plan{Partitions: c.Partitions, Replicas: c.ReplicationFactor, Configs: c.TopicConfigs},
	}
	if s.codec, err = kafka.ParseCompression(c.Compression); err != nil {
		return s, err
	}
	if _, err := s.partitioner(1); err != nil {
		return s, err
	}
	if c.OutputFormat != "arrow" && c.OutputFormat != "json" {
		return s, fmt.Errorf("--output-format must be arrow or json, not %q", c.OutputFormat)
	}
	if c.CacheMiB < 1 || c.CacheMiB > 1<<20 {
		return s, fmt.Errorf("--cache-mib must be from 1 to %d, not %d", 1<<20, c.CacheMiB)
	}
	return s, cmp.Or(
		s.names.Check(),
		s.plan.Check(),
		c.Learner.Validate(),
		c.checkAPI(),
		checkDuration("--commit-interval", c.CommitInterval, time.Millisecond),
		checkDuration("--session-timeout", c.SessionTimeout, 100*time.Millisecond),
		checkDuration("--transaction-timeout", c.TransactionTimeout, 100*time.Millisecond),
	)
}

func checkDuration(flag string, d, least time.Duration) error {
	if d < least || d > time.Hour {
		return fmt.Errorf("%s must be from %v to 1h, not %v", flag, least, d)
	}
	return nil
}

const anyPartitioner = "any"

// partitioner returns nil if streams may arrive anywhere.
func (s *settings) partitioner(partitions int32) (kafka.Partitioner, error) {
	if s.Partitioner == anyPartitioner {
		return nil, nil
	}
	return kafka.NewPartitioner(s.Partitioner, partitions)
}

// grace is how long a partition that is being given up may take to commit. No
// heartbeats are sent meanwhile, so it stays well within the session.
func (s *settings) grace() time.Duration { return min(s.SessionTimeout/2, 4*time.Second) }
