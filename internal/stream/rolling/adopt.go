package rolling

import (
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// Adopt takes over a plain or a live stream of forecasts. Its learners' mean weights
// become the prior, and each open round keeps each model's nearest forecast.
//
// The state's Learner keeps the old settings. The change that follows then has
// something to do, and issues every open round's blends.
func (Kind) Adopt(from *stream.View, wanted squint.Settings) (codec.State, *codec.Rejection) {
	old, err := squint.New(from.Settings)
	if err != nil {
		return codec.State{}, stream.BadSettings(err)
	}
	var learners []*squint.Learner
	for _, learner := range from.Learners {
		learners = append(learners, learner.Squint)
	}
	var closed []standing.ClosedRound
	for _, round := range from.Closed {
		closed = append(closed, standing.ClosedRound{Number: round.Round, Actual: round.Actual})
	}
	wanted.Prior = from.Settings.Prior // Another prior is for that change to apply.
	book, err := standing.New(wanted, closed, learners...)
	if err != nil {
		return codec.State{}, stream.BadSettings(err)
	}
	if from.HasFloor && from.HasRound {
		// Above the last actual, a live stream's floor may be a misdated job's doing.
		book.Floor, book.HasFloor = min(from.Floor, from.LastRound), true
	}
	draft := book.Draft(0)
	for i := range from.Open {
		enterRound(draft, &from.Open[i])
	}
	return codec.State{Learner: old, Standing: draft.Finish(), LastRound: from.LastRound, HasRound: from.HasRound}, nil
}

// enterRound enters a live round's forecasts from the farthest horizon to the nearest.
// They have no stamp and are not numbered, so that any later forecast replaces them.
func enterRound(draft *standing.Draft, round *stream.OpenRound) {
	draft.Now = 0
	if !round.Opened.IsZero() {
		draft.Now = round.Opened.UnixMilli()
	}
	for _, blend := range slices.Backward(round.Blends) {
		lead := int64(1)
		if blend.Lane.HasHorizon {
			lead = min(max(blend.Lane.Horizon, -maxHorizon), maxHorizon)
		}
		draft.Enter(&standing.Forecasts{
			Round: round.Round, Time: round.Time, Quantile: blend.Lane.Quantile, Models: blend.Models, Values: blend.Values,
			Origin: standing.Origin{Lead: lead}, ShadowLead: lead,
		})
	}
}
