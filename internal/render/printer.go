package render

import (
	"bufio"
	"encoding/csv"
	"io"
)

// Format is the value of a --format flag.
type Format string

// The formats. Table rounds numbers and cuts long names; the others do not.
const (
	Table Format = "table"
	CSV   Format = "csv"
	JSONL Format = "jsonl"
)

// A printer buffers the lines of one format.
type printer struct {
	format Format
	out    *bufio.Writer
	csv    *csv.Writer
	fields []string // the CSV header, until it is written
	table  table
}

func newPrinter(w io.Writer, format Format, fields []string, columns []Column) *printer {
	out := bufio.NewWriterSize(w, 64<<10)
	return &printer{format: format, out: out, csv: csv.NewWriter(out), fields: fields, table: table{columns: columns}}
}

// Flush writes what is buffered. CSV gets its header even if it has no rows.
func (p *printer) Flush() error {
	if p.format == CSV {
		if err := p.header(); err != nil {
			return err
		}
		p.csv.Flush()
	}
	return p.out.Flush()
}

func (p *printer) line(text []byte) error {
	_, err := p.out.Write(append(text, '\n'))
	return err
}

func (p *printer) row(cells ...string) error {
	_, err := p.out.Write(p.table.appendRow(p.out.AvailableBuffer(), cells))
	return err
}

func (p *printer) record(fields ...string) error {
	if err := p.header(); err != nil {
		return err
	}
	return p.csv.Write(fields)
}

func (p *printer) header() error {
	fields := p.fields
	if fields == nil {
		return nil
	}
	p.fields = nil
	return p.csv.Write(fields)
}
