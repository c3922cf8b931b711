package history

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
)

// A loader reads all the forecasts and actuals into a sorter by round.
type loader struct {
	*Reader
	byTime bool // and not by round

	byIssue, byRound *entrySorter
	lastActual       entry
	hasActuals       bool
	counts           counts
	twins            twins
	keys             [][]string // of each stream
}

// sortHistory reads a long table or a history whole.
func (r *Reader) sortHistory(ctx context.Context) error {
	l := &loader{Reader: r, byRound: r.newSorter(), counts: counts{}}
	if err := l.chooseOrder(); err != nil {
		return err
	}
	if r.shape.HasIssued {
		l.byIssue = r.newSorter()
	}
	if err := readAll(ctx, r.read, l.add); err != nil {
		return err
	}
	if err := l.twins.check(r); err != nil {
		return err
	}
	if r.actuals != nil {
		if err := l.join(ctx); err != nil {
			return err
		}
	}
	r.shape.HasActual = l.hasActuals || r.shape.HasActual
	nothingToScore := r.options.Scored && r.Forecasts() && !r.shape.HasActual && r.actuals == nil
	if nothingToScore || r.shape.NeedsActual && !r.Forecasts() {
		return r.noActuals()
	}
	if l.byIssue != nil {
		if err := l.dateIssues(ctx); err != nil {
			return err
		}
	}
	j := &joiner{Reader: r, byTime: l.byTime, byMoment: r.newSorter()}
	if err := j.run(ctx, l.byRound); err != nil {
		return err
	}
	r.yieldFrom(j.byMoment)
	return nil
}

// chooseOrder goes by the round, unless something must be compared with the time.
func (l *loader) chooseOrder() error {
	s, name := l.shape, l.options.Name
	byIssue := s.HasIssued && !s.IssuedInRounds
	l.byTime = s.HasTime && !s.HasRound || byIssue
	if l.actuals != nil {
		has := l.actuals.Shape()
		if l.byTime = l.byTime || !has.HasRound; l.byTime && (!has.HasTime || !s.HasTime || s.IssuedInRounds) {
			return fmt.Errorf("%s and its actuals cannot be joined: give both a column of times, or both one of rounds", name)
		}
	}
	switch {
	case byIssue && !s.HasTime:
		return fmt.Errorf("%s says when its forecasts were made, but not what time they are for: name that column with --time", name)
	case !s.HasRound && !s.HasTime && (s.HasHorizon || s.HasQuantile || !s.HasExperts || l.actuals != nil):
		return fmt.Errorf("%s does not say which rows are one round: name that column with --time or --round", name)
	}
	return nil
}

// position returns what places a record's round among its stream's.
func (r *Reader) position(record table.Record, byTime bool) (int64, error) {
	switch {
	case byTime && record.Time.IsZero():
		return 0, r.fault(record.Line, "the row has no time: fill it in, or remove the row")
	case byTime:
		return stream.RoundAt(record.Time), nil
	case !record.HasRound:
		return 0, r.fault(record.Line, "the row has no round: fill it in, or remove the row")
	}
	return record.Round, nil
}

func (l *loader) place(record table.Record) (entry, error) {
	at, err := l.position(record, l.byTime)
	return entry{Record: record, stream: l.streams.of(record.Stream), at: at}, err
}

// counts number each stream's rows, in a table that has neither rounds nor times.
type counts map[string]int64

func (c counts) number(record *table.Record) {
	c[record.Stream]++
	record.Round, record.HasRound = c[record.Stream], true
}

func (l *loader) add(record table.Record) error {
	if l.Numbered() {
		l.counts.number(&record)
	}
	// In a stream that is not live, a round counts even if nobody is awake.
	hasValues := table.HasValue(record.Values) || len(record.Values) > 0 && l.OpenRounds() == 0
	if !hasValues && math.IsNaN(record.Actual) {
		return nil
	}
	e, err := l.place(record)
	if err != nil {
		return err
	}
	if e.stream == len(l.keys) {
		l.keys = append(l.keys, cloneAll(l.table.Keys()))
	}
	if err := l.addActual(e); err != nil || !hasValues {
		return err
	}
	key := twinKey{stream: e.stream, at: e.at, issued: e.Issued, lane: e.Lane, fallback: e.Fallback}
	if l.shape.Long {
		key.model = l.experts.of(e.Experts[0])
	}
	l.twins.add(key, e.Line, l.table)
	if e.Actual = math.NaN(); l.byIssue != nil {
		return l.byIssue.add(&e, e.Issued, e.at, int64(e.Line))
	}
	return l.addToRound(&e)
}

func cloneAll(texts []string) (clones []string) {
	for _, text := range texts {
		clones = append(clones, strings.Clone(text))
	}
	return clones
}

func (l *loader) addActual(e entry) error {
	last := &l.lastActual
	if !e.isActual() || l.hasActuals && e.stream == last.stream && e.at == last.at && e.Actual == last.Actual && e.Released == last.Released {
		return nil
	}
	e.Record = actualOf(e.Record)
	e.Issued = e.Released // so that a round's first release is sorted first
	l.lastActual, l.hasActuals = e, true
	return l.addToRound(&e)
}

// addToRound puts a round's forecasts before its actuals, and those that make one row together.
func (l *loader) addToRound(e *entry) error {
	return l.byRound.add(e, e.at, flag(e.isActual()), e.Issued, flag(e.Lane.HasHorizon), e.Lane.Horizon,
		int64(math.Float64bits(e.Lane.Quantile)), flag(e.Fallback)<<62|int64(e.Line&^fromActuals))
}

// dateIssues gives each forecast the first round whose actual its issue did not
// know, and a horizon if the table has none.
func (l *loader) dateIssues(ctx context.Context) error {
	var last entry
	var horizon int64
	return l.byIssue.drain(ctx, func(e *entry) error {
		if horizon == 0 || e.stream != last.stream || e.Issued != last.Issued {
			e.unknown, horizon = e.at, 1
			if e.Issued < e.at {
				e.unknown = e.Issued + 1
			}
		} else if e.unknown = last.unknown; e.at != last.at {
			horizon++
		}
		e.Lead = horizon
		if last = *e; !l.shape.HasHorizon {
			e.Lane.Horizon, e.Lane.HasHorizon = horizon, true
		}
		return l.addToRound(e)
	})
}

// join adds the actuals of the streams that have forecasts.
func (l *loader) join(ctx context.Context) error {
	streams, err := l.streamsByActualsKey()
	if err != nil {
		return err
	}
	matched, example := map[int]bool{}, ""
	weekdays := map[int]time.Weekday{} // of each stream's actuals
	err = readAll(ctx, l.actuals.Read, func(record table.Record) error {
		stream, ok := streams[record.Stream]
		if !ok || math.IsNaN(record.Actual) {
			example = record.Stream
			return nil
		}
		matched[stream], record.Stream, record.Line = true, l.streams.names[stream], record.Line|fromActuals
		e, err := l.place(record)
		if err != nil {
			return err
		}
		if l.shape.PresumesWeeks {
			if weekday, seen := weekdays[stream]; seen && weekday != e.Time.Weekday() {
				return l.fault(e.Line, "the actuals are not a week apart, so %s", table.AskForUnit)
			}
			weekdays[stream] = e.Time.Weekday()
		}
		if e.HasRound = e.HasRound && l.shape.HasRound; !e.HasRound {
			e.Round = 0 // the forecasts say what names a round
		}
		return l.addActual(e)
	})
	for stream, name := range l.streams.names {
		switch {
		case err != nil || matched[stream]:
			continue
		case len(matched) == 0 && example != "":
			return fmt.Errorf("%s has no actual for any stream, such as %.64q, though it has %.64q: spell the streams alike", l.options.Actuals[0].Name, name, example)
		}
		l.options.Note(fmt.Sprintf("%s has no actuals for %s, such as %.64q.", l.options.Actuals[0].Name, render.Count(len(l.streams.names)-len(matched), "stream"), name))
		break
	}
	return err
}

// streamsByActualsKey names each stream as the actuals do. They may lack a key
// column, as a hub's lack the target, if the others tell the streams apart.
func (l *loader) streamsByActualsKey() (map[string]int, error) {
	ours, theirs := l.shape.Keys, l.actuals.Shape().Keys
	position := func(keys []string, name string) int {
		return slices.IndexFunc(keys, func(key string) bool { return strings.EqualFold(key, name) })
	}
	if len(theirs) == 1 && position(ours, theirs[0]) < 0 { // a column named stream, with whole ids
		return l.streams.numbers, nil
	}
	streams := map[string]int{}
	for stream, values := range l.keys {
		var shared []string
		for _, name := range theirs {
			shared = append(shared, values[position(ours, name)])
		}
		key := table.JoinKeys(shared)
		if other, taken := streams[key]; taken {
			lacking := slices.DeleteFunc(slices.Clone(ours), func(name string) bool { return position(theirs, name) >= 0 })
			choice := ""
			for _, name := range lacking {
				choice += " --where " + words(name+"="+l.keys[other][position(ours, name)])
			}
			return nil, fmt.Errorf("%s cannot tell the stream %.64q from %.64q: give it the columns of the forecasts, %.64q, or say which it is for, as in%s",
				l.options.Actuals[0].Name, l.streams.names[other], l.streams.names[stream], lacking, choice)
		}
		streams[key] = stream
	}
	return streams, nil
}
