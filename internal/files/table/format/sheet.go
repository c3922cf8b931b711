package format

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// Excel's own limits.
const maxSheetRows, maxSheetColumns = 1 << 20, 1 << 14

// A sheet is the source for a workbook. It writes its rows as lines of text and
// reads those, so that titles, units and totals are found as they are in CSV.
// Its numbers stay numbers, whatever the decimal mark of its text is.
type sheet struct {
	*delimited
	sheetPart
	first, last int // the columns that have values, from 0
	hasNumbers  bool
	merges      []merged // by their first row

	rows    *sheetRows
	written int // lines
	text    bytes.Buffer
	running []merged
	numbers map[int][]bool // by line and field, until the line is read
}

// A merged cell repeats its value down its first column, as pandas' index means it to.
type merged struct {
	column, top, bottom int
	value               sheetCell
}

func openSheet(r *io.SectionReader, o Options) (*sheet, *lines, error) {
	book, err := openWorkbook(r)
	if err != nil {
		return nil, nil, err
	}
	s, err := book.choose(o.Sheet)
	if err != nil {
		return nil, nil, err
	}
	if s.rows, err = book.rows(s.sheetPart); err != nil {
		return nil, nil, err
	}
	l := &lines{in: s, buffer: make([]byte, chunkBytes)}
	o.Delimiter, s.numbers = "\t", map[int][]bool{}
	s.delimited, err = openDelimited(l, o)
	return s, l, err
}

// measure reads a sheet once for its width and for its merged cells, which come after its rows.
func (w *workbook) measure(part sheetPart) (*sheet, error) {
	s := &sheet{sheetPart: part, first: maxSheetColumns, last: -1}
	rows, err := w.rows(part)
	for err == nil {
		if err = rows.next(); err == nil {
			for _, c := range rows.cells {
				s.first, s.last = min(s.first, c.column), max(s.last, c.column)
				s.hasNumbers = s.hasNumbers || spelling.IsNumber(c.text)
			}
		}
	}
	if err != io.EOF {
		return nil, err
	}
	s.merges = slices.SortedFunc(slices.Values(rows.merges), func(a, b merged) int { return cmp.Compare(a.top, b.top) })
	return s, nil
}

func (s *sheet) describe() (string, []string) {
	format := fmt.Sprintf("Excel workbook, sheet %.64q", s.name)
	if s.headerLine > 1 {
		format += fmt.Sprintf(", header in row %d", s.headerLine)
	}
	return format, s.notes
}

func (s *sheet) next() (Row, error) {
	row, err := s.delimited.next()
	s.markNumbers(row)
	delete(s.numbers, row.Line)
	return row, err
}

func (s *sheet) ahead() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for row := range s.delimited.ahead() {
			if s.markNumbers(row); !yield(row) {
				return
			}
		}
	}
}

func (s *sheet) markNumbers(row Row) {
	numbers := s.numbers[row.Line]
	for i := range min(len(row.Cells), len(numbers)) {
		if c := &row.Cells[i]; numbers[i] {
			c.Kind = Number
			c.Number, _ = spelling.PlainNumber(c.Text)
		}
	}
}

var fieldEscapes = strings.NewReplacer(`"`, `""`, "\r", " ", "\n", " ")

// Read yields a line for each row, so that a line's number is its row's.
func (s *sheet) Read(p []byte) (int, error) {
	if s.text.Len() > 0 {
		return s.text.Read(p)
	}
	if err := s.rows.next(); err != nil {
		return 0, err
	}
	s.text.WriteString(strings.Repeat("\n", s.rows.number-s.written-1))
	s.written = s.rows.number
	fields, numbers := make([]string, max(0, s.last-s.first+1)), make([]bool, max(0, s.last-s.first+1))
	for _, c := range s.withMerged(s.rows.cells) {
		fields[c.column-s.first], numbers[c.column-s.first] = `"`+fieldEscapes.Replace(c.text)+`"`, c.isNumber
	}
	s.numbers[s.written] = numbers
	s.text.WriteString(strings.Join(fields, "\t") + "\n")
	return s.text.Read(p)
}

func (s *sheet) withMerged(cells []sheetCell) []sheetCell {
	if s.running = slices.DeleteFunc(s.running, func(m merged) bool { return m.bottom < s.written }); len(cells) == 0 {
		return nil
	}
	own := cells
	for _, m := range s.running {
		cells = append(cells, m.value)
	}
	for ; len(s.merges) > 0 && s.merges[0].top <= s.written; s.merges = s.merges[1:] {
		m := s.merges[0]
		if i := slices.IndexFunc(own, func(c sheetCell) bool { return c.column == m.column }); i >= 0 && m.top == s.written {
			m.value = own[i]
			s.running = append(s.running, m)
		}
	}
	return cells
}
