package backup

import (
	"fmt"
	"os"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/store"
)

// message is an input record on its way from one topic to another.
type message struct {
	partition  int32 // that it came from
	key, value []byte
	headers    []kafka.Header
}

// merger puts the messages that a stream has on several partitions into one
// order, on disk. Producers notice new partitions minutes apart, so neither
// part need come wholly before the other, and only the timestamps can tell.
//
// Within a partition a stream keeps its order, whatever the timestamps say.
// Within a millisecond its former partition comes first, as that is the way in
// which producers move.
type merger struct {
	dir        string
	sorted     *store.Store // by a name that sorts in that order
	formerHome kafka.Partitioner

	partition int32            // being added
	clocks    map[string]int64 // by stream, the latest timestamp on that partition
	pending   []store.Change
	bytes     int
}

const scratchPartition = -1

func newMerger(formerHome kafka.Partitioner) (m *merger, err error) {
	m = &merger{formerHome: formerHome, clocks: map[string]int64{}}
	if m.dir, err = os.MkdirTemp("", "squint-carry-"); err != nil {
		return nil, err
	}
	if m.sorted, err = store.Open(m.dir, store.Options{}); err != nil {
		_ = os.RemoveAll(m.dir)
		return nil, err
	}
	return m, nil
}

func (m *merger) close() {
	_ = m.sorted.Close()
	_ = os.RemoveAll(m.dir)
}

// add takes one partition's records in order, and then the next partition's.
func (m *merger) add(partition int32, r *kafka.Record) error {
	if partition != m.partition {
		m.partition = partition
		clear(m.clocks)
	}
	clock := max(m.clocks[string(r.Key)], r.UnixMilli)
	m.clocks[string(r.Key)] = clock
	moved := 0
	if m.formerHome != nil && m.formerHome(r.Key) != partition {
		moved = 1
	}
	record := kmsg.Record{OffsetDelta: partition, Key: r.Key, Value: r.Value}
	for _, header := range r.Headers {
		record.Headers = append(record.Headers, kmsg.Header(header))
	}
	change := store.Change{Stream: fmt.Sprintf("%016x%d%08x%016x", clock, moved, partition, r.Offset), State: record.AppendTo(nil)}
	m.pending = append(m.pending, change)
	if m.bytes += len(change.Stream) + len(change.State); m.bytes < flushBytes {
		return nil
	}
	return m.flush()
}

func (m *merger) flush() error {
	_, err := m.sorted.Write(scratchPartition, m.pending, nil)
	m.pending, m.bytes = nil, 0
	return err
}

// each visits the messages in order. One is valid only during its visit.
func (m *merger) each(visit func(message) error) error {
	if err := m.flush(); err != nil {
		return err
	}
	return m.sorted.Scan(scratchPartition, func(_ string, data []byte) error {
		var record kmsg.Record
		if err := record.ReadFrom(data); err != nil {
			return err
		}
		next := message{partition: record.OffsetDelta, key: record.Key, value: record.Value}
		for _, header := range record.Headers {
			next.headers = append(next.headers, kafka.Header(header))
		}
		return visit(next)
	})
}
