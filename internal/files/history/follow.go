package history

import (
	"io"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
)

// canFollow reports whether a history on a pipe needs no sort, as far as can be
// seen: it is wide, has one delay for all rows, and its rounds rise.
func (r *Reader) canFollow() bool {
	s := r.shape
	if !s.History || !r.table.Piped() || s.Long || s.HasVintage || s.HasIssued || s.HasHorizon || r.actuals != nil || !s.HasRound && !s.HasTime && (s.HasQuantile || !s.HasExperts) {
		return false
	}
	trial := r.newFollower()
	for record := range r.table.Ahead() {
		if trial.add(record) != nil {
			return false
		}
		trial.ready = trial.ready[:0]
	}
	return true
}

// A follower gives the order that the sorts would, by holding back each
// stream's last actuals.
type follower struct {
	*Reader
	delay   int
	streams map[string]*followed
	order   []*followed
	counts  counts
	ready   []table.Record
}

type followed struct {
	at       int64
	line     int
	lanes    []codec.Lane // that have forecasts for the round at
	actual   table.Record // of that round; NaN for none
	forecast int          // rounds so far
	held     []heldActual
}

type heldActual struct {
	table.Record
	due int // once this many rounds have been forecast
}

func (r *Reader) newFollower() *follower {
	f := &follower{Reader: r, streams: map[string]*followed{}, counts: counts{}}
	if r.options.Delay != nil {
		f.delay = *r.options.Delay
	}
	return f
}

func (r *Reader) follow() func() (table.Record, error) {
	f := r.newFollower()
	r.reordered, r.needed = true, f.delay+1
	var end error
	return func() (table.Record, error) {
		for len(f.ready) == 0 && end == nil {
			var record table.Record
			if record, end = r.read(); end == nil {
				end = f.add(record)
			} else if end == io.EOF {
				for _, s := range f.order {
					f.release(s, math.MaxInt)
				}
			}
		}
		if len(f.ready) == 0 {
			return table.Record{}, end
		}
		record := f.ready[0]
		f.ready = f.ready[1:]
		return record, nil
	}
}

func (f *follower) add(record table.Record) error {
	if f.Numbered() {
		f.counts.number(&record)
	}
	forecasts := table.HasValue(record.Values)
	if !forecasts && math.IsNaN(record.Actual) {
		return nil
	}
	at, err := f.position(record, f.shape.HasTime && !f.shape.HasRound)
	if err != nil {
		return err
	}
	s := f.streams[record.Stream]
	if s == nil {
		s = &followed{}
		f.streams[record.Stream], f.order = s, append(f.order, s)
	}
	switch {
	case s.line == 0 || at > s.at:
		f.release(s, s.forecast)
		s.at, s.line, s.lanes, s.actual.Actual = at, record.Line, s.lanes[:0], math.NaN()
	case at < s.at, !f.shape.HasQuantile, forecasts && slices.Contains(s.lanes, record.Lane):
		return f.fault(record.Line, "the row's round is not after that of %s, and a pipe that began in order is not sorted: name the table as a file", f.Where(s.line))
	}
	if err := f.hold(s, record, forecasts); err != nil {
		return err
	}
	if !f.shape.HasQuantile { // else the round may have more rows
		f.release(s, s.forecast)
	}
	return nil
}

func (f *follower) hold(s *followed, record table.Record, forecasts bool) error {
	if forecasts {
		if s.lanes = append(s.lanes, record.Lane); len(s.lanes) == 1 {
			s.forecast++
		}
		row := record
		row.Actual = math.NaN()
		f.ready = append(f.ready, row)
	}
	switch {
	case math.IsNaN(record.Actual), record.Actual == s.actual.Actual:
	case math.IsNaN(s.actual.Actual):
		s.actual = actualOf(record)
		s.held = append(s.held, heldActual{Record: s.actual})
	default:
		return f.disagreement(record.Stream, s.actual.Line, record.Line, s.actual.Actual, record.Actual)
	}
	if !math.IsNaN(s.actual.Actual) {
		s.held[len(s.held)-1].due = s.forecast + f.delay
	}
	return nil
}

func (f *follower) release(s *followed, forecast int) {
	for len(s.held) > 0 && s.held[0].due <= forecast {
		f.ready, s.held = append(f.ready, s.held[0].Record), s.held[1:]
	}
}
