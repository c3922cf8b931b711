package step

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// Fingerprint tells one state of a stream from another.
func Fingerprint(state *codec.State) string {
	sum := sha256.Sum256(codec.AppendState(nil, state))
	return hex.EncodeToString(sum[:16])
}

// command applies a message that has commands and no rows. Each command names
// the state that it wants, not a step towards it, so a second one changes nothing.
func (s *Step) command(state *codec.State, headers []Header, to sink) Result {
	c, rejection := parseCommands(headers, false)
	switch {
	case rejection != nil:
		return refused(state, rejection)
	case state == nil:
		return refused(nil, codec.Reject(codec.ReasonNoStream, "there is no such stream on this partition; check the key and the producer's partitioner. After a deletion nothing needs doing"))
	case c.DeleteIf != "" && c.DeleteIf != Fingerprint(state):
		return refused(state, codec.Reject(codec.ReasonStreamChanged, "the stream has changed since its deletion was decided on, so it is kept; to delete it all the same, send a null value"))
	case c.DeleteIf != "":
		return Result{State: state, Deleted: true, Regret: math.NaN(), Bound: math.NaN(), TopWeight: math.NaN()}
	}

	next := *state
	wanted, rejection := s.wanted(next.Learner.Settings(), headers, c.Change)
	if rejection == nil {
		rejection = s.switchLive(&next, wanted)
	}
	if rejection != nil {
		return refused(state, rejection)
	}
	var result Result
	if next.Book == nil {
		next, result = s.commandJoined(next, c, wanted, to)
	} else {
		next, result = s.commandLive(next, c, wanted, to)
	}
	result.State = state
	if result.Changed = !result.refused && !bytes.Equal(codec.AppendState(nil, state), codec.AppendState(nil, &next)); result.Changed {
		*state = next
	}
	return result
}

// wanted returns a stream's settings after a message's headers.
func (s *Step) wanted(has squint.Settings, headers []Header, change bool) (squint.Settings, *codec.Rejection) {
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

// switchLive gives a stream a book, or takes it away, as the wanted settings need.
func (s *Step) switchLive(state *codec.State, wanted squint.Settings) *codec.Rejection {
	live := wanted.OpenRounds > 0
	switch {
	case live && !wanted.Forecasts:
		return codec.Reject(codec.ReasonSettingsConflict, "a stream of losses cannot become live; send its forecasts under another key")
	case live && !s.options.Blends:
		return noBlendsTopic()
	case live && state.Book == nil:
		settings := state.Learner.Settings()
		settings.OpenRounds = wanted.OpenRounds
		lane := state.Learner.Clone()
		blank, err := squint.New(settings)
		if err == nil {
			err = lane.Change(settings)
		}
		state.Learner, state.Book, state.Skipped = blank, book.Continuing(lane, state.LastRound, state.HasRound), 0
		return changeRejection(err)
	case !live && state.Book != nil:
		lanes := state.Book.Lanes()
		if state.OpenRounds() > 0 || slices.ContainsFunc(lanes, func(l book.Lane) bool { return l.Key != book.Key{} }) {
			return codec.Reject(codec.ReasonSettingsConflict, "the stream has open rounds, horizons or quantiles, which only a live one can have; keep open-rounds above 0, or close the rounds if it has no such lanes")
		}
		if state.Book = nil; len(lanes) > 0 {
			state.Learner = lanes[0].Learner
		}
	}
	return nil
}

func changeRejection(err error) *codec.Rejection {
	if err == nil {
		return nil
	}
	return codec.Reject(codec.ReasonBadHeader, "%v", err)
}

func (s *Step) commandJoined(state codec.State, c Commands, wanted squint.Settings, to sink) (codec.State, Result) {
	state.Learner = state.Learner.Clone()
	var rejection *codec.Rejection
	state.Learner.Retire(c.Retire...)
	if c.Change {
		rejection = changeRejection(state.Learner.Change(wanted))
	}
	for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
		state.Learner.Rename(old, c.Rename[old])
	}

	t := turn{options: &s.options, sink: to, nameBytes: nameBytes(state.Learner.Experts())}
	t.begin(state)
	t.last = codec.Weights{Round: state.LastRound, Loss: math.NaN(), Forecast: math.NaN()}
	if rejection == nil {
		rejection = t.checkLimits(1)
	}
	if rejection == nil {
		rejection = t.report()
	}
	return t.end(rejection)
}

func (s *Step) commandLive(state codec.State, c Commands, wanted squint.Settings, to sink) (codec.State, Result) {
	t := liveTurn{options: &s.options, sink: to, state: state, settings: state.Learner.Settings(), draft: &s.draft}
	t.begin()
	t.draft.Retire(c.Retire)
	var err error
	if !alike(&wanted, &t.settings) {
		if t.state.Learner, err = squint.New(wanted); err == nil {
			t.settings, err = wanted, t.draft.Change(wanted)
		}
	}
	for _, old := range slices.Sorted(maps.Keys(c.Rename)) {
		t.draft.Rename(old, c.Rename[old])
	}
	return t.end(changeRejection(err))
}
