// Package plain is the kind of stream whose rows are whole rounds: each has the
// experts' losses, or their forecasts together with the actual. Its state is one
// learner and the number of its last round, and its answer is the weights.
//
// Package step uses it through the contract in package stream.
package plain

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// Kind implements stream.Kind.
type Kind struct{}

// Live is false, since a row brings its own actual.
func (Kind) Live() bool { return false }

// Start returns the state of a new stream.
func (Kind) Start(blank *squint.Learner) codec.State { return codec.State{Learner: blank} }

// Adopt takes over a live stream that has only the plain lane and no open rounds.
func (Kind) Adopt(from *stream.View, _ squint.Settings) (codec.State, *codec.Rejection) {
	hasLanes := slices.ContainsFunc(from.Learners, func(l stream.Learner) bool { return l.Lane != codec.Lane{} })
	if len(from.Open) > 0 || hasLanes {
		return codec.State{}, codec.Reject(codec.ReasonSettingsConflict, "the stream has open rounds, horizons or quantiles, which only a live one can have; keep open-rounds above 0, or close the rounds if it has no such lanes")
	}
	return codec.State{Learner: from.Representative.Squint, LastRound: from.LastRound, HasRound: from.HasRound}, nil
}

// View shows the stream's one learner.
func (Kind) View(state *codec.State) stream.View {
	learner := stream.ViewLearner(codec.Lane{}, state.Learner)
	return stream.View{
		Settings: state.Learner.Settings(),
		Rounds:   learner.Rounds, LastRound: state.LastRound, HasRound: state.HasRound,
		Experts: learner.Experts, SetAside: state.Learner.SetAside(),
		Learners: []stream.Learner{learner}, Representative: learner,
		Floor: state.LastRound, HasFloor: state.HasRound,
	}
}

// Size bounds the state's record.
func (Kind) Size(state *codec.State) int { return stream.RecordBytes + state.Learner.BinarySize() }

// NewEngine returns an engine that allocates nothing for a message of one round.
func (Kind) NewEngine(limits stream.Limits) stream.Engine { return &engine{limits: limits} }

type engine struct {
	limits stream.Limits
	// answer is the row of weights being made. The listener gets it as a slice,
	// which would be an allocation if it were a part of the turn.
	answer [1]codec.Weights
}

func (e *engine) Play(state codec.State, m *stream.Message) (codec.State, stream.Outcome) {
	t := turn{engine: e, message: m, state: state, shared: !m.First}
	t.begin()
	return t.end(t.play())
}

// Withdraw has nothing to do, since a plain stream publishes no blends.
func (*engine) Withdraw(*codec.State, *stream.Message) stream.Findings { return stream.NoFindings() }

func (e *engine) Command(state codec.State, m *stream.Message, wanted squint.Settings) (codec.State, stream.Outcome) {
	state.Learner = state.Learner.Clone()
	state.Learner.Retire(m.Commands.Retire...)
	if m.Commands.Change {
		if err := state.Learner.Change(wanted); err != nil {
			return state, stream.Refuse(stream.BadSettings(err))
		}
	}
	for old, name := range m.Commands.Renames() {
		state.Learner.Rename(old, name)
	}
	// The stream remembers no rounds, only the number that later ones must pass.
	if above := m.Commands.DiscardAbove; above != nil && state.HasRound && state.LastRound > *above {
		state.LastRound, state.Skipped = *above, 0
	}

	t := turn{engine: e, message: m, state: state, nameBytes: stream.NameBytes(state.Learner.Experts())}
	t.begin()
	e.answer[0] = codec.Weights{Round: state.LastRound, Loss: math.NaN(), Forecast: math.NaN()}
	if rejection := t.checkLimits(1); rejection != nil {
		return t.end(rejection)
	}
	return t.end(t.report())
}
