package rolling

import (
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/standing"
)

// View shows the stream's bands, its rounds and its scorecard.
func (Kind) View(state *codec.State) stream.View {
	b := state.Standing
	v := stream.View{
		Settings: state.Learner.Settings(), Live: true, Rounds: b.Learner.Rounds(),
		LastRound: state.LastRound, HasRound: state.HasRound, Floor: b.Floor, HasFloor: b.HasFloor,
		Experts: b.Names(), SetAside: b.SetAside(), Models: b.Models, Card: &b.Card,
	}
	if round, expires := b.ExpiresNext(); expires {
		v.ExpiresNext = &round
	}

	extras := stream.ExtrasOf(&v.Settings)
	for _, s := range b.Learner.Standings() {
		v.Learners = append(v.Learners, stream.Learner{
			Lane: laneOfStanding(&s), Rounds: s.Rounds, Experts: s.Experts, Weights: s.Weights, Median: s.Median, HasMedian: true,
			Leader: s.Leader, Regret: s.Regret, Bound: s.Bound, Offset: s.Offset, HasOffset: extras.Offset,
		})
	}
	regretOf := func(i int) (regret, bound float64) { return v.Learners[i].Regret, v.Learners[i].Bound }
	v.Representative = v.Learners[stream.Representative(len(v.Learners), regretOf)]

	for i := range b.Open {
		round := &b.Open[i]
		if !round.Blended() {
			continue
		}
		open := stream.OpenRound{Round: round.Number, Time: round.Time(), Blends: viewBlends(round, extras)}
		if round.Opened != 0 {
			open.Opened = time.UnixMilli(round.Opened).UTC()
		}
		v.Open = append(v.Open, open)
	}
	for _, round := range b.Closed {
		v.Closed = append(v.Closed, stream.ClosedRound{Round: round.Number, Actual: round.Actual})
	}
	return v
}

// viewBlends returns a round's current blends, each with the forecasts that stand.
func viewBlends(round *standing.Round, extras stream.Extras) []stream.Blend {
	maker := blendMaker{extras: extras}
	lines := round.Current().Lines
	blends := make([]stream.Blend, len(lines))
	for i := range lines {
		blend := &blends[i]
		blend.Blend = *maker.blend(round, &lines[i])
		for column, value := range lines[i].Values {
			if stream.Given(value) {
				blend.Models, blend.Values = append(blend.Models, round.Models[column]), append(blend.Values, value)
			}
		}
	}
	return blends
}
