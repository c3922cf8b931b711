// Package arrowtest writes Arrow messages for tests, with the Arrow library
// alone, so that they owe nothing to the code under test.
package arrowtest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
)

// Types that most tests need.
var (
	Int    = arrow.PrimitiveTypes.Int64
	Float  = arrow.PrimitiveTypes.Float64
	Text   = arrow.BinaryTypes.String
	Floats = arrow.ListOf(Float)
	Texts  = arrow.ListOf(Text)
)

// Column is a named array.
type Column struct {
	Name  string
	Array arrow.Array
}

// Col returns a column whose values are the items of a JSON array, given without
// its brackets.
func Col(name string, typ arrow.DataType, items string) Column {
	values, _, err := array.FromJSON(memory.DefaultAllocator, typ, strings.NewReader("["+items+"]"), array.WithUseNumber())
	check(err)
	return Column{name, values}
}

// Record returns a batch of columns.
func Record(columns ...Column) arrow.Record {
	fields, arrays := make([]arrow.Field, len(columns)), make([]arrow.Array, len(columns))
	for i, c := range columns {
		fields[i], arrays[i] = arrow.Field{Name: c.Name, Type: c.Array.DataType(), Nullable: true}, c.Array
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), arrays, -1)
}

// Message returns a stream with one batch of columns.
func Message(columns ...Column) []byte { return Stream([]arrow.Record{Record(columns...)}) }

// WithPandasIndex is Message with pandas' metadata. The index is the items of its JSON list index_columns.
func WithPandasIndex(index string, columns ...Column) []byte {
	record := Record(columns...)
	metadata := arrow.MetadataFrom(map[string]string{"pandas": `{"index_columns": [` + index + `]}`})
	schema := arrow.NewSchema(record.Schema().Fields(), &metadata)
	return Stream([]arrow.Record{array.NewRecord(schema, record.Columns(), -1)})
}

// Forecasts returns a message with a column for each model, and a row for each
// round from the first to before the last. It names each model only once.
func Forecasts(from, to int, models ...string) []byte {
	var rounds strings.Builder
	for round := from; round < to; round++ {
		fmt.Fprint(&rounds, ",", round)
	}
	numbers := rounds.String()[1:]
	columns := []Column{Col("round", arrow.PrimitiveTypes.Int64, numbers)}
	values := Col("", arrow.PrimitiveTypes.Float64, numbers).Array
	for _, model := range models {
		columns = append(columns, Column{model, values})
	}
	return Message(columns...)
}

// Stream returns batches in the stream format.
func Stream(batches []arrow.Record, options ...ipc.Option) []byte {
	var out bytes.Buffer
	write(ipc.NewWriter(&out, append(options, ipc.WithSchema(batches[0].Schema()))...), batches)
	return out.Bytes()
}

// File returns batches in the file format.
func File(batches []arrow.Record, options ...ipc.Option) []byte {
	var out appender
	w, err := ipc.NewFileWriter(&out, append(options, ipc.WithSchema(batches[0].Schema()))...)
	check(err)
	write(w, batches)
	return out.Bytes()
}

// appender is enough of a file for the library, which seeks only to ask where it is.
type appender struct{ bytes.Buffer }

func (a *appender) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence != io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	return int64(a.Len()), nil
}

func write(w interface {
	Write(arrow.Record) error
	io.Closer
}, batches []arrow.Record) {
	for _, batch := range batches {
		check(w.Write(batch))
	}
	check(w.Close())
}

// check panics, since an error here is a mistake in a test's own text.
func check(err error) {
	if err != nil {
		panic(err)
	}
}
