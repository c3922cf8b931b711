package codec

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The reasons for a dead letter. They are stable: programs may match on them.
const (
	ReasonBadKey           = "bad_key"
	ReasonBadArrow         = "bad_arrow"
	ReasonBadSchema        = "bad_schema"
	ReasonBadValue         = "bad_value"
	ReasonBadHeader        = "bad_header"
	ReasonOutOfRange       = "out_of_range"
	ReasonSettingsConflict = "settings_conflict"
	ReasonStaleRound       = "stale_round"
	ReasonRevisedActual    = "revised_actual"
	ReasonBadJSON          = "bad_json"
	ReasonNoStream         = "no_stream"
	ReasonStreamChanged    = "stream_changed"
	ReasonTooLarge         = "too_large"
	ReasonWrongPartition   = "wrong_partition"
)

// Reasons lists every reason for a dead letter.
func Reasons() []string {
	return []string{
		ReasonBadKey, ReasonBadArrow, ReasonBadSchema, ReasonBadValue, ReasonBadHeader,
		ReasonOutOfRange, ReasonSettingsConflict, ReasonStaleRound, ReasonTooLarge, ReasonWrongPartition,
		ReasonRevisedActual, ReasonBadJSON, ReasonNoStream, ReasonStreamChanged,
	}
}

// maxDetailBytes keeps a dead letter's headers small whatever the input held.
const maxDetailBytes = 1024

// Rejection says why a message was refused.
type Rejection struct {
	Reason string // one of Reasons
	Detail string // the cause and the remedy, for people
}

// Reject returns a Rejection whose detail is formatted as by fmt.Sprintf, and
// then made one line of UTF-8, of at most 1 KiB. Format users' text with %.64q,
// so that it stays text and leaves room for the remedy.
func Reject(reason, format string, args ...any) *Rejection {
	const ellipsis = "…"
	detail := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r // U+FFFD for a byte that is not UTF-8
	}, fmt.Sprintf(format, args...))
	if len(detail) > maxDetailBytes {
		detail = strings.ToValidUTF8(detail[:maxDetailBytes-len(ellipsis)], "") + ellipsis
	}
	return &Rejection{Reason: reason, Detail: detail}
}

func (r *Rejection) Error() string { return r.Reason + ": " + r.Detail }

// CheckKey returns a *Rejection unless key can be a stream's id.
func CheckKey(key []byte) error {
	const remedy = "set the record's key to the stream's id, 1 to 256 bytes of UTF-8"
	switch {
	case len(key) == 0:
		return Reject(ReasonBadKey, "the message has no key; %s", remedy)
	case len(key) > MaxKeyBytes:
		return Reject(ReasonBadKey, "the key has %d bytes; %s", len(key), remedy)
	case !utf8.Valid(key):
		return Reject(ReasonBadKey, "the key %.64q is not UTF-8; %s", key, remedy)
	}
	return nil
}
