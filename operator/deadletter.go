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
		txn.example = []any{"source", string(source.Value), "reason", why.Reason, "detail", why.Detail}
	}
	txn.rejected[why.Reason]++

	verdict := []kafka.Header{source, {Key: codec.HeaderReason, Value: []byte(why.Reason)}, {Key: codec.HeaderDetail, Value: []byte(why.Detail)}}
	theirs := slices.DeleteFunc(slices.Clone(record.Headers), func(h kafka.Header) bool { return slices.Contains(verdictHeaders, h.Key) })
	key, value, headers := record.Key, record.Value, slices.Concat(theirs, verdict)

	outbox := txn.deadLetters
	if record.Unreadable != nil || len(headers) > kafka.MaxHeaders || outbox.Room(key, headers...) < len(value) {
		// The verdict always fits. The value gives way first, then the rest.
		cut := kafka.Header{Key: codec.HeaderTruncated, Value: strconv.AppendInt(nil, int64(len(value)), 10)}
		if headers = append(headers, cut); len(headers) > kafka.MaxHeaders || outbox.Room(key, headers...) < 0 {
			key, headers = key[:min(len(key), codec.MaxKeyBytes)], append(verdict, cut)
		}
		value = value[:min(len(value), outbox.Room(key, headers...))]
	}
	outbox.Add(key, value, headers...)
}
