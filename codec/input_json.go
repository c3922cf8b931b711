package codec

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/connect"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// maxKeys is, as in a JSON Lines file, how many different keys a message may have.
const maxKeys = 100_000

// jsonInput reads a message of JSON in two passes. The first finds what each key
// holds, so that the keys get their roles as a table's columns do, and the second
// reads the rows.
type jsonInput struct {
	*Decoder
	stream string
	keys   []columns.Column
	place  map[string]int // in keys
	lastIn []int          // by key: the last row that had it, from 1
	row    int
	// The row at hand.
	experts []string
	values  []float64
	model   []byte
	step    Stamp
}

func (d *Decoder) decodeJSON(stream string, value []byte) (forecasts bool, err error) {
	message, err := jsontext.Parse(value)
	if err != nil {
		return false, Reject(ReasonBadJSON, "%v; send one JSON object, or an array of them", err)
	}
	if message, err = connect.Unwrap(message); err != nil {
		return false, Reject(ReasonBadValue, "%v; make the envelope's payload fit its schema", err)
	}
	j := jsonInput{Decoder: d, stream: stream, place: map[string]int{}}
	if err := j.each(message, j.survey); err != nil {
		return false, err
	}
	if j.row == 0 {
		return false, Reject(ReasonBadJSON, "the array has no rows; send at least one object")
	}
	if d.frame, err = d.reading().assign(j.keys); err != nil {
		return false, err
	}
	if forecasts, err = j.check(); err != nil {
		return false, err
	}
	return forecasts, j.each(message, func(object jsontext.Value) error { return j.read(object, d.Guarded && forecasts) })
}

func (j *jsonInput) each(message jsontext.Value, visit func(jsontext.Value) error) error {
	j.row = 0
	return objects(message, func(object jsontext.Value) error {
		if j.row++; object.Kind() != jsontext.Object {
			return Reject(ReasonBadJSON, "row %d is %.24s, and not an object; send one JSON object, or an array of them", j.row, object)
		}
		return visit(object)
	})
}

func (j *jsonInput) survey(object jsontext.Value) error {
	if err := j.spend(rowBytes); err != nil {
		return err
	}
	for key, v := range object.Items() {
		at, known := j.place[string(key.Text())]
		if !known {
			if at = len(j.keys); at == maxKeys {
				return Reject(ReasonTooLarge, "there are more than %d different keys; send fewer in each message", maxKeys)
			}
			name := string(key.Text())
			j.place[name], j.keys, j.lastIn = at, append(j.keys, columns.Column{Name: name, Kind: columns.Empty}), append(j.lastIn, 0)
		}
		column := &j.keys[at]
		if j.lastIn[at] == j.row {
			return Reject(ReasonBadSchema, "row %d has the key %.64q twice; keep one", j.row, column.Name)
		}
		j.lastIn[at] = j.row
		// One number makes a column of them, so that a stray word cannot drop an expert.
		if column.Kind != columns.Numbers {
			if kind := kindOfJSON(v); column.Kind == columns.Empty || kind == columns.Numbers {
				column.Kind = kind
			}
		}
	}
	return nil
}

func kindOfJSON(v jsontext.Value) columns.Kind {
	switch kind := v.Kind(); {
	case isMissing(v):
		return columns.Empty
	case kind == jsontext.Number:
		return columns.Numbers
	case kind == jsontext.Array, kind == jsontext.Object:
		return columns.Lists
	case kind != jsontext.String || len(v) > 64:
	case spelling.IsNumber(textOf(v)) || spelling.IsFailedNumber(textOf(v)):
		return columns.Numbers
	case spelling.IsDate(textOf(v)):
		return columns.Dates
	}
	return columns.Other
}

func textOf(v jsontext.Value) string { return spelling.Trim(string(v.Text())) }

func isMissing(v jsontext.Value) bool {
	return v.Kind() == jsontext.Null || v.Kind() == jsontext.String && len(v) < 64 && spelling.IsMissing(textOf(v))
}

// check applies the rules for which columns go together.
func (j *jsonInput) check() (forecasts bool, err error) {
	has := map[columns.Role]bool{}
	for _, key := range j.keys {
		switch {
		case key.Role == columns.Forbidden:
			return false, Reject(ReasonBadSchema, "key %.64q: names that start with %s are reserved; rename it", key.Name, columns.Prefix)
		case has[key.Role] && roleOf(key.Role) != absent:
			return false, Reject(ReasonBadSchema, "there are two keys for %q; drop or rename one", key.Role)
		}
		has[key.Role] = true
	}
	found := func() (names []string) {
		for _, key := range j.keys[:min(5, len(j.keys))] {
			names = append(names, key.Name)
		}
		return names
	}
	if r := checkRoles(func(role columns.Role) bool { return has[role] }, j.reading(), found); r != nil {
		return false, r
	}
	return j.reading().live || has[columns.Actual], nil
}

func (j *jsonInput) read(object jsontext.Value, allowWild bool) (err error) {
	row := Row{Actual: math.NaN()}
	j.experts, j.values, j.model, j.step = j.experts[:0], j.values[:0], nil, Stamp{}
	for key, v := range object.Items() {
		column := &j.keys[j.place[string(key.Text())]]
		if err := j.take(&row, column, v); err != nil {
			return j.at(column.Name, err)
		}
	}
	if len(j.experts) == 0 {
		j.experts = append(j.experts, defaultNames(len(j.values))...)
	} else if len(j.values) == 0 {
		j.experts = j.experts[:0] // names for a list that is null
	}
	if len(j.experts) != len(j.values) {
		return Reject(ReasonBadValue, "row %d: there are %d names for %d values; give one name for each value", j.row, len(j.experts), len(j.values))
	}
	for i, value := range j.values {
		if math.Abs(value) > MaxValue && !allowWild {
			return j.at(j.experts[i], valueTooLarge("the value", value))
		}
	}

	if n := len(j.rows); n > 0 && slices.Equal(j.rows[n-1].Experts, j.experts) {
		row.Experts = j.rows[n-1].Experts
	} else if r := checkNames(j.experts, ReasonBadValue); r != nil {
		return Reject(r.Reason, "row %d: %s", j.row, r.Detail)
	} else if err = j.spend(len(j.experts) * stringBytes); err == nil {
		row.Experts = slices.Clone(j.experts)
	}
	if err == nil {
		row.Values, err = j.floats(len(j.values))
	}
	if err != nil {
		return err
	}
	copy(row.Values, j.values)
	if err := row.setStep(j.step); err != nil {
		return j.at(string(columns.Step), err)
	}
	if j.frame.Long {
		if err := j.setModel(&row, j.model); err != nil {
			return j.at(string(columns.Model), err)
		}
	}
	j.rows = append(j.rows, row)
	return nil
}

func (j *jsonInput) at(key string, err error) error {
	r := rejectionFor(err)
	return Reject(r.Reason, "row %d, key %.64q: %s", j.row, key, r.Detail)
}

func (j *jsonInput) take(row *Row, column *columns.Column, v jsontext.Value) (err error) {
	if column.Role == columns.Expert {
		j.experts = append(j.experts, column.Name)
		return j.addValue(v)
	}
	if v.Kind() == jsontext.Null || column.Role != columns.Stream && column.Role != columns.Model && isMissing(v) {
		return nil
	}
	switch column.Role {
	case columns.Stream:
		if string(v.Text()) != j.stream {
			return wrongStream(v.Text(), j.stream)
		}
	case columns.Round:
		row.Round, row.HasRound, err = jsonInt(v, "number rounds with integers")
	case columns.Horizon:
		row.Lane.Horizon, row.Lane.HasHorizon, err = jsonInt(v, "count horizons in whole steps")
	case columns.Quantile:
		var quantile float64
		if quantile, err = jsonFloat(v); err == nil {
			err = row.Lane.setQuantile(quantile)
		}
	case columns.Actual:
		if row.Actual, err = jsonFloat(v); math.Abs(row.Actual) > MaxValue {
			return valueTooLarge("the actual", row.Actual)
		}
	case columns.Issued:
		row.Issued, err = jsonStamp(v)
	case columns.Step:
		j.step, err = jsonStamp(v)
	case columns.Model:
		j.model = v.Text()
	case columns.NotNumbers:
		if j.Rolling && connect.LooksLikeDecimal(v) {
			return Reject(ReasonBadValue, "%s could be text, or a decimal that Kafka Connect wrote without its schema; "+
				"have it write decimals with decimal.format=NUMERIC, or start the key with _ to have it ignored", v)
		}
	case columns.Time:
		row.Time, err = jsonTime(v)
	case columns.Losses, columns.Forecasts, columns.Experts:
		return j.list(v, column.Role == columns.Experts)
	}
	return err
}

// list reads an array of values or of names, or an object of both.
func (j *jsonInput) list(v jsontext.Value, ofNames bool) error {
	if v.Kind() != jsontext.Array && (v.Kind() != jsontext.Object || ofNames) {
		return Reject(ReasonBadValue, "%.24s is not a list; make it an array", v)
	}
	for key, item := range v.Items() {
		switch {
		case len(j.experts) > MaxExperts:
			return tooManyExperts(len(j.experts))
		case ofNames && item.Kind() != jsontext.String && item.Kind() != jsontext.Number:
			return Reject(ReasonBadValue, "%.24s is not a name; name every model with a string", item)
		case ofNames:
			j.experts = append(j.experts, string(item.Text()))
			continue
		case key != nil:
			j.experts = append(j.experts, string(key.Text()))
		}
		if err := j.addValue(item); err != nil {
			return err
		}
	}
	return nil
}

func (j *jsonInput) addValue(v jsontext.Value) error {
	value, err := jsonFloat(v)
	if j.values = append(j.values, value); len(j.values) > MaxExperts {
		return tooManyExperts(len(j.values))
	}
	return err
}

// jsonFloat takes a number in quotes too, as ksqlDB and databases write decimals.
// One message cannot settle what 1,234 means, so only plain ones are read.
func jsonFloat(v jsontext.Value) (float64, error) {
	if v.Kind() == jsontext.Number || isMissing(v) {
		return v.Float(), nil
	}
	if x, ok := spelling.PlainNumber(textOf(v)); ok {
		return x, nil
	}
	return 0, Reject(ReasonBadValue, "%.64s is not a plain number; write one like 1234.5 or null, or start the key with _ to have it ignored", v)
}

func jsonInt(v jsontext.Value, remedy string) (n int64, given bool, err error) {
	if n, err := strconv.ParseInt(string(v.Text()), 10, 64); err == nil {
		return n, true, nil
	}
	x, err := jsonFloat(v)
	switch {
	case err == nil && math.IsNaN(x):
		return 0, false, nil
	case err != nil || x != math.Trunc(x) || math.Abs(x) > 1<<53:
		return 0, false, Reject(ReasonBadValue, "%.64s is not a whole number; %s", v, remedy)
	}
	return int64(x), true, nil
}

// jsonStamp takes a number for a round, and anything else for a time.
func jsonStamp(v jsontext.Value) (Stamp, error) {
	if kindOfJSON(v) != columns.Numbers {
		t, err := jsonTime(v)
		return stampOf(t), err
	}
	round, given, err := jsonInt(v, `give the number of a round, or a time like "2024-01-31T14:30:00Z"`)
	if !given {
		return Stamp{}, err
	}
	return Stamp{round, StampRound}, nil
}

func jsonTime(v jsontext.Value) (time.Time, error) {
	t, ok := parseTime(string(v.Text()))
	if !ok {
		return time.Time{}, noTime(string(v[:min(len(v), 256)]))
	}
	return t, nil
}
