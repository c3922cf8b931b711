// Package stream is the contract between the kinds of stream and their users.
//
// A kind is a set of rules for what messages do to a stream. Each is a package
// that implements [Kind] and [Engine]: plain takes whole rounds, live joins
// forecasts to the actuals that follow them, and rolling does that for models that
// forecast the same rounds again and again. Package step decodes a message,
// chooses the kind from its table, and calls it.
//
// An engine does no I/O and encodes nothing. It is given a state and a
// [Message], hands rows of weights and blends to the message's [Listener], and
// returns the next state with an [Outcome]. A [View] shows a state of any kind.
//
// To add a kind, implement the two interfaces, give its part of the state a field
// in codec.State, and add a line to the table in step/kinds.go.
package stream

import (
	"maps"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// Kind is what can be said of a kind of stream without a message. It holds
// nothing, so any goroutine may use it, and it changes none of its arguments.
type Kind interface {
	// Live reports whether forecasts come before their actuals. Such a stream
	// publishes blends, so it needs a topic for them.
	Live() bool
	// Start returns the state of a new stream. The learner has the stream's
	// settings and no experts, and belongs to the state from now on.
	Start(blank *squint.Learner) codec.State
	// Adopt returns the state with which a stream of another kind goes on as this
	// kind, or says why it cannot. The same change command then goes to
	// Engine.Command, which applies any of the wanted settings that Adopt has not.
	Adopt(from *View, wanted squint.Settings) (codec.State, *codec.Rejection)
	// View shows a state of this kind.
	View(state *codec.State) View
	// Size returns an upper bound on the length of the state's record.
	Size(state *codec.State) int
	// NewEngine returns an engine that keeps streams within the limits.
	NewEngine(limits Limits) Engine
}

// Engine applies messages to the streams of one kind. It holds buffers, and
// nothing about any stream. One goroutine may use it at a time.
//
// A message applies whole or not at all. The state that an engine is given is a
// shallow copy, whose learner and rounds are still the caller's. The engine must
// copy what it changes, unless nothing can refuse the message any more. The
// caller keeps the returned state only if the outcome is Changed.
type Engine interface {
	// Play applies a message that has at least one row.
	Play(state codec.State, m *Message) (codec.State, Outcome)
	// Command applies a message that has commands and no rows. The wanted settings
	// are the stream's own unless the command is Change. A command names the state
	// that it wants, so a repeat changes nothing. The caller works out Changed.
	// A blend that the command leaves with no forecast gets a Withdrawal.
	Command(state codec.State, m *Message, wanted squint.Settings) (codec.State, Outcome)
	// Withdraw precedes the stream's deletion. It gives the listener a Withdrawal
	// for each blend of an open round, changes nothing, and cannot fail.
	Withdraw(state *codec.State, m *Message) Findings
}

// Message is one input record, decoded, and where its answers go. An engine only
// reads it, and keeps no reference to it.
type Message struct {
	Rows []codec.Row
	// Places are as in a codec.Input.
	Places   []int
	Commands Commands
	// Sent is the record's timestamp in Unix milliseconds, or 0 if it has none.
	Sent int64
	// First says that the state is fresh from Start, so nobody else holds it.
	First bool
	// EveryRound asks for the weights after every round, and not only the last.
	EveryRound bool
	// To receives the answers.
	To Listener
}

// EndsWithWeights reports whether a live or rolling stream's answer to the message ends
// with the weights, given what its rows brought. Forecasts alone change no weight.
func (m *Message) EndsWithWeights(hadActuals, hadForecasts bool) bool {
	if hadActuals {
		return !m.EveryRound // With EveryRound, the weights followed each actual.
	}
	return !hadForecasts
}

// Place returns the index that one of the Rows had in the message, for a rejection to name.
func (m *Message) Place(row int) int {
	if m.Places == nil {
		return row
	}
	return m.Places[row]
}

// Given reports whether a row has this loss, forecast or actual. NaN stands for
// an expert that is asleep, or an actual that has not come.
func Given(value float64) bool { return !math.IsNaN(value) }

// SameSettings reports whether no setting differs. Both must come from a learner,
// which spells out the defaults.
func SameSettings(a, b *squint.Settings) bool {
	return a.Algorithm == b.Algorithm && a.Range == b.Range && a.Discount == b.Discount && a.Loss == b.Loss &&
		a.Guard == b.Guard && a.Debias == b.Debias && a.OpenRounds == b.OpenRounds && a.RetireAfter == b.RetireAfter &&
		maps.Equal(a.Prior, b.Prior) && slices.Equal(a.Intervals, b.Intervals) && slices.Equal(a.Shadow, b.Shadow)
}
