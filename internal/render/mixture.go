package render

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// A mixture is what a row of weights and a blend have in common.
type mixture struct {
	round     int64
	time      time.Time
	lane      codec.Lane
	experts   []string
	weights   []float64
	offset    float64
	hasOffset bool
	setAside  []string
	rolling   string // the CSV cell that only a rolling stream has
	remark    string // for the end of a table's row
}

// cells returns the first cells of a table's row. The lane goes with the
// stream, so that streams of every kind fit under one header.
func (m *mixture) cells(key string) []string {
	name := Clip(key, 64)
	if m.lane.HasHorizon {
		name += " h=" + strconv.FormatInt(m.lane.Horizon, 10)
	}
	if m.lane.Quantile != 0 {
		name += " q=" + exact(m.lane.Quantile)
	}
	round := strconv.FormatInt(m.round, 10)
	if !m.time.IsZero() && m.round == stream.RoundAt(m.time) { // a live round that its time names
		round = "-"
	}
	return []string{name, round, Time(m.time)}
}

func (m *mixture) top() string {
	text := TopWeights(m.experts, m.weights, 3)
	if m.remark != "" {
		text += "; " + m.remark
	}
	if m.hasOffset {
		text += "; offset " + Number(m.offset)
	}
	if len(m.setAside) > 0 {
		text += "; set aside: " + Clip(strings.Join(m.setAside, ", "), 64)
	}
	return strings.TrimPrefix(text, "; ")
}

// writeCSV writes a record for each expert, or one if there is none.
func (m *mixture) writeCSV(p *printer, has extras, stream string, figures ...string) error {
	var when, horizon, quantile, offset string
	if !m.time.IsZero() {
		when = m.time.UTC().Format(time.RFC3339Nano)
	}
	if m.lane.HasHorizon {
		horizon = strconv.FormatInt(m.lane.Horizon, 10)
	}
	if m.lane.Quantile != 0 {
		quantile = exact(m.lane.Quantile)
	}
	if m.hasOffset {
		offset = exact(m.offset)
	}
	record := append([]string{Cell(stream), strconv.FormatInt(m.round, 10), when, "", ""}, figures...)
	setAside := len(extras{lane: has.lane, offset: has.offset}.append(slices.Clip(record), "", "", "", "", ""))
	record = has.append(record, horizon, quantile, offset, "", m.rolling)
	if len(m.experts)+len(m.setAside) == 0 {
		return p.record(record...)
	}
	experts := slices.Clip(m.experts)
	for _, name := range m.setAside {
		if !slices.Contains(m.experts, name) {
			experts = append(experts, name)
		}
	}
	for i, name := range experts {
		const expert, weight = 3, 4
		record[expert], record[weight] = Cell(name), "0"
		if i < len(m.weights) {
			record[weight] = exact(m.weights[i])
		}
		if has.setAside && m.setAside != nil {
			record[setAside] = strconv.FormatBool(slices.Contains(m.setAside, name))
		}
		if err := p.record(record...); err != nil {
			return err
		}
	}
	return nil
}

// exact writes x for CSV with every digit, and nothing for NaN.
func exact(x float64) string {
	if math.IsNaN(x) {
		return ""
	}
	return string(jsontext.AppendNumber(nil, x))
}
