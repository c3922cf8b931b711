package stream

import (
	"math"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// View shows a stream's state, whatever its kind. Get one from step.View. It
// shares memory with the state, so it is read-only, and valid until that changes.
type View struct {
	Settings squint.Settings
	// Live is the kind's. Only a live stream has lanes and remembers rounds.
	Live bool
	// Rounds counts the rounds played: with several learners, by the busiest.
	Rounds int64
	// LastRound is the highest round that was played, if HasRound.
	LastRound int64
	HasRound  bool
	// Experts names everyone that the stream knows.
	Experts []string
	// SetAside names, sorted, the experts that the guard left out of the last
	// round that was played, or of one that is open.
	SetAside []string

	// Learners has a plain stream's only learner, one for each lane, or one for each
	// band and side of a rolling stream.
	Learners []Learner
	// Representative is the learner that stands for the stream, as chosen by
	// [Representative]. With no Learners, it is one that has no experts.
	Representative Learner

	// Open has the rounds that wait for an actual, and Closed those that had it
	// and are still remembered. Both are in rising order.
	Open   []OpenRound
	Closed []ClosedRound
	// Floor, if HasFloor, is the highest round that is no longer remembered. It
	// and all below it are stale.
	Floor    int64
	HasFloor bool
	// ExpiresNext is the open round that a new one would push out, or nil.
	ExpiresNext *int64

	// Only a rolling stream has a scorecard, and knows when its models were last heard.
	Card   *scorecard.Card
	Models []standing.Model
}

// Learner is one set of weights, and how it has done.
type Learner struct {
	Lane   codec.Lane
	Rounds int64
	// Experts names the Weights.
	Experts []string
	Weights []float64
	// Median, if HasMedian, is the share that the Weights leave to the experts' median.
	Median    float64
	HasMedian bool
	// Regret is against the Leader, and Bound is its guarantee. With no experts
	// the name is empty and the numbers are NaN.
	Leader        string
	Regret, Bound float64
	// Offset, if HasOffset, is added to the next weighted mean.
	Offset    float64
	HasOffset bool
	// Squint is the learner itself, for what the fields above do not say. It is
	// nil in a kind that learns with something else.
	Squint *squint.Learner
}

// OpenRound is a round that waits for its actual.
type OpenRound struct {
	Round int64
	// Time is the round's own, and Opened is when its first forecast was sent.
	// The zero time means unknown.
	Time, Opened time.Time
	// Blends are by horizon and then by quantile. There is at least one.
	Blends []Blend
}

// Current returns the blends to act on. Of a stream with lanes, those are the nearest horizon's.
func (r *OpenRound) Current() []Blend {
	nearest := r.Blends[0].Lane
	end := 1
	for end < len(r.Blends) && r.Blends[end].Lane.Horizon == nearest.Horizon && r.Blends[end].Lane.HasHorizon == nearest.HasHorizon {
		end++
	}
	return r.Blends[:end]
}

// Blend is a row of the blends topic as it was last issued, with the forecasts
// from which it was made.
type Blend struct {
	codec.Blend
	// Models names the Values. It includes those that the guard set aside.
	Models []string
	Values []float64
}

// ClosedRound is a round that has had its actual.
type ClosedRound struct {
	Round  int64
	Actual float64
}

// ViewLearner shows the learner of a lane.
func ViewLearner(lane codec.Lane, learner *squint.Learner) Learner {
	leader, regret, bound := learner.Regret()
	return Learner{
		Lane: lane, Rounds: learner.Rounds(),
		Experts: learner.Experts(), Weights: learner.Weights(),
		Leader: leader, Regret: regret, Bound: bound,
		Offset: learner.Offset(), HasOffset: learner.Settings().Debiased(),
		Squint: learner,
	}
}

// Representative returns the index of the learner that stands for a stream in
// the metrics and in `squint state`. It is the one whose regret is nearest its
// bound, so that one which passes its guarantee cannot hide behind the others.
// Learners with no bound above 0 have nothing to tell, and come last.
func Representative(learners int, standing func(i int) (regret, bound float64)) int {
	chosen, highest := 0, math.Inf(-1)
	for i := range learners {
		regret, bound := standing(i)
		share := regret / bound // NaN, which is never the highest, if it has no experts
		if bound == 0 {
			share = -math.MaxFloat64
		}
		if share > highest {
			chosen, highest = i, share
		}
	}
	return chosen
}
