//go:build external

package chaos

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

// The first broker of a cluster of three, with a policy for topics. The quota
// is for every client of ours, so the subtests take turns.
func TestStrictCluster(t *testing.T) {
	t.Parallel()
	brokers := ownCluster(t, apachekafka.Options{Policy: true, Config: steady(map[string]string{"default.replication.factor": "3"})}).Addrs()
	t.Run("replicas", func(t *testing.T) { newRig(t, brokers).tooFewBrokers() })
	t.Run("policy", func(t *testing.T) { newRig(t, brokers).topicPolicy() })
	t.Run("quota", func(t *testing.T) {
		r := newRig(t, brokers)
		// The pauses are then longer than a request may take.
		r.flags = []string{"--replication-factor=1", "--compression=none", "--transaction-timeout=6s"}
		r.underQuota("producer_byte_rate", 256<<10, 2000)
	})
	t.Run("a heavy stream", func(t *testing.T) { newRig(t, brokers).heavyStream() })
}

func (r *rig) tooFewBrokers() {
	p := r.add()
	p.start("--connect-timeout=2s").expectFailure("default.replication.factor", "--replication-factor")
	awaitLog(r.t, p.start("--connect-timeout=0").Process, "WARN", "waiting for more brokers")
	p.kill()
	topics, err := r.admin.ListTopics(patient(r.t))
	if must(r.t, err); topics.Has(r.Input) {
		r.t.Fatal("the input was created with fewer replicas than the default")
	}

	awaitLog(r.t, p.start("--replication-factor=1").Process, "msg=restored")
	if p.stop(); strings.Contains(p.Log(), "too few replicas") {
		r.t.Error("one replica was asked for, and drew a warning")
	}
	awaitLog(r.t, p.start().Process, `WARN msg="the topic has too few replicas`, "topic="+r.Changelog()+" replicas=1")
	r.send(50)
	r.verify()
}

func (r *rig) topicPolicy() {
	r.ID, r.Input, r.Output = "strict-"+r.ID, "strict-"+r.Input, "strict-"+r.Output
	p := r.add()
	p.start("--replication-factor=1").expectFailure("retention.ms must be set", "--topic-config")

	p.start("--replication-factor=1", "--topic-config=retention.ms=86400000", "--topic-config=input:retention.ms=3600000")
	awaitLog(r.t, p.Process, "msg=restored", "setting=max.message.bytes wanted=17825792 got=8388608", "setting=unclean.leader.election.enable")
	r.send(50)
	r.verify()
	for topic, want := range map[string][]string{
		r.Input:       {"max.message.bytes=8388608", "retention.ms=3600000"},
		r.Output:      {"cleanup.policy=compact", "max.message.bytes=4194304", "min.compaction.lag.ms=86400000", "retention.ms=86400000"},
		r.Changelog(): {"cleanup.policy=compact", "max.message.bytes=4194304", "segment.bytes=134217728"},
	} {
		described, err := r.admin.DescribeTopicConfigs(patient(r.t), topic)
		must(r.t, err)
		var got string
		for _, config := range described[0].Configs {
			got += config.Key + "=" + config.MaybeValue() + " "
		}
		if !containsAll(got, want...) {
			r.t.Errorf("%s has %s; want %q", topic, got, want)
		}
	}
}

// setQuota limits the operator's client id, and leaves the witness's alone.
func (r *rig) setQuota(name string, bytesPerSecond float64) {
	altered, err := r.admin.AlterClientQuotas(patient(r.t), []kadm.AlterClientQuotaEntry{{
		Entity: kadm.ClientQuotaEntity{{Type: "client-id", Name: new("squint")}},
		Ops:    []kadm.AlterClientQuotaOp{{Key: name, Value: bytesPerSecond, Remove: bytesPerSecond == 0}},
	}})
	must(r.t, err)
	must(r.t, altered[0].Err)
}

var throttledSeconds = regexp.MustCompile(`(?m)^squint_kafka_throttled_seconds_total\S* (\S+)$`)

func (p *replica) throttled() (seconds float64) {
	for _, match := range throttledSeconds.FindAllStringSubmatch(string(p.metrics()), -1) {
		part, _ := strconv.ParseFloat(match[1], 64)
		seconds += part
	}
	return seconds
}

// underQuota works off a backlog, which must be more than the ten seconds of a
// quota that Kafka lets through at once.
func (r *rig) underQuota(quota string, rate float64, backlog int) {
	p := r.add().start()
	awaitLog(r.t, p.Process, "msg=restored")
	p.stop()
	r.send(backlog, kgo.ProducerBatchMaxBytes(32<<10), kgo.ProducerBatchCompression(kgo.NoCompression()))
	r.setQuota(quota, rate)
	defer r.setQuota(quota, 0)
	started := time.Now()
	p.start()
	r.drain()
	seconds, failures := p.throttled(), p.total("squint_commit_failures_total")
	r.t.Logf("%d messages in %v, throttled for %.1f s, with %d failed commits", backlog, time.Since(started), seconds, failures)
	if seconds == 0 || failures > 0 || !strings.Contains(p.Log(), "throttled") || strings.Count(p.Log(), "msg=assigned") != 1 {
		r.t.Error("want pauses in the metric and the log, no failed commit, and no rebalance")
	}
	r.verify()
}

// openForeign leaves another application's transaction open on the output, and
// returns a function that aborts it.
func (r *rig) openForeign() (abort func()) {
	other, err := r.Client(kgo.TransactionalID("other-"+r.ID), kgo.TransactionTimeout(5*time.Minute), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	must(r.t, err)
	r.t.Cleanup(other.Close)
	must(r.t, other.BeginTransaction())
	must(r.t, other.ProduceSync(patient(r.t), &kgo.Record{Topic: r.Output, Key: []byte("other")}).FirstErr())
	return func() { must(r.t, other.EndTransaction(patient(r.t), kgo.TryAbort)) }
}

func TestAnothersTransactionHoldsNothingUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	p := r.replicas[0]
	abort := r.openForeign()
	p.stop()
	p.start()
	r.settle()
	abort()
	r.verify()
}

// With the least ACLs the operator must wait, and say so.
func (g *guarded) testForeignTransaction(t *testing.T) {
	r := newRig(t, g.Addrs())
	r.partitions = 1
	r.createTopics()
	abort := r.openForeign()
	g.allowOnly(r, documented(t, "run"))
	operator := g.start(t, g.mutualTLS(), g.commands(r)["run"])
	awaitLog(t, operator, "waiting for an open transaction", fmt.Sprint("if it may Read ", r.Output))
	if must(t, operator.Stop(patient(t))); strings.Contains(operator.Log(), "msg=restored") {
		t.Error("it went on behind a transaction that might be its own")
	}

	g.allowOnly(r, append(documented(t, "run"), acl{"Topic", "OUTPUT", "Read"}))
	remedied := g.start(t, g.mutualTLS(), g.commands(r)["run"])
	awaitLog(t, remedied, "msg=restored")
	abort()
	r.send(50)
	r.verify()
}
