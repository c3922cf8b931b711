package witness

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
)

// ledger holds the records that a topic owes, and ticks them off.
type ledger struct {
	topic      string
	partitions int32
	anyDetail  bool
	owed       map[string]*entry // by squint.source
	latest     map[int32]int64   // by input partition, the highest offset answered so far
}

type entry struct {
	partition int32 // of the input
	offset    int64
	digest    [sha256.Size]byte
	seen      bool
}

func newLedger(topic string, partitions int, anyDetail bool) *ledger {
	return &ledger{topic: topic, partitions: int32(partitions), anyDetail: anyDetail, owed: map[string]*entry{}, latest: map[int32]int64{}}
}

// expect notes the answer to an input. The headers leave out squint.source.
func (l *ledger) expect(in *kgo.Record, value []byte, headers []kgo.RecordHeader) {
	answer := kgo.Record{Partition: in.Partition % l.partitions, Key: in.Key, Value: value, Headers: headers}
	l.owed[fmt.Sprintf("%d:%d", in.Partition, in.Offset)] = &entry{partition: in.Partition, offset: in.Offset, digest: l.digest(answer)}
}

// see takes the topic's next committed record.
func (l *ledger) see(record *kgo.Record, report *Report) {
	var source string
	for _, header := range record.Headers {
		if header.Key == codec.HeaderSource {
			source = string(header.Value)
		}
	}
	answer := Answer{l.topic, source}
	switch e := l.owed[source]; {
	case e == nil:
		report.Unexpected = append(report.Unexpected, answer)
	case e.seen:
		report.Doubled = append(report.Doubled, answer)
	default:
		e.seen = true
		if e.digest != l.digest(*record) {
			report.Different = append(report.Different, answer)
		}
		if e.offset < l.latest[e.partition] {
			report.Reordered = append(report.Reordered, answer)
		}
		l.latest[e.partition] = max(l.latest[e.partition], e.offset)
	}
}

// close reports what is still owed.
func (l *ledger) close(report *Report) {
	maps.DeleteFunc(l.owed, func(_ string, e *entry) bool { return e.seen })
	inInputOrder := func(a, b string) int {
		return cmp.Or(cmp.Compare(l.owed[a].partition, l.owed[b].partition), cmp.Compare(l.owed[a].offset, l.owed[b].offset))
	}
	for _, source := range slices.SortedFunc(maps.Keys(l.owed), inInputOrder) {
		report.Lost = append(report.Lost, Answer{l.topic, source})
	}
}

func (l *ledger) digest(record kgo.Record) [sha256.Size]byte {
	if l.anyDetail {
		record.Headers = slices.DeleteFunc(slices.Clone(record.Headers), func(h kgo.RecordHeader) bool { return h.Key == codec.HeaderDetail })
	}
	return digest(&record)
}

// digest stands for a record's partition, key, value and headers, so that a
// long run fits in memory. It tells a null value from an empty one.
func digest(record *kgo.Record) [sha256.Size]byte {
	text := fmt.Appendf(nil, "%d %q %t %x", record.Partition, record.Key, record.Value == nil, sha256.Sum256(record.Value))
	for _, header := range record.Headers {
		if header.Key != codec.HeaderSource {
			text = fmt.Appendf(text, " %q %q", header.Key, header.Value)
		}
	}
	return sha256.Sum256(text)
}
