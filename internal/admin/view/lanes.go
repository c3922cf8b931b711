package view

import (
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// laneKey is null in JSON where a lane has no horizon or no quantile.
type laneKey struct {
	Horizon  *int64   `json:"horizon"`
	Quantile *float64 `json:"quantile"`
}

func keyOf(key codec.Lane) (k laneKey) {
	if key.HasHorizon {
		k.Horizon = &key.Horizon
	}
	if key.Quantile != 0 {
		k.Quantile = &key.Quantile
	}
	return k
}

type lane struct {
	laneKey
	Rounds  int64              `json:"rounds"`
	Leader  string             `json:"leader,omitempty"`
	Regret  number             `json:"regret"`
	Bound   number             `json:"bound"`
	Weights map[string]float64 `json:"weights"`
	Median  *number            `json:"median,omitempty"` // its share, in a rolling stream
	Offset  *number            `json:"offset,omitempty"`

	learner stream.Learner
}

type openRound struct {
	Round  int64     `json:"round"`
	Time   time.Time `json:"time,omitzero"`
	Opened time.Time `json:"opened,omitzero"` // when its first forecast was sent
	Blends []blend   `json:"blends"`
}

// blend is the last that was issued for a lane, and the forecasts that it had.
type blend struct {
	laneKey
	Forecast  number            `json:"forecast"`
	Forecasts map[string]number `json:"forecasts"`
	Waiting   []string          `json:"waiting,omitzero"` // only in a rolling stream
}

// Played counts a stream's rounds: in a live one, those of its busiest lane.
func Played(state *codec.State) int64 { return step.View(state).Rounds }

func (s *Stream) addLanes() {
	for _, l := range s.view.Learners {
		s.Lanes = append(s.Lanes, lane{
			laneKey: keyOf(l.Lane), Rounds: l.Rounds, Leader: l.Leader, Regret: number(l.Regret), Bound: number(l.Bound),
			Weights: weightsOf(&l), Offset: offsetOf(&l), learner: l,
		})
		if l.HasMedian {
			s.Lanes[len(s.Lanes)-1].Median = new(number(l.Median))
		}
	}
	for _, round := range s.view.Open {
		open := openRound{Round: round.Round, Time: round.Time, Opened: round.Opened}
		for _, b := range round.Blends {
			forecasts := map[string]number{}
			for i, model := range b.Models {
				forecasts[model] = number(b.Values[i])
			}
			open.Blends = append(open.Blends, blend{keyOf(b.Lane), number(b.Forecast), forecasts, b.Waiting})
		}
		s.Open = append(s.Open, open)
	}
}
