package codec

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"sync"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
	"github.com/squintstream/squintstream/internal/wire/memo"
)

// answerPlan says where the columns are in output messages of one schema. They
// are found by name, so that more can be added without a new format.
type answerPlan struct {
	schema *arrowsafe.Schema
	column [outCount]int
}

var answerPlans = memo.New[*answerPlan](256 << 10)

func answerPlanFor(schemaBytes []byte) (*answerPlan, error) {
	if p, ok := answerPlans.Get(schemaBytes); ok {
		return p, nil
	}
	schema, err := arrowsafe.ParseSchema(schemaBytes)
	if err != nil {
		return nil, err
	}
	format, _ := schema.Metadata.GetValue(formatKey)
	if version, _ := strconv.Atoi(format); version > weightsFormat {
		return nil, fmt.Errorf("format %d was %w", version, ErrNewerFormat)
	} else if version != weightsFormat {
		return nil, fmt.Errorf("its schema does not have %s = %d", formatKey, weightsFormat)
	}
	p := &answerPlan{schema: schema}
	for i, want := range outFields {
		p.column[i] = slices.IndexFunc(schema.Fields, func(f arrowsafe.Field) bool {
			return f.Name == want.Name && arrow.TypeEqual(f.Type, want.Type)
		})
	}
	answerPlans.Put(schemaBytes, p, schema.Size)
	return p, nil
}

// holds returns an error unless the messages are of this kind: 0 or ofBlends.
func (p *answerPlan) holds(kind layout) error {
	for _, column := range forms[kind]().columns {
		if p.column[column] == absent {
			return fmt.Errorf("it has no column %q of type %v", outFields[column].Name, outFields[column].Type)
		}
	}
	if kind == ofBlends && p.column[outRegret] != absent {
		return errors.New("it holds weights")
	}
	return nil
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// DecodeWeights decodes the value of an output message, in Arrow or JSON. It
// is as careful as a Decoder, and safe for concurrent use. The result does not
// refer to value.
func DecodeWeights(value []byte) ([]Weights, error) {
	rows, err := decodeAnswer(value, 0, "weights")
	if err != nil {
		return nil, err
	}
	weights := make([]Weights, len(rows))
	for i := range rows {
		weights[i] = rows[i].Weights
	}
	return weights, nil
}

// DecodeBlends is DecodeWeights for a message on the blends topic.
func DecodeBlends(value []byte) ([]Blend, error) {
	rows, err := decodeAnswer(value, ofBlends, "blends")
	if err != nil {
		return nil, err
	}
	blends := make([]Blend, len(rows))
	for i := range rows {
		blends[i] = rows[i].blend()
	}
	return blends, nil
}

func decodeAnswer(value []byte, kind layout, what string) ([]answerRow, error) {
	s := scratches.Get().(*scratch)
	decode := s.answer
	if jsontext.Starts(value) {
		decode = jsonAnswer
	}
	rows, err := decode(value, kind)
	s.values = nil // the caller's now
	s.finish()
	scratches.Put(s)
	if r, ok := errors.AsType[*Rejection](err); ok {
		err = errors.New(r.Detail)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the message as %s: %w", what, err)
	}
	return rows, nil
}

func (s *scratch) answer(value []byte, kind layout) ([]answerRow, error) {
	// The operator publishes at most MaxDecodedBytes at once, and a decoded
	// weight with its name is charged twice what it takes in a message.
	s.left = 2 * MaxDecodedBytes
	schema, err := s.reader.Start(value, s.left)
	if err != nil {
		return nil, err
	}
	p, err := answerPlanFor(schema)
	if err == nil {
		err = p.holds(kind)
	}
	if err != nil {
		return nil, err
	}
	if err := s.reader.Use(p.schema); err != nil {
		return nil, err
	}
	var rows []answerRow
	for {
		batch, err := s.reader.Next()
		switch {
		case err == io.EOF && len(rows) == 0:
			return nil, errors.New("it has no rows")
		case err == io.EOF:
			return rows, nil
		case err != nil:
			return nil, err
		}
		if err := s.spend(batch.Rows * rowBytes); err != nil {
			return nil, err
		}
		rows = slices.Grow(rows, batch.Rows)
		for i := range batch.Rows {
			row, err := s.answerRow(p, batch.Columns, i)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
	}
}

func (s *scratch) answerRow(p *answerPlan, columns []arrowsafe.Column, i int) (row answerRow, err error) {
	var (
		errs           [outCount]error
		hasRound       bool
		names, weights arrowsafe.Items
	)
	has := func(out int) bool { return p.column[out] != absent }
	column := func(out int) *arrowsafe.Column { return &columns[p.column[out]] }
	float := func(out int) (x float64) {
		if x = math.NaN(); has(out) {
			x, errs[out] = column(out).Float(i)
		}
		return x
	}
	row.Round, hasRound, errs[outRound] = column(outRound).Int(i)
	row.Time, errs[outTime] = column(outTime).Time(i)
	names, errs[outExperts] = column(outExperts).List(i)
	weights, errs[outWeights] = column(outWeights).List(i)
	row.Loss, row.Forecast, row.Regret, row.Bound = float(outLoss), float(outForecast), float(outRegret), float(outBound)
	if row.Live = has(outHorizon); row.Live {
		row.Lane.Horizon, row.Lane.HasHorizon, errs[outHorizon] = column(outHorizon).Int(i)
		if quantile := float(outQuantile); quantile > 0 {
			row.Lane.Quantile = quantile
		}
	}
	if row.HasOffset = has(outOffset); row.HasOffset {
		row.Offset = float(outOffset)
	}
	if has(outMedian) {
		row.Median, row.HasMedian = float(outMedian), true
	}
	if has(outSetAside) {
		row.SetAside, errs[outSetAside] = s.nameList(column(outSetAside), i)
	}
	if has(outWaiting) {
		row.waiting, errs[outWaiting] = s.nameList(column(outWaiting), i)
	}
	for _, err := range errs {
		if err != nil {
			return row, err
		}
	}
	if !hasRound || names.Len != weights.Len {
		return row, errors.New("a row lacks its round, or a weight for each model")
	}
	if row.Experts, err = s.names(names); err != nil {
		return row, err
	}
	if row.Weights.Weights, err = s.floats(weights.Len); err != nil {
		return row, err
	}
	return row, weights.Floats(row.Weights.Weights)
}

// nameList reads a row's list of names, which is empty and not nil if it has none.
func (s *scratch) nameList(column *arrowsafe.Column, i int) ([]string, error) {
	items, err := column.List(i)
	if err != nil || items.Len == 0 {
		return []string{}, err
	}
	return s.names(items)
}
