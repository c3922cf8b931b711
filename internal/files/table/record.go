package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// A Record is what one row says about one round and lane of one stream. Its
// Experts are read-only, and stay the same slice while the names stay the same.
type Record struct {
	Stream string // "" if the table has no key column
	Line   int    // for Where
	codec.Row

	// Issued is when the forecasts were made, if the table's Shape has that: in
	// microseconds since 1970, or else as a round.
	Issued int64
	// Released is when the actual was, in microseconds since 1970, if the Shape has vintages.
	Released int64
	// Fallback marks a median, which gives way to the same model's quantile 0.5.
	Fallback bool
	// Lead, if HasLead, is how far ahead a rolling stream's forecasts look. The Lane
	// keeps the table's own horizon. Package history sets it.
	Lead    int64
	HasLead bool
}

// RollingRow returns the row as a rolling stream is to get it.
func (r *Record) RollingRow() codec.Row {
	row := r.Row
	if r.HasLead {
		row.Lane.Horizon, row.Lane.HasHorizon = r.Lead, true
	}
	return row
}

// A recordMaker turns rows into records.
type recordMaker struct {
	*layout
	spellings

	// Of the row in hand.
	values     []float64
	names      []string
	keyValues  []string
	model      string
	hasIssued  bool
	outputType string

	named  []string // the last record's, which is never changed
	stream string   // likewise
	joined []string // the keyValues that stream was made of

	hubWeekday *time.Weekday
	cut        struct { // the last model that cutModel read
		name string
		columns.Part
	}
}

// A leftOut is a row that is not an error, yet is not to be blended.
type leftOut string

func (l leftOut) Error() string { return string(l) }

// make reads every cell even after a bad one, since each may tell how the file
// is written, and returns the first error.
func (m *recordMaker) make(r row) (Record, error) {
	record := Record{Line: r.line, Row: codec.Row{Actual: math.NaN()}}
	m.values, m.names, m.model, m.hasIssued = m.values[:0], m.names[:0], "", false
	m.keyValues = append(m.keyValues[:0], make([]string, len(m.keys))...)
	if !m.selects(r) {
		return record, unselected
	}
	if err := m.checkOutputType(r); err != nil {
		return record, err
	}
	var first error
	for i := range r.cells {
		c, cell := r.columns[i], &r.cells[i]
		var err error
		if c.role == "" {
			err = m.admit(c, *cell, r.line)
		}
		if err == nil {
			if err = m.take(&record, c, cell); err != nil {
				err = &format.PlaceError{Line: r.line, Column: c.Column, Err: err}
			}
		}
		if first == nil {
			first = err
		}
	}
	if first != nil {
		return record, first
	}
	if at, err := m.finish(&record); err != nil {
		place := &format.PlaceError{Line: r.line, Err: err}
		if at != nil {
			place.Column = at.Column
		}
		return record, place
	}
	return record, nil
}

func (m *recordMaker) take(record *Record, c *column, cell *format.Cell) (err error) {
	switch c.role {
	case columns.Expert, roleValue:
		var v float64
		if v, err = m.value(cell); errors.Is(err, spelling.ErrNoNumber) && c.role == columns.Expert {
			err = fmt.Errorf("%w; %s", err, ignoreRemedy)
		}
		m.names, m.values = append(m.names, c.Name), append(m.values, v)
	case columns.Actual:
		record.Actual, err = m.number(cell)
	case columns.Stream:
		key := &m.keyValues[slices.Index(m.keys, c)]
		if *key, err = optionalName(cell); m.legacyHub && c.is("target") {
			*key = withoutHorizon(*key)
		}
	case roleVintage:
		record.Released, _, err = m.issued(cell)
	case columns.Round:
		err = m.takeRound(record, cell)
	case columns.Time:
		record.Time, err = m.time(cell)
	case columns.Horizon:
		record.Lane.Horizon, record.Lane.HasHorizon, err = m.whole(cell, "be a horizon")
	case columns.Quantile:
		record.Lane.Quantile, err = m.quantile(cell)
	case roleIssued:
		record.Issued, m.hasIssued, err = m.issued(cell)
	case roleModel:
		m.model, err = optionalName(cell)
	case columns.Losses, columns.Forecasts, columns.Experts:
		return m.takeList(c, cell)
	case roleWords:
		if spelling.HasDigit(cell.Text) && spelling.IsNumber(cell.Text) {
			err = fmt.Errorf("is a number, but line %d has %.24q: correct that line, or %s", c.census.wordLine, c.census.word, ignoreRemedy)
		}
	}
	return explain(cell, err)
}

// value reads an expert's value.
func (m *recordMaker) value(c *format.Cell) (float64, error) {
	forecast := m.live() || m.single[columns.Actual] != nil
	if forecast && m.options.Guarded {
		return m.anyNumber(c)
	}
	v, err := m.number(c)
	if forecast && err == errTooLarge {
		err = fmt.Errorf("%w, or have such forecasts set aside with --guard on", err)
	}
	return v, err
}

// takeRound numbers a date as a live stream does, by its microseconds since 1970.
func (m *recordMaker) takeRound(record *Record, cell *format.Cell) (err error) {
	if !m.datedRounds {
		record.Round, record.HasRound, err = m.whole(cell, "number a round")
		return err
	}
	t, err := m.time(cell)
	if record.HasRound = !t.IsZero(); record.HasRound {
		record.Round = stream.RoundAt(t)
	}
	if m.single[columns.Time] == nil {
		record.Time = t
	}
	return err
}

func (m *recordMaker) issued(c *format.Cell) (at int64, given bool, err error) {
	if m.issuedInRounds {
		return m.whole(c, "number a round")
	}
	t, err := m.time(c)
	return stream.RoundAt(t), !t.IsZero(), err
}

// takeList reads the list of values or of their names.
func (m *recordMaker) takeList(c *column, cell *format.Cell) error {
	if cell.Kind != format.List && !cell.IsMissing() {
		return explain(cell, errors.New("is not a list"))
	}
	for i := range cell.Items {
		item := &cell.Items[i]
		var err error
		if c.role == columns.Experts {
			var expert string
			expert, err = name(item)
			m.names = append(m.names, expert)
		} else {
			var v float64
			v, err = m.value(item)
			m.values = append(m.values, v)
		}
		if err != nil {
			return fmt.Errorf("item %d: %w", i+1, explain(item, err))
		}
	}
	for _, name := range cell.Names {
		m.names = append(m.names, spelling.Name(name))
	}
	return nil
}

// finish completes a record from all its cells. With an error, it may return the column at fault.
func (m *recordMaker) finish(record *Record) (*column, error) {
	if at, err := m.nameStream(); err != nil {
		return at, err
	}
	record.Stream = m.stream
	if c := m.single[roleModel]; c != nil && len(m.values) > 0 {
		switch {
		case math.IsNaN(m.values[0]) && m.model == "":
			m.values = m.values[:0]
		case m.model == "":
			return c, errors.New("the row has a value and no model: fill it in")
		case m.single[columns.Actual] == nil && columns.IsActual(m.model, m.options.Rolling): // a wide table was melted whole
			record.Actual, m.values = m.values[0], m.values[:0]
		default:
			if err := m.cutModel(record); err != nil {
				return c, err
			}
		}
	}
	if err := m.nameExperts(); err != nil {
		return m.single[columns.Experts], err
	}
	record.Experts, record.Values = m.named[:len(m.values)], m.values
	if c := m.single[roleIssued]; c != nil && !m.hasIssued && HasValue(m.values) {
		return c, errors.New("the row does not say when its forecasts were made: fill it in")
	}
	if m.hub {
		return m.single[roleIssued], m.finishHub(record)
	}
	return nil, nil
}

// HasValue reports whether some expert is awake.
func HasValue(values []float64) bool {
	return slices.ContainsFunc(values, func(v float64) bool { return !math.IsNaN(v) })
}

// nameStream makes m.stream the id of m.keyValues.
func (m *recordMaker) nameStream() (*column, error) {
	if slices.Equal(m.keyValues, m.joined) {
		return nil, nil
	}
	if i := slices.Index(m.keyValues, ""); i >= 0 {
		return m.keys[i], errors.New("the row has no stream: fill it in, or remove the row if it is not a round")
	}
	id := JoinKeys(m.keyValues)
	if len(id) > codec.MaxKeyBytes {
		return m.keys[0], fmt.Errorf("%.64q is longer than the %d bytes that a stream's id may have: shorten it, or name the streams by another column with --stream", id, codec.MaxKeyBytes)
	}
	m.stream = strings.Clone(id) // so that it does not keep its whole line alive
	m.joined = append(m.joined[:0], m.keyValues...)
	return nil, nil
}

// nameExperts makes m.named the names of m.values.
func (m *recordMaker) nameExperts() error {
	switch {
	case len(m.values) == 0:
		return nil
	case len(m.values) > codec.MaxExperts:
		return fmt.Errorf("the row has %d models, and a stream may have %d: if they are columns, choose fewer with --experts", len(m.values), codec.MaxExperts)
	case len(m.names) == 0:
		m.names = format.Positions(len(m.values))
	case len(m.names) != len(m.values):
		return fmt.Errorf("the row has %d names for %d values", len(m.names), len(m.values))
	}
	if slices.Equal(m.names, m.named) {
		return nil
	}
	seen := make(map[string]bool, len(m.names))
	for _, name := range m.names {
		switch {
		case name == "":
			return errors.New("a model has no name")
		case seen[name]:
			return fmt.Errorf("the model %.64q comes twice in the row", name)
		}
		seen[name] = true
	}
	m.named = slices.Clone(m.names)
	return nil
}
