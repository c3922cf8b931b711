package replay

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// A player plays one batch of streams. Its Result has the batch's own tally.
type player struct {
	*Result
	file    File
	options Options
	step    *step.Step
	byName  map[string]*replayed
	inOrder []*replayed // of first appearance
	backlog backlog
	issue   issue

	histories *historyBudget
	products  int // numbers in every hindsight

	rows          [1]codec.Row
	closing       []*Series // that learnt from the current row
	contests      []contest // of that row's quantiles, and yet to be scored
	values, awake []float64
}

// replayed is one stream of the file, with its state under each of the settings tried.
type replayed struct {
	name   string
	state  *codec.State
	trials [len(candidates)]*codec.State
	lanes  map[codec.Lane]*lane
	series []*Series
	issued issuedBlends // only in a rolling stream
	newest int64        // the highest round that a live row named
}

func newPlayer(file File, options Options, histories *historyBudget) *player {
	return &player{
		Result: newResult(file, options), file: file, options: options,
		step: newStep(options.Settings), byName: map[string]*replayed{}, histories: histories,
	}
}

func newStep(settings squint.Settings) *step.Step {
	return step.New(step.Options{Defaults: settings})
}

// play sends one row through the step as a message of its own, so that a
// rejection is about this line.
func (p *player) play(record table.Record) error {
	s, err := p.stream(record)
	if err != nil {
		return err
	}
	p.closing = p.closing[:0]
	if p.rolling() {
		return p.playRolling(s, record)
	}
	p.rows[0] = record.Row
	result := p.step.Play(s.state, p.input(p.rows[:]), step.Listener{Scored: func(round codec.Weights, row codec.Row) {
		if !p.score(s, row, round) {
			p.skipped.add(p.file, record.Line)
		}
		if p.options.Each != nil && err == nil {
			err = p.options.Each(s.name, round)
		}
	}})
	taken, refusal := p.take(s, record, result)
	if taken {
		p.closeRound(s, record.Row)
		p.try(s, record.Row)
	}
	return cmp.Or(refusal, err)
}

// take keeps what the step made of a message that begins with this record, and reports
// whether any of it applied. It fails if the operator would have refused it as wrong.
func (p *player) take(s *replayed, record table.Record, result step.Result) (taken bool, err error) {
	switch {
	case result.Rejection == nil:
	case result.Rejection.Reason == codec.ReasonStaleRound:
		p.stale.add(p.file, record.Line)
	case result.Rejection.Reason == codec.ReasonRevisedActual:
		p.revised.add(p.file, record.Line)
	default:
		return false, p.refuse(record, explain(result, p.Settings))
	}
	if result.Refused {
		return false, nil
	}
	s.state = result.State
	p.expired += result.Expired
	p.forgotten += result.Forgotten
	if result.Unmatched > 0 {
		p.unmatched.add(p.file, record.Line)
	}
	if len(s.issued) > 0 && result.Expired+result.Forgotten > 0 {
		s.dropLapsed()
	}
	return true, nil
}

func (p *player) input(rows []codec.Row) codec.Input {
	return codec.Input{Forecasts: p.Settings.Forecasts, Live: p.live(), Rows: rows}
}

func (p *player) refuse(record table.Record, why string) error {
	return fmt.Errorf("%s, %s: %s", p.File, p.file.Where(record.Line), why)
}

func (p *player) stream(record table.Record) (*replayed, error) {
	if s := p.byName[record.Stream]; s != nil {
		return s, nil
	}
	if codec.CheckKey([]byte(record.Stream)) != nil {
		return nil, p.refuse(record, fmt.Sprintf(
			"the stream's name %.64q is not 1 to %d bytes of UTF-8; fix it, or name the streams with --stream COLUMN or --key NAME",
			record.Stream, codec.MaxKeyBytes))
	}
	s := &replayed{name: record.Stream, lanes: map[codec.Lane]*lane{}, newest: math.MinInt64}
	p.byName[s.name] = s
	p.inOrder = append(p.inOrder, s)
	return s, nil
}

// finish follows the batch's last row.
func (p *player) finish() error {
	if err := p.playIssue(); err != nil {
		return err
	}
	p.catchUp()
	for _, s := range p.inOrder {
		p.finishStream(s)
	}
	return nil
}

func (p *player) finishStream(s *replayed) {
	p.streams++
	p.open += s.state.OpenRounds()
	var view stream.View
	if s.state != nil {
		view = step.View(s.state)
		if p.options.Scorecards {
			p.scorecards = appendScorecard(p.scorecards, s.name, &view)
		}
	}
	if len(s.series) == 0 { // it played no round, but is listed
		p.series(s, seriesKey{})
	}
	slices.SortStableFunc(s.series, byHorizon)
	for _, series := range s.series {
		p.finishSeries(series, &view)
	}
}
