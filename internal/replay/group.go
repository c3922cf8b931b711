package replay

import (
	"cmp"
	"math"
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
	average                 Total // the plain average's score in that round
}

// A Group is some lanes, scored together.
type Group struct {
	Name string
	Scores

	// These are sums over the lanes, after the last round of each.
	laneCount     int
	weights       []float64 // of the Experts
	regret, bound float64
}

func pool(name string, groups []*Group) *Group {
	all := &Group{Name: name, Scores: groups[0].Scores}
	if len(groups) > 1 {
		all.Scores = poolScores(groups)
	}
	all.weights = make([]float64, len(all.Experts))
	for _, g := range groups {
		all.laneCount += g.laneCount
		all.regret += g.regret
		all.bound += g.bound
		for i, weight := range g.weights {
			all.weights[all.index[g.Experts[i].Name]] += weight
		}
	}
	return all
}

// Lanes counts the learners that played.
func (g *Group) Lanes() int { return g.laneCount }

// Weights returns the latest weights of the Experts, as a mean over the lanes.
func (g *Group) Weights() []float64 {
	weights := make([]float64, len(g.weights))
	for i, sum := range g.weights {
		weights[i] = sum / float64(g.laneCount)
	}
	return weights
}

// Regret returns the latest regret against the leading expert and its bound,
// as means over the lanes. They are NaN if no round was played.
func (g *Group) Regret() (regret, bound float64) {
	return g.regret / float64(g.laneCount), g.bound / float64(g.laneCount)
}

// A Series is one stream's point forecasts, or all its quantiles, at one
// horizon. A stream that is not live is one series.
type Series struct {
	Group
	// Leader is the expert whom the regret is against, if there is one lane.
	Leader string

	lanes     []*lane
	key       seriesKey
	history   *history
	hindsight *hindsight

	closed int64 // rounds
	round  int64 // the last of them
	time   time.Time
	actual float64
}

// sumLanes brings the sums of the series' Group up to date.
func (s *Series) sumLanes() {
	s.laneCount, s.weights, s.regret, s.bound = len(s.lanes), make([]float64, len(s.Experts)), 0, 0
	for _, l := range s.lanes {
		s.regret += l.regret
		s.bound += l.bound
		for i, name := range l.experts {
			s.weights[s.index[name]] += l.weights[i]
		}
	}
}

type seriesKey struct {
	horizon               int64
	hasHorizon, quantiles bool
}

func seriesOf(l codec.Lane) seriesKey { return seriesKey{l.Horizon, l.HasHorizon, l.Quantile != 0} }

// name is the horizon, or "-" if there is none.
func (k seriesKey) name() string {
	if !k.hasHorizon {
		return "-"
	}
	return strconv.FormatInt(k.horizon, 10)
}

// rank puts a series with no horizon first.
func (k seriesKey) rank() int64 {
	if !k.hasHorizon {
		return math.MinInt64
	}
	return k.horizon
}

func byHorizon(a, b *Series) int { return cmp.Compare(a.key.rank(), b.key.rank()) }
