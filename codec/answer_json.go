package codec

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// AppendJSON appends a stream's row as one JSON object, as the operator publishes
// it under --output-format json and as replay prints it.
func (w Weights) AppendJSON(dst []byte, stream string) []byte {
	dst = w.appendMixture(dst, stream)
	if w.HasMedian {
		dst = jsontext.AppendNumber(append(dst, `,"median":`...), w.Median)
	}
	dst = jsontext.AppendNumber(append(dst, `,"loss":`...), w.Loss)
	dst = jsontext.AppendNumber(append(dst, `,"forecast":`...), w.Forecast)
	dst = jsontext.AppendNumber(append(dst, `,"regret":`...), w.Regret)
	dst = jsontext.AppendNumber(append(dst, `,"bound":`...), w.Bound)
	return append(dst, '}')
}

// AppendJSON is as for Weights.
func (b Blend) AppendJSON(dst []byte, stream string) []byte {
	row := b.row()
	dst = appendNames(row.appendMixture(dst, stream), `,"waiting":`, b.Waiting)
	dst = append(dst, `,"forecast":`...)
	return append(jsontext.AppendNumber(dst, b.Forecast), '}')
}

// appendMixture writes what weights and blends share, and leaves the object open.
func (w *Weights) appendMixture(dst []byte, stream string) []byte {
	dst = jsontext.AppendString(append(dst, `{"stream":`...), stream)
	dst = strconv.AppendInt(append(dst, `,"round":`...), w.Round, 10)
	if !w.Time.IsZero() {
		dst = append(w.Time.UTC().AppendFormat(append(dst, `,"time":"`...), time.RFC3339Nano), '"')
	}
	if w.Lane.HasHorizon {
		dst = strconv.AppendInt(append(dst, `,"horizon":`...), w.Lane.Horizon, 10)
	}
	if w.Lane.Quantile != 0 {
		dst = jsontext.AppendNumber(append(dst, `,"quantile":`...), w.Lane.Quantile)
	}
	dst = append(dst, `,"weights":{`...)
	for i, name := range w.Experts {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = jsontext.AppendNumber(append(jsontext.AppendString(dst, name), ':'), w.Weights[i])
	}
	dst = append(dst, '}')
	if w.HasOffset {
		dst = jsontext.AppendNumber(append(dst, `,"offset":`...), w.Offset)
	}
	return appendNames(dst, `,"set_aside":`, w.SetAside)
}

// appendNames appends a key and its list, unless that is nil.
func appendNames(dst []byte, key string, names []string) []byte {
	if names == nil {
		return dst
	}
	dst = append(append(dst, key...), '[')
	for i, name := range names {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = jsontext.AppendString(dst, name)
	}
	return append(dst, ']')
}

// JSONSize is AnswerSize for an array of such objects.
func JSONSize(rows, experts, nameBytes int) int {
	const (
		perRow    = 200 + 9*jsontext.MaxNumberBytes + jsontext.MaxEscapeBytes*MaxKeyBytes
		perExpert = 7 + jsontext.MaxNumberBytes
	)
	return 1 + rows*perRow + experts*perExpert + 2*jsontext.MaxEscapeBytes*nameBytes
}

// objects yields a message's one object, or the items of its array.
func objects(message jsontext.Value, each func(jsontext.Value) error) error {
	if message.Kind() != jsontext.Array {
		return each(message)
	}
	for _, item := range message.Items() {
		if err := each(item); err != nil {
			return err
		}
	}
	return nil
}

func jsonAnswer(value []byte, kind layout) (rows []answerRow, err error) {
	if len(value) > MaxDecodedBytes {
		return nil, errDecodedSize
	}
	message, err := jsontext.Parse(value)
	if err != nil {
		return nil, err
	}
	live := false
	err = objects(message, func(object jsontext.Value) error {
		row, err := jsonAnswerRow(object, kind)
		rows, live = append(rows, row), live || row.Lane != Lane{}
		return err
	})
	if err == nil && len(rows) == 0 {
		err = errors.New("it has no rows")
	}
	for i := range rows {
		rows[i].Live = live // JSON does not show that a plain lane alone is live
	}
	return rows, err
}

// jsonNames never returns nil.
func jsonNames(list jsontext.Value) []string {
	names := []string{}
	if list.Kind() == jsontext.Array {
		for _, name := range list.Items() {
			names = append(names, string(name.Text()))
		}
	}
	return names
}

func jsonAnswerRow(object jsontext.Value, kind layout) (row answerRow, err error) {
	if object.Kind() != jsontext.Object {
		return row, errors.New("a row is no object")
	}
	row.Loss, row.Forecast, row.Regret, row.Bound = math.NaN(), math.NaN(), math.NaN(), math.NaN()
	var hasRound, hasWeights, hasRegret bool
	for key, v := range object.Items() {
		switch string(key.Text()) {
		case "round":
			row.Round, err = strconv.ParseInt(string(v), 10, 64)
			hasRound = true
		case "time":
			row.Time, err = time.Parse(time.RFC3339Nano, string(v.Text()))
		case "horizon":
			row.Lane.Horizon, err = strconv.ParseInt(string(v), 10, 64)
			row.Lane.HasHorizon = true
		case "quantile":
			if quantile := v.Float(); quantile > 0 {
				row.Lane.Quantile = quantile
			}
		case "weights":
			if hasWeights = v.Kind() == jsontext.Object; hasWeights {
				row.Experts, row.Weights.Weights = nil, nil
				for name, weight := range v.Items() {
					row.Experts = append(row.Experts, string(name.Text()))
					row.Weights.Weights = append(row.Weights.Weights, weight.Float())
				}
				if r := checkNames(row.Experts, ReasonBadValue); r != nil {
					err = errors.New(r.Detail)
				}
			}
		case "set_aside":
			row.SetAside = jsonNames(v)
		case "waiting":
			row.waiting = jsonNames(v)
		case "median":
			row.Median, row.HasMedian = v.Float(), true
		case "offset":
			row.Offset, row.HasOffset = v.Float(), true
		case "loss":
			row.Loss = v.Float()
		case "forecast":
			row.Forecast = v.Float()
		case "regret":
			row.Regret, hasRegret = v.Float(), true
		case "bound":
			row.Bound = v.Float()
		}
		if err != nil {
			return row, fmt.Errorf("key %s: %w", key, err)
		}
	}
	if !hasRound || !hasWeights || hasRegret == (kind == ofBlends) {
		return row, errors.New(`a row lacks "round" or "weights", or is of the other kind: only weights have "regret"`)
	}
	return row, nil
}
