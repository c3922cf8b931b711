package replay

import (
	"cmp"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// This file scores the rounds that the step plays.

// mixtureTotal scores the forecast that was issued, with the learner's own loss.
func mixtureTotal(settings *squint.Settings, round codec.Weights, actual float64) Total {
	total := totalOf(settings, round.Forecast, actual)
	total.Loss = round.Loss
	return total
}

// A contest is one lane of a round that has closed, with what each rival forecast.
type contest struct {
	lane    *lane
	mixture Total
	actual  float64
	// values are in the order of the series' experts, with NaN for one that is asleep.
	values          []float64
	average, median float64
}

// score takes what one lane learnt from a round, and reports whether that was played.
// A quantile waits for scoreQuantiles.
func (p *player) score(from *replayed, row codec.Row, round codec.Weights) bool {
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

	c := contest{lane: l, mixture: mixtureTotal(&l.settings, round, row.Actual), actual: row.Actual, values: p.values, average: mean(p.awake)}
	if p.Settings.Forecasts {
		c.median = median(p.awake)
	}
	if l.key.Quantile == 0 {
		p.addScores(&c)
	} else {
		c.values = slices.Clone(c.values)
		p.contests = append(p.contests, c)
	}

	l.round, l.experts, l.weights = round.Round, round.Experts, append(l.weights[:0], round.Weights...)
	l.forecast, l.regret, l.bound = round.Forecast, round.Regret, round.Bound
	if s.closed == 0 || s.round != round.Round {
		s.closed, s.round, s.time, s.actual = s.closed+1, round.Round, round.Time, row.Actual
		p.closing = append(p.closing, s)
	}
	return true
}

// scoreQuantiles sorts each rival's quantiles of one
// horizon as the mixture's are sorted, since that alone lowers the loss, and would
// otherwise be credited to the mixture.
func (p *player) scoreQuantiles() {
	slices.SortStableFunc(p.contests, func(a, b contest) int { return byHorizon(a.lane.series, b.lane.series) })
	for rest := p.contests; len(rest) > 0; {
		series, n := rest[0].lane.series, 1
		for n < len(rest) && rest[n].lane.series == series {
			n++
		}
		group := rest[:n]
		slices.SortFunc(group, func(a, b contest) int { return cmp.Compare(a.lane.key.Quantile, b.lane.key.Quantile) })
		uncross(group, func(c *contest) *float64 { return &c.average })
		uncross(group, func(c *contest) *float64 { return &c.median })
		for i := range group {
			for len(group[i].values) < len(series.Experts) { // A later lane has brought more.
				group[i].values = append(group[i].values, math.NaN())
			}
		}
		for expert := range series.Experts {
			uncross(group, func(c *contest) *float64 { return &c.values[expert] })
		}
		for i := range group {
			p.addScores(&group[i])
		}
		rest = rest[n:]
	}
	p.contests = p.contests[:0]
}

// uncross sorts one rival's forecasts among the quantiles for which it has any.
func uncross(group []contest, forecast func(*contest) *float64) {
	values := make([]float64, 0, len(group))
	for i := range group {
		if x := *forecast(&group[i]); !math.IsNaN(x) {
			values = append(values, x)
		}
	}
	slices.Sort(values)
	for i := range group {
		if x := forecast(&group[i]); !math.IsNaN(*x) {
			*x, values = values[0], values[1:]
		}
	}
}

func (p *player) addScores(c *contest) {
	l, s := c.lane, c.lane.series
	scores := Scores{Rounds: 1, Mixture: c.mixture, Average: totalOf(&l.settings, c.average, c.actual)}
	if p.Settings.Forecasts {
		scores.Median = totalOf(&l.settings, c.median, c.actual)
	}
	s.add(&scores)
	l.scores.add(&scores)
	l.average = scores.Average
	for i, value := range c.values {
		if e := &s.Experts[i]; math.IsNaN(value) {
			e.add(scores.Average)
		} else {
			e.Awake++
			e.add(totalOf(&l.settings, value, c.actual))
		}
	}
	if s.hindsight != nil && p.hasFixed {
		s.hindsight.add(c.values, c.average, c.actual)
	}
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
		p.histories.width += len(s.Experts) - known
	}
	if s.hindsight != nil && p.hasFixed {
		p.products += productsOf(len(s.Experts)) - productsOf(known)
		if len(s.Experts) > maxBlended || p.products > maxProducts {
			p.hasFixed, p.tooWide = false, true
		}
	}
}

// closeRound follows a row, once all of its lanes have been through score.
func (p *player) closeRound(from *replayed, row codec.Row) {
	p.scoreQuantiles()
	round, _ := stream.RoundOf(&row)
	from.newest = max(from.newest, round)
	if len(p.closing) > 0 {
		p.Rounds++
		p.delayed = p.delayed || p.live() && round < from.newest
	}
	for _, s := range p.closing {
		if s.history != nil {
			s.history.add(s, p.histories.width)
		}
	}
}

func (p *player) lane(s *replayed, key codec.Lane) *lane {
	if l := s.lanes[key]; l != nil {
		return l
	}
	l := &lane{key: key, series: p.series(s, seriesOf(key)), settings: p.Settings}
	if key.Quantile != 0 {
		l.settings = l.settings.AtQuantile(key.Quantile)
	}
	s.lanes[key], l.series.lanes = l, append(l.series.lanes, l)
	if p.HasValues && l.series.history != nil {
		p.histories.width++
	}
	return l
}

func (p *player) series(s *replayed, key seriesKey) *Series {
	if i := slices.IndexFunc(s.series, func(s *Series) bool { return s.key == key }); i >= 0 {
		return s.series[i]
	}
	series := &Series{Group: Group{Name: s.name}, key: key}
	if p.histories.left > 0 {
		series.history = &history{stride: 1, values: p.HasValues}
		p.histories.left--
	} else {
		p.Cut = true
	}
	if p.hasFixed && !key.quantiles {
		series.hindsight = new(hindsight)
	}
	s.series = append(s.series, series)
	return series
}

// finishSeries completes a series, given its stream as it ended.
func (p *player) finishSeries(s *Series, view *stream.View) {
	s.sumLanes()
	if s.hindsight != nil && p.hasFixed && s.Rounds > 0 {
		least := s.hindsight.least()
		s.fixed = Total{Loss: least, squared: least}
	}
	s.hindsight = nil
	if len(s.lanes) == 1 {
		s.Leader = view.Representative.Leader // A rolling stream has no learner for a lane.
		if i := slices.IndexFunc(view.Learners, func(l stream.Learner) bool { return l.Lane == s.lanes[0].key }); i >= 0 {
			s.Leader = view.Learners[i].Leader
		}
	}
}
