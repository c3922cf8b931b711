package codec

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// Decoder reads input messages, and allocates nothing for a message that is
// like earlier ones. The zero value is ready to use, by one goroutine at a time.
type Decoder struct {
	scratch
	rows   []Row
	frame  columns.Frame       // of the message in hand
	models map[string][]string // likewise: each of a long table's names, in a slice of its own

	// Live reads messages as a live stream does: the values are forecasts, the
	// actual may come apart from them, and horizon and quantile name a lane.
	Live bool
	// Rolling, which implies Live, also reads the column issued, and forecasters' frames.
	Rolling bool
	// Ignore names columns to leave out. A model's intervals go with it.
	Ignore []string
	// Guarded lets forecasts beyond MaxValue through, for the guard to set aside.
	Guarded bool
	// MaxBytes, unless 0, takes the place of MaxDecodedBytes if it is less.
	MaxBytes int
}

// Input decodes the value of a message whose key is stream. The result is valid
// until the next call, but its names may be kept for good; none of it refers to
// value. Every error is a *Rejection.
func (d *Decoder) Input(stream string, value []byte) (Input, error) {
	if len(value) > MaxMessageBytes {
		return Input{}, Reject(ReasonTooLarge, "the message has %d bytes and the limit is %d MiB; send fewer rows in each message", len(value), MaxMessageBytes>>20)
	}
	clear(d.rows)
	room := min(cmp.Or(d.MaxBytes, MaxDecodedBytes), MaxDecodedBytes)
	d.rows, d.left = d.rows[:0], room
	forecasts, err := d.decode(stream, value)
	in := Input{Forecasts: forecasts, Live: d.reading().live}
	if err == nil && d.Rolling {
		in.Places, err = d.unfold(d.frame)
	}
	in.Rows, d.frame, d.models = d.rows, columns.Frame{}, nil
	d.finish()
	if cap(d.rows)*rowBytes > keptBytes || room-d.left > 4*keptBytes {
		d.rows = nil
	}
	if err != nil {
		return Input{}, rejectionFor(err)
	}
	return in, nil
}

func (d *Decoder) reading() reading {
	return reading{live: d.Live || d.Rolling, rolling: d.Rolling, ignore: d.Ignore}
}

// registryBytes is the length of what Schema Registry's serializers put first: a zero,
// and a schema's number. No Arrow or JSON starts with two zeros.
const registryBytes = 5

func (d *Decoder) decode(stream string, value []byte) (forecasts bool, err error) {
	if len(value) > registryBytes && value[0] == 0 && value[1] == 0 {
		if value = value[registryBytes:]; !jsontext.Starts(value) {
			return false, Reject(ReasonBadArrow, "the value starts with Schema Registry's five bytes, and what follows is not JSON, so it may be Avro or Protobuf, "+
				"which cannot be read; write JSON, as Connect's JsonConverter and ksqlDB's formats JSON and JSON_SR do")
		}
	}
	if jsontext.Starts(value) {
		return d.decodeJSON(stream, value)
	}
	schema, err := d.reader.Start(value, d.left)
	if err != nil {
		return false, err
	}
	p, err := planFor(schema, d.reading())
	if err != nil {
		return false, err
	}
	for err = d.reader.Use(p.schema); err == nil; {
		var batch arrowsafe.Batch
		if batch, err = d.reader.Next(); err == nil {
			err = d.batch(p, batch, stream)
		}
	}
	switch {
	case err != io.EOF:
		return false, err
	case len(d.rows) == 0:
		return false, Reject(ReasonBadArrow, "the message has no rows; write at least one, and close the Arrow writer before taking its bytes")
	}
	if p.ranged != absent && p.schema.Range.Len == int64(len(d.rows)) {
		d.applyRange(p)
	}
	d.frame = p.frame
	return p.forecasts(), nil
}

// applyRange gives the rows the index that pandas stored in no column.
func (d *Decoder) applyRange(p *plan) {
	for i := range d.rows {
		if row, n := &d.rows[i], p.schema.Range.At(i); p.ranged == roleRound {
			row.Round, row.HasRound = n, true
		} else {
			row.Lane.Horizon, row.Lane.HasHorizon = n, true
		}
	}
}

// batch appends a batch's rows.
func (d *Decoder) batch(p *plan, batch arrowsafe.Batch, stream string) error {
	if err := d.spend(batch.Rows * rowBytes); err != nil {
		return err
	}
	// The wide shape is turned from columns into rows at once.
	width := len(p.wide)
	wide, err := d.floats(batch.Rows * width)
	if err != nil || batch.Rows == 0 {
		return err
	}
	for expert, column := range p.wide {
		if err := batch.Columns[column].Floats(wide[expert:], batch.Rows, width); err != nil {
			return fmt.Errorf("column %.64q: %w", p.names[expert], err)
		}
	}

	d.makeRoom(batch.Rows)
	for i := range batch.Rows {
		d.rows = append(d.rows, Row{Experts: p.names, Values: wide[i*width : (i+1)*width : (i+1)*width], Actual: math.NaN()})
		if column, err := d.row(p, batch.Columns, i, stream); err != nil {
			r := rejectionFor(err)
			return Reject(r.Reason, "row %d, column %.64q: %s", len(d.rows), p.schema.Fields[column].Name, r.Detail)
		}
	}
	return nil
}

// makeRoom makes room for so many more rows, in one allocation. Unless the compiler
// optimises it, slices.Grow makes two, and a hostile message can ask for many megabytes.
func (d *Decoder) makeRoom(rows int) {
	if need := len(d.rows) + rows; need > cap(d.rows) {
		d.rows = append(make([]Row, 0, max(need, cap(d.rows)*5/4)), d.rows...)
	}
}

// row completes the last row from position i of the columns. With an error, it
// returns the column at fault.
func (d *Decoder) row(p *plan, columns []arrowsafe.Column, i int, stream string) (column int, err error) {
	row := &d.rows[len(d.rows)-1]
	if column = p.column[roleStream]; column != absent {
		if err = checkStream(&columns[column], &p.schema.Fields[column], i, stream); err != nil {
			return column, err
		}
	}
	if column = p.column[roleRound]; column != absent {
		if row.Round, row.HasRound, err = columns[column].Int(i); err != nil {
			return column, withRemedy(err, "number rounds with integers")
		}
	}
	if column = p.column[roleTime]; column != absent {
		if row.Time, err = columns[column].Time(i); err != nil && (!p.timeFound || !errors.Is(err, arrowsafe.ErrValue)) {
			return column, withRemedy(err, "check the column's time unit")
		}
	}
	if column = p.column[roleActual]; column != absent {
		if row.Actual, err = columns[column].Float(i); err != nil {
			return column, err
		}
		if math.Abs(row.Actual) > MaxValue {
			return column, valueTooLarge("the actual", row.Actual)
		}
	}
	if p.live {
		if column, err = readLane(p, columns, i, &row.Lane); err != nil {
			return column, err
		}
	}
	if p.rolling {
		if column, err = d.readFrame(p, columns, i, row); err != nil {
			return column, err
		}
	}
	if p.list != absent {
		if column, err = d.lists(p, columns, i, row); err != nil {
			return column, err
		}
	}
	if d.Guarded && p.forecasts() {
		return absent, nil
	}
	for expert, value := range row.Values {
		if math.Abs(value) > MaxValue {
			if column = p.list; column == absent {
				column = p.wide[expert]
			}
			return column, valueTooLarge(fmt.Sprintf("the value of model %.64q", row.Experts[expert]), value)
		}
	}
	return absent, nil
}

func readLane(p *plan, columns []arrowsafe.Column, i int, lane *Lane) (column int, err error) {
	if column = p.column[roleHorizon]; column != absent {
		if lane.Horizon, lane.HasHorizon, err = columns[column].Int(i); err != nil {
			return column, withRemedy(err, "count horizons in whole steps")
		}
	}
	if column = p.column[roleQuantile]; column != absent {
		quantile, err := columns[column].Float(i)
		if err == nil {
			err = lane.setQuantile(quantile)
		}
		return column, err
	}
	return absent, nil
}

// readFrame reads the columns that only a rolling stream has.
func (d *Decoder) readFrame(p *plan, columns []arrowsafe.Column, i int, row *Row) (column int, err error) {
	const remedy = "give a timestamp, a date or the number of a round"
	if column = p.column[roleIssued]; column != absent {
		if row.Issued, err = readStamp(&columns[column], p.schema.Fields[column].Kind, i); err != nil {
			return column, withRemedy(err, remedy)
		}
	}
	if column = p.column[roleStep]; column != absent {
		step, err := readStamp(&columns[column], p.schema.Fields[column].Kind, i)
		if err = cmp.Or(err, row.setStep(step)); err != nil {
			return column, withRemedy(err, remedy)
		}
	}
	if column = p.column[roleModel]; column != absent {
		model, _, err := columns[column].Text(i)
		return column, cmp.Or(err, d.setModel(row, model))
	}
	return absent, nil
}

// lists reads a row's values and names in the list shape.
func (d *Decoder) lists(p *plan, columns []arrowsafe.Column, i int, row *Row) (column int, err error) {
	values, err := columns[p.list].List(i)
	if err != nil || values.Column == nil {
		return p.list, err
	}
	if values.Len > MaxExperts {
		return p.list, tooManyExperts(values.Len)
	}
	if row.Values, err = d.floats(values.Len); err != nil {
		return p.list, err
	}
	if err = values.Floats(row.Values); err != nil {
		return p.list, err
	}

	var names arrowsafe.Items
	if column = p.column[roleExperts]; column != absent {
		if names, err = columns[column].List(i); err != nil {
			return column, err
		}
	}
	switch {
	case names.Column == nil:
		row.Experts = defaultNames(values.Len)
	case names.Len != values.Len:
		err = Reject(ReasonBadValue, "there are %d names for %d values; give one name for each value", names.Len, values.Len)
	default:
		row.Experts, err = d.names(names)
	}
	return column, withRemedy(err, "name every model")
}

// checkStream compares a stream column with the key. A null says nothing, and
// an integer stands for its digits.
func checkStream(column *arrowsafe.Column, field *arrowsafe.Field, i int, key string) (err error) {
	var (
		text   []byte
		ok     bool
		digits [36]byte
	)
	if field.Kind == arrowsafe.Number {
		var n int64
		n, ok, err = column.Int(i)
		text = strconv.AppendInt(digits[:0], n, 10)
	} else if text, ok, err = column.Text(i); ok && field.UUID {
		text = arrowsafe.AppendUUID(digits[:0], text)
	}
	if ok && string(text) != key {
		return wrongStream(text, key)
	}
	return withRemedy(err, "make the column a string that equals the key")
}

func valueTooLarge(what string, value float64) *Rejection {
	return Reject(ReasonBadValue, "%s is %g, and the limit is ±%g; rescale it, or send null or NaN if there is no value", what, value, MaxValue)
}

// withRemedy turns an unusable value's error into a rejection.
func withRemedy(err error, remedy string) error {
	if err != nil && errors.Is(err, arrowsafe.ErrValue) {
		return Reject(ReasonBadValue, "%v; %s", err, remedy)
	}
	return err
}

func rejectionFor(err error) *Rejection {
	if r, ok := errors.AsType[*Rejection](err); ok {
		return r
	}
	if errors.Is(err, arrowsafe.ErrTooLarge) {
		return Reject(ReasonTooLarge, "%v; send fewer rows or columns in each message", err)
	}
	return Reject(ReasonBadArrow, "%v; send one whole Arrow IPC stream or file as the value, or JSON", err)
}
