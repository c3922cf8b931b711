package render

import (
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// Rounds prints the weights of streams, round by round.
type Rounds struct {
	*printer
	has extras // the CSV columns, which the first row settles
}

// extras says which of the CSV columns that only some streams have are there.
// They come last, so that the others keep their places. A rolling stream's own is
// the median in weights, and waiting in blends.
type extras struct{ lane, offset, setAside, rolling bool }

func (e extras) append(record []string, horizon, quantile, offset, setAside, rolling string) []string {
	if e.lane {
		record = append(record, horizon, quantile)
	}
	if e.offset {
		record = append(record, offset)
	}
	if e.setAside {
		record = append(record, setAside)
	}
	if e.rolling {
		record = append(record, rolling)
	}
	return record
}

// NewRounds returns a printer of rounds. Call Flush to see them.
//
// CSV has a row for each round and expert, not a column for each expert: the
// header is written long before the last expert has joined.
func NewRounds(w io.Writer, format Format) *Rounds {
	return &Rounds{printer: newPrinter(w, format,
		[]string{"stream", "round", "time", "expert", "weight", "loss", "forecast", "regret", "bound"},
		[]Column{
			{Title: "STREAM", Width: 12},
			{Title: "ROUND", Right: true, Width: 6},
			{Title: "TIME"},
			{Title: "LOSS", Right: true, Width: 9},
			{Title: "FORECAST", Right: true},
			{Title: "REGRET", Right: true, Width: 9},
			{Title: "BOUND", Right: true, Width: 8},
			{Title: "TOP WEIGHTS"},
		})}
}

// Write prints one round of a stream, or of one of its lanes.
func (p *Rounds) Write(stream string, r codec.Weights) error {
	m := mixture{round: r.Round, time: r.Time, lane: r.Lane, experts: r.Experts, weights: r.Weights, offset: r.Offset, hasOffset: r.HasOffset, setAside: r.SetAside}
	if r.HasMedian {
		m.rolling, m.remark = exact(r.Median), "their median "+Percent(r.Median)
	}
	switch p.format {
	case JSONL:
		return p.line(r.AppendJSON(p.out.AvailableBuffer(), stream))
	case CSV:
		if p.fields != nil {
			p.has = extras{r.Live, r.HasOffset, r.SetAside != nil, r.HasMedian}
			p.fields = p.has.append(p.fields, "horizon", "quantile", "offset", "set_aside", "median")
		}
		// A weight of 0 tells who was set aside, but nothing stands in for these.
		if r.Lane != (codec.Lane{}) && !p.has.lane || r.HasOffset && !p.has.offset {
			return fmt.Errorf("stream %.64q has lanes or an offset, and the CSV began without their columns; "+
				"print one stream with --key, or use --format jsonl", stream)
		}
		return m.writeCSV(p.printer, p.has, stream, exact(r.Loss), exact(r.Forecast), exact(r.Regret), exact(r.Bound))
	default:
		return p.row(append(m.cells(stream), Number(r.Loss), Number(r.Forecast), Number(r.Regret), Number(r.Bound), m.top())...)
	}
}

// Deleted prints that a stream was deleted. In CSV that is a row with no round.
func (p *Rounds) Deleted(stream string) error {
	switch p.format {
	case JSONL:
		return p.line(append(jsontext.AppendString([]byte(`{"stream":`), stream), `,"deleted":true}`...))
	case CSV:
		return p.record(p.has.append([]string{Cell(stream), "", "", "", "", "", "", "", ""}, "", "", "", "", "")...)
	default:
		return p.row(Clip(stream, 64), "-", "-", "-", "-", "-", "-", "(stream deleted)")
	}
}

// Blends prints the blended forecasts of live streams.
type Blends struct {
	*printer
	hasWaiting bool // whether the CSV has that column, which the first row settles
}

// NewBlends returns a printer of blends. Call Flush to see them.
func NewBlends(w io.Writer, format Format) *Blends {
	return &Blends{printer: newPrinter(w, format,
		[]string{"stream", "round", "time", "expert", "weight", "forecast", "horizon", "quantile", "offset", "set_aside"},
		[]Column{
			{Title: "STREAM", Width: 12},
			{Title: "ROUND", Right: true, Width: 6},
			{Title: "TIME"},
			{Title: "FORECAST", Right: true},
			{Title: "TOP WEIGHTS"},
		})}
}

// Write prints the blend for one round and lane of a stream.
func (p *Blends) Write(stream string, b codec.Blend) error {
	m := mixture{round: b.Round, time: b.Time, lane: b.Lane, experts: b.Experts, weights: b.Weights, offset: b.Offset, hasOffset: b.HasOffset, setAside: b.SetAside}
	if waiting := strings.Join(b.Waiting, ", "); waiting != "" {
		m.rolling, m.remark = Cell(waiting), "waiting for "+Clip(waiting, 64)
	}
	if math.IsNaN(b.Forecast) && len(b.SetAside) == 0 {
		m.remark = "(withdrawn)"
	}
	switch p.format {
	case JSONL:
		return p.line(b.AppendJSON(p.out.AvailableBuffer(), stream))
	case CSV:
		if p.fields != nil && b.Waiting != nil && !p.hasWaiting {
			p.fields, p.hasWaiting = append(p.fields, "waiting"), true
		}
		return m.writeCSV(p.printer, extras{true, true, true, p.hasWaiting}, stream, exact(b.Forecast))
	default:
		return p.row(append(m.cells(stream), Number(b.Forecast), m.top())...)
	}
}
