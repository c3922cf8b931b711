// Package replay runs the operator's step over a table file, with no broker,
// and scores the mixture against simpler ways of forecasting and against other
// settings. Its memory depends on the streams, lanes and experts, never on the
// number of rounds.
package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/step"
	"github.com/squintstream/squintstream/internal/table"
	"github.com/squintstream/squintstream/operator/squint"
)

// A File yields rows, each with its stream, until io.EOF.
type File interface {
	Read() (table.Record, error)
	Forecasts() bool
	Name() string
	Where(line int) string // "line 7", or "row 7" in a file that has no lines
}

// Options says how to learn and what to keep.
type Options struct {
	// Settings make the streams live if they have open rounds.
	Settings squint.Settings
	// Delayed says that the rows' order was worked out from when each actual
	// was known.
	Delayed bool
	// Compare also scores other settings, and finds the best fixed blend.
	Compare bool
	// History keeps a sample of each series' rounds, for charts. With Values,
	// those of live streams hold the blend and the actual.
	History, Values bool
	// Each, if set, gets what the operator would publish for every round and lane.
	Each func(stream string, round codec.Weights) error
}

// Result is what a replay found.
type Result struct {
	File     string
	Settings squint.Settings
	Rounds   int64   // played, however many lanes each had
	Parts    []*Part // none if no round was played
	// HasValues says that the histories hold blends and actuals.
	HasValues bool

	streams       []*stream // in order of first appearance
	trials        []*trial
	delayed       bool // by flags, or by the order of the rows
	hasFixed      bool // the best fixed blend was found for every series
	tooWide       bool // it was given up
	setAside      map[string]int64
	open, expired int

	stale, revised, skipped, unmatched passed
}

type stream struct {
	name   string
	state  *codec.State
	trials [len(candidates)]*codec.State
	lanes  map[codec.Lane]*lane
	series []*Series
	newest int64 // the highest round that a live row named
}

// passed counts rows that were not played.
type passed struct {
	rows  int64
	first string // where in the file
}

func (p *passed) add(file File, line int) {
	if p.rows++; p.rows == 1 {
		p.first = file.Where(line)
	}
}

// Run plays every row of file. It stops at the first that the operator would
// reject, except that stale rounds and revised actuals are passed over.
func Run(ctx context.Context, file File, options Options) (*Result, error) {
	p := newPlayer(file, options)
	for {
		record, err := file.Read()
		switch {
		case ctx.Err() != nil:
			return nil, fmt.Errorf("%s: interrupted before the end", p.File)
		case errors.Is(err, io.EOF):
			return p.finish(), nil
		case err != nil:
			return nil, err
		}
		if err := p.play(record); err != nil {
			return nil, err
		}
	}
}

type player struct {
	Result
	file    File
	options Options
	step    *step.Step
	byName  map[string]*stream
	backlog backlog

	histories int
	sampled   int // numbers in one sample of every history
	products  int // numbers in every hindsight

	rows          [1]codec.Row
	closing       []*Series // that learnt from the current row
	values, awake []float64
}

func newPlayer(file File, options Options) *player {
	p := &player{
		Result: Result{File: file.Name(), Settings: options.Settings, delayed: options.Delayed, setAside: map[string]int64{}},
		file:   file, options: options, step: newStep(options.Settings), byName: map[string]*stream{},
	}
	p.Settings.Forecasts = file.Forecasts() || p.live()
	p.HasValues = options.History && options.Values && p.live()
	if options.Compare {
		p.trials, p.hasFixed = newTrials(p.Settings), p.squared()
	}
	return p
}

func newStep(settings squint.Settings) *step.Step {
	return step.New(step.Options{Defaults: settings})
}

func (r *Result) live() bool    { return r.Settings.OpenRounds > 0 }
func (r *Result) squared() bool { return r.Settings.Forecasts && r.Settings.Get("loss") == "squared" }

// play sends one row through the step as a message of its own, so that a
// rejection is about this line.
func (p *player) play(record table.Record) error {
	s, err := p.stream(record)
	if err != nil {
		return err
	}
	p.rows[0], p.closing = record.Row, p.closing[:0]
	result := p.step.Play(s.state, p.input(p.rows[:]), func(round codec.Weights, row codec.Row) {
		if !p.score(s, row, round) {
			p.skipped.add(p.file, record.Line)
		}
		if p.options.Each != nil && err == nil {
			err = p.options.Each(s.name, round)
		}
	})
	switch {
	case result.Rejection == nil:
	case result.Rejection.Reason == codec.ReasonStaleRound:
		p.stale.add(p.file, record.Line)
		return err
	case result.Rejection.Reason == codec.ReasonRevisedActual:
		p.revised.add(p.file, record.Line)
		return err
	default:
		return p.refuse(record, explain(result, p.Settings))
	}
	s.state = result.State
	p.expired += result.Expired
	if result.Unmatched > 0 {
		p.unmatched.add(p.file, record.Line)
	}
	p.closeRound(s, record.Row)
	p.try(s, record.Row)
	return err
}

func (p *player) input(rows []codec.Row) codec.Input {
	return codec.Input{Forecasts: p.Settings.Forecasts, Live: p.live(), Rows: rows}
}

func (p *player) refuse(record table.Record, why string) error {
	return fmt.Errorf("%s, %s: %s", p.File, p.file.Where(record.Line), why)
}

func (p *player) stream(record table.Record) (*stream, error) {
	if s := p.byName[record.Stream]; s != nil {
		return s, nil
	}
	if codec.CheckKey([]byte(record.Stream)) != nil {
		return nil, p.refuse(record, fmt.Sprintf(
			"the stream's name %.64q is not 1 to %d bytes of UTF-8; fix it, or name the streams with --stream COLUMN or --key NAME",
			record.Stream, codec.MaxKeyBytes))
	}
	s := &stream{name: record.Stream, lanes: map[codec.Lane]*lane{}, newest: math.MinInt64}
	p.byName[s.name] = s
	p.streams = append(p.streams, s)
	return s, nil
}

func (p *player) finish() *Result {
	p.catchUp()
	for _, s := range p.streams {
		p.open += s.state.OpenRounds()
	}
	if p.Rounds == 0 {
		return &p.Result
	}
	hasPoints := slices.ContainsFunc(p.streams, func(s *stream) bool {
		return slices.ContainsFunc(s.series, func(s *Series) bool { return !s.key.quantiles })
	})
	parts := map[bool][]*Series{}
	for _, s := range p.streams {
		if len(s.series) == 0 { // it played no round, but is listed
			p.series(s, seriesKey{quantiles: !hasPoints})
		}
		slices.SortStableFunc(s.series, byHorizon)
		for _, series := range s.series {
			p.finishSeries(series)
			parts[series.key.quantiles] = append(parts[series.key.quantiles], series)
		}
	}
	for _, quantiles := range []bool{false, true} {
		if series := parts[quantiles]; series != nil {
			p.Parts = append(p.Parts, newPart(&p.Result, series))
		}
	}
	return &p.Result
}
