package codec

import (
	"math"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// This file reads the values that only a rolling stream's rows have.

// parseTime reads each time on its own, so that no row changes what another means.
func parseTime(text string) (time.Time, bool) {
	const mostBytes = 64
	calendar, err := spelling.NewCalendar("")
	if err != nil || len(text) > mostBytes {
		return time.Time{}, false
	}
	t, err := calendar.Parse(spelling.Trim(text))
	return t.Truncate(time.Microsecond), err == nil && arrowsafe.CheckTime(t) == nil
}

func noTime(text string) *Rejection {
	return Reject(ReasonBadValue, `%.64s is no time, or has two readings; write it like "2024-01-31T14:30:00Z", or as Unix time`, text)
}

// readStamp reads a number as a round, and a date or its text as a time.
func readStamp(column *arrowsafe.Column, kind arrowsafe.Kind, i int) (Stamp, error) {
	switch kind {
	case arrowsafe.Number:
		round, given, err := column.Int(i)
		if !given {
			return Stamp{}, err
		}
		return Stamp{round, StampRound}, err
	case arrowsafe.Text:
		text, given, err := column.Text(i)
		if !given {
			return Stamp{}, err
		}
		t, ok := parseTime(string(text))
		if !ok {
			return Stamp{}, noTime(strconv.Quote(string(text[:min(len(text), 64)])))
		}
		return stampOf(t), nil
	}
	t, err := column.Time(i)
	return stampOf(t), err
}

// setStep gives a row the round or the time that its "ds" has, unless it has its own.
func (r *Row) setStep(step Stamp) error {
	var t time.Time
	switch {
	case step.Unit == 0:
		return nil
	case step.Unit == StampMicros:
		t = time.UnixMicro(step.At).UTC()
	case step.At < columns.LeastTime:
		if !r.HasRound {
			r.Round, r.HasRound = step.At, true
		}
		return nil
	default:
		var ok bool
		if t, ok = parseTime(strconv.FormatInt(step.At, 10)); !ok {
			return noTime(strconv.FormatInt(step.At, 10))
		}
	}
	if r.Time.IsZero() {
		r.Time = t
	}
	return nil
}

// setModel names the one value of a long table's row. A row without a value loses it.
func (d *Decoder) setModel(row *Row, model []byte) error {
	if len(row.Values) == 0 || math.IsNaN(row.Values[0]) {
		row.Experts, row.Values = nil, nil
		return nil
	}
	names, known := d.models[string(model)]
	if !known {
		names = []string{string(model)}
		if r := checkNames(names, ReasonBadValue); r != nil {
			return r
		}
		if err := d.spend(len(model) + 4*stringBytes); err != nil {
			return err
		}
		if d.models == nil {
			d.models = map[string][]string{}
		}
		d.models[names[0]] = names
	}
	row.Experts = names
	return nil
}
