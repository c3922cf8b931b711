// Package table reads forecasts and losses from tables as people and their
// tools save them, in memory that does not grow with the number of rows.
//
// Package format yields a file's cells, and package spelling their numbers and
// dates. This one knows the shapes: it gives each column a role, and turns each
// row into records. Package history then puts those in order.
package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/wire/columns"
)

// A Shape says what a table's records have.
type Shape struct {
	// These are the names of the columns that have those roles, or empty.
	Keys                []string
	Round, Time, Actual string
	Model               string
	// LikelyValue is the column that would have the values if a wide table were long.
	LikelyValue string

	HasRound, HasTime, HasActual, HasHorizon, HasIssued bool
	// IssuedInRounds says that Record.Issued is a round and not a time.
	IssuedInRounds bool
	// HasVintage says that an actual may come in several releases.
	HasVintage bool
	// Hub says that the table is a hub's model output, and PresumesWeeks that its
	// times rest on the presumption that its horizons count weeks.
	Hub, PresumesWeeks bool
	// Long says that a record has one model's value, so that a round has several.
	Long bool
	// History says that a flag or the shape makes the streams live, and that the
	// rows are not in the order in which they were known.
	History bool

	// These may differ between a table's files.
	HasExperts, HasQuantile bool
	// NeedsActual says that the values' name calls them forecasts.
	NeedsActual bool
}

func (l *layout) shape() Shape {
	has := func(r role) bool { return l.single[r] != nil }
	name := func(r role) string {
		if !has(r) {
			return ""
		}
		return l.single[r].Name
	}
	s := Shape{
		Round: name(columns.Round), Time: name(columns.Time), Actual: name(columns.Actual),
		HasRound: has(columns.Round), HasTime: has(columns.Time) || l.datedRounds || l.datesByHorizon(), HasActual: has(columns.Actual),
		HasHorizon: has(columns.Horizon), HasIssued: has(roleIssued), IssuedInRounds: l.issuedInRounds, Long: has(roleModel), History: l.history,
		HasExperts: has(roleValue) || l.list() != nil || len(l.experts()) > 0, HasQuantile: has(columns.Quantile) || l.intervals,
		NeedsActual: has(roleValue) && l.single[roleValue].is(columns.ForecastNames...),
		Model:       name(roleModel), HasVintage: has(roleVintage), Hub: l.hub, PresumesWeeks: l.datesByHorizon() && l.options.HorizonUnit == "",
	}
	if c := l.likelyValue(); c != nil {
		s.LikelyValue = c.Name
	}
	for _, c := range l.keys {
		s.Keys = append(s.Keys, c.Name)
	}
	return s
}

// roles names what all the files of a table must agree on.
func (s Shape) roles() string {
	var roles []string
	for _, key := range s.Keys {
		roles = append(roles, fmt.Sprintf("the key %.64q", strings.ToLower(key)))
	}
	for what, has := range map[string]bool{
		"a round": s.HasRound, "a time": s.HasTime, "an actual": s.HasActual, "a horizon": s.HasHorizon, "an issue": s.HasIssued,
		"issues that are rounds": s.IssuedInRounds, "a model": s.Long, "live streams": s.History,
	} {
		if has {
			roles = append(roles, what)
		}
	}
	if slices.Sort(roles[len(s.Keys):]); len(roles) == 0 {
		return "only models"
	}
	return strings.Join(roles, ", ")
}

// A Table yields the records of one or more files, one file after another.
type Table struct {
	files   []File
	options Options
	shape   Shape

	first   *reader // with rows, which the table is described by
	current *reader
	index   int      // of current's file
	units   []string // of the files that were opened: "line" or "row"

	leftOut         map[leftOut]int
	streams, models lookalikes
	changes         int // files whose experts are not the first one's
	err             error
}

// A Record's Line has its file's index above this many bits.
const lineBits = 40

// Open reads as much of the first file as it takes to settle the columns.
func Open(files []File, o Options) (*Table, error) {
	if o.Note == nil {
		o.Note = func(string) {}
	}
	t := &Table{files: files, options: o, index: -1, units: make([]string, len(files)), leftOut: map[leftOut]int{}}
	if err := t.advance(); err != nil {
		return nil, err
	}
	t.first, t.shape = t.current, t.current.shape()
	return t, nil
}

// advance opens the next file. Among several, it passes over those without
// rows, which cannot show what their columns hold.
func (t *Table) advance() (err error) {
	for {
		if err := t.Close(); err != nil {
			return err
		}
		t.index++
		o, index := t.options, t.index
		if o.Progress != nil {
			o.Progress = func(share float64) { t.options.Progress((float64(index) + share) / float64(len(t.files))) }
		}
		t.current, err = openReader(t.files[index], o)
		if r := t.current; r != nil && r.empty && len(t.files) > 1 {
			if index+1 < len(t.files) {
				continue
			} else if t.first != nil {
				return io.EOF
			}
		}
		if err != nil {
			return errors.Join(err, t.Close())
		}
		t.units[index] = t.current.file.Unit()
		return t.compare()
	}
}

// compare holds a later file to the first.
func (t *Table) compare() error {
	first, r := t.first, t.current
	if first == nil {
		return nil
	}
	if a, b := t.shape.roles(), r.shape().roles(); a != b {
		return fmt.Errorf("%s has %s, but %s has %s: read them apart, or name their columns alike", r.name, b, first.name, a)
	}
	changed := where(slices.Concat(r.experts(), first.experts()), func(c *column) bool {
		return len(named(first.experts(), c.Name)) != len(named(r.experts(), c.Name))
	})
	const mostNotes = 3
	if len(changed) > 0 && t.changes < mostNotes {
		t.changes++
		r.options.Note(fmt.Sprintf("its models differ from those of %s by %s", first.name, mentions(changed)))
	}
	return nil
}

// Read returns the next record, or io.EOF. Its Values are valid until the next
// call. After an error, Read returns that error again.
func (t *Table) Read() (Record, error) {
	for t.err == nil {
		record, err := t.current.read()
		if err == nil {
			record.Line |= t.index << lineBits
			t.streams.add(record.Stream, "streams", t.current.options.Note)
			if t.shape.Long && len(record.Experts) > 0 {
				t.models.add(record.Experts[0], "models", t.current.options.Note)
			}
			return record, nil
		}
		if why, ok := errors.AsType[leftOut](err); ok {
			t.leaveOut(why)
			continue
		}
		if t.err = err; err == io.EOF && t.index+1 < len(t.files) {
			t.err = t.advance()
		}
		if t.err == io.EOF {
			for _, why := range slices.Sorted(maps.Keys(t.leftOut)) {
				t.options.Note(fmt.Sprintf("Left out %s %s.", render.Count(t.leftOut[why], "row"), why))
			}
		}
	}
	return Record{}, t.err
}

func (t *Table) leaveOut(why leftOut) {
	const mostReasons = 10
	if t.leftOut[why] == 0 && len(t.leftOut) >= mostReasons {
		why = "of other output types"
	}
	t.leftOut[why]++
}

// Ahead yields some of the first records, without using them up. It must come before Read.
func (t *Table) Ahead() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for record := range t.current.ahead() {
			if record.Line |= t.index << lineBits; !yield(record) {
				return
			}
		}
	}
}

// Again opens the same files once more, without notes. It returns nil if one of
// them is a pipe.
func (t *Table) Again() (*Table, error) {
	if slices.ContainsFunc(t.files, func(f File) bool { return !f.again() }) {
		return nil, nil
	}
	o := t.options
	o.Note, o.Progress = nil, nil
	return Open(t.files, o)
}

// Shape says what the records have.
func (t *Table) Shape() Shape { return t.shape }

// Has reports whether the first file has a column of this name, or some part of such a model.
func (t *Table) Has(name string) bool {
	all := t.first.columns
	return len(named(all, name)) > 0 || slices.ContainsFunc(all, func(c *column) bool { return strings.EqualFold(columns.Owner(c.Name), name) })
}

// Keys returns the values of the key columns in the last record. They are valid until the next.
func (t *Table) Keys() []string { return t.current.keyValues }

// Several reports whether the table has more than one file.
func (t *Table) Several() bool { return len(t.files) > 1 }

// Piped reports whether Read may have to wait for a writer.
func (t *Table) Piped() bool { return t.first.file.Piped() }

// Where names a record's Line for a message: "line 7", or "row 7" in a format
// without lines. Among several files it adds the file's name.
func (t *Table) Where(line int) string {
	index := line >> lineBits
	unit := cmp.Or(t.units[index], t.first.file.Unit()) // only another Table may have reached the file
	place := fmt.Sprintf("%s %d", unit, line&(1<<lineBits-1))
	if t.Several() {
		place += " of " + t.files[index].Name
	}
	return place
}

// Close closes the file that is open.
func (t *Table) Close() error {
	if t.current == nil {
		return nil
	}
	return t.current.close()
}
