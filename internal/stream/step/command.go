package step

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// Fingerprint tells one state of a stream from another.
func Fingerprint(state *codec.State) string {
	sum := sha256.Sum256(codec.AppendState(nil, state))
	return hex.EncodeToString(sum[:16])
}

// command applies a message that has commands and no rows. Each command names
// the state that it wants, not a step towards it, so a second one changes nothing.
func (s *Step) command(state *codec.State, headers []Header) Result {
	c, rejection := stream.ParseCommands(headers, false)
	switch {
	case rejection != nil:
		return refused(state, rejection)
	case state == nil:
		return refused(nil, codec.Reject(codec.ReasonNoStream, "there is no such stream on this partition; check the key and the producer's partitioner. After a deletion nothing needs doing"))
	case c.DeleteIf != "" && c.DeleteIf != Fingerprint(state):
		return refused(state, codec.Reject(codec.ReasonStreamChanged, "the stream has changed since its deletion was decided on, so it is kept; to delete it all the same, send a null value"))
	case c.DeleteIf != "":
		return s.deletion(state)
	}

	wanted, rejection := wantedSettings(state.Learner.Settings(), headers, c.Change)
	if rejection != nil {
		return refused(state, rejection)
	}
	kind := kindFor(&wanted)
	next, rejection := s.convert(state, kind, wanted)
	if rejection != nil {
		return refused(state, rejection)
	}
	s.message.Commands = c
	next, outcome := s.engines[kind].Command(next, &s.message, wanted)
	if overflow := s.encoder.Overflow(); overflow != nil {
		return refused(state, overflow)
	}
	if !outcome.Refused && kinds[kind].Live() && !s.options.Blends {
		return held(state, NoBlendsTopic)
	}
	outcome.Changed = !outcome.Refused && !bytes.Equal(codec.AppendState(nil, state), codec.AppendState(nil, &next))
	if outcome.Changed {
		*state = next
	}
	return Result{State: state, Outcome: outcome}
}

// deletion withdraws the blends of a stream that is to be deleted. It is never
// refused, not even if there is no such stream.
func (s *Step) deletion(state *codec.State) Result {
	findings := stream.NoFindings()
	if state != nil {
		findings = s.engines[kindOf(state)].Withdraw(state, &s.message)
	}
	return Result{State: state, Deleted: true, Outcome: stream.Outcome{Findings: findings}}
}

// wantedSettings returns a stream's settings after a command's headers. Unless
// the command is a change, the headers must agree with what the stream has.
func wantedSettings(has squint.Settings, headers []Header, change bool) (squint.Settings, *codec.Rejection) {
	asks, rejection := parseRequest(has, headers)
	switch {
	case rejection != nil:
		return has, rejection
	case !change:
		return has, asks.conflict(has)
	case len(asks.given) == 0:
		return has, codec.Reject(codec.ReasonBadHeader, "the header %s has no setting to change; add one, such as %salgorithm: adaptive", codec.HeaderChange, codec.HeaderPrefix)
	}
	return asks.settings, nil
}

// convert returns a copy of the state, as one of the given kind.
func (s *Step) convert(state *codec.State, kind int, wanted squint.Settings) (codec.State, *codec.Rejection) {
	live := kinds[kind].Live()
	switch {
	case live && !wanted.Forecasts:
		return codec.State{}, codec.Reject(codec.ReasonSettingsConflict, "a stream of losses cannot become live; send its forecasts under another key")
	case live && !s.options.Blends && !kinds[kindOf(state)].Live():
		return codec.State{}, noBlendsTopic()
	case kind == kindOf(state):
		return *state, nil
	case state.Standing != nil:
		return codec.State{}, codec.Reject(codec.ReasonSettingsConflict, "what a rolling stream has learned fits no other algorithm; keep it, or %s and send its history again", stream.DeleteIt)
	}
	from := View(state)
	return kinds[kind].Adopt(&from, wanted)
}
