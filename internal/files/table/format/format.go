// Package format reads the rows of a table from CSV and its kin, JSON, Arrow,
// Parquet and Excel workbooks, in memory that does not grow with their number.
// It knows nothing of what the columns mean.
package format

import (
	"cmp"
	"io"
	"iter"
	"time"
)

// Options settle what a file does not say itself. Errors name each by its flag.
type Options struct {
	Encoding  string // of text without a byte-order mark; UTF-8 by default
	Delimiter string // one character, or "tab" or "space"
	Header    string // the header's line number, or "none"
	Sheet     string // of a workbook

	// IsName reports whether a field is a name that the header is known to hold.
	IsName func(field string) bool
	// Note is told what Next finds, such as a footer that it leaves out.
	Note func(string)
	// Progress, if set, is told the share of a regular file that has been read.
	Progress func(share float64)
}

// A source is a file in one format.
type source interface {
	columns() []*Column
	next() (Row, error)
	ahead() iter.Seq[Row]
	empty() bool
	describe() (format string, notes []string)
}

// A pipe gets a moment to deliver the rows that are looked ahead at, and longer
// if a row depends on them.
const (
	briefPatience = 200 * time.Millisecond
	longPatience  = 3 * time.Second
)

// mostRowsAhead bounds looking ahead in a format without lines.
const mostRowsAhead = 100_000

// A File is an open table.
type File struct {
	input  *input
	source source
}

// Open tells the format by the content, and finds the columns. The File must be
// closed even if there is an error, whose place it can name.
func Open(in io.Reader, o Options) (f *File, err error) {
	f = &File{input: newInput(in, o.Progress)}
	f.source, err = f.input.open(o)
	return f, err
}

// Columns returns those seen so far. In JSON, any row may bring another.
func (f *File) Columns() []*Column { return f.source.columns() }

// Next returns a row that is valid until the next call, or io.EOF.
func (f *File) Next() (Row, error) { return f.source.next() }

// Ahead yields some of the rows that Next will return. It stops short of an error.
func (f *File) Ahead() iter.Seq[Row] { return f.source.ahead() }

// Empty reports whether the file is known to have no rows. It must come before Next.
func (f *File) Empty() bool { return f.source.empty() }

// BePatient lets Ahead wait longer for a pipe, since a row depends on later ones.
func (f *File) BePatient() {
	if f.input.lines != nil {
		f.input.lines.patience = longPatience
	}
}

// Describe names the format and its traits, and tells what was left out of it.
func (f *File) Describe() (traits, notes []string) {
	format, notes := f.source.describe()
	return append([]string{format}, f.input.traits...), notes
}

// Delimiter returns what separates the fields, or "" in a format that has no such thing.
func (f *File) Delimiter() string {
	if d, ok := f.source.(*delimited); ok {
		return d.delimiter
	}
	return ""
}

// AtFooter reports whether the row that Next returned is the last of a format
// in which people add a row of totals.
func (f *File) AtFooter() bool {
	d, ok := f.source.(interface{ atEnd() bool })
	return ok && d.atEnd()
}

// Piped reports whether Next may have to wait for a writer.
func (f *File) Piped() bool { return f.input.piped }

// Unit is what a Row's Line counts: "line", or "row" in a format without lines.
func (f *File) Unit() string {
	return cmp.Or(f.input.unit, "row")
}

// Close frees what Open took. It does not close Open's argument.
func (f *File) Close() error { return f.input.close() }

// A PlaceError is a fault in one line and, unless Column is nil, in one cell.
type PlaceError struct {
	Line   int
	Column *Column
	Err    error
}

func (e *PlaceError) Error() string { return e.Err.Error() }
func (e *PlaceError) Unwrap() error { return e.Err }
