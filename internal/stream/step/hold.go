package step

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

// Hold says which of the Options keeps a message from being answered. A dead letter
// would lose a message that its producer got right, so the caller waits for other Options.
//
// That stops a whole partition, so no producer may be able to bring it about. A message
// is held only if its stream exists, and could not have come to exist under these Options.
type Hold uint8

const (
	// NotHeld is for a message that was applied or refused.
	NotHeld Hold = iota
	// NoBlendsTopic is for a live or rolling stream when Options.Blends is false.
	NoBlendsTopic
	// TooLargeForJSON is for a stream whose answers fit their topics as Arrow, and not as JSON.
	TooLargeForJSON
)

func held(state *codec.State, why Hold) Result {
	return Result{State: state, Held: why, Outcome: stream.Outcome{Findings: stream.NoFindings()}}
}

// fitsOnlyAsArrow reports whether a stream, as it is before a message, has Options.JSON
// to blame for being too large. One that fits in neither format is not held, since a
// cluster may allow no larger records, and its partition could then never go on.
func (s *Step) fitsOnlyAsArrow(state *codec.State) bool {
	if state == nil || !s.options.JSON {
		return false
	}
	asJSON := s.options.limits()
	asArrow := asJSON
	asArrow.JSON = false
	return !fits(state, asJSON) && fits(state, asArrow)
}

// fits asks an engine to publish a stream to nobody, which only the limits can refuse.
func fits(state *codec.State, limits stream.Limits) bool {
	publish := stream.Message{Commands: Commands{Publish: true}}
	_, outcome := kinds[kindOf(state)].NewEngine(limits).Command(*state, &publish, state.Learner.Settings())
	return !outcome.Refused
}
