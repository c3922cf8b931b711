// Package rolling is the kind of stream whose models forecast the same rounds again
// and again. A model's latest forecast for a round stands until it is replaced, and
// the round has one current blend. docs/rolling.md has the rules.
//
// Package standing keeps the forecasts and the learner. This package turns a message
// into changes to a draft of its book, and the draft into answers. Package step uses
// it through the contract in package stream.
package rolling

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// Kind implements stream.Kind. In its states, the Learner only holds the settings.
type Kind struct{}

// Live is true.
func (Kind) Live() bool { return true }

// Start returns the state of a new stream.
func (Kind) Start(blank *squint.Learner) codec.State {
	book, _ := standing.New(blank.Settings(), nil) // The learner has checked the settings.
	return codec.State{Learner: blank, Standing: book}
}

// Size bounds the state's record.
func (Kind) Size(state *codec.State) int {
	return stream.RecordBytes + state.Learner.BinarySize() + state.Standing.Room()
}

// NewEngine returns an engine for rolling streams.
func (Kind) NewEngine(limits stream.Limits) stream.Engine { return &engine{limits: limits} }

type engine struct {
	limits stream.Limits
	blends blendMaker
}

func (e *engine) Play(state codec.State, m *stream.Message) (codec.State, stream.Outcome) {
	t := e.begin(state, m)
	// A retry must not retire models again, since one of them may have rejoined.
	if len(m.Commands.Retire) > 0 && !e.isRetry(state, m) {
		t.draft.Retire(m.Commands.Retire)
	}
	return t.end(t.playRows())
}

// isRetry reports whether a message repeats rows and has nothing new. It finds
// out by playing the rows on a draft that it throws away.
func (e *engine) isRetry(state codec.State, m *stream.Message) bool {
	t := e.begin(state, &stream.Message{Rows: m.Rows, Sent: m.Sent})
	_ = t.playRows() // A retry that is wholly stale is rejected, and is one all the same.
	return !t.draft.Changed && (t.hadForecasts || t.leftOut.Rows > 0)
}

func (e *engine) Command(state codec.State, m *stream.Message, wanted squint.Settings) (codec.State, stream.Outcome) {
	t := e.begin(state, m)
	t.draft.Retire(m.Commands.Retire)
	if err := t.change(wanted); err != nil {
		return t.end(stream.BadSettings(err))
	}
	for old, name := range m.Commands.Renames() {
		t.draft.Rename(old, name)
	}
	if above := m.Commands.DiscardAbove; above != nil {
		t.discard(*above)
	}
	return t.end(nil)
}

func (e *engine) Withdraw(state *codec.State, m *stream.Message) stream.Findings {
	t := e.begin(*state, m)
	t.draft.WithdrawAll()
	t.reportBlends()
	return t.outcome.Findings
}

func (t *turn) change(wanted squint.Settings) error {
	if has := t.state.Learner.Settings(); stream.SameSettings(&wanted, &has) {
		return nil
	}
	blank, err := squint.New(wanted)
	if err != nil {
		return err
	}
	t.state.Learner = blank
	return t.draft.Change(wanted)
}

func (t *turn) discard(above int64) {
	t.draft.Discard(above)
	if t.state.HasRound && t.state.LastRound > above {
		t.state.LastRound, t.state.HasRound = t.draft.LastClosed()
	}
	t.round = t.state.LastRound
}
