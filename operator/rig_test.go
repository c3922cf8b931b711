package operator

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/client"
)

func TestMain(m *testing.M) {
	watchInterval = 200 * time.Millisecond
	os.Exit(m.Run())
}

// rig is one application on the test broker, and a seeded workload for it.
type rig struct {
	*testing.T
	ctx      context.Context
	app      witness.App
	config   Config // for the replicas that start from now on
	workload *witness.Workload
	kafka    *kgo.Client
	admin    *kadm.Client
}

func newRig(t *testing.T, partitions int) *rig {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	app := witness.Named(testkit.Brokers(t), testkit.Name(t))
	r := &rig{T: t, ctx: ctx, app: app, workload: witness.NewWorkload(1, 12), config: Config{
		Cluster: client.Cluster{Brokers: app.Brokers},
		AppID:   app.ID, Input: app.Input, Output: app.Output,
		Partitions: partitions, StateDir: t.TempDir(), CommitInterval: 10 * time.Millisecond, saveWithin: 500 * time.Millisecond,
	}}
	var err error
	r.kafka, err = app.Client(kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerBatchMaxBytes(17<<20))
	r.must(err)
	t.Cleanup(r.kafka.Close)
	r.admin = kadm.NewClient(r.kafka)
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) until(what string, done func() bool) {
	r.Helper()
	for !done() {
		if r.ctx.Err() != nil {
			r.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// createTopic takes settings as names and values in turn.
func (r *rig) createTopic(name string, partitions int, settings ...string) {
	r.Helper()
	configs := map[string]*string{}
	for i := 0; i < len(settings); i += 2 {
		configs[settings[i]] = &settings[i+1]
	}
	r.until("the topic is created", func() bool { // a deletion may still be under way
		_, err := r.admin.CreateTopic(r.ctx, int32(partitions), 1, configs, name)
		return err == nil
	})
	r.until("the broker has it", func() bool { return r.partitions(name) == partitions })
}

// send produces the workload's next messages.
func (r *rig) send(messages int) {
	r.Helper()
	r.must(r.app.Produce(r.ctx, r.workload.Take(messages)))
}

// produce writes records to the partitions that they name.
func (r *rig) produce(records ...*kgo.Record) {
	r.Helper()
	r.must(r.kafka.ProduceSync(r.ctx, records...).FirstErr())
}

// losses is a message of one round, for partition 0.
func (r *rig) losses(stream string, values ...float64) *kgo.Record {
	row := codec.Row{Values: values}
	for i := range values {
		row.Experts = append(row.Experts, fmt.Sprint("expert-", i))
	}
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{row}})
	r.must(err)
	return &kgo.Record{Key: []byte(stream), Value: value}
}

func (r *rig) await() {
	r.Helper()
	r.must(r.app.Await(r.ctx))
}

// check fails unless the answers are exactly those of an undisturbed run.
func (r *rig) check() witness.Report {
	r.Helper()
	report, err := r.app.Check(r.ctx)
	r.must(err)
	return report
}

func (r *rig) read(topic string) (records []*kgo.Record) {
	r.Helper()
	r.must(r.app.Read(r.ctx, topic, func(record *kgo.Record) { records = append(records, record) }))
	return records
}

func header(record *kgo.Record, key string) string {
	for _, h := range record.Headers {
		if h.Key == key {
			return string(h.Value)
		}
	}
	return ""
}

// learn runs a replica for just long enough to answer some more messages.
func (r *rig) learn(messages int) {
	r.Helper()
	replica := r.start()
	r.send(messages)
	r.await()
	replica.stop()
}

// answer does the same for these records, and returns the stopped replica.
func (r *rig) answer(records ...*kgo.Record) *instance {
	r.Helper()
	replica := r.start()
	r.produce(records...)
	r.await()
	replica.stop()
	return replica
}

func (r *rig) changelog() string { return topics.Changelog(r.app.ID) }

// instance is a replica that a test has started.
type instance struct {
	rig    *rig
	addr   string
	cancel context.CancelFunc
	done   chan struct{} // closed once err is set
	err    error

	mu   sync.Mutex
	text strings.Builder
}

// launch starts a replica and does not wait for it.
func (r *rig) launch() *instance {
	ctx, cancel := context.WithCancel(r.ctx)
	i := &instance{rig: r, addr: fmt.Sprint("127.0.0.1:", testkit.FreePort(r.T)), cancel: cancel, done: make(chan struct{})}
	config := r.config
	config.HTTP, config.Logger = i.addr, slog.New(slog.NewTextHandler(i, &slog.HandlerOptions{Level: slog.LevelDebug}))
	go func() {
		defer close(i.done)
		i.err = Run(ctx, config)
	}()
	r.Cleanup(func() {
		cancel()
		if <-i.done; r.Failed() {
			r.Logf("a replica ended with %v, and logged:\n%s", i.err, i.log())
		}
	})
	return i
}

// start starts a replica and waits until it is ready.
func (r *rig) start() *instance {
	r.Helper()
	i := r.launch()
	r.until("the replica is ready", func() bool {
		select {
		case <-i.done:
			r.Fatalf("the replica ended: %v", i.err)
		default:
		}
		status, _ := i.get("/readyz")
		return status == http.StatusOK
	})
	return i
}

func (i *instance) stop() {
	i.rig.Helper()
	i.cancel()
	i.rig.must(i.wait())
}

func (i *instance) wait() error {
	<-i.done
	return i.err
}

func (i *instance) Write(p []byte) (int, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.text.Write(p)
}

func (i *instance) log() string {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.text.String()
}

func (i *instance) get(path string) (status int, body string) {
	response, err := http.Get("http://" + i.addr + path)
	if err != nil {
		return 0, ""
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// metric sums the series of a name whose labels contain all the fragments.
func (i *instance) metric(name string, fragments ...string) (sum float64) {
	_, page := i.get("/metrics")
lines:
	for line := range strings.Lines(page) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if family, _, _ := strings.Cut(series, "{"); family != name {
			continue
		}
		for _, fragment := range fragments {
			if !strings.Contains(series, fragment) {
				continue lines
			}
		}
		number, err := strconv.ParseFloat(value, 64)
		i.rig.must(err)
		sum += number
	}
	return sum
}

func (i *instance) awaitMetric(want float64, name string, fragments ...string) {
	i.rig.Helper()
	i.rig.until(fmt.Sprint(name, fragments, " is ", want), func() bool { return i.metric(name, fragments...) == want })
}

func (i *instance) awaitLog(fragment string) {
	i.rig.Helper()
	i.rig.until("the log says "+fragment, func() bool { return strings.Contains(i.log(), fragment) })
}
