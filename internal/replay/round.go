package replay

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// This file scores the rounds that the step plays.

// mixtureTotal scores the forecast that was issued, with the learner's own loss.
func mixtureTotal(settings *squint.Settings, round codec.Weights, actual float64) Total {
	total := totalOf(settings, round.Forecast, actual)
	total.Loss = round.Loss
	return total
}

// score takes what one lane learnt from a round, and reports whether that was played.
func (p *player) score(from *stream, row codec.Row, round codec.Weights) bool {
	if math.IsNaN(round.Loss) {
		return false
	}
	l := p.lane(from, round.Lane)
	s, known := l.series, len(l.series.Experts)
	if !slices.Equal(round.Experts, l.experts) {
		for _, name := range round.Experts {
			s.join(name)
		}
		p.grow(s, known)
	}
	p.arrange(s, row, round.SetAside)

	average := mean(p.awake)
	scores := Scores{Rounds: 1, Mixture: mixtureTotal(&l.settings, round, row.Actual), Average: totalOf(&l.settings, average, row.Actual)}
	if p.Settings.Forecasts {
		scores.Median = totalOf(&l.settings, median(p.awake), row.Actual)
	}
	s.add(&scores)
	l.scores.add(&scores)
	for i, value := range p.values {
		if e := &s.Experts[i]; math.IsNaN(value) {
			e.add(scores.Average)
		} else {
			e.Awake++
			e.add(totalOf(&l.settings, value, row.Actual))
		}
	}
	if s.hindsight != nil && p.hasFixed {
		s.hindsight.add(p.values, average, row.Actual)
	}

	l.round, l.experts, l.weights = round.Round, round.Experts, append(l.weights[:0], round.Weights...)
	l.forecast, l.regret, l.bound = round.Forecast, round.Regret, round.Bound
	if s.closed == 0 || s.round != round.Round {
		s.closed, s.round, s.time, s.actual = s.closed+1, round.Round, round.Time, row.Actual
		p.closing = append(p.closing, s)
	}
	return true
}

// arrange sets p.values to the row's, in the order of the series' experts, and
// p.awake to those that are not NaN. What the guard set aside is asleep for the
// rivals too: one wild value would otherwise decide every comparison.
func (p *player) arrange(s *Series, row codec.Row, setAside []string) {
	p.values, p.awake = p.values[:0], p.awake[:0]
	for range s.Experts {
		p.values = append(p.values, math.NaN())
	}
	for i, value := range row.Values {
		at, joined := s.index[row.Experts[i]]
		switch {
		case math.IsNaN(value):
		case !joined || math.Abs(value) > codec.MaxValue || slices.Contains(setAside, row.Experts[i]):
			p.setAside[row.Experts[i]]++
		default:
			p.values[at], p.awake = value, append(p.awake, value)
		}
	}
}

// grow charges the budgets for the experts that a series has gained.
func (p *player) grow(s *Series, known int) {
	if s.history != nil {
		p.sampled += len(s.Experts) - known
	}
	if s.hindsight != nil && p.hasFixed {
		p.products += productsOf(len(s.Experts)) - productsOf(known)
		if len(s.Experts) > maxBlended || p.products > maxProducts {
			p.hasFixed, p.tooWide = false, true
		}
	}
}

// closeRound follows a row, once all of its lanes are scored.
func (p *player) closeRound(from *stream, row codec.Row) {
	if !row.HasRound {
		row.Round = row.Time.UnixMicro()
	}
	from.newest = max(from.newest, row.Round)
	if len(p.closing) > 0 {
		p.Rounds++
		p.delayed = p.delayed || p.live() && row.Round < from.newest
	}
	for _, s := range p.closing {
		if s.history != nil {
			s.history.add(s, p.sampled)
		}
	}
}

func (p *player) lane(s *stream, key codec.Lane) *lane {
	if l := s.lanes[key]; l != nil {
		return l
	}
	l := &lane{key: key, series: p.series(s, seriesOf(key)), settings: p.Settings}
	if key.Quantile != 0 {
		l.settings = l.settings.AtQuantile(key.Quantile)
	}
	s.lanes[key], l.series.lanes = l, append(l.series.lanes, l)
	if p.HasValues && l.series.history != nil {
		p.sampled++
	}
	return l
}

func (p *player) series(s *stream, key seriesKey) *Series {
	if i := slices.IndexFunc(s.series, func(s *Series) bool { return s.key == key }); i >= 0 {
		return s.series[i]
	}
	series := &Series{Group: Group{Name: s.name}, stream: s, key: key}
	if p.options.History && p.histories < MaxHistories {
		series.history = &history{stride: 1, values: p.HasValues}
		p.histories++
	}
	if p.hasFixed && !key.quantiles {
		series.hindsight = new(hindsight)
	}
	s.series = append(s.series, series)
	return series
}

func (p *player) finishSeries(s *Series) {
	if s.history != nil { // early series were sampled before the later ones took their share
		s.history.thin(p.sampled)
	}
	if s.hindsight != nil && p.hasFixed && s.Rounds > 0 {
		least := s.hindsight.least()
		s.fixed = Total{Loss: least, squared: least}
	}
	s.hindsight = nil
	if len(s.lanes) == 1 {
		s.Leader = learnerOf(s.stream.state, s.lanes[0].key).Leader()
	}
}

func learnerOf(state *codec.State, key codec.Lane) *squint.Learner {
	if state.Book != nil {
		for _, l := range state.Book.Lanes() {
			if codec.Lane(l.Key) == key {
				return l.Learner
			}
		}
	}
	return state.Learner
}
