// Package live is the kind of stream that takes forecasts as they come, publishes
// their blend at once, and learns when the actual arrives. Each horizon and
// quantile is a lane with a learner of its own. docs/live.md has the rules.
//
// Package book keeps the rounds and the lanes. This package turns a message into
// changes to a draft of the book, and the draft into answers. Package step uses it
// through the contract in package stream.
package live

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// Kind implements stream.Kind. In its states, the Learner only holds the settings.
type Kind struct{}

// Live is true.
func (Kind) Live() bool { return true }

// Start returns the state of a new stream.
func (Kind) Start(blank *squint.Learner) codec.State {
	return codec.State{Learner: blank, Book: new(book.Book)}
}

// Adopt takes over a plain stream, whose learner becomes the plain lane's.
func (Kind) Adopt(from *stream.View, wanted squint.Settings) (codec.State, *codec.Rejection) {
	settings := from.Settings
	settings.OpenRounds = wanted.OpenRounds
	blank, err := squint.New(settings)
	if err != nil {
		return codec.State{}, stream.BadSettings(err)
	}
	lane := from.Representative.Squint.Clone()
	if err := lane.Change(settings); err != nil {
		return codec.State{}, stream.BadSettings(err)
	}
	return codec.State{
		Learner: blank, Book: book.Continuing(lane, from.LastRound, from.HasRound),
		LastRound: from.LastRound, HasRound: from.HasRound,
	}, nil
}

// Size bounds the state's record.
func (Kind) Size(state *codec.State) int {
	return stream.RecordBytes + state.Learner.BinarySize() + state.Book.Size()
}

// NewEngine returns an engine for live streams.
func (Kind) NewEngine(limits stream.Limits) stream.Engine { return &engine{limits: limits} }

// engine holds the buffers that one message leaves to the next.
type engine struct {
	limits  stream.Limits
	draft   book.Draft
	blends  blendMaker
	weights []codec.Weights
}

func (e *engine) Play(state codec.State, m *stream.Message) (codec.State, stream.Outcome) {
	// A retry must not retire experts again, since one of them may have rejoined.
	retire := m.Commands.Retire
	if len(retire) > 0 && e.isRetry(state, m) {
		retire = nil
	}
	t := e.begin(state, m)
	t.draft.Retire(retire)
	return t.end(t.playRows())
}

// isRetry reports whether a message repeats rows and has nothing new. It finds
// out by playing the rows on a draft that it throws away.
func (e *engine) isRetry(state codec.State, m *stream.Message) bool {
	t := e.begin(state, &stream.Message{Rows: m.Rows, Sent: m.Sent})
	_ = t.playRows() // A retry that is wholly stale is rejected, and is one all the same.
	return t.repeats && !t.draft.Changed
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
		t.draft.Discard(*above)
		t.round = t.draft.Last
	}
	return t.end(nil)
}

func (e *engine) Withdraw(state *codec.State, m *stream.Message) stream.Findings {
	t := e.begin(*state, m)
	t.draft.WithdrawAll()
	t.reportBlends()
	t.draft.Finish() // which lets go of the book
	return t.outcome.Findings
}

// change gives the stream and all its lanes other settings.
func (t *turn) change(wanted squint.Settings) error {
	if stream.SameSettings(&wanted, &t.settings) {
		return nil
	}
	blank, err := squint.New(wanted)
	if err != nil {
		return err
	}
	t.state.Learner, t.settings = blank, wanted
	return t.draft.Change(wanted)
}
