package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
)

// openWide reads a table in which a row is a round. Its rows keep their order,
// unless a stream's times fall throughout or the table is in several files.
func (r *Reader) openWide(ctx context.Context) error {
	r.next = r.readWide()
	if !r.shape.HasRound && !r.shape.HasTime {
		return nil
	}
	w, whole, err := r.preview(ctx)
	if err == nil {
		err = w.check()
	}
	switch {
	case err != nil:
		return err
	case w.needsSort():
		return r.sortWide(ctx)
	case whole:
		w.tell()
	default:
		r.next = r.newWatch().during(r.next)
	}
	return nil
}

// readWide adds to read what live streams need.
func (r *Reader) readWide() func() (table.Record, error) {
	if !r.options.Live {
		return r.read
	}
	numbers := counts{}
	return func() (table.Record, error) {
		record, err := r.read()
		if err == nil && r.Numbered() {
			numbers.number(&record)
		}
		if err == nil && record.Lane != (codec.Lane{}) && !math.IsNaN(record.Actual) {
			err = r.fault(record.Line, "the row has an actual and also a horizon or quantile: if the table is a history, name those columns with --horizon and --quantile")
		}
		return record, err
	}
}

// preview watches the rows that can be seen without using them up. Rows without
// a round cannot be sent twice, so a file of them is first read whole.
func (r *Reader) preview(ctx context.Context) (w *watch, whole bool, err error) {
	w = r.newWatch()
	var again *table.Table
	if !r.shape.HasRound || r.table.Several() {
		if again, err = r.table.Again(); err != nil {
			return nil, false, err
		}
	}
	if again == nil {
		const most = 10_000
		rows := 0
		for record := range r.table.Ahead() {
			record.Stream = cmp.Or(record.Stream, r.options.Default)
			if w.add(record, r.table); rows == most {
				break
			}
			rows++
		}
		return w, false, nil
	}
	// Any other error is met again in its turn, after the rows before it.
	if err = readAll(ctx, again.Read, func(record table.Record) error {
		record.Stream = cmp.Or(record.Stream, r.options.Default)
		w.add(record, again)
		return nil
	}); err != errInterrupted {
		err = nil
	}
	return w, true, errors.Join(err, again.Close())
}

// sortWide reads the whole table before it decides on each stream's order.
func (r *Reader) sortWide(ctx context.Context) error {
	w, byLine, sorted := r.newWatch(), r.newSorter(), r.newSorter()
	err := readAll(ctx, r.next, func(record table.Record) error {
		stream := w.add(record, r.table)
		return byLine.add(&entry{Record: record, stream: stream, at: w.trends[stream].at}, int64(record.Line))
	})
	if err = cmp.Or(err, w.check()); err != nil {
		return err
	}
	w.sorted = true
	w.tell()
	r.yieldFrom(sorted)
	return byLine.drain(ctx, func(e *entry) error {
		switch line := int64(e.Line); {
		case r.table.Several():
			return sorted.add(e, e.at, line)
		case w.trends[e.stream].falling():
			return sorted.add(e, 0, -line)
		default:
			return sorted.add(e, 0, line)
		}
	})
}

// A watch sees how each stream's rounds or, without them, its times go on.
type watch struct {
	*Reader
	trends []trend // by stream
	twins  twins
	sorted bool
}

type trend struct {
	at             int64 // of the last row that said
	started, rises bool
	repeats, falls tally
}

func (t trend) falling() bool { return t.falls.count > 0 && !t.rises }

type tally struct{ count, firstLine int }

func (t *tally) add(other tally) {
	if t.count == 0 || other.count > 0 && other.firstLine < t.firstLine {
		t.firstLine = other.firstLine
	}
	t.count += other.count
}

func (r *Reader) newWatch() *watch { return &watch{Reader: r} }

// add takes a table's last record, and returns the number of its stream.
func (w *watch) add(record table.Record, from *table.Table) int {
	number := w.streams.of(record.Stream)
	for len(w.trends) <= number {
		w.trends = append(w.trends, trend{at: math.MinInt64})
	}
	at, given := record.Round, record.HasRound
	if !w.shape.HasRound {
		at, given = stream.RoundAt(record.Time), !record.Time.IsZero()
	}
	t := &w.trends[number]
	switch {
	case !given:
		return number
	case !t.started:
	case at > t.at:
		t.rises = true
	case at == t.at:
		t.repeats.add(tally{1, record.Line})
	default:
		t.falls.add(tally{1, record.Line})
	}
	t.at, t.started = at, true
	w.twins.add(twinKey{stream: number, at: at, lane: record.Lane}, record.Line, from)
	return number
}

// check leaves alone what is normal: a live stream's models publish apart, and
// a log with rounds has retries, which are skipped as stale.
func (w *watch) check() error {
	if w.options.Live || w.shape.HasRound && !w.twins.common() {
		return nil
	}
	return w.twins.check(w.Reader)
}

func (w *watch) needsSort() bool {
	return slices.ContainsFunc(w.trends, func(t trend) bool {
		if w.table.Several() && !w.options.Live {
			return t.falls.count > 0
		}
		return t.falling() && !w.shape.HasRound
	})
}

// during watches the records as they are read.
func (w *watch) during(read func() (table.Record, error)) func() (table.Record, error) {
	checked := 16
	return func() (table.Record, error) {
		record, err := read()
		switch err {
		case nil:
			if w.add(record, w.table); w.twins.repeats >= checked {
				checked, err = 2*checked, w.check()
			}
		case io.EOF:
			if err = cmp.Or(w.check(), err); err == io.EOF {
				w.tell()
			}
		}
		return record, err
	}
}

// tell says what is odd about the times. Rounds that repeat or fall are stale,
// which whoever plays them reports.
func (w *watch) tell() {
	var repeats, falls tally
	turned := 0
	for _, t := range w.trends {
		repeats.add(t.repeats)
		if w.sorted && (t.falling() || w.table.Several() && t.falls.count > 0) {
			turned++
		} else {
			falls.add(t.falls)
		}
	}
	if turned > 0 {
		w.options.Note(fmt.Sprintf("%s: the rows of %s are put in rising order.", w.options.Name, render.Count(turned, "stream")))
	}
	if w.sorted && w.table.Several() && w.twins.repeats > repeats.count {
		repeats = tally{w.twins.repeats, w.twins.line}
	}
	var oddities []string
	if repeats.count > 0 {
		oddities = append(oddities, fmt.Sprintf("repeats in %s (first on %s)", render.Count(repeats.count, "row"), w.Where(repeats.firstLine)))
	}
	if falls.count > 0 {
		oddities = append(oddities, fmt.Sprintf("falls in %s (first on %s)", render.Count(falls.count, "row"), w.Where(falls.firstLine)))
	}
	if len(oddities) > 0 && !w.shape.HasRound && !w.options.Live {
		w.options.Note(fmt.Sprintf("%s: the time %s. Each row is a round of its own, in the order of the table.", w.options.Name, strings.Join(oddities, " and ")))
	}
}
