package backup

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/squint"
)

// laneKey is null in JSON where a lane has no horizon or no quantile.
type laneKey struct {
	Horizon  *int64   `json:"horizon"`
	Quantile *float64 `json:"quantile"`
}

func keyOf(key book.Key) (k laneKey) {
	if key.HasHorizon {
		k.Horizon = &key.Horizon
	}
	if key.Quantile != 0 {
		k.Quantile = &key.Quantile
	}
	return k
}

func orDash[T any](value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprint(*value)
}

type lane struct {
	laneKey
	Rounds  int64              `json:"rounds"`
	Leader  string             `json:"leader,omitempty"`
	Regret  number             `json:"regret"`
	Bound   number             `json:"bound"`
	Weights map[string]float64 `json:"weights"`
	Offset  *number            `json:"offset,omitempty"`

	learner *squint.Learner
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
}

// learners returns a stream's one learner, or those of its lanes.
func learners(state *codec.State) []*squint.Learner {
	if state.Book == nil || len(state.Book.Lanes()) == 0 {
		return []*squint.Learner{state.Learner}
	}
	var all []*squint.Learner
	for _, l := range state.Book.Lanes() {
		all = append(all, l.Learner)
	}
	return all
}

// played counts a stream's rounds: in a live one, those of its busiest lane.
func played(state *codec.State) (rounds int64) {
	for _, l := range learners(state) {
		rounds = max(rounds, l.Rounds())
	}
	return rounds
}

// nearestItsBound returns the learner that stands for a stream, so that a
// lane that has passed its guarantee cannot hide behind the others.
func nearestItsBound(state *codec.State) *squint.Learner {
	all := learners(state)
	nearest, highest, found := all[0], 0.0, false
	for _, l := range all {
		if _, regret, bound := l.Regret(); l.Rounds() > 0 && bound > 0 && (!found || regret/bound > highest) {
			nearest, highest, found = l, regret/bound, true
		}
	}
	return nearest
}

// setAside names the experts that the guard left out of the last round that
// was played, or of one that is open.
func setAside(state *codec.State) (names []string) {
	for _, l := range learners(state) {
		names = append(names, l.SetAside()...)
	}
	if state.Book != nil {
		for _, round := range state.Book.Rounds() {
			for _, sheet := range round.Sheets {
				for _, entry := range sheet.Entries {
					if entry.Weight < 0 {
						names = append(names, state.Book.Experts()[entry.Seat])
					}
				}
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// nextToExpire returns the open round that a new one would push out, or nil.
func nextToExpire(state *codec.State) *int64 {
	if rounds := state.Book.Rounds(); len(rounds) >= state.Learner.Settings().OpenRounds && rounds[0].Open() {
		return &rounds[0].Number
	}
	return nil
}

func (s *summary) addLanes(b *book.Book) {
	for _, l := range b.Lanes() {
		leader, regret, bound := l.Learner.Regret()
		s.Lanes = append(s.Lanes, lane{keyOf(l.Key), l.Learner.Rounds(), leader, number(regret), number(bound), weightsOf(l.Learner), offsetOf(l.Learner), l.Learner})
	}
	for _, round := range b.Rounds() {
		if !round.Open() {
			continue
		}
		open := openRound{Round: round.Number, Time: round.Time().UTC()}
		if round.Opened != 0 {
			open.Opened = time.UnixMilli(round.Opened).UTC()
		}
		for _, sheet := range round.Sheets {
			forecasts := map[string]number{}
			for _, entry := range sheet.Entries {
				forecasts[b.Experts()[entry.Seat]] = number(entry.Value)
			}
			open.Blends = append(open.Blends, blend{keyOf(sheet.Key), number(sheet.Forecast), forecasts})
		}
		s.Open = append(s.Open, open)
	}
}

func (s summary) printLanes(w io.Writer) error {
	var lanes, rounds [][]string
	for _, l := range s.Lanes {
		lanes = append(lanes, []string{
			orDash(l.Horizon), orDash(l.Quantile), fmt.Sprint(l.Rounds), l.Regret.String(), l.Bound.String(), orDash(l.Offset),
			render.TopWeights(l.learner.Experts(), l.learner.Weights(), 5),
		})
	}
	for _, open := range s.Open {
		var experts []string
		for _, b := range open.Blends {
			for name := range b.Forecasts {
				experts = append(experts, name)
			}
		}
		slices.Sort(experts)
		rounds = append(rounds, []string{
			fmt.Sprint(open.Round), render.Time(open.Time), toTheSecond(open.Opened), fmt.Sprint(len(open.Blends)),
			render.Clip(strings.Join(slices.Compact(experts), ", "), 60),
		})
	}
	err := render.WriteTable(w, []render.Column{
		{Title: "HORIZON", Right: true}, {Title: "QUANTILE", Right: true}, {Title: "ROUNDS", Right: true},
		{Title: "REGRET", Right: true}, {Title: "BOUND", Right: true}, {Title: "OFFSET", Right: true}, {Title: "WEIGHTS"},
	}, lanes)
	if err != nil || len(rounds) == 0 {
		return err
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return render.WriteTable(w, []render.Column{
		{Title: "OPEN ROUND", Right: true}, {Title: "TIME"}, {Title: "OPENED"}, {Title: "LANES", Right: true}, {Title: "FORECASTS FROM"},
	}, rounds)
}
