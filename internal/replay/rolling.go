package replay

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// A rolling stream keeps only a few of the blends that it issues for a round. Replay
// keeps them all, under the file's own horizons, and scores them when the actual comes.

// issuedBlends holds a stream's blends by their round, and then by the file's lane.
type issuedBlends map[int64]map[codec.Lane]stream.Blend

// An issue gathers consecutive forecasts of one stream, to play them as one message.
type issue struct {
	stream *replayed
	first  table.Record
	rows   []codec.Row
	// lanes has the file's horizon for each of the rounds, and the quantiles that it gave.
	lanes map[int64][]codec.Lane
}

// takes reports whether a record can join the issue.
func (i *issue) takes(s *replayed, record *table.Record) bool {
	const maxRows = 4096
	round, _ := stream.RoundOf(&record.Row)
	lanes := i.lanes[round]
	sameHorizon := len(lanes) == 0 || seriesOf(lanes[0]).horizon == seriesOf(record.Lane).horizon
	return s == i.stream && record.Issued == i.first.Issued && sameHorizon && len(i.rows) < maxRows
}

// playRolling plays a record's forecasts with the rest of their issue, and its actual at once.
func (p *player) playRolling(s *replayed, record table.Record) error {
	hasActual := stream.Given(record.Actual)
	if hasActual || !p.issue.takes(s, &record) {
		if err := p.playIssue(); err != nil {
			return err
		}
	}
	if table.HasValue(record.Values) {
		p.addToIssue(s, record)
	}
	if hasActual {
		if err := cmp.Or(p.playIssue(), p.playActual(s, record)); err != nil {
			return err
		}
	}
	record.Row.Issued = codec.Stamp{}
	p.closeRound(s, record.Row)
	p.try(s, record.Row)
	return nil
}

func (p *player) addToIssue(s *replayed, record table.Record) {
	if len(p.issue.rows) == 0 {
		p.issue = issue{stream: s, first: record, rows: p.issue.rows, lanes: map[int64][]codec.Lane{}}
	}
	row := record.RollingRow()
	row.Values, row.Actual = slices.Clone(row.Values), math.NaN()
	p.issue.rows = append(p.issue.rows, row)

	lane := record.Lane
	lane.Quantile, _ = stream.QuantileOf(0, &row) // The step refuses a bad one.
	round, _ := stream.RoundOf(&row)
	p.issue.lanes[round] = append(p.issue.lanes[round], lane)
}

func (p *player) playIssue() error {
	i := p.issue
	if len(i.rows) == 0 {
		return nil
	}
	p.issue = issue{rows: i.rows[:0]}
	s := i.stream
	result := p.step.Play(s.state, p.input(i.rows), step.Listener{Standing: func(blend stream.Blend) {
		lanes := i.lanes[blend.Round]
		if len(lanes) == 0 {
			return // Another model's retirement has touched the round.
		}
		lane := lanes[0]
		lane.Quantile = blend.Lane.Quantile
		if slices.Contains(lanes, lane) || isFromErrors(&blend) {
			s.keep(lane, blend)
		}
	}})
	_, err := p.take(s, i.first, result)
	return err
}

// isFromErrors reports whether a blend is an interval's end that no model forecast.
func isFromErrors(blend *stream.Blend) bool { return len(blend.Models) == 0 }

func (s *replayed) keep(lane codec.Lane, blend stream.Blend) {
	if s.issued == nil {
		s.issued = issuedBlends{}
	}
	if s.issued[blend.Round] == nil {
		s.issued[blend.Round] = map[codec.Lane]stream.Blend{}
	}
	s.issued[blend.Round][lane] = blend
}

// dropLapsed forgets the blends of rounds that went without their actual.
func (s *replayed) dropLapsed() {
	open := map[int64]bool{}
	for _, round := range step.View(s.state).Open {
		open[round.Round] = true
	}
	maps.DeleteFunc(s.issued, func(round int64, _ map[codec.Lane]stream.Blend) bool { return !open[round] })
}

func (p *player) playActual(s *replayed, record table.Record) error {
	round, _ := stream.RoundOf(&record.Row)
	blends := s.issued[round]
	delete(s.issued, round)

	var bands []codec.Weights
	p.rows[0] = codec.Row{Round: record.Round, HasRound: record.HasRound, Time: record.Time, Actual: record.Actual}
	result := p.step.Play(s.state, p.input(p.rows[:]), step.Listener{Weights: func(rows []codec.Weights, _ stream.Size) *codec.Rejection {
		bands = slices.Clone(rows)
		return nil
	}})
	if taken, err := p.take(s, record, result); !taken || result.Rounds == 0 {
		return err
	}

	for _, lane := range slices.SortedFunc(maps.Keys(blends), compareLanes) {
		blend := blends[lane]
		scored := p.scoreBlend(lane, &blend, bands, record.Actual)
		if isFromErrors(&blend) {
			p.intervals.add(blends, lane, record.Actual)
		} else if !p.score(s, codec.Row{Experts: blend.Models, Values: blend.Values, Actual: record.Actual}, scored) {
			p.skipped.add(p.file, record.Line)
		}
		if p.options.Each == nil {
			continue
		}
		if err := p.options.Each(s.name, scored); err != nil {
			return err
		}
	}
	return nil
}

// scoreBlend returns the line that a live stream's lane would have: the blend as it was
// issued, its loss, and the weights of its band and side now that they have learned from it.
func (p *player) scoreBlend(lane codec.Lane, blend *stream.Blend, bands []codec.Weights, actual float64) codec.Weights {
	at := slices.IndexFunc(bands, func(w codec.Weights) bool {
		standing := squint.Standing{Lead: w.Lane.Horizon, Quantile: w.Lane.Quantile}
		return standing.Covers(blend.Lane.Horizon, lane.Quantile)
	})
	line := bands[max(at, 0)] // An interval from errors has no side of its own.
	line.Lane, line.Forecast, line.SetAside = lane, blend.Forecast, blend.SetAside

	scoring := p.Settings
	if lane.Quantile > 0 {
		scoring = scoring.AtQuantile(lane.Quantile)
	}
	line.Loss = scoring.Score(blend.Forecast, actual)
	return line
}

func compareLanes(a, b codec.Lane) int {
	return cmp.Or(cmp.Compare(a.Horizon, b.Horizon), cmp.Compare(a.Quantile, b.Quantile))
}

// coverage counts how often the intervals from past errors held the actual, by their
// lower quantile. They are scored apart, since no rival has such quantiles.
type coverage map[float64]covered

type covered struct{ issued, held int64 }

func (c coverage) count(low float64, more covered) {
	c[low] = covered{c[low].issued + more.issued, c[low].held + more.held}
}

func (c coverage) add(blends map[codec.Lane]stream.Blend, low codec.Lane, actual float64) {
	high := low
	high.Quantile = math.Round((1-low.Quantile)*1e6) / 1e6
	upper, isPair := blends[high]
	if low.Quantile >= 0.5 || !isPair {
		return
	}
	one := covered{issued: 1}
	if blends[low].Forecast <= actual && actual <= upper.Forecast {
		one.held = 1
	}
	c.count(low.Quantile, one)
}
