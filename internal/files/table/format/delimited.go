package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// delimited is the source for CSV, TSV and their kin.
type delimited struct {
	lines      *lines
	delimiter  string
	header     []string // as written; nil if a row of data could look the same
	headerLine int
	groups     []string // the row above the header, if it has a field for each column
	heads      []*Column
	width      int // of a row, with any delimiters at its end
	notes      []string
	note       func(string)

	fields []string
	cells  []Cell

	// Rows of bare delimiters are held back until a row follows them. Between
	// rows they are rounds in which nobody is awake; at the end they are padding.
	bareRows, bareLine int

	labels []string // summary labels that rounds have had: a stream may be called Total
}

func openDelimited(l *lines, o Options) (*delimited, error) {
	d := &delimited{lines: l, note: o.Note}
	names, err := d.findHeader(o)
	if err != nil {
		return nil, err
	}
	group := ""
	for i, name := range names {
		if len(d.groups) == len(names) {
			group = cmp.Or(d.groups[i], group) // A merged cell is written only once.
		}
		d.heads = append(d.heads, &Column{Name: spelling.Name(name), Group: group, Position: i + 1, Line: d.headerLine, Declared: Written})
	}
	return d, nil
}

func (d *delimited) columns() []*Column { return d.heads }

func (d *delimited) describe() (string, []string) {
	format := "text in one column"
	if name, named := delimiterNames[d.delimiter]; !named {
		format = fmt.Sprintf("text separated by %q", d.delimiter)
	} else if len(d.heads) > 1 {
		format = name + "-separated text"
	}
	if d.headerLine > 1 {
		format += fmt.Sprintf(", header on line %d", d.headerLine)
	}
	return format, d.notes
}

func (d *delimited) next() (Row, error) {
	d.lines.patience = briefPatience
	for {
		line := d.lines.dropped + 1
		fields, end, err := split(d.fields[:0], d.lines.get, 0, d.delimiter)
		if errors.Is(err, errOpenQuote) || errors.Is(err, errAfterQuote) {
			return Row{}, &PlaceError{Line: line, Err: err}
		} else if err != nil {
			return Row{}, err
		}
		d.fields = fields
		switch {
		case d.isFiller(fields):
			if text, _ := d.lines.get(0); filled(fields) == 0 && len(fields) == d.width && (d.width > 1 || text == `""`) && !d.labelsRows() {
				d.bareRows, d.bareLine = d.bareRows+1, line
			}
			d.lines.drop(end)
			continue
		case d.startsFooter(fields, end):
			d.note(fmt.Sprintf("line %d, %.40q, is left out as a footer and not a round", line, firstFilled(fields)))
			d.lines.drop(end)
			continue
		case d.bareRows > 0:
			d.bareRows--
			return d.row(d.bareLine-d.bareRows, make([]string, d.width)), nil
		}
		d.lines.drop(end)
		if !d.fits(fields) {
			return Row{}, &PlaceError{Line: line, Err: fmt.Errorf("the row has %d fields and the header %d: "+
				"give each column a field, and quote any that holds a %q; --header and --delimiter override what was detected",
				len(fields), len(d.heads), d.delimiter)}
		}
		if label := summaryLabel(fields); label != "" && !slices.Contains(d.labels, label) {
			d.labels = append(d.labels, label)
			d.note(fmt.Sprintf("line %d, %.40q, is not in the footer, and so is read as a round; remove it if it is a summary", line, firstFilled(fields)))
		}
		return d.row(line, fields), nil
	}
}

func (d *delimited) ahead() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for i := 0; ; {
			fields, end, err := split(d.fields[:0], d.lines.peek, i, d.delimiter)
			if err != nil {
				return
			}
			d.fields = fields
			if !d.isFiller(fields) && d.fits(fields) && !d.startsFooter(fields, end) && !yield(d.row(d.lines.dropped+i+1, fields)) {
				return
			}
			i = end
		}
	}
}

func (d *delimited) empty() bool {
	_, _, err := d.filledRow(0)
	return err == io.EOF
}

// isFiller reports whether a row is empty, or is the header again, as it is
// where files were joined.
func (d *delimited) isFiller(fields []string) bool {
	return filled(fields) == 0 || slices.Equal(fields, d.header)
}

// labelsRows reports whether a column tells the rows apart, so that a row in
// which it is empty cannot be a round.
func (d *delimited) labelsRows() bool {
	return slices.ContainsFunc(d.heads, func(c *Column) bool { return c.Use == AsKey })
}

// fits allows a row to differ from the header only by empty columns at the end.
func (d *delimited) fits(fields []string) bool {
	if len(fields) >= len(d.heads) {
		return len(fields) <= d.width && filled(fields[len(d.heads):]) == 0
	}
	return !slices.ContainsFunc(d.heads[len(fields):], func(c *Column) bool { return c.Name != "" })
}

func (d *delimited) row(line int, fields []string) Row {
	d.cells = d.cells[:0]
	for i, c := range d.heads[:min(len(d.heads), len(fields))] {
		d.cells = append(d.cells, Cell{Column: c, Kind: Written, Text: fields[i]})
	}
	return Row{Line: line, Cells: d.cells}
}
