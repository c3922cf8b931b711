package kafka

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// transactionOn has one record for each partition of a topic.
func transactionOn(topic Topic, member Member) Transaction {
	txn := Transaction{Member: member, Input: topic.Partition(0), Offset: GroupOffset{Offset: 7}}
	for i := range topic.Partitions {
		txn.Outboxes = append(txn.Outboxes, outboxOf(topic.Partition(i), noise(10)))
	}
	return txn
}

var outsider = Member{Group: "group", Generation: -1}

func claim(t *testing.T, c *Client, id string, timeout time.Duration) *Transactor {
	t.Helper()
	transactor, err := c.Claim(t.Context(), id, timeout)
	must(t, err)
	return transactor
}

// Apache Kafka fails one of two requests that it must verify at once.
func TestTransactionsNeedNoResends(t *testing.T) {
	var resent atomic.Int32
	c, err := Dial(t.Context(), Config{Brokers: testkit.Brokers(t)}, Hooks{Retried: func(_ string, err error) {
		if errors.Is(err, code(kafkago.NotEnoughReplicas)) || strings.Contains(err.Error(), "verify") {
			resent.Add(1)
		}
	}})
	must(t, err)
	defer c.Close()
	topic, err := c.CreateTopic(t.Context(), testkit.Name(t), 3, 1, nil)
	must(t, err)
	transactor := claim(t, c, topic.Name, time.Minute)
	for range 30 {
		must(t, transactor.Transact(t.Context(), transactionOn(topic, Member{Group: topic.Name, Generation: -1})))
	}
	if resent.Load() > 0 {
		t.Errorf("%d requests were resent", resent.Load())
	}
}

func TestOnlyTheBatchThatFailedIsResent(t *testing.T) {
	t.Parallel()
	var retries []string
	broker, c := fake(t, Hooks{Retried: func(request string, err error) { retries = append(retries, request+": "+err.Error()) }}, kfake.SeedTopics(3, "seeded"))
	var mu sync.Mutex
	var batches []int // in each request
	broker.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		mu.Lock()
		defer mu.Unlock()
		batches = append(batches, len(r.(*kmsg.ProduceRequest).Topics[0].Partitions))
		response := r.ResponseKind().(*kmsg.ProduceResponse)
		response.Topics = []kmsg.ProduceResponseTopic{{Topic: "seeded", Partitions: []kmsg.ProduceResponseTopicPartition{
			{Partition: 0}, {Partition: 1, ErrorCode: int16(kafkago.NotEnoughReplicas), ErrorMessage: new("Unable to verify")}, {Partition: 2},
		}}}
		return response, nil, len(batches) == 1
	})
	must(t, claim(t, c, "id", time.Minute).Transact(t.Context(), transactionOn(seeded(t, c), outsider)))
	mu.Lock()
	defer mu.Unlock()
	if !slices.Equal(batches, []int{3, 1}) || len(retries) != 1 || !strings.HasPrefix(retries[0], "Produce: write to seeded/1") || !strings.Contains(retries[0], "Unable to verify") {
		t.Errorf("requests of %v batches, and the retries %q", batches, retries)
	}
}

func TestAFailedCheckCommitsNothing(t *testing.T) {
	c, p := newPartition(t, nil)
	txn, doubt := transactionOn(p.Topic, Member{Group: p.Topic.Name, Generation: -1}), errors.New("doubt")
	txn.Check = func() error { return doubt }
	if err := claim(t, c, p.Topic.Name, time.Minute).Transact(t.Context(), txn); err != doubt {
		t.Errorf("got %v", err)
	}
	claim(t, c, p.Topic.Name, time.Minute) // which waits for the markers
	if offset, err := c.GroupOffset(t.Context(), p.Topic.Name, p); err != nil || offset.Offset != -1 || count(t, c, p) != 0 {
		t.Errorf("the offset is %v (%v), beside %d records", offset, err, count(t, c, p))
	}
}

func TestAPauseIsTakenBetweenTransactions(t *testing.T) {
	t.Parallel()
	const timeout, pause = 2 * time.Second, 2500 * time.Millisecond
	var reported atomic.Int64
	broker, c := fake(t, Hooks{Throttled: func(_ string, d time.Duration) { reported.Add(int64(d)) }}, kfake.SeedTopics(1, "seeded"))
	broker.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		response := r.ResponseKind().(*kmsg.ProduceResponse)
		response.ThrottleMillis = int32(pause.Milliseconds())
		response.Topics = []kmsg.ProduceResponseTopic{{Topic: "seeded", Partitions: []kmsg.ProduceResponseTopicPartition{{}}}}
		return response, nil, true
	})
	transactor, started := claim(t, c, "id", timeout), time.Now()
	must(t, transactor.Transact(t.Context(), transactionOn(seeded(t, c), outsider)))
	must(t, transactor.Transact(t.Context(), transactionOn(seeded(t, c), outsider)))
	if took := time.Since(started); took < pause || time.Duration(reported.Load()) != pause || c.Allowance() != leastAllowance {
		t.Errorf("took %v, reported a pause of %v, and allows %d bytes", took, time.Duration(reported.Load()), c.Allowance())
	}
}

func TestTheAllowanceFollowsTheCluster(t *testing.T) {
	const target, most = 3 * time.Second, 8 << 20
	var a allowance
	a.bytes.Store(firstAllowance)
	for _, rate := range []float64{1e9, 50e3, 1e9} { // bytes a second
		var size int
		var cost time.Duration
		for range 10 {
			size = min(most, int(a.bytes.Load()))
			cost = time.Duration(float64(size) / rate * float64(time.Second))
			a.adapt(size, 0, cost, target)
		}
		if cost > target || (size < most && cost < target/2) {
			t.Errorf("at %v bytes a second it settles on %d bytes, which take %v", rate, size, cost)
		}
	}
}

func TestOnlyOurOwnTransactionIsAwaited(t *testing.T) {
	c, p := newPartition(t, nil)
	open := func(id string) *Transactor {
		transactor, outbox := claim(t, c, p.Topic.Name+id, time.Minute), outboxOf(p, noise(1))
		must(t, transactor.Enlist(t.Context(), outbox))
		must(t, transactor.Send(t.Context(), outbox))
		return transactor
	}
	var text strings.Builder
	log := slog.New(slog.NewTextHandler(&text, nil))
	open("-other")
	if must(t, claim(t, c, p.Topic.Name, time.Minute).AwaitSettled(t.Context(), p, log)); text.Len() > 0 {
		t.Errorf("it waited: %s", &text)
	}
	own := open("")
	own.timeout = 100 * time.Millisecond
	err := own.AwaitSettled(t.Context(), p, log)
	if !errors.Is(err, ErrHanging) || !strings.Contains(err.Error(), "from offset 1,") || strings.Count(text.String(), "waiting") != 1 {
		t.Errorf("got %v, and the log %q", err, &text)
	}
}

// favouring is a balancer that gives both partitions to the member with that bid.
func favouring(bid, winner string) Balancer {
	return Balancer{Protocol: "range", Bid: func() []byte { return []byte(bid) }, Assign: func(_ context.Context, bids [][]byte) []int {
		owner := max(0, slices.IndexFunc(bids, func(b []byte) bool { return string(b) == winner }))
		return []int{owner, owner}
	}}
}

func TestTheOldestSafeVersionsDoEverything(t *testing.T) {
	t.Parallel()
	offered := kversion.V3_1_0()
	for key, span := range spans {
		if offered.SetMaxKeyVersion(key.Int16(), span.oldest); span.optional {
			offered.SetMaxKeyVersion(key.Int16(), -1)
		}
	}
	_, c := fake(t, Hooks{}, kfake.MaxVersions(offered))
	ctx := t.Context()
	topic, err := c.CreateTopic(ctx, "topic", 2, DefaultReplicas, Settings{"cleanup.policy": "compact"})
	must(t, err)
	group := c.Group("group", topic.Name, 10*time.Second, favouring("", ""))
	generation, err := group.Join(ctx)
	must(t, err)
	must(t, c.Confirm(ctx, generation.Member))
	transactor := claim(t, c, "id", time.Minute)
	must(t, transactor.Transact(ctx, transactionOn(topic, generation.Member)))
	must(t, transactor.AwaitSettled(ctx, topic.Partition(0), slog.Default()))
	must(t, group.Leave(ctx))

	offset, offsetErr := c.GroupOffset(ctx, "group", topic.Partition(0))
	members, membersErr := c.Members(ctx, "group")
	settings, settingsErr := c.Settings(ctx, topic.Name)
	must(t, errors.Join(offsetErr, membersErr, settingsErr))
	if records := count(t, c, topic.Partition(1)); records != 1 || offset.Offset != 7 || members != 0 || settings["cleanup.policy"] != "compact" {
		t.Errorf("%d records, offset %v, %d members and the settings %v", records, offset, members, settings)
	}
}
