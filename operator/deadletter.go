package operator

import (
	"slices"
	"strconv"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// verdictHeaders are replaced when a dead letter is sent again and fails again.
var verdictHeaders = []string{codec.HeaderSource, codec.HeaderReason, codec.HeaderDetail, codec.HeaderTruncated}

// reject copies a message to the dead letters, with the reason.
func (txn *transaction) reject(record *kafka.Record, source kafka.Header, why *codec.Rejection) {
	if txn.rejected == nil {
		txn.rejected = map[string]int{}
		txn.firstRejection = []any{"source", string(source.Value), "reason", why.Reason, "detail", why.Detail}
	}
	txn.rejected[why.Reason]++

	verdict := []kafka.Header{
		source,
		{Key: codec.HeaderReason, Value: []byte(why.Reason)},
		{Key: codec.HeaderDetail, Value: []byte(why.Detail)},
	}
	producers := slices.DeleteFunc(slices.Clone(record.Headers), isVerdictHeader)
	headers := slices.Concat(producers, verdict)

	outbox := txn.deadLetters
	fits := func(headers []kafka.Header, valueBytes int) bool {
		return len(headers) <= kafka.MaxHeaders && outbox.Room(record.Key, headers...) >= valueBytes
	}
	if record.Unreadable == nil && fits(headers, len(record.Value)) {
		outbox.Add(record.Key, record.Value, headers...)
		return
	}

	// The verdict always fits. The value gives way first, then the producer's
	// headers and the end of an overlong key.
	truncated := kafka.Header{Key: codec.HeaderTruncated, Value: strconv.AppendInt(nil, int64(len(record.Value)), 10)}
	key := record.Key
	headers = append(headers, truncated)
	if !fits(headers, 0) {
		key = key[:min(len(key), codec.MaxKeyBytes)]
		headers = append(verdict, truncated)
	}
	kept := min(len(record.Value), outbox.Room(key, headers...))
	outbox.Add(key, record.Value[:kept], headers...)
}

func isVerdictHeader(h kafka.Header) bool { return slices.Contains(verdictHeaders, h.Key) }
