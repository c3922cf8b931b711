// Package history yields a table's records in the order in which they were
// known, so that no forecast is blended with weights from its own future.
//
// A wide table that is in order passes straight through. Any other goes through
// up to three sorts, each in bounded memory:
//
//	by issue   finds what each issue knew, and counts its horizons (load.go)
//	by round   joins a round's models and its actual (rounds.go)
//	by moment  puts each actual after the forecasts that did not know it
//
// Memory grows only with the number of streams and of experts' names.
package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/extsort"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/operator/squint"
)

// Options are the flags that concern more than one row. Under Rolling, the streams
// are live and the records get their leads.
type Options struct {
	table.Options
	// Name is for messages, and Default the stream of a table without key columns.
	Name, Default string
	// Delay, if set, is how many later rounds were forecast before a round's actual was known.
	Delay *int
	// Actuals are joined to the forecasts. They may also come alone.
	Actuals []table.File
	// OpenRounds, if above 0, makes the streams live and overrides what they need.
	OpenRounds int
	// Scored says that forecasts without any actual are of no use.
	Scored bool

	sortBytes int // of memory for each sort; tests make it small
}

// MaxOpenRounds is the most that the setting open-rounds allows.
const MaxOpenRounds = 10_000

const defaultSortBytes = 8 << 20

var errInterrupted = errors.New("interrupted")

// A Reader yields records, each with its stream.
type Reader struct {
	options        Options
	table, actuals *table.Table
	shape          table.Shape

	next      func() (table.Record, error)
	err       error
	reordered bool
	needed    int            // open rounds
	runs      map[string]run // by stream, for addLead

	streams, experts numbering
	sorters          []*entrySorter
}

// Open reads the start of the files or, if they must be sorted, all of them. It
// first tells Note how they are read.
func Open(ctx context.Context, files []table.File, o Options) (*Reader, error) {
	if o.Note == nil {
		o.Note = func(string) {}
	}
	o.Live, o.Joined = o.OpenRounds > 0 || o.Rolling, len(o.Actuals) > 0
	o.History = o.Delay != nil || o.Joined
	if len(files) == 0 {
		files, o.Actuals, o.Joined = o.Actuals, nil, false
		o.ActualsOf = &table.Shape{Keys: o.Stream, Round: o.Round, Time: o.Time}
	}
	r := &Reader{options: o}
	if err := r.open(ctx, files); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Reader) open(ctx context.Context, files []table.File) (err error) {
	o := r.options
	if r.table, err = table.Open(files, o.Options); err != nil {
		return err
	}
	r.shape = r.table.Shape()
	if o.Key && len(r.shape.Keys) > 0 {
		return fmt.Errorf("%s has a stream column: drop --key, or leave the column out with --ignore to make all rows one stream", o.Name)
	}
	o.Note(r.table.Describe())
	if len(o.Actuals) > 0 {
		of := table.Options{
			ActualsOf: &r.shape, Joined: true, Actual: o.Actual, Time: o.Time, Ignore: o.Ignore, Where: o.Where, Note: o.Note,
			Encoding: o.Encoding, Delimiter: o.Delimiter, Decimal: o.Decimal, Dates: o.Dates,
		}
		if r.actuals, err = table.Open(o.Actuals, of); err != nil {
			return err
		}
		o.Note(r.actuals.Describe())
		if err := r.checkSharedFlags(); err != nil {
			return err
		}
	}
	switch {
	case o.Scored && r.shape.Hub && !r.shape.HasActual && r.actuals == nil:
		return r.noActuals()
	case r.canFollow():
		r.next = r.follow()
		return nil
	case r.shape.History, r.shape.Long:
		return r.sortHistory(ctx)
	}
	return r.openWide(ctx)
}

// checkSharedFlags finds a name that neither the forecasts nor the actuals have.
func (r *Reader) checkSharedFlags() error {
	o := r.options
	flags := map[string][]string{"time": {o.Time}, "ignore": o.Ignore}
	for _, condition := range o.Where {
		flags["where"] = append(flags["where"], condition.Column)
	}
	for _, flag := range slices.Sorted(maps.Keys(flags)) {
		for _, name := range flags[flag] {
			if name != "" && !r.table.Has(name) && !r.actuals.Has(name) {
				return fmt.Errorf("--%s %q names no column of %s or of its actuals", flag, name, o.Name)
			}
		}
	}
	return nil
}

func (r *Reader) noActuals() error {
	return fmt.Errorf("%s has forecasts, and not what they forecast: name that column with --actual, or its file with --actuals", r.options.Name)
}

// read returns the table's next record as it is.
func (r *Reader) read() (table.Record, error) {
	record, err := r.table.Read()
	record.Stream = cmp.Or(record.Stream, r.options.Default)
	return record, err
}

// readAll yields the rest of a table's records.
func readAll(ctx context.Context, read func() (table.Record, error), each func(table.Record) error) error {
	for ctx.Err() == nil {
		record, err := read()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		if err := each(record); err != nil {
			return err
		}
	}
	return errInterrupted
}

func (r *Reader) newSorter() *entrySorter {
	s := &entrySorter{sorter: extsort.New(cmp.Or(r.options.sortBytes, defaultSortBytes)), experts: &r.experts}
	r.sorters = append(r.sorters, s)
	return s
}

// yieldFrom makes a sorter the source of Read.
func (r *Reader) yieldFrom(s *entrySorter) {
	r.reordered = true
	r.next = func() (table.Record, error) {
		e, err := s.next()
		if err == nil {
			e.Stream = r.streams.names[e.stream]
		}
		return e.Record, err
	}
}

// Read returns the next record, or io.EOF. Its Values are valid until the next
// call. In a history, a record has either forecasts or an actual. After an
// error, Read returns that error again.
func (r *Reader) Read() (table.Record, error) {
	if r.err != nil {
		return table.Record{}, r.err
	}
	record, err := r.next()
	if r.err = err; err == nil && r.options.Rolling {
		r.addLead(&record)
	}
	return record, err
}

// Forecasts reports whether the values are forecasts of an actual value rather than losses.
func (r *Reader) Forecasts() bool { return r.shape.HasActual || r.OpenRounds() > 0 }

// OpenRounds is 0 unless the streams are live. Where it is not given, it is
// rounded up, so that the files which are sent to one stream agree on it.
func (r *Reader) OpenRounds() int {
	if r.options.OpenRounds > 0 || !r.shape.History && !r.options.Rolling {
		return r.options.OpenRounds
	}
	rounds := 100
	if r.options.Rolling {
		rounds = squint.RollingOpenRounds
	}
	for rounds < min(r.needed, MaxOpenRounds) {
		rounds *= 10
	}
	return rounds
}

// Rolling reports whether the streams are.
func (r *Reader) Rolling() bool { return r.options.Rolling }

// Delayed reports whether a flag or the shape says when the actuals were known.
func (r *Reader) Delayed() bool {
	return r.options.Delay != nil || r.shape.History && r.HasHorizons()
}

// HasHorizons reports whether the table's rows have horizons, of their own or from their issues.
func (r *Reader) HasHorizons() bool { return r.shape.HasHorizon || r.shape.HasIssued }

// HasActuals reports whether the table has any, or may have.
func (r *Reader) HasActuals() bool { return r.shape.HasActual }

// HasStreams reports whether the table has key columns.
func (r *Reader) HasStreams() bool { return len(r.shape.Keys) > 0 }

// HasForecasts reports whether the table has more than actuals.
func (r *Reader) HasForecasts() bool { return r.shape.HasExperts }

// Numbered reports whether the rounds of live streams are only counted from 1,
// because the table has neither rounds nor times.
func (r *Reader) Numbered() bool { return r.OpenRounds() > 0 && !r.shape.HasRound && !r.shape.HasTime }

// Reordered reports whether the records may come in another order than their lines.
func (r *Reader) Reordered() bool { return r.reordered }

// ByStream reports whether each stream's records come together, as they do from a sort.
// The files have then been read whole, so Where may be called from any goroutine.
func (r *Reader) ByStream() bool { return len(r.sorters) > 0 }

// Piped reports whether Read may have to wait for a writer, as on a pipe.
func (r *Reader) Piped() bool { return len(r.sorters) == 0 && r.table.Piped() }

// fromActuals marks the Line of a record from the table of actuals.
const fromActuals = 1 << 62

// Where names a record's Line for a message, such as "line 7".
func (r *Reader) Where(line int) string {
	switch {
	case line&fromActuals == 0:
		return r.table.Where(line)
	case r.actuals.Several():
		return r.actuals.Where(line &^ fromActuals)
	}
	return r.actuals.Where(line&^fromActuals) + " of " + r.options.Actuals[0].Name
}

// fault is an error in one line.
func (r *Reader) fault(line int, format string, args ...any) error {
	return fmt.Errorf("%s, %s: %s", r.options.Name, r.Where(line), fmt.Sprintf(format, args...))
}

// Close closes the files, and removes the temporary ones.
func (r *Reader) Close() (err error) {
	for _, t := range slices.DeleteFunc([]*table.Table{r.table, r.actuals}, func(t *table.Table) bool { return t == nil }) {
		err = errors.Join(err, t.Close())
	}
	for _, s := range r.sorters {
		err = errors.Join(err, s.sorter.Close())
	}
	return err
}

// actualOf returns a record's actual alone.
func actualOf(record table.Record) table.Record {
	record.Experts, record.Values, record.Lane, record.Issued, record.Fallback = nil, nil, codec.Lane{}, 0, false
	return record
}
