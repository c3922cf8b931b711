package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
)

// topicFlags name an application's topics, and say how to create them.
type topicFlags struct {
	AppID  string `name:"app-id" default:"squint" help:"Names the consumer group, the transactional ids, APP-changelog and APP-dead-letters."`
	Input  string `default:"losses" help:"The topic of losses or forecasts."`
	Output string `default:"weights" help:"The topic of weights."`
	Blends string `placeholder:"TOPIC" help:"The topic of blended forecasts, which live streams need."`

	Partitions        int      `group:"Topics that are missing" default:"12" help:"Partitions of an input topic that has to be created."`
	ReplicationFactor int      `group:"Topics that are missing" default:"0" help:"Replicas of topics that have to be created; 0 is three or the number of brokers, but never below the cluster's default."`
	TopicConfig       []string `group:"Topics that are missing" name:"topic-config" sep:";" placeholder:"[ROLE:]NAME=VALUE" help:"A setting for topics that have to be created; ROLE is input, output, blends, changelog or dead-letters."`
}

type runCmd struct {
	topicFlags `embed:""`
	StateDir   string `default:"./squint-state" help:"Where this replica keeps its copy of the state."`
	Embedded   bool   `help:"Start a broker in this process, on loopback at the port of --brokers. It keeps nothing: the topics and the state go when it stops."`

	Start string `group:"Input and answers" default:"earliest" enum:"earliest,latest" help:"Where in its input a new application starts: ${enum}."`
	// SQUINT_IGNORE is about the columns of a file, and must not reach an operator that shares its environment.
	Ignore       []string `group:"Input and answers" env:"SQUINT_RUN_IGNORE" placeholder:"COLUMN" help:"Columns to leave out of every message. A model's intervals go with it."`
	Partitioner  string   `group:"Input and answers" default:"any" enum:"any,murmur2,crc32,fnv1a" help:"Reject a new stream that arrives elsewhere than this puts it: ${enum}."`
	OnGap        string   `group:"Input and answers" default:"park" enum:"park,skip" help:"What to do when unread input has expired: ${enum}."`
	Emit         string   `group:"Input and answers" default:"message" enum:"message,round" help:"Publish a row for the last round of each message, or for every round: ${enum}."`
	OutputFormat string   `group:"Input and answers" default:"arrow" enum:"arrow,json" help:"How weights and blends are written: ${enum}."`

	CommitInterval     time.Duration `group:"Tuning" default:"100ms" help:"Time between a busy partition's commits."`
	CacheMiB           int           `group:"Tuning" name:"cache-mib" default:"64" help:"Memory for streams, in MiB."`
	Compression        string        `group:"Tuning" default:"snappy" enum:"none,snappy,lz4,zstd,gzip" help:"How to compress what is written to Kafka: ${enum}."`
	SessionTimeout     time.Duration `group:"Tuning" default:"10s" help:"How long a silent replica keeps its partitions."`
	TransactionTimeout time.Duration `group:"Tuning" default:"30s" help:"How long a commit may take."`

	API          string `group:"API" name:"api" placeholder:"ADDRESS" help:"Serve each stream's current blends, weights and score at this HOST:PORT."`
	APIAdvertise string `group:"API" name:"api-advertise" placeholder:"ADDRESS" help:"Where the other replicas reach it, if not at that address."`
	APITokenFile string `group:"API" name:"api-token-file" placeholder:"FILE" help:"The bearer token that requests must have. It is needed off loopback."`

	HTTP      string     `group:"Monitoring" name:"http" default:"127.0.0.1:9464" help:"Address for /metrics, /healthz and /readyz; empty for none."`
	Pprof     bool       `group:"Monitoring" help:"Serve /debug/pprof/ there too."`
	LogLevel  slog.Level `group:"Monitoring" default:"info" help:"debug, info, warn or error."`
	LogFormat string     `group:"Monitoring" default:"text" enum:"text,json" help:"One of ${enum}."`

	learnerFlags `embed:""`
	kafkaFlags   `embed:""`
}

func (c *runCmd) Run(ctx context.Context, out streams) error {
	config, err := c.config(out)
	if err != nil {
		return err
	}
	tuneCollector()
	if c.Embedded {
		broker, err := c.startBroker(config.Cluster)
		if err != nil {
			return err
		}
		defer broker.Close()
		// State that outlived this broker's topics would park every partition.
		if config.StateDir, err = os.MkdirTemp("", "squint-state-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(config.StateDir) }()
		config.Cluster.Brokers = []string{broker.Addr()}
		config.ReplicationFactor = cmp.Or(config.ReplicationFactor, 1) // asked for, so no warning
		config.Logger.Info("started an embedded broker, which keeps nothing when it stops", "brokers", broker.Addr())
	}
	return operator.Run(ctx, config)
}

func (c *runCmd) config(out streams) (config operator.Config, err error) {
	// To the library a zero means the default; typed as a flag it is a mistake.
	for flag, zero := range map[string]bool{
		"--app-id": c.AppID == "", "--input": c.Input == "", "--output": c.Output == "", "--state-dir": c.StateDir == "",
		"--partitions": c.Partitions == 0, "--cache-mib": c.CacheMiB == 0, "--commit-interval": c.CommitInterval == 0,
		"--session-timeout": c.SessionTimeout == 0, "--transaction-timeout": c.TransactionTimeout == 0,
	} {
		if zero {
			return config, fmt.Errorf("%s must not be empty or zero; leave it out for the default", flag)
		}
	}
	options := &slog.HandlerOptions{Level: c.LogLevel}
	var handler slog.Handler = slog.NewTextHandler(out.stderr, options)
	if c.LogFormat == "json" {
		handler = slog.NewJSONHandler(out.stderr, options)
	}
	config = operator.Config{
		AppID: c.AppID, Input: c.Input, Output: c.Output, Blends: c.Blends,
		Partitions: c.Partitions, ReplicationFactor: c.ReplicationFactor, TopicConfigs: c.TopicConfig,
		Ignore: c.Ignore, Partitioner: c.Partitioner, SkipGaps: c.OnGap == "skip", StartAtEnd: c.Start == "latest",
		EveryRound: c.Emit == "round", OutputFormat: c.OutputFormat, Compression: c.Compression,
		CommitInterval: c.CommitInterval, SessionTimeout: c.SessionTimeout, TransactionTimeout: c.TransactionTimeout,
		StateDir: c.StateDir, CacheMiB: c.CacheMiB,
		API: c.API, APIAdvertise: c.APIAdvertise, APITokenFile: c.APITokenFile,
		HTTP: c.HTTP, Pprof: c.Pprof, Version: buildVersion(), Logger: slog.New(handler),
	}
	if config.Learner, err = c.settings(); err != nil {
		return config, err
	}
	config.Cluster, err = c.cluster()
	return config, err
}

func (c *runCmd) startBroker(cluster client.Cluster) (*embedded.Broker, error) {
	if cluster.TLS != nil || cluster.SASL != nil {
		return nil, errors.New("--embedded has no TLS or SASL; drop those flags")
	}
	if len(cluster.Brokers) == 1 {
		host, portText, _ := net.SplitHostPort(cluster.Brokers[0])
		port, err := strconv.ParseUint(portText, 10, 16)
		if err == nil && (host == "127.0.0.1" || host == "localhost") {
			broker, err := embedded.Start(int(port))
			if err != nil {
				err = fmt.Errorf("%w; choose a free port with --brokers 127.0.0.1:PORT", err)
			}
			return broker, err
		}
	}
	return nil, errors.New("--embedded listens on loopback only; give --brokers as one 127.0.0.1:PORT")
}
