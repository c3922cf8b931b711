package demo

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/client"
)

// The scenes come before the long feed, and go one message at a time.

const (
	nightStream, lossStream = "corner-shop", "spam-filters"

	daysAhead = 7
	tonight   = 29 // the first day that the night's jobs forecast
)

// exchange is the layout of a message and its answer.
const exchange = "  %-10s %9s  ->  %s\n"

// A shop simulates a week-ahead forecaster's nights.
type shop struct{ random *rand.Rand }

var (
	shopModels   = []string{"arima", "lightgbm", "prophet"}
	shopSettings = map[string]string{"algorithm": "rolling", "intervals": "80"}
)

func (shop) demand(day int64) float64 { return 400 + 60*weekPattern[day%7] }

// job returns a model's forecasts of the week from this day, in some unit.
func (s shop) job(model int, first int64, unit float64) client.Message {
	noise := []float64{14, 7, 10}[model]
	var rows []codec.Row
	for day := first; day < first+daysAhead; day++ {
		value := unit * math.Round(s.demand(day)+noise*s.random.NormFloat64())
		rows = append(rows, codec.Row{Round: day, HasRound: true, Experts: shopModels[model : model+1], Values: []float64{value}, Actual: math.NaN()})
	}
	return client.Message{Stream: nightStream, Settings: shopSettings, Input: codec.Input{Live: true, Rows: rows}}
}

func (s shop) actual(day int64) client.Message {
	row := codec.Row{Round: day, HasRound: true, Actual: math.Round(s.demand(day) + 8*s.random.NormFloat64())}
	return client.Message{Stream: nightStream, Input: codec.Input{Live: true, Rows: []codec.Row{row}}}
}

// A reply is one record of the operator's, from either topic.
type reply struct {
	blends  []codec.Blend
	weights []codec.Weights
}

// ask sends messages after a pause, and waits for all their answers. It returns the last to arrive.
func (s *show) ask(ctx context.Context, pause time.Duration, messages ...client.Message) (last reply, err error) {
	if err := s.send(ctx, time.Now().Add(pause), messages...); err != nil {
		return last, err
	}
	for range messages {
		select {
		case <-ctx.Done():
			return last, ctx.Err()
		case b := <-s.blends:
			last = reply{blends: b.Rows}
		case u := <-s.weights:
			last = reply{weights: u.Rounds}
		}
	}
	return last, nil
}

// A cue is a message of a scene, with the words that come before it.
type cue struct {
	words, who string
	value      string
	message    client.Message
}

func (s *show) playScenes(ctx context.Context) error {
	shop := shop{rand.New(rand.NewPCG(2, 1))}
	var past []client.Message
	for day := int64(1); day < tonight; day++ {
		for model := range shopModels {
			past = append(past, shop.job(model, day, 1))
		}
		past = append(past, shop.actual(day))
	}
	if _, err := s.ask(ctx, 0, past...); err != nil {
		return err
	}

	for _, c := range append(shop.night(), lossCues()...) {
		if err := s.printf("%s", c.words); err != nil {
			return err
		}
		answer, err := s.ask(ctx, s.Duration/16, c.message)
		if err != nil {
			return err
		}
		if err := s.printf(exchange, c.who, c.value, answer); err != nil {
			return err
		}
	}
	return nil
}

func (s shop) night() []cue {
	job := func(words string, model int, unit float64) cue {
		message := s.job(model, tonight, unit)
		return cue{words, shopModels[model], fmt.Sprint(message.Input.Rows[0].Values[0]), message}
	}
	cues := []cue{
		job(fmt.Sprintf("A night at %s, message by message. Each model forecasts the next\n%d days again. This is tomorrow's blend, with its 80%% interval:\n", nightStream, daysAhead), 0, 1),
		job("lightgbm's job is broken, and has the wrong unit:\n", 1, 1000),
		job("prophet's job is late. Until now, its forecast from last night has stood:\n", 2, 1),
	}
	actual := s.actual(tonight)
	return append(cues, cue{"The day ends, and the weights learn from it:\n", "the actual", fmt.Sprint(actual.Input.Rows[0].Actual), actual})
}

func lossCues() []cue {
	var cues []cue
	for _, losses := range [][]float64{{0.1, 0.9}, {0, 1}, {0.2, 0.9}} {
		row := codec.Row{Experts: []string{"bayes", "rules"}, Values: losses, Actual: math.NaN()}
		message := client.Message{Stream: lossStream, Settings: map[string]string{"open-rounds": "0"}, Input: codec.Input{Rows: []codec.Row{row}}}
		cues = append(cues, cue{who: "losses", value: fmt.Sprintf("%v, %v", losses[0], losses[1]), message: message})
	}
	cues[0].words = "\nWith no forecasts to blend, losses alone are turned into weights:\n"
	return cues
}

// String words the first round's blend, or the first row of weights.
func (r reply) String() string {
	if r.weights != nil {
		w := r.weights[0]
		if w.HasMedian {
			w.Experts, w.Weights = append(slices.Clip(w.Experts), "their median"), append(slices.Clip(w.Weights), w.Median)
		}
		return render.TopWeights(w.Experts, w.Weights, 2)
	}
	point, low, high := r.blends[0], r.blends[1], r.blends[2]
	text := fmt.Sprintf("%.0f (%.0f to %.0f)", point.Forecast, low.Forecast, high.Forecast)
	if len(point.SetAside) > 0 {
		text += ", without " + strings.Join(point.SetAside, " and ")
	}
	if len(point.Waiting) == 0 {
		return text + ", complete"
	}
	return text + ", awaits " + strings.Join(point.Waiting, " and ")
}
