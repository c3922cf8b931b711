package view

import (
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/scorecard"
)

// Score is a rolling stream's scorecard, as means. Its JSON is a public format, which may only gain fields.
type Score struct {
	Stream string       `json:"stream"`
	Loss   string       `json:"loss"` // by which the point forecasts are scored
	Models []modelState `json:"models"`
	Bands  []bandScore  `json:"bands"`
}

type modelState struct {
	Name   string    `json:"name"`
	Shadow bool      `json:"shadow"`
	Weight float64   `json:"weight"`
	Heard  time.Time `json:"heard,omitzero"`
	// Silent counts the rounds that have closed since it was heard.
	Silent int64 `json:"silent_rounds"`
}

type bandScore struct {
	FromLead  int64                 `json:"from_lead"`
	ToLead    int64                 `json:"to_lead"`
	Quantiles bool                  `json:"quantiles"`
	Rounds    number                `json:"rounds"`
	Blend     number                `json:"blend"`
	Average   number                `json:"average"`
	Median    number                `json:"median"`
	Models    map[string]modelScore `json:"models"`
	Intervals []intervalScore       `json:"intervals"`
}

type modelScore struct {
	Rounds number `json:"rounds"`
	Loss   number `json:"loss"`
	Blend  number `json:"blend"` // on the same rounds
}

type intervalScore struct {
	Level    float64 `json:"level"`
	Rounds   number  `json:"rounds"`
	Coverage number  `json:"coverage"`
}

// ScoreOf takes a view that has a Card.
func ScoreOf(key string, v *stream.View) Score {
	score := Score{Stream: key, Loss: v.Settings.Get("loss"), Models: []modelState{}, Bands: []bandScore{}}
	weights := meanWeights(v)
	for _, model := range v.Models {
		state := modelState{Name: model.Name, Shadow: slices.Contains(v.Settings.Shadow, model.Name), Weight: weights[model.Name], Silent: model.Silent}
		if model.Heard != 0 {
			state.Heard = heardAt(model.Heard)
		}
		score.Models = append(score.Models, state)
	}

	for _, row := range v.Card.Rows {
		band := bandScore{
			Quantiles: row.Quantiles, Rounds: number(row.Rounds),
			Blend: number(row.Blend / row.Rounds), Average: number(row.Average / row.Rounds), Median: number(row.Median / row.Rounds),
			Models: map[string]modelScore{}, Intervals: []intervalScore{},
		}
		if row.Band > 0 {
			band.FromLead = 1 << (row.Band - 1)
			band.ToLead = 2*band.FromLead - 1
		}
		for _, m := range row.Models {
			band.Models[m.Name] = modelScore{number(m.Rounds), number(m.Loss / m.Rounds), number(m.Blend / m.Rounds)}
		}
		for _, i := range row.Intervals {
			band.Intervals = append(band.Intervals, intervalScore{scorecard.Level(i.Low), number(i.Rounds), number(i.Covered / i.Rounds)})
		}
		score.Bands = append(score.Bands, band)
	}
	return score
}

// heardAt keeps a producer's timestamp within the years that JSON can write.
func heardAt(unixMilli int64) time.Time {
	const endOfYear9999 = 253402300799000
	return time.UnixMilli(min(unixMilli, endOfYear9999)).UTC()
}

// meanWeights returns each model's share of what the median leaves, as a mean over the
// bands and sides. The shares sum to 1.
func meanWeights(v *stream.View) map[string]float64 {
	weights := map[string]float64{}
	for _, l := range v.Learners {
		total := 0.0
		for _, weight := range l.Weights {
			total += weight
		}
		for i, name := range l.Experts {
			weights[name] += l.Weights[i] / total / float64(len(v.Learners))
		}
	}
	return weights
}
