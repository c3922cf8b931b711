package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// topRows is how many rows are searched for the header.
const topRows = 100

// delimiters are in order of preference. The comma comes late, since decimal
// commas split the rows of a file with another delimiter evenly too.
var delimiters = []string{"\t", ";", "|", ",", " "}

var delimiterNames = map[string]string{"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}

// A topRow is a row that is not empty, near the start of a file.
type topRow struct {
	fields     []string
	start, end int // it covers the lines [start, end)
	numbers    int // among the fields
}

// A top is the start of a file, as one delimiter splits it.
type top struct {
	delimiter string
	rows      []topRow
	width     int // the usual number of fields in a row of numbers
	numbers   int // in all rows
	header    int // an index of rows, or -1
}

// findHeader settles the delimiter and the header, and drops the lines up to
// the first row of data. On a pipe it waits for a row with a number, no more.
func (d *delimited) findHeader(o Options) (names []string, err error) {
	candidates, err := d.delimiterCandidates(o.Delimiter)
	if err != nil {
		return nil, err
	}
	headerLine, err := strconv.Atoi(o.Header)
	if o.Header != "" && o.Header != "none" && (err != nil || headerLine < 1) {
		return nil, fmt.Errorf("--header %q is neither a line number nor none", o.Header)
	}
	for d.lines.dropped < headerLine-1 {
		if _, err := d.lines.get(0); err == io.EOF {
			return nil, fmt.Errorf("--header %d is past the end of the file", headerLine)
		} else if err != nil {
			return nil, err
		}
		d.lines.drop(1)
	}
	for {
		t := d.bestTop(candidates, o)
		hasData := slices.ContainsFunc(t.rows[t.header+1:], func(r topRow) bool { return r.numbers > 0 })
		if hasData || len(t.rows) >= topRows || d.lines.heldBytes >= lookAheadBytes {
			return d.takeHeader(t, o)
		}
		if _, err := d.lines.get(len(d.lines.held)); err == io.EOF {
			return d.takeHeader(d.bestTop(candidates, o), o)
		} else if err != nil {
			return nil, err
		}
	}
}

func (d *delimited) delimiterCandidates(given string) ([]string, error) {
	first, _ := d.lines.get(0)
	if declared, ok := strings.CutPrefix(strings.Trim(first, `"`), "sep="); ok && len(declared) == 1 { // Excel's convention
		d.lines.drop(1)
		if given == "" {
			given = declared
		}
	}
	for delimiter, name := range delimiterNames {
		if given == name || given == `\t` && name == "tab" {
			given = delimiter
		}
	}
	switch {
	case given == "":
		return delimiters, nil
	case utf8.RuneCountInString(given) != 1 || strings.ContainsAny(given, "\"\r\n"):
		return nil, fmt.Errorf("--delimiter %q is not one character, tab or space", given)
	}
	return []string{given}, nil
}

// bestTop tries each delimiter. Among those of one rank, the best finds the most numbers.
func (d *delimited) bestTop(candidates []string, o Options) top {
	var tops []top
	for _, delimiter := range candidates {
		t := d.top(delimiter)
		switch {
		case o.Header == "":
			t.header = t.likeliestHeader(o)
		case o.Header != "none" && len(t.rows) > 0:
			t.header = 0
		}
		tops = append(tops, t)
	}
	return slices.MaxFunc(tops, func(a, b top) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.numbers, b.numbers))
	})
}

func (t top) rank() int {
	switch {
	case t.width > 1 && t.header >= 0 && len(t.rows[t.header].fields) > 1:
		return 3
	case t.width > 1 && t.delimiter != " ":
		return 2 // no header, which is safer to report than to read 1,5 as one number
	case t.width == 1 && t.header >= 0:
		return 1
	}
	return 0
}

func (d *delimited) top(delimiter string) top {
	t := top{delimiter: delimiter, header: -1}
	widths := map[int]int{}
	for i := 0; len(t.rows) < topRows; {
		fields, next, err := split(nil, d.lines.peek, i, delimiter)
		if errors.Is(err, errOpenQuote) || errors.Is(err, errAfterQuote) {
			line, _ := d.lines.get(i) // a title, or a row that next will refuse
			fields, next = []string{line}, i+1
		} else if err != nil {
			break
		}
		if filled(fields) > 0 {
			row := topRow{fields: fields, start: i, end: next}
			for _, field := range fields {
				if spelling.IsNumber(field) {
					row.numbers++
				}
			}
			if n := len(fields); row.numbers > 0 {
				if widths[n]++; widths[n] >= widths[t.width] {
					t.width = n
				}
			} else if len(widths) == 0 {
				t.width = max(t.width, n)
			}
			t.rows, t.numbers = append(t.rows, row), t.numbers+row.numbers
		}
		i = next
	}
	return t
}

// likeliestHeader picks, among the rows above the data, the one that names the
// most columns: titles, export details, group names and units name fewer.
func (t top) likeliestHeader(o Options) int {
	best, bestScore := -1, 0
	for i, row := range t.rows {
		isHeader := t.isHeader(i, o)
		if row.numbers > 0 && (best >= 0 && t.isFull(best) || !isHeader && t.isFull(i)) {
			break // the data starts
		}
		if !isHeader {
			continue
		}
		score := 2 * filled(slices.Compact(slices.Sorted(slices.Values(row.fields))))
		switch {
		case t.isFull(i) && slices.ContainsFunc(row.fields, o.IsName):
			score += 2 * t.width
		case isComment(row.fields[0]):
			score = 1
		case i+1 < len(t.rows) && t.rows[i+1].start > row.end:
			score-- // an empty line sets off a title
		}
		if score > bestScore {
			best, bestScore = i, score
		}
	}
	return best
}

// isFull reports whether row i fills most columns.
func (t top) isFull(i int) bool {
	fields := t.rows[i].fields
	return 2*filled(fields) > t.width && !isComment(fields[0])
}

// isHeader reports whether row i could be the header.
func (t top) isHeader(i int, o Options) bool {
	row := t.rows[i]
	if n := len(row.fields); n < t.width-1 || n == 1 && t.width > 1 {
		return false
	}
	if slices.ContainsFunc(row.fields, o.IsName) {
		return true
	}
	if row.numbers == 0 {
		return slices.ContainsFunc(row.fields, func(f string) bool { return !spelling.IsMissing(f) }) && !slices.ContainsFunc(row.fields, spelling.IsDate)
	}
	// pandas numbers the columns that have no names.
	numbered := row.fields
	if numbered[0] == "" {
		numbered = numbered[1:]
	}
	if len(row.fields) > 2 && slices.Equal(numbered, Positions(len(numbered))) {
		return true
	}
	// Some names are numbers, as those of quantiles are, but one is not.
	if i+1 < len(t.rows) && len(row.fields) == len(t.rows[i+1].fields) && t.isFull(i) {
		for c, below := range t.rows[i+1].fields {
			if KindOf(row.fields[c]) == Text && (spelling.IsNumber(below) || spelling.IsDate(below)) || c == 0 && row.fields[0] == "" && spelling.IsDate(below) {
				return true
			}
		}
	}
	return false
}

func (d *delimited) takeHeader(t top, o Options) ([]string, error) {
	d.delimiter = t.delimiter
	switch {
	case len(t.rows) == 0:
		return nil, errors.New("the file is empty")
	case o.Header == "none":
		d.width = t.width
		return Positions(t.width), nil
	case t.header < 0:
		line := d.lines.dropped + t.rows[0].start + 1
		return nil, &PlaceError{Line: line, Err: fmt.Errorf("no line names the %d columns: pass --header none to number them from 0, "+
			"--header LINE if the names are numbers, or --delimiter if the columns are split wrongly", t.width)}
	}
	header, body := t.rows[t.header], t.rows[t.header+1:]
	names := slices.Clone(header.fields)
	d.headerLine = d.lines.dropped + header.start + 1
	if t.header > 0 {
		d.groups = t.rows[t.header-1].fields
	}
	if header.numbers < filled(names) {
		d.header = header.fields
	}
	if isComment(names[0]) { // as numpy.savetxt writes it
		names[0] = spelling.Trim(names[0][1:])
	}
	if t.delimiter == " " && names[0] == "#" && len(names) == t.width+1 {
		names = names[1:]
	}
	end := header.end
	if len(body) > 1 && isUnits(body[0], body[1]) {
		d.notes = append(d.notes, fmt.Sprintf("line %d has no numbers, and is left out as a part of the header", d.lines.dropped+body[0].start+1))
		end, body = body[0].end, body[1:]
	}
	d.width = len(names)
	if len(body) > 0 && len(body[0].fields) > len(names) {
		first := body[0].fields
		line, _ := d.lines.get(body[0].start)
		counts := len(body) > 1 && first[0] == "1" && body[1].fields[0] == "2"
		switch {
		case filled(first[len(names):]) == 0 && len(first) == t.width && !strings.HasPrefix(line, `"1"`):
			d.width = len(first) // each row ends in a delimiter
		case len(first) == len(names)+1 && t.width == len(first) && (counts || strings.HasPrefix(line, `"`)):
			names, d.width = slices.Insert(names, 0, ""), len(first) // R's write.table gives the row names no heading
		}
	}
	d.lines.drop(end)
	return names, nil
}

// isUnits reports whether row, which follows the header, has neither numbers nor
// dates, and has a word or a dash above a number or a gap above a label.
func isUnits(row, next topRow) bool {
	if row.numbers > 0 || len(row.fields) != len(next.fields) || slices.ContainsFunc(row.fields, spelling.IsDate) {
		return false
	}
	for c, field := range row.fields {
		switch KindOf(next.fields[c]) {
		case Number:
			if field == "-" || !spelling.IsMissing(field) && !spelling.IsFailedNumber(field) {
				return true
			}
		case Text, Date:
			if field == "" {
				return true
			}
		}
	}
	return false
}

func isComment(field string) bool { return strings.HasPrefix(field, "# ") }

// filled counts the fields that are not empty.
func filled(fields []string) (n int) {
	for _, field := range fields {
		if field != "" {
			n++
		}
	}
	return n
}

// Positions returns "0", "1", and so on: the names of experts that have none.
func Positions(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = strconv.Itoa(i)
	}
	return names
}
