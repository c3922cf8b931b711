package backup

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/files/extsort"
	"github.com/squintstream/squintstream/internal/kafka"
)

// message is a record on its way to a topic.
type message struct {
	partition  int32 // that it came from, until the import has placed it
	key, value []byte
	headers    []kafka.Header
}

// merger puts the messages that a stream has on several partitions into one
// order, in bounded memory. Producers notice new partitions minutes apart, so
// neither part need come wholly before the other, and only the timestamps can tell.
//
// Within a partition a stream keeps its order, whatever the timestamps say.
// Within a millisecond its former partition comes first, as that is the way in
// which producers move.
type merger struct {
	sorter     *extsort.Sorter   // of sort keys, each followed by its message
	formerHome kafka.Partitioner // nil if no partitioner was named

	partition int32            // the one that is being added
	clocks    map[string]int64 // by stream, the latest timestamp on that partition
	buffer    []byte           // reused by each add
}

// A sort key is big-endian: the stream's clock, 1 if the message is away from
// its former partition and else 0, the partition, and the offset.
const (
	sortKeyPartitionAt = 8 + 1
	sortKeyBytes       = sortKeyPartitionAt + 4 + 8
)

// newMerger returns a merger that holds about this many bytes in memory.
func newMerger(formerHome kafka.Partitioner, budget int) *merger {
	return &merger{sorter: extsort.New(budget), formerHome: formerHome, clocks: map[string]int64{}}
}

func (m *merger) close() { _ = m.sorter.Close() }

// add takes one partition's records in order, and then the next partition's.
func (m *merger) add(partition int32, r *kafka.Record) error {
	if partition != m.partition {
		m.partition = partition
		clear(m.clocks)
	}
	// The clock never runs back, so a stream keeps its order within a partition.
	clock := max(m.clocks[string(r.Key)], r.UnixMilli)
	m.clocks[string(r.Key)] = clock
	var moved byte
	if m.formerHome != nil && m.formerHome(r.Key) != partition {
		moved = 1
	}
	key := binary.BigEndian.AppendUint64(m.buffer[:0], uint64(clock))
	key = append(key, moved)
	key = binary.BigEndian.AppendUint32(key, uint32(partition))
	key = binary.BigEndian.AppendUint64(key, uint64(r.Offset))

	record := kmsg.Record{Key: r.Key, Value: r.Value}
	for _, header := range r.Headers {
		record.Headers = append(record.Headers, kmsg.Header(header))
	}
	m.buffer = record.AppendTo(key)
	return m.sorter.Add(m.buffer)
}

// each visits the messages in order. One is valid only during its visit.
func (m *merger) each(visit func(message) error) error {
	for {
		sorted, err := m.sorter.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		var record kmsg.Record
		if err := record.ReadFrom(sorted[sortKeyBytes:]); err != nil {
			return err
		}
		partition := int32(binary.BigEndian.Uint32(sorted[sortKeyPartitionAt:]))
		next := message{partition: partition, key: record.Key, value: record.Value}
		for _, header := range record.Headers {
			next.headers = append(next.headers, kafka.Header(header))
		}
		if err := visit(next); err != nil {
			return err
		}
	}
}
