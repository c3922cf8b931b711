package live

import (
	"slices"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/book"
)

// View shows the stream's lanes and the rounds that it remembers.
func (Kind) View(state *codec.State) stream.View {
	b := state.Book
	v := stream.View{
		Settings: state.Learner.Settings(), Live: true,
		LastRound: state.LastRound, HasRound: state.HasRound, Experts: b.Experts(),
	}
	v.Floor, v.HasFloor = b.Floor()
	if round, expires := b.ExpiresNext(v.Settings.OpenRounds); expires {
		v.ExpiresNext = &round
	}

	for _, lane := range b.Lanes() {
		v.Learners = append(v.Learners, stream.ViewLearner(codec.Lane(lane.Key), lane.Learner))
		v.Rounds = max(v.Rounds, lane.Learner.Rounds())
		v.SetAside = append(v.SetAside, lane.Learner.SetAside()...)
	}
	if len(v.Learners) == 0 {
		v.Representative = stream.ViewLearner(codec.Lane{}, state.Learner)
	} else {
		standing := func(i int) (regret, bound float64) { return v.Learners[i].Regret, v.Learners[i].Bound }
		v.Representative = v.Learners[stream.Representative(len(v.Learners), standing)]
	}

	maker := blendMaker{extras: stream.ExtrasOf(&v.Settings)}
	for _, round := range b.Rounds() {
		if round.Open() {
			v.Open = append(v.Open, viewRound(&round, b.Experts(), &maker))
		} else {
			v.Closed = append(v.Closed, stream.ClosedRound{Round: round.Number, Actual: round.Actual})
		}
	}
	v.SetAside = append(v.SetAside, maker.setAside...)
	slices.Sort(v.SetAside)
	v.SetAside = slices.Compact(v.SetAside)
	return v
}

func viewRound(round *book.Round, names []string, maker *blendMaker) stream.OpenRound {
	open := stream.OpenRound{Round: round.Number, Time: round.Time()}
	if round.Opened != 0 {
		open.Opened = time.UnixMilli(round.Opened).UTC()
	}
	for i := range round.Sheets {
		sheet := &round.Sheets[i]
		blend := stream.Blend{
			Blend:  *maker.blend(round, sheet, names),
			Models: make([]string, len(sheet.Entries)),
			Values: make([]float64, len(sheet.Entries)),
		}
		for j, entry := range sheet.Entries {
			blend.Models[j], blend.Values[j] = names[entry.Seat], entry.Value
		}
		open.Blends = append(open.Blends, blend)
	}
	return open
}
