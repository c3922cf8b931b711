package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/memo"
)

// minWideRows is about where naming each expert once, in a column of its own,
// takes fewer bytes than naming it in every row.
const minWideRows = 16

var (
	timeType      = &arrow.TimestampType{Unit: arrow.Microsecond, TimeZone: "UTC"}
	floatListType = arrow.ListOf(arrow.PrimitiveTypes.Float64)
	textListType  = arrow.ListOf(arrow.BinaryTypes.String)
)

// AppendInput appends the value of an input message to dst, in whichever shape
// is smaller. A row whose Experts is nil has the default names "0", "1" and so
// on. It fails only for input that cannot be written; whether the operator
// will accept the message is for a Decoder to say.
func AppendInput(dst []byte, in Input) ([]byte, error) {
	shape, err := shapeFor(in)
	if err != nil {
		return dst, err
	}
	rows, n := in.Rows, len(in.Rows)
	w := shape.template().Start(dst, n)
	if shape.round {
		w.Nullable(n, func(i int) (uint64, bool) { return uint64(rows[i].Round), rows[i].HasRound })
	}
	if shape.time {
		w.Nullable(n, func(i int) (uint64, bool) { return timeBits(rows[i].Time) })
	}
	if shape.actual {
		w.Nullable(n, func(i int) (uint64, bool) { return floatBits(rows[i].Actual) })
	}
	if shape.horizon {
		w.Nullable(n, func(i int) (uint64, bool) { return rows[i].Lane.horizonBits() })
	}
	if shape.quantile {
		w.Nullable(n, func(i int) (uint64, bool) { return rows[i].Lane.quantileBits() })
	}
	if shape.issued != 0 {
		w.Nullable(n, func(i int) (uint64, bool) { return uint64(rows[i].Issued.At), rows[i].Issued.Unit != 0 })
	}
	if shape.names {
		w.TextLists(n, func(i int) []string { return rows[i].names() })
	}
	if shape.wide == nil {
		w.FloatLists(n, func(i int) []float64 { return rows[i].Values })
	}
	for expert := range shape.wide {
		column := w.Values(n)
		for i := range rows {
			binary.LittleEndian.PutUint64(column[8*i:], math.Float64bits(rows[i].Values[expert]))
		}
	}
	out := w.Finish()
	if len(out)-len(dst) > math.MaxInt32 {
		return dst, errors.New("the input is too large for one Arrow batch")
	}
	return out, nil
}

func timeBits(t time.Time) (uint64, bool) { return uint64(t.UnixMicro()), !t.IsZero() }
func floatBits(f float64) (uint64, bool)  { return math.Float64bits(f), !math.IsNaN(f) }

func (l Lane) horizonBits() (uint64, bool)  { return uint64(l.Horizon), l.HasHorizon }
func (l Lane) quantileBits() (uint64, bool) { return math.Float64bits(l.Quantile), l.Quantile != 0 }

func (r *Row) names() []string {
	if r.Experts == nil {
		return defaultNames(len(r.Values))
	}
	return r.Experts
}

// inputShape says which columns a message needs.
type inputShape struct {
	round, time, actual, horizon, quantile bool
	forecasts, names                       bool
	issued                                 StampUnit // 0 if there is no such column
	wide                                   []string  // the experts' columns, or nil for a list
}

func shapeFor(in Input) (inputShape, error) {
	shape := inputShape{forecasts: in.Forecasts || in.Live, actual: in.Forecasts && !in.Live}
	if len(in.Rows) == 0 {
		return shape, errors.New("the input has no rows")
	}
	wide := len(in.Rows) >= minWideRows
	for i := range in.Rows {
		row := &in.Rows[i]
		if len(row.Values) > MaxExperts {
			return shape, fmt.Errorf("row %d: %s", i+1, tooManyExperts(len(row.Values)).Detail)
		}
		names := row.names()
		if len(names) != len(row.Values) {
			return shape, fmt.Errorf("row %d has %d names for %d values", i+1, len(names), len(row.Values))
		}
		if err := arrowsafe.CheckTime(row.Time); err != nil {
			return shape, fmt.Errorf("row %d: the time %w", i+1, err)
		}
		if row.Lane != (Lane{}) && !in.Live {
			return shape, fmt.Errorf("row %d has a horizon or a quantile, which only live input has", i+1)
		}
		if unit := row.Issued.Unit; unit != 0 {
			if !in.Live || unit > StampMicros || shape.issued != 0 && shape.issued != unit {
				return shape, fmt.Errorf("row %d: only live input can say when it was issued, and all its rows must give a round or all a time", i+1)
			}
			shape.issued = unit
		}
		shape.actual = shape.actual || in.Live && !math.IsNaN(row.Actual)
		shape.horizon = shape.horizon || row.Lane.HasHorizon
		shape.quantile = shape.quantile || row.Lane.Quantile != 0
		shape.round = shape.round || row.HasRound
		shape.time = shape.time || !row.Time.IsZero()
		shape.names = shape.names || !sameNames(names, defaultNames(len(names)))
		wide = wide && sameNames(names, in.Rows[0].names())
	}
	first := in.Rows[0].names()
	if in.Live && shape.actual && !slices.ContainsFunc(in.Rows, func(r Row) bool { return len(r.Values) > 0 }) {
		shape.wide = []string{} // actuals alone
		return shape, nil
	}
	// Without an actual, wide forecasts would pass for losses in a stream that is not live.
	wide = wide && shape.actual == shape.forecasts && !shape.horizon && !shape.quantile && shape.issued == 0
	if wide && shape.names && !slices.ContainsFunc(first, func(name string) bool { return !shape.canNameColumn(name) }) {
		shape.names, shape.wide = false, first
	}
	return shape, nil
}

// canNameColumn reports whether a numeric column of this name is an expert in any stream
// that the message could be for.
func (s inputShape) canNameColumn(name string) bool {
	return columns.IsExpert(name, s.forecasts) && (!s.forecasts || !columns.MeansMore(name))
}

func sameNames(a, b []string) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

var inputTemplates = memo.New[*arrowsafe.Template](8 << 20)

func (s inputShape) template() *arrowsafe.Template {
	key := make([]byte, 9, 1024)
	key[8] = byte(s.issued)
	for i, has := range [...]bool{s.round, s.time, s.actual, s.horizon, s.quantile, s.forecasts, s.names, s.wide == nil} {
		if has {
			key[i] = 1
		}
	}
	for _, name := range s.wide {
		key = append(binary.AppendUvarint(key, uint64(len(name))), name...)
	}
	template, ok := inputTemplates.Get(key)
	if !ok {
		template = arrowsafe.NewTemplate(s.schema())
		inputTemplates.Put(key, template, template.Overhead())
	}
	return template
}

// schema has the columns in the order in which AppendInput writes them.
func (s inputShape) schema() *arrow.Schema {
	var fields []arrow.Field
	add := func(needed bool, r role, typ arrow.DataType) {
		if needed {
			fields = append(fields, arrow.Field{Name: inputColumns[r].name, Type: typ, Nullable: true})
		}
	}
	add(s.round, roleRound, arrow.PrimitiveTypes.Int64)
	add(s.time, roleTime, timeType)
	add(s.actual, roleActual, arrow.PrimitiveTypes.Float64)
	add(s.horizon, roleHorizon, arrow.PrimitiveTypes.Int64)
	add(s.quantile, roleQuantile, arrow.PrimitiveTypes.Float64)
	add(s.issued == StampRound, roleIssued, arrow.PrimitiveTypes.Int64)
	add(s.issued == StampMicros, roleIssued, timeType)
	add(s.names, roleExperts, textListType)
	add(s.wide == nil && s.forecasts, roleForecasts, floatListType)
	add(s.wide == nil && !s.forecasts, roleLosses, floatListType)
	for _, name := range s.wide {
		fields = append(fields, arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Float64})
	}
	return arrow.NewSchema(fields, nil)
}
