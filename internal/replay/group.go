package replay

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// A lane is what is kept about one learner. A stream that is not live has one.
type lane struct {
	key      codec.Lane
	series   *Series
	settings squint.Settings // under which its values are scored
	scores   Scores          // without experts, whom the series keeps

	// After its last round:
	round                   int64
	experts                 []string
	weights                 []float64
	forecast, regret, bound float64
}

// A Group is some lanes, scored together.
type Group struct {
	Name string
	Scores

	lanes []*lane
}

func pool(name string, groups []*Group) *Group {
	if len(groups) == 1 {
		return &Group{name, groups[0].Scores, groups[0].lanes}
	}
	all := &Group{Name: name, Scores: poolScores(groups)}
	for _, g := range groups {
		all.lanes = append(all.lanes, g.lanes...)
	}
	return all
}

// Lanes counts the learners that played.
func (g *Group) Lanes() int { return len(g.lanes) }

// Weights returns the latest weights of the Experts, as a mean over the lanes.
func (g *Group) Weights() []float64 {
	weights := make([]float64, len(g.Experts))
	for _, l := range g.lanes {
		for i, name := range l.experts {
			weights[g.index[name]] += l.weights[i] / float64(len(g.lanes))
		}
	}
	return weights
}

// Regret returns the latest regret against the leading expert and its bound,
// as means over the lanes. They are NaN if no round was played.
func (g *Group) Regret() (regret, bound float64) {
	for _, l := range g.lanes {
		regret, bound = regret+l.regret, bound+l.bound
	}
	return regret / float64(len(g.lanes)), bound / float64(len(g.lanes))
}

// A Series is one stream's point forecasts, or all its quantiles, at one
// horizon. A stream that is not live is one series.
type Series struct {
	Group
	// Leader is the expert whom the regret is against, if there is one lane.
	Leader string

	stream    *stream
	key       seriesKey
	history   *history
	hindsight *hindsight

	closed int64 // rounds
	round  int64 // the last of them
	time   time.Time
	actual float64
}

type seriesKey struct {
	horizon               int64
	hasHorizon, quantiles bool
}

func seriesOf(l codec.Lane) seriesKey { return seriesKey{l.Horizon, l.HasHorizon, l.Quantile != 0} }

// horizon is "-" for a series that has none.
func (s *Series) horizon() string {
	if !s.key.hasHorizon {
		return "-"
	}
	return strconv.FormatInt(s.key.horizon, 10)
}

func byHorizon(a, b *Series) int {
	rank := func(s *Series) int64 {
		if !s.key.hasHorizon {
			return math.MinInt64
		}
		return s.key.horizon
	}
	return cmp.Compare(rank(a), rank(b))
}

// A Part holds the scores under one loss. A file that has both point forecasts
// and quantiles has two, since their losses cannot be added.
type Part struct {
	Quantiles bool
	Series    []*Series // by stream, in order of first appearance, and horizon
	Streams   []*Group
	Overall   *Group

	result   *Result
	horizons []*Group // none unless there are several
	levels   []level
}

// A level is one quantile's lanes, scored together.
type level struct {
	quantile float64
	Scores
}

func newPart(result *Result, series []*Series) *Part {
	p := &Part{Quantiles: series[0].key.quantiles, Series: series, result: result}
	p.Streams = poolRuns(series, func(s *Series) string { return s.Name })
	p.Overall = pool("", p.Streams)
	played := slices.DeleteFunc(slices.Clone(series), func(s *Series) bool { return s.Rounds == 0 })
	if slices.ContainsFunc(played, func(s *Series) bool { return s.key != played[0].key }) {
		slices.SortStableFunc(played, byHorizon)
		p.horizons = poolRuns(played, (*Series).horizon)
	}
	if p.Quantiles {
		p.levels = levelsOf(p.Overall)
	}
	return p
}

// Label tells one of the Series from all others in the file.
func (p *Part) Label(s *Series, name string) string {
	if p.horizons != nil && s.key.hasHorizon {
		name += ", horizon " + s.horizon()
	}
	if p.Quantiles && len(p.result.Parts) > 1 {
		name += ", quantiles"
	}
	return name
}

// poolRuns pools each run of series that have the same name.
func poolRuns(series []*Series, name func(*Series) string) (pooled []*Group) {
	var run []*Group
	for i, s := range series {
		run = append(run, &s.Group)
		if i+1 == len(series) || name(series[i+1]) != name(s) {
			pooled, run = append(pooled, pool(name(s), run)), nil
		}
	}
	return pooled
}

// levelsOf returns a group's quantiles, from the lowest up.
func levelsOf(g *Group) (levels []level) {
	lanes := slices.Clone(g.lanes)
	slices.SortStableFunc(lanes, func(a, b *lane) int { return cmp.Compare(a.key.Quantile, b.key.Quantile) })
	for i, l := range lanes {
		if i == 0 || l.key.Quantile != lanes[i-1].key.Quantile {
			levels = append(levels, level{quantile: l.key.Quantile})
		}
		levels[len(levels)-1].add(&l.scores)
	}
	return levels
}
