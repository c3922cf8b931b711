package stream

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// RoundAt returns the number of the round that a time names in a live stream:
// its microseconds since 1970.
func RoundAt(t time.Time) int64 { return t.UnixMicro() }

// RoundOf returns the round that a live stream's row is about: its own number
// or, without one, that of its time. A row with neither names no round.
func RoundOf(row *codec.Row) (round int64, named bool) {
	if row.HasRound {
		return row.Round, true
	}
	return RoundAt(row.Time), !row.Time.IsZero()
}

// ParseRound reads a round's number, or a date or time that has only one reading.
// A number is always a round, and never a Unix time.
func ParseRound(text string) (int64, error) {
	text = strings.TrimSpace(text)
	if round, err := strconv.ParseInt(text, 10, 64); err == nil {
		return round, nil
	}
	if calendar, err := spelling.NewCalendar(""); err == nil && spelling.IsDate(text) {
		if t, err := calendar.Parse(text); err == nil {
			return RoundAt(t), nil
		}
	}
	return 0, fmt.Errorf("%.64q is neither a round nor a time with one reading; give a whole number, or a time like 2026-03-01 or 2026-03-01T14:30:00Z", text)
}
