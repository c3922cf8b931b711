package table

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// Looking ahead covers surveyRows, and goes on while a question is open.
const surveyRows = 1000

// A reader yields one file's records in order.
//
// It looks ahead through the first rows to see what each column holds, gives
// each column a role, and settles how numbers and dates are written. A later
// row that contradicts what was settled is an error.
type reader struct {
	name    string
	content io.Closer
	file    *format.File
	closed  bool
	recordMaker

	own   []*column // the file's, by position
	empty bool      // the file has no rows
	sums  columnSums
	lanes intervalLanes

	row     row      // the last that was made
	pending []Record // its records that are yet to be yielded
	queue   []Record // their memory
}

// A row is a format.Row with its columns, and with the cells that its path gives.
type row struct {
	line    int
	cells   []format.Cell
	columns []*column
}

// openReader may return a reader to close along with an error.
func openReader(f File, o Options) (*reader, error) {
	in, content, err := f.open()
	if err != nil {
		return nil, err
	}
	r := &reader{name: f.Name, content: content, recordMaker: recordMaker{layout: &layout{options: o}}}
	r.options.Note = func(note string) { o.Note(f.Name + ": " + note) }
	if err := r.open(f, in); err != nil {
		return r, r.explain(err)
	}
	return r, nil
}

func (r *reader) open(f File, in io.Reader) (err error) {
	o := r.options
	if r.numbers, err = spelling.NewNotation(o.Decimal); err != nil {
		return err
	}
	if r.times, err = spelling.NewCalendar(o.Dates); err != nil {
		return err
	}
	r.file, err = format.Open(in, format.Options{
		Encoding: o.Encoding, Delimiter: o.Delimiter, Header: o.Header, Sheet: o.Sheet, IsName: o.isName, Note: o.Note, Progress: o.Progress,
	})
	if errors.Is(err, format.ErrSheets) && o.ActualsOf != nil && o.ActualsOf.HasExperts {
		return fmt.Errorf("%w, and --sheet is the forecasts': save the actuals in a file of their own", format.ErrSheets)
	} else if err != nil {
		return err
	}
	r.survey()
	r.addPathColumns(f.path)
	if err := r.assign(); err != nil {
		return err
	}
	if err := r.findFilters(); err != nil {
		return err
	}
	if r.datesByHorizon() && o.HorizonUnit == "" {
		r.options.HorizonUnit = unitOfHub(f.Path)
	}
	r.settle()
	return nil
}

// adopt wraps the columns that the format has found since the last call.
func (r *reader) adopt() {
	for _, c := range r.file.Columns()[len(r.own):] {
		r.own = append(r.own, &column{Column: c})
		r.columns = append(r.columns, r.own[len(r.own)-1])
	}
}

func (r *reader) addPathColumns(path []pathColumn) {
	for _, p := range path {
		if len(named(r.columns, p.name)) > 0 {
			continue
		}
		c := &column{Column: &format.Column{Name: p.name, Position: len(r.columns) + 1, Declared: format.Written}, fromPath: true, constant: p.value}
		c.census.count(format.Cell{Kind: format.Written, Text: p.value}, 1)
		r.columns, r.fromPath = append(r.columns, c), append(r.fromPath, c)
	}
}

// wrap makes r.row of a format's row.
func (r *reader) wrap(from format.Row) row {
	r.adopt()
	r.row.line, r.row.cells, r.row.columns = from.Line, from.Cells, r.row.columns[:0]
	for i := range from.Cells {
		r.row.columns = append(r.row.columns, r.own[from.Cells[i].Column.Position-1])
	}
	for _, c := range r.fromPath {
		if c.role != roleIgnored {
			r.row.cells = append(r.row.cells, format.Cell{Column: c.Column, Kind: format.Written, Text: c.constant})
			r.row.columns = append(r.row.columns, c)
		}
	}
	return r.row
}

// survey finds what each column holds.
func (r *reader) survey() {
	r.adopt()
	rows, issues := 0, map[string]bool{}
	for from := range r.file.Ahead() {
		row := r.wrap(from)
		rows++
		for i, c := range row.columns {
			if rows <= surveyRows || c.kind() == format.Missing {
				c.census.count(row.cells[i], row.line)
			}
		}
		if issue := nixtlaIssue(row); issue != "" && !r.severalSteps {
			r.severalSteps, issues[issue] = issues[issue], true
		}
		if rows >= surveyRows && !slices.ContainsFunc(r.columns, (*column).undecided) && (len(issues) == 0 || r.severalSteps) {
			break
		}
	}
	r.empty = r.file.Empty()
}

// nixtlaIssue returns a row's series and cutoff, or "" if it has not both.
func nixtlaIssue(r row) string {
	text := func(name string) string {
		if i := slices.IndexFunc(r.columns, func(c *column) bool { return strings.EqualFold(c.Name, name) }); i >= 0 {
			return cellText(&r.cells[i])
		}
		return ""
	}
	if cutoff := text("cutoff"); cutoff != "" {
		return cutoff + "\x00" + text("unique_id")
	}
	return ""
}

// settle reads rows for what they reveal of the decimal mark and the order of
// dates, until those of them that were ambiguous no longer are.
func (r *reader) settle() {
	round, issued := r.single[columns.Round], r.single[roleIssued]
	r.datedRounds = round != nil && round.dated()
	r.issuedInRounds = round != nil && !r.datedRounds && issued != nil && issued.kind() == format.Number &&
		(r.single[columns.Time] == nil || issued.census.most <= 2*round.census.most)

	// Semicolons are the sign of a locale in which 1.234 has no decimal point.
	presumesPoint := r.file.Delimiter() != ";"
	rows, patient := 0, false
	for from := range r.file.Ahead() {
		_, _ = r.make(r.wrap(from)) // read gets the error in its turn
		if rows++; rows >= surveyRows && !r.numbers.InDoubt() && !r.times.InDoubt() {
			break
		}
		if !patient && (r.numbers.InDoubt() && !presumesPoint || r.times.InDoubt()) {
			r.file.BePatient()
			patient = true
		}
	}
	if presumesPoint {
		r.numbers.PresumePoint()
	}
}

// read returns the next record, a leftOut, or io.EOF.
func (r *reader) read() (Record, error) {
	for len(r.pending) == 0 {
		from, err := r.file.Next()
		if err != nil {
			return Record{}, r.explain(err)
		}
		record, err := r.make(r.wrap(from))
		if err != nil {
			return Record{}, r.explain(err)
		}
		if r.sums.add(record) && record.Time.IsZero() && len(r.keys) == 0 && r.file.AtFooter() {
			r.options.Note(fmt.Sprintf("%s holds the sums of the rows above, and is left out as a footer and not a round", r.where(from.Line)))
			continue
		}
		r.pending = r.spread(record)
	}
	record := r.pending[0]
	r.pending = r.pending[1:]
	return record, nil
}

func (r *reader) spread(record Record) []Record {
	if r.intervals {
		r.queue = r.lanes.split(r.queue[:0], record, r.layout)
	} else {
		r.queue = append(r.queue[:0], record)
	}
	return r.queue
}

// ahead yields some of the records that read will return. It stops short of an error.
func (r *reader) ahead() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for from := range r.file.Ahead() {
			record, err := r.make(r.wrap(from))
			if _, left := errors.AsType[leftOut](err); left {
				continue
			} else if err != nil {
				return
			}
			for _, record := range r.spread(record) {
				if !yield(record) {
					return
				}
			}
		}
	}
}

func (r *reader) where(line int) string { return fmt.Sprintf("%s %d", r.file.Unit(), line) }

func (r *reader) close() (err error) {
	if r.closed {
		return nil
	}
	if r.closed = true; r.file != nil {
		err = r.file.Close()
	}
	return errors.Join(err, r.content.Close())
}

// explain puts the file's name and the place before an error.
func (r *reader) explain(err error) error {
	if err == io.EOF {
		return err
	}
	place := []string{r.name}
	if at, ok := errors.AsType[*format.PlaceError](err); ok {
		if at.Line > 0 {
			place = append(place, r.where(at.Line))
		}
		if at.Column != nil {
			place = append(place, "column "+at.Column.Label())
		}
	}
	return fmt.Errorf("%s: %w", strings.Join(place, ", "), err)
}
