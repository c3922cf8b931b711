package kafka

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newPartition connects to the test broker and creates a topic of one partition.
func newPartition(t *testing.T, settings Settings) (*Client, Partition) {
	t.Helper()
	c, err := Dial(t.Context(), Config{Brokers: testkit.Brokers(t)}, Hooks{})
	must(t, err)
	t.Cleanup(c.Close)
	topic, err := c.CreateTopic(t.Context(), testkit.Name(t), 1, 1, settings)
	must(t, err)
	return c, topic.Partition(0)
}

func independent(t *testing.T, c *Client, p Partition, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(c.seeds...), kgo.DefaultProduceTopic(p.Topic.Name))...)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// sample has null and empty keys and values, headers, and noise that will not compress.
func sample() (records []*kgo.Record) {
	random := rand.NewChaCha8([32]byte{})
	records = append(records, &kgo.Record{}, &kgo.Record{Key: []byte{}, Value: []byte{}})
	for i := range 60 {
		value := bytes.Repeat([]byte{byte(i)}, i*100)
		if i >= 40 {
			_, _ = random.Read(value)
		}
		records = append(records, &kgo.Record{Key: fmt.Append(nil, i), Value: value, Headers: []kgo.RecordHeader{{Key: "h", Value: value[:i]}}})
	}
	return records
}

func spell(key, value []byte, headers any) string {
	return fmt.Sprintf("%t %x %t %x %x", key == nil, key, value == nil, value, headers)
}

func TestEveryCodecAgreesWithAnotherClient(t *testing.T) {
	codecs := map[string]kgo.CompressionCodec{
		"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
		"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
	}
	var want []string
	for _, r := range sample() {
		want = append(want, spell(r.Key, r.Value, r.Headers))
	}
	for name, theirs := range codecs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const limit = 10_000 // so that the outbox must make several batches
			c, p := newPartition(t, Settings{"max.message.bytes": fmt.Sprint(limit)})
			other := independent(t, c, p, kgo.ProducerBatchCompression(theirs), kgo.ProducerBatchMaxBytes(limit-500), kgo.ConsumeTopics(p.Topic.Name))
			must(t, other.ProduceSync(t.Context(), sample()...).FirstErr())

			codec, err := ParseCompression(name)
			must(t, err)
			producer, err := c.NewProducer(t.Context())
			must(t, err)
			outbox := &Outbox{Partition: p, MaxBytes: limit, Codec: codec}
			var read []string
			must(t, c.ReadCommitted(t.Context(), p, func(r *Record) error {
				read = append(read, spell(r.Key, r.Value, r.Headers))
				outbox.Add(r.Key, r.Value, r.Headers...)
				return r.Unreadable
			}))
			must(t, producer.Send(t.Context(), outbox))
			if !slices.Equal(read, want) || outbox.End() != int64(2*len(want)) {
				t.Fatalf("read %d records that differ from the %d sent, and wrote up to %d", len(read), len(want), outbox.End())
			}

			var echoed []string
			for len(echoed) < 2*len(want) {
				fetches := other.PollFetches(t.Context())
				must(t, fetches.Err())
				fetches.EachRecord(func(r *kgo.Record) { echoed = append(echoed, spell(r.Key, r.Value, r.Headers)) })
			}
			if !slices.Equal(echoed[len(want):], want) {
				t.Error("the other client read something else than was written")
			}
		})
	}
}

func TestRoomIsWhatTheTopicTakes(t *testing.T) {
	const limit = 300_000
	c, p := newPartition(t, Settings{"max.message.bytes": fmt.Sprint(limit)})
	noise := make([]byte, 2*limit)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for codec := range Compression(5) {
		producer, err := c.NewProducer(t.Context())
		must(t, err)
		outbox, key, header := &Outbox{Partition: p, MaxBytes: limit, Codec: codec}, []byte("key"), Header{Key: "a", Value: []byte("b")}
		outbox.Add(key, noise[:outbox.Room(key, header)], header)
		for value := range slices.Chunk(noise, 33_000) {
			outbox.Add(key, value)
		}
		must(t, producer.Send(t.Context(), outbox))
		outbox.Add(key, noise[:outbox.Room(key, header)+limit/1000], header)
		if err := producer.Send(t.Context(), outbox); err == nil {
			t.Errorf("%v: the topic took a thousandth more than Room allows", codec)
		}
	}
}

func TestOnlyCommittedRecordsAreRead(t *testing.T) {
	c, p := newPartition(t, nil)
	writers := []*kgo.Client{
		independent(t, c, p, kgo.TransactionalID(p.Topic.Name+"-a")),
		independent(t, c, p, kgo.TransactionalID(p.Topic.Name+"-b")),
	}
	// Interleaved transactions, large enough that pages begin inside them.
	random, padding := rand.New(rand.NewPCG(3, 4)), make([]byte, 200_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(padding)
	var want []int64
	open := make([][]int64, len(writers))
	end := func(w int, commit bool) {
		must(t, writers[w].EndTransaction(t.Context(), kgo.TransactionEndTry(commit)))
		if commit {
			want = append(want, open[w]...)
		}
		open[w] = nil
	}
	for range 30 {
		w := random.IntN(len(writers))
		if open[w] == nil {
			must(t, writers[w].BeginTransaction())
		}
		record := &kgo.Record{Value: padding}
		must(t, writers[w].ProduceSync(t.Context(), record).FirstErr())
		if open[w] = append(open[w], record.Offset); random.IntN(3) == 0 {
			end(w, random.IntN(2) == 0)
		}
	}
	end(0, false)
	end(1, true)
	slices.Sort(want)

	var got []int64
	for offset, deadline := int64(0), time.Now().Add(time.Minute); ; {
		page, err := c.Fetch(t.Context(), p, offset, 100*time.Millisecond)
		must(t, err)
		must(t, page.Each(func(r *Record) error { got = append(got, r.Offset); return nil }))
		last, err := c.Offset(t.Context(), p, End)
		must(t, err)
		if offset = page.Next; offset == last || time.Now().After(deadline) {
			break
		}
	}
	if !slices.Equal(got, want) || len(want) == 0 || len(want) == 30 {
		t.Errorf("read offsets %v, want %v", got, want)
	}
}

func TestClaimFencesAndAborts(t *testing.T) {
	c, p := newPartition(t, nil)
	write := func(value string) *Transactor {
		transactor, err := c.Claim(t.Context(), p.Topic.Name, 10*time.Second)
		must(t, err)
		outbox := &Outbox{Partition: p, MaxBytes: 1000}
		outbox.Add(nil, []byte(value))
		must(t, transactor.Enlist(t.Context(), outbox))
		must(t, transactor.Send(t.Context(), outbox))
		return transactor
	}
	zombie, owner := write("zombie"), write("owner")
	if err := zombie.Commit(t.Context()); !Fenced(err) {
		t.Errorf("the zombie's commit gave %v", err)
	}
	must(t, owner.Commit(t.Context()))
	write("open") // claiming waits for the commit's marker

	var got []string
	must(t, c.ReadCommitted(t.Context(), p, func(r *Record) error { got = append(got, string(r.Value)); return nil }))
	if !slices.Equal(got, []string{"owner"}) {
		t.Errorf("committed: %q", got)
	}
}

func TestDialSaysWhatIsWrong(t *testing.T) {
	old, err := embedded.Start(0, kfake.MaxVersions(kversion.V2_8_0()))
	must(t, err)
	defer old.Close()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = silent.Close() }()

	for address, want := range map[string]string{
		"kafka": `"kafka" is not HOST:PORT`,
		fmt.Sprint("127.0.0.1:", testkit.FreePort(t)): "connection refused; check --brokers",
		silent.Addr().String():                        "check --brokers",
		old.Addr():                                    "Kafka 3.1 or later",
	} {
		_, err := Dial(t.Context(), Config{Brokers: []string{address}, ConnectTimeout: 400 * time.Millisecond}, Hooks{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("dialling %s gave %v, want %q", address, err, want)
		}
	}
}

func TestMissingTopic(t *testing.T) {
	c, p := newPartition(t, nil)
	if _, err := c.Topic(t.Context(), p.Topic.Name+"-missing"); !errors.Is(err, ErrUnknownTopic) {
		t.Errorf("got %v", err)
	}
}

func TestPartitionersAgreeWithAnotherClient(t *testing.T) {
	fnv1a := func(key []byte) uint32 {
		hash := uint32(2166136261)
		for _, b := range key {
			hash = (hash ^ uint32(b)) * 16777619
		}
		return hash
	}
	for name, theirs := range map[string]kgo.Partitioner{
		"murmur2": kgo.StickyKeyPartitioner(nil),
		"crc32":   kgo.StickyKeyPartitioner(func(key []byte, n int) int { return int(crc32.ChecksumIEEE(key) % uint32(n)) }),
		"fnv1a":   kgo.StickyKeyPartitioner(kgo.SaramaCompatHasher(fnv1a)),
	} {
		ours, err := NewPartitioner(name, 12)
		must(t, err)
		for i := range 500 {
			key := fmt.Append(nil, "flöde-", i)
			if got, want := ours(key), theirs.ForTopic("t").Partition(&kgo.Record{Key: key}, 12); int(got) != want {
				t.Fatalf("%s puts %q on %d, want %d", name, key, got, want)
			}
		}
	}
}
