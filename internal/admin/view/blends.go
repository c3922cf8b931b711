package view

import (
	"bufio"
	"encoding/csv"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// AppendBlend appends a blend as its JSON answer has it, with the models' values too.
func AppendBlend(dst []byte, key string, b *stream.Blend) []byte {
	dst = b.AppendJSON(dst, key)
	dst = append(dst[:len(dst)-1], `,"values":{`...) // in place of the closing brace
	for i, model := range b.Models {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(jsontext.AppendString(dst, model), ':')
		dst = jsontext.AppendNumber(dst, b.Values[i])
	}
	return append(dst, "}}"...)
}

// Parquet is a format that only a BlendWriter has.
const Parquet render.Format = "parquet"

// A BlendWriter prints one row for each blend, and holds few of them at a time.
type BlendWriter struct {
	Write func(key string, b *stream.Blend) error
	// Close must follow the last Write.
	Close func() error
}

// NewBlendWriter returns a writer of a table, CSV, JSON Lines or Parquet.
func NewBlendWriter(w io.Writer, format render.Format) BlendWriter {
	switch format {
	case render.JSONL:
		out := bufio.NewWriter(w)
		return BlendWriter{Close: out.Flush, Write: func(key string, b *stream.Blend) error {
			_, err := out.Write(append(AppendBlend(out.AvailableBuffer(), key, b), '\n'))
			return err
		}}
	case render.CSV:
		return newCSVWriter(w)
	case Parquet:
		const rowsInMemory = 50_000
		out := parquet.NewGenericWriter[blendRow](w, parquet.MaxRowsPerRowGroup(rowsInMemory), parquet.Compression(&parquet.Snappy))
		return BlendWriter{Close: out.Close, Write: func(key string, b *stream.Blend) error {
			_, err := out.Write([]blendRow{rowOf(key, b)})
			return err
		}}
	}
	out := render.NewBlends(w, format)
	return BlendWriter{Close: out.Flush, Write: func(key string, b *stream.Blend) error { return out.Write(key, b.Blend) }}
}

// blendRow has the columns of Parquet and CSV. A nil is a null.
type blendRow struct {
	Stream   string     `parquet:"stream,dict"`
	Round    int64      `parquet:"round"`
	Time     *time.Time `parquet:"time,optional,timestamp(microsecond)"`
	Horizon  *int64     `parquet:"horizon,optional"`
	Quantile *float64   `parquet:"quantile,optional"`
	Forecast *float64   `parquet:"forecast,optional"`
	Waiting  []string   `parquet:"waiting,list"`
	SetAside []string   `parquet:"set_aside,list"`
}

func rowOf(key string, b *stream.Blend) blendRow {
	lane := keyOf(b.Lane)
	row := blendRow{Stream: key, Round: b.Round, Horizon: lane.Horizon, Quantile: lane.Quantile, Waiting: b.Waiting, SetAside: b.SetAside}
	if !b.Time.IsZero() {
		row.Time = &b.Time
	}
	if !math.IsNaN(b.Forecast) {
		row.Forecast = &b.Forecast
	}
	return row
}

func newCSVWriter(w io.Writer) BlendWriter {
	out := csv.NewWriter(w)
	_ = out.Write([]string{"stream", "round", "time", "horizon", "quantile", "forecast", "waiting", "set_aside"}) // Close reports a failure.
	exact := func(x *float64) string {
		if x == nil {
			return ""
		}
		return string(jsontext.AppendNumber(nil, *x))
	}
	write := func(key string, b *stream.Blend) error {
		row := rowOf(key, b)
		var when, horizon string
		if row.Time != nil {
			when = row.Time.Format(time.RFC3339Nano)
		}
		if row.Horizon != nil {
			horizon = strconv.FormatInt(*row.Horizon, 10)
		}
		return out.Write([]string{
			render.Cell(key), strconv.FormatInt(row.Round, 10), when, horizon, exact(row.Quantile), exact(row.Forecast),
			render.Cell(strings.Join(row.Waiting, ", ")), render.Cell(strings.Join(row.SetAside, ", ")),
		})
	}
	return BlendWriter{Write: write, Close: func() error {
		out.Flush()
		return out.Error()
	}}
}
