// Package rig is what the pipeline and scale benchmarks share: Apache Kafka,
// a workload, and the means to time an application and check its answers.
// It reads /proc, so it measures only on Linux.
package rig

import (
	"context"
	"errors"
	"fmt"
	"log"
	"maps"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// A Rig is one broker, on which applications run one after another.
type Rig struct {
	Addr   string
	Broker *testkit.Process
	admin  *kadm.Client
	names  int // how many have been given out
}

// Main starts a broker, runs a benchmark on it, and exits if that fails.
func Main(benchmark func(context.Context, *Rig) error) {
	log.SetFlags(log.Ltime)
	debug.SetGCPercent(400) // this process shares the cores with what it measures
	if err := run(benchmark); err != nil {
		log.Fatal(err)
	}
}

func run(benchmark func(context.Context, *Rig) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	cpus, err := os.ReadFile("/proc/cpuinfo")
	if err != nil {
		return fmt.Errorf("this benchmark needs Linux: %w", err)
	}
	model := []byte(runtime.GOARCH)
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(cpus); match != nil {
		model = match[1]
	}
	fmt.Printf("%s, %d cores, %s. The broker and the benchmark run on the same cores.\n", model, runtime.NumCPU(), runtime.Version())

	log.Print("building squint and starting Apache Kafka")
	if _, err := testkit.Build(); err != nil {
		return err
	}
	cluster, err := apachekafka.Start(ctx, apachekafka.Options{Production: true, Config: map[string]string{
		"auto.create.topics.enable":        "false",
		"group.initial.rebalance.delay.ms": "500", // a process's threads join together
		"log.segment.delete.delay.ms":      "0",   // a deleted topic frees its disk at once
	}})
	if err != nil {
		return err
	}
	defer cluster.Stop()
	r, err := connect(cluster.Addrs()[0])
	if err != nil {
		return err
	}
	defer r.admin.Close()
	r.Broker = cluster.Process(0)
	return benchmark(ctx, r)
}

func connect(addr string) (r *Rig, err error) {
	r = &Rig{Addr: addr}
	r.admin, err = kadm.NewOptClient(kgo.SeedBrokers(addr))
	return r, err
}

func (r *Rig) client(options ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(append(options, kgo.SeedBrokers(r.Addr))...)
}

// name returns a name that no topic or application has had.
func (r *Rig) name(prefix string) string {
	r.names++
	return fmt.Sprintf("%s%d", prefix, r.names)
}

// createTopic returns once the broker leads every partition, which can be well
// after the controller has agreed to them.
func (r *Rig) createTopic(ctx context.Context, name string, partitions int, settings map[string]*string) error {
	if _, err := r.admin.CreateTopic(ctx, int32(partitions), 1, settings, name); err != nil {
		return fmt.Errorf("create topic %s: %w", name, err)
	}
	for started := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		ends, err := r.admin.ListEndOffsets(ctx, name)
		if err = errors.Join(err, ends.Error()); err == nil || ctx.Err() != nil || time.Since(started) > patience {
			return err
		}
	}
}

// deleteTopics only frees the disk, so a failure is no reason to stop.
func (r *Rig) deleteTopics(ctx context.Context, doomed func(name string) bool) {
	topics, err := r.admin.ListTopics(ctx)
	if err == nil {
		_, err = r.admin.DeleteTopics(ctx, slices.DeleteFunc(topics.Names(), func(name string) bool { return !doomed(name) })...)
	}
	if err != nil && ctx.Err() == nil {
		log.Printf("cannot delete topics: %v", err)
	}
}

// TopicSize returns the offsets that a topic has used, and its bytes on the broker's disk.
func (r *Rig) TopicSize(ctx context.Context, topic string) (offsets, bytes float64, err error) {
	ends, err := r.admin.ListEndOffsets(ctx, topic)
	if err = errors.Join(err, ends.Error()); err != nil {
		return 0, 0, err
	}
	ends.Each(func(end kadm.ListedOffset) { offsets += float64(end.Offset) })
	var partitions kadm.TopicsSet
	partitions.Add(topic, slices.Collect(maps.Keys(ends[topic]))...)
	dirs, err := r.admin.DescribeBrokerLogDirs(ctx, 0, partitions)
	return offsets, float64(dirs.Size()), errors.Join(err, dirs.Error())
}
