package report

import (
	"math"
	"strconv"

	"github.com/squintstream/squintstream/internal/replay"
)

// A chart is the data that page.js draws for one series. Cumulative losses are
// given less the mixture's: rounding the totals would erase their differences.
type chart struct {
	Stride  int64         `json:"stride"`
	Rounds  []string      `json:"rounds"` // as text, because JavaScript has no int64
	Axis    string        `json:"axis"`
	X       []float64     `json:"x"` // times are Unix seconds
	Mixture line          `json:"mixture"`
	Average line          `json:"average"`
	Regret  line          `json:"regret"`
	Bound   line          `json:"bound"`
	Experts []chartExpert `json:"experts"`
	Lanes   int           `json:"lanes"`
	Values  *values       `json:"values,omitempty"`
}

type chartExpert struct {
	Index  int    `json:"index"`
	Name   string `json:"name"`
	Colour int    `json:"colour"`
	Weight line   `json:"weight"` // null until the expert joins
	Loss   line   `json:"loss"`
}

func newChart(experts []expert, samples []replay.Sample, stride int64) chart {
	c := chart{Stride: stride, Rounds: []string{}}
	c.Axis, c.X = xAxis(samples)
	for _, s := range samples {
		c.Rounds = append(c.Rounds, strconv.FormatInt(s.Round, 10))
		c.Mixture = append(c.Mixture, s.Mixture)
		c.Average = append(c.Average, s.Average-s.Mixture)
		c.Regret = append(c.Regret, s.Regret)
		c.Bound = append(c.Bound, s.Bound)
	}
	for _, e := range experts {
		drawn := chartExpert{Index: e.Index, Name: shownName(e.Name), Colour: e.Colour}
		for _, s := range samples {
			weight, loss := math.NaN(), math.NaN()
			if e.Index < len(s.Weights) {
				weight, loss = s.Weights[e.Index], s.Experts[e.Index]-s.Mixture
			}
			drawn.Weight, drawn.Loss = append(drawn.Weight, weight), append(drawn.Loss, loss)
		}
		c.Experts = append(c.Experts, drawn)
	}
	return c
}

// xAxis places the samples by time if all have one and they run forwards, and
// otherwise by round, unless the rounds are too long to be labels or closed
// out of order.
func xAxis(samples []replay.Sample) (label string, x []float64) {
	const longestRound = 1e9
	var times, rounds, played []float64
	for i, s := range samples {
		if !s.Time.IsZero() && (i == 0 || !s.Time.Before(samples[i-1].Time)) {
			times = append(times, float64(s.Time.UnixMilli())/1000)
		}
		if math.Abs(float64(s.Round)) < longestRound && (i == 0 || s.Round > samples[i-1].Round) {
			rounds = append(rounds, float64(s.Round))
		}
		played = append(played, float64(s.Played))
	}
	switch n := len(samples); {
	case n > 1 && len(times) == n && times[0] < times[n-1]:
		return "Time", times
	case len(rounds) == n:
		return "Round", rounds
	default:
		return "Rounds played", played
	}
}

type line []float64

// MarshalJSON keeps five digits, which is more than a chart shows.
func (l line) MarshalJSON() ([]byte, error) { return marshalNumbers(l, 5), nil }

func marshalNumbers(numbers []float64, digits int) []byte {
	text := []byte{'['}
	for i, x := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		if math.IsNaN(x) || math.IsInf(x, 0) {
			text = append(text, "null"...)
		} else {
			text = strconv.AppendFloat(text, x, 'g', digits, 64)
		}
	}
	return append(text, ']')
}
