package kafka

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
)

// fake starts an embedded cluster, for a test that tampers with its answers.
func fake(t *testing.T, hooks Hooks, options ...kfake.Opt) (*embedded.Broker, *Client) {
	t.Helper()
	broker, err := embedded.Start(0, options...)
	must(t, err)
	t.Cleanup(broker.Close)
	c, err := Dial(t.Context(), Config{Brokers: broker.ListenAddrs()}, hooks)
	must(t, err)
	t.Cleanup(c.Close)
	return broker, c
}

func seeded(t *testing.T, c *Client) Topic {
	t.Helper()
	topic, err := c.Topic(t.Context(), "seeded")
	must(t, err)
	return topic
}

func noise(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	return value
}

func outboxOf(p Partition, values ...[]byte) *Outbox {
	outbox := &Outbox{Partition: p, MaxBytes: 1 << 20}
	for _, value := range values {
		outbox.Add([]byte("key"), value)
	}
	return outbox
}

// write sends each value in a batch of its own.
func write(t *testing.T, c *Client, p Partition, values ...[]byte) {
	t.Helper()
	producer, err := c.NewProducer(t.Context())
	must(t, err)
	for _, value := range values {
		must(t, producer.Send(t.Context(), outboxOf(p, value)))
	}
}

func count(t *testing.T, c *Client, p Partition) (records int) {
	t.Helper()
	must(t, c.ReadCommitted(t.Context(), p, func(*Record) error { records++; return nil }))
	return records
}

// trickle reads about 400 kB a second.
type trickle struct{ net.Conn }

func (c trickle) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p[:min(len(p), 4000)])
	time.Sleep(time.Duration(n) * time.Second / 400_000)
	return n, err
}

func TestAPageMayTakeLongerThanTheTimeout(t *testing.T) {
	t.Parallel()
	_, c := fake(t, Hooks{Connect: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return trickle{conn}, err
	}}, kfake.SeedTopics(1, "seeded"))
	p := seeded(t, c).Partition(0)
	write(t, c, p, noise(900_000))
	c.Patience = 3 * time.Second // so a second for a request, and the page takes two
	if got := count(t, c, p); got != 1 {
		t.Errorf("read %d records", got)
	}
}

func TestDeadSeedsArePassedOver(t *testing.T) {
	t.Parallel()
	broker, _ := fake(t, Hooks{})
	seeds := broker.ListenAddrs()
	for range 3 {
		silent, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { _ = silent.Close() })
		seeds = append(seeds, silent.Addr().String())
	}
	for range 3 { // the seeds' order is random
		c, err := Dial(t.Context(), Config{Brokers: seeds, ConnectTimeout: dialTimeout - time.Second}, Hooks{})
		must(t, err)
		c.Close()
	}
}

// withhold answers so many fetches as slow tiered storage does, with nothing
// and no error. It lets those at or after an offset through.
func withhold(broker *embedded.Broker, times int, before, stable int64) {
	broker.ControlKey(kmsg.Fetch.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		asked := r.(*kmsg.FetchRequest).Topics[0]
		if times == 0 || asked.Partitions[0].FetchOffset >= before {
			return nil, nil, false
		}
		times--
		response := r.ResponseKind().(*kmsg.FetchResponse)
		response.Topics = []kmsg.FetchResponseTopic{{TopicID: asked.TopicID, Partitions: []kmsg.FetchResponseTopicPartition{{HighWatermark: stable, LastStableOffset: stable}}}}
		return response, nil, true
	})
}

// tier says that the log before an offset is only in tiered storage.
func tier(broker *embedded.Broker, localStart int64) {
	broker.ControlKey(kmsg.ListOffsets.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		response := r.ResponseKind().(*kmsg.ListOffsetsResponse)
		response.Topics = []kmsg.ListOffsetsResponseTopic{{Partitions: []kmsg.ListOffsetsResponseTopicPartition{{Offset: localStart}}}}
		return response, nil, r.(*kmsg.ListOffsetsRequest).Topics[0].Partitions[0].Timestamp == -4
	})
}

func TestAnEmptyFetchIsTheEndOnlyAtACompactedTail(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		tamper func(*embedded.Broker)
		want   int
	}{
		"the start is slow to come":   {func(b *embedded.Broker) { withhold(b, 5, 2, 3) }, 3},
		"all is tiered and slow":      {func(b *embedded.Broker) { withhold(b, 5, 3, 3); tier(b, 3) }, 3},
		"compaction has left nothing": {func(b *embedded.Broker) { withhold(b, -1, 3, 3) }, 0},
	} {
		broker, client := fake(t, Hooks{}, kfake.SeedTopics(1, "seeded"))
		p := seeded(t, client).Partition(0)
		write(t, client, p, noise(1), noise(2), noise(3))
		c.tamper(broker)
		if got := count(t, client, p); got != c.want {
			t.Errorf("%s: read %d records, want %d", name, got, c.want)
		}
	}
}

func TestWhatABrokerLacksIsNamed(t *testing.T) {
	t.Parallel()
	offered := kversion.V3_1_0()
	offered.SetMaxKeyVersion(kmsg.Produce.Int16(), 7)
	offered.SetMaxKeyVersion(kmsg.Fetch.Int16(), 11)
	offered.SetMaxKeyVersion(kmsg.TxnOffsetCommit.Int16(), 2)
	broker, err := embedded.Start(0, kfake.MaxVersions(offered))
	must(t, err)
	defer broker.Close()
	_, err = Dial(t.Context(), Config{Brokers: broker.ListenAddrs()}, Hooks{})
	if want := "speak Fetch v13 (for topic ids), TxnOffsetCommit v3 (for fencing by generation);"; !Refused(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestLatestHearsEveryBroker(t *testing.T) {
	t.Parallel()
	broker, c := fake(t, Hooks{}, kfake.Ports(0, 0, 0), kfake.SeedTopics(2, "seeded"))
	before, err := c.metadata(t.Context(), "seeded")
	must(t, err)
	var ahead, silent atomic.Int32
	broker.ControlKey(kmsg.Metadata.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		if len(r.(*kmsg.MetadataRequest).Topics) == 0 {
			return nil, nil, false
		}
		if broker.CurrentNode() == silent.Load() {
			return nil, errors.New("down"), true
		}
		grown := *before
		grown.Topics = slices.Clone(before.Topics)
		grown.Topics[0].Partitions = slices.Repeat(before.Topics[0].Partitions, 2+int(ahead.Load()))
		return &grown, nil, broker.CurrentNode() == ahead.Load()
	})
	for node, down := range []int32{-1, -1, 0} {
		ahead.Store(int32(node))
		silent.Store(down)
		topic, err := c.Latest(t.Context(), "seeded")
		if must(t, err); int(topic.Partitions) != 4+2*node {
			t.Errorf("only broker %d knows of %d partitions, and the answer was %d", node, 4+2*node, topic.Partitions)
		}
	}
}

func TestFetchNowIsOneRequestForEachLeader(t *testing.T) {
	t.Parallel()
	broker, c := fake(t, Hooks{}, kfake.Ports(0, 0), kfake.SeedTopics(6, "seeded"))
	var cursors []Cursor
	for i := range int32(6) {
		must(t, broker.MoveTopicPartition("seeded", i, i%2))
		p := seeded(t, c).Partition(i)
		write(t, c, p, noise(int(i)), noise(10+int(i)))
		cursors = append(cursors, Cursor{Partition: p, Offset: 1})
	}
	cursors[4].Offset, cursors[5].Offset = 2, 9 // at the end, and past it
	var requests atomic.Int32
	broker.ControlKey(kmsg.Fetch.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		requests.Add(1)
		return nil, nil, false
	})
	pages, sizes := make([]*Page, 6), []int{}
	c.FetchNow(t.Context(), cursors, func(i int, page *Page) { pages[i] = page })
	for _, page := range pages[:5] {
		must(t, page.Each(func(r *Record) error { sizes = append(sizes, len(r.Value)); return nil }))
	}
	if !slices.Equal(sizes, []int{10, 11, 12, 13}) || !pages[4].Dry() || pages[5] != nil || requests.Load() != 2 {
		t.Errorf("%d requests gave values of %v bytes, and the last pages %v", requests.Load(), sizes, pages[4:])
	}
}
