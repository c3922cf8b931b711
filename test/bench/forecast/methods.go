package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// A method returns the forecasts that it would have issued, by round and lane.
type method struct {
	name  string
	issue func(*set, *stream) ([][]float64, error)
}

// ours plays a stream live, as the operator would, under settings such as
// "algorithm=adaptive debias=on".
func ours(name, settings string) method {
	return method{name, func(data *set, s *stream) ([][]float64, error) {
		defaults := squint.Settings{OpenRounds: 8}
		for _, setting := range strings.Fields(settings + " loss=" + data.loss) {
			key, value, _ := strings.Cut(setting, "=")
			if err := defaults.Set(key, value); err != nil {
				return nil, err
			}
		}
		player, issued := step.New(step.Options{Defaults: defaults}), make([][]float64, len(s.rounds))
		var state *codec.State
		var refusal *codec.Rejection
		play := func(rows ...codec.Row) {
			result := player.Play(state, codec.Input{Forecasts: true, Rows: rows}, step.Listener{Scored: func(w codec.Weights, _ codec.Row) {
				issued[w.Round] = append(issued[w.Round], w.Forecast)
			}})
			if state = result.State; refusal == nil {
				refusal = result.Rejection
			}
		}
		s.inOrder(func(i int) {
			var rows []codec.Row
			for _, l := range s.rounds[i].lanes {
				rows = append(rows, codec.Row{
					Round: int64(i), HasRound: true, Lane: codec.Lane{Quantile: l.quantile},
					Experts: data.experts, Values: l.values, Actual: math.NaN(),
				})
			}
			play(rows...)
		}, func(i int) {
			play(codec.Row{Round: int64(i), HasRound: true, Actual: s.rounds[i].actual})
		})
		if refusal != nil {
			return nil, fmt.Errorf("%s, stream %s: %w", data.name, s.name, refusal)
		}
		return issued, nil
	}}
}

// inOrder visits each round's forecasts and its actual when they became known.
func (s *stream) inOrder(forecasts, actual func(round int)) {
	known := 0
	for i, r := range s.rounds {
		for ; known < r.known; known++ {
			actual(known)
		}
		forecasts(i)
	}
	for ; known < len(s.rounds); known++ {
		actual(known)
	}
}

// A rule blends one lane's forecasts. slope is the loss's derivative at a blend.
type rule interface {
	blend(l lane) float64
	learn(l lane, slope func(forecast float64) float64)
}

// baseline gives each lane a rule, and the same help that ours has: quantiles
// are sorted, so that they never cross.
func baseline(name string, start func(experts int) rule) method {
	return method{name, func(data *set, s *stream) ([][]float64, error) {
		rules, issued := map[float64]rule{}, make([][]float64, len(s.rounds))
		s.inOrder(func(i int) {
			for _, l := range s.rounds[i].lanes {
				if rules[l.quantile] == nil {
					rules[l.quantile] = start(len(l.values))
				}
				issued[i] = append(issued[i], rules[l.quantile].blend(l))
			}
			slices.Sort(issued[i])
		}, func(i int) {
			for _, l := range s.rounds[i].lanes {
				rules[l.quantile].learn(l, func(forecast float64) float64 {
					_, slope := data.judge(l, forecast-s.rounds[i].actual)
					return slope
				})
			}
		})
		return issued, nil
	}}
}

// A fixed rule learns nothing.
type fixed func(l lane) float64

func (f fixed) blend(l lane) float64            { return f(l) }
func (fixed) learn(lane, func(float64) float64) {}
func (f fixed) as(name string) method           { return baseline(name, func(int) rule { return f }) }

func awake(l lane) []float64 { return slices.DeleteFunc(slices.Clone(l.values), math.IsNaN) }

func average(l lane) float64 {
	values, sum := awake(l), 0.0
	for _, x := range values {
		sum += x
	}
	return sum / float64(len(values))
}

func median(l lane) float64 {
	values := slices.Sorted(slices.Values(awake(l)))
	if len(values) == 0 {
		return math.NaN()
	}
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// mlPol is the polynomially weighted average with a learning rate for each expert,
// of Gaillard, Stoltz and van Erven, "A second-order bound with excess losses"
// (2014). As in the R package opera, it runs on the loss's gradient, and the
// largest squared regret so far stands in for the losses' range.
type mlPol struct {
	regrets, squares []float64
	largest          float64
}

func newMLPol(experts int) rule {
	return &mlPol{regrets: make([]float64, experts), squares: make([]float64, experts)}
}

func (m *mlPol) blend(l lane) float64 {
	var sum, total float64
	for i, x := range l.values {
		if !math.IsNaN(x) && m.regrets[i] > 0 {
			weight := m.regrets[i] / (m.squares[i] + m.largest)
			sum, total = sum+weight*x, total+weight
		}
	}
	if total == 0 {
		return average(l)
	}
	return sum / total
}

func (m *mlPol) learn(l lane, slope func(float64) float64) {
	forecast := m.blend(l)
	g := slope(forecast)
	for i, x := range l.values {
		if !math.IsNaN(x) {
			r := g * (forecast - x)
			m.regrets[i] += r
			m.squares[i] += r * r
			m.largest = max(m.largest, r*r)
		}
	}
}
