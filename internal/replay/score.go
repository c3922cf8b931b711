package replay

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// A Total sums what one way of forecasting lost over some rounds.
type Total struct {
	Loss    float64
	squared float64 // errors of forecasts, whichever loss is being learnt
	// Forecasts above their actual, and those not below it. Counts often tie.
	above, notBelow int64
}

// totalOf scores one value: a loss, or a forecast of actual.
func totalOf(settings *squint.Settings, value, actual float64) Total {
	t := Total{Loss: settings.Score(value, actual)}
	if settings.Forecasts {
		t.squared = (value - actual) * (value - actual)
		if value > actual {
			t.above = 1
		}
		if value >= actual {
			t.notBelow = 1
		}
	}
	return t
}

func (t *Total) add(u Total) {
	t.Loss += u.Loss
	t.squared += u.squared
	t.above += u.above
	t.notBelow += u.notBelow
}

// Scores holds what the mixture and its rivals lost over the same rounds.
// Unlike the learner's regret, they are never discounted.
type Scores struct {
	Rounds          int64 // played, once for each lane
	Mixture         Total
	Average, Median Total // of the experts awake in each round
	Experts         []Expert

	fixed  Total                  // of each series' best fixed blend
	trials [len(candidates)]Total // of the mixture under other settings
	index  map[string]int         // of Experts, by name
}

// An Expert's total covers every round: where it had no value, before it
// joined too, the plain average stands in. A mean over its own rounds alone
// would favour whoever answers only on easy days.
type Expert struct {
	Name  string
	Awake int64 // rounds
	Total
}

// Best returns the first expert with the least loss, or a zero Expert if no
// round was played.
func (s *Scores) Best() (best Expert) {
	for i, e := range s.Experts {
		if i == 0 || e.Loss < best.Loss {
			best = e
		}
	}
	return best
}

// MeanLoss is t's loss per round, and NaN if no round was played.
func (s *Scores) MeanLoss(t Total) float64 { return t.Loss / float64(s.Rounds) }

// RMSE is the root mean squared error of t's forecasts.
func (s *Scores) RMSE(t Total) float64 { return math.Sqrt(t.squared / float64(s.Rounds)) }

// join returns the index of an expert, who is added if new. The average stands
// in for the rounds so far.
func (s *Scores) join(name string) int {
	i, known := s.index[name]
	if !known {
		if s.index == nil {
			s.index = map[string]int{}
		}
		i = len(s.Experts)
		s.index[name] = i
		s.Experts = append(s.Experts, Expert{Name: name, Total: s.Average})
	}
	return i
}

// expert returns an expert's total, which is the average's if it never played.
func (s *Scores) expert(name string) Total {
	if i, known := s.index[name]; known {
		return s.Experts[i].Total
	}
	return s.Average
}

// add adds all of u's totals but the experts'.
func (s *Scores) add(u *Scores) {
	s.Rounds += u.Rounds
	s.Mixture.add(u.Mixture)
	s.Average.add(u.Average)
	s.Median.add(u.Median)
	s.fixed.add(u.fixed)
	for i, t := range u.trials {
		s.trials[i].add(t)
	}
}

// poolScores adds up scores. Experts of the same name are one expert, for whom
// the average stands in wherever it is missing.
func poolScores(groups []*Group) (all Scores) {
	var covered []Total // by expert: the average's total in the groups that have it
	for _, g := range groups {
		for _, e := range g.Experts {
			i := all.join(e.Name)
			if i == len(covered) {
				covered = append(covered, Total{})
			}
			covered[i].add(g.Average)
			all.Experts[i].Awake += e.Awake
			all.Experts[i].add(e.Total)
		}
	}
	for _, g := range groups {
		all.add(&g.Scores)
	}
	for i, c := range covered {
		all.Experts[i].add(Total{Loss: all.Average.Loss - c.Loss, squared: all.Average.squared - c.squared})
	}
	return all
}

// mean averages differences from the first value, so that experts who agree
// have exactly their own value as their mean.
func mean(values []float64) float64 {
	var sum float64
	for _, value := range values {
		sum += value - values[0]
	}
	return values[0] + sum/float64(len(values))
}

// median sorts its argument.
func median(values []float64) float64 {
	slices.Sort(values)
	n := len(values)
	return (values[(n-1)/2] + values[n/2]) / 2
}
