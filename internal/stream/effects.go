package stream

import (
	"errors"
	"math"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/operator/squint"
)

// Listener receives a message's answers as typed rows. The operator's listener
// encodes them, and replay's scores them. They are handed over as they are made,
// and not returned together, because they can be far larger than the message.
//
// A nil function means that those rows are not wanted, and need not be made. If
// the message is refused in the end, whatever the listener has heard is void.
//
// A row and its slice of Weights are valid during the call. Its lists of names
// stay valid until the engine's next message, so a listener need not copy them.
type Listener struct {
	// Weights takes rows that belong in one record, with an upper bound on their
	// size. It refuses the message once all its weights together are too large,
	// which never happens on the first call if the rows are within the Limits.
	Weights func(rows []codec.Weights, size Size) *codec.Rejection
	// Blend takes a row for the blends topic, with an upper bound on its size.
	Blend func(row *codec.Blend, size Size)
	// Scored takes a learner's weights just after a round, and the round as the
	// learner saw it, with the forecasts and the actual in one row. A plain stream
	// calls it for every row that is not stale, and a live one for each lane of a
	// round that closes.
	Scored func(after codec.Weights, round codec.Row)
	// Standing takes a rolling stream's blends with the forecasts that they were made
	// from, and may keep them. Such a stream does not call Scored, since it holds only
	// some of the blends that it has issued for a round.
	Standing func(blend Blend)
}

// Outcome is what a message did, besides its answers.
type Outcome struct {
	// Changed is false if the state is as it was, bit for bit.
	Changed bool
	// Refused says that nothing of the message applied. Rejection then says why.
	Refused bool
	// Rejection calls for a dead letter. Unless the message was Refused, it is
	// about some rows that were left out, as stale or as revised actuals.
	Rejection *codec.Rejection
	// Cause is the learner's own error, if that is behind the Rejection.
	Cause *squint.RoundError
	Findings
}

// Findings are what a message adds to the metrics.
type Findings struct {
	// Rounds counts the rounds played, and LeaderChanges those of them after
	// which another expert led.
	Rounds, LeaderChanges int
	// SetAside counts the forecasts that the guard left out of those rounds.
	SetAside int
	// In a live stream, Issued counts the rows of blends, Expired the open rounds
	// that went for want of room, and Unmatched the actuals for rounds with no forecasts.
	Issued, Expired, Unmatched int
	// In a rolling stream, Forgotten counts the open rounds that later closed ones left
	// behind, and Outdated the forecasts that a later one of their model had overtaken.
	Forgotten, Outdated int
	// Tally, only in a rolling stream, has the scores of the rounds that closed, and what each model sent.
	Tally *scorecard.Tally
	// Waits are the times from first forecast to actual of the rounds that closed.
	Waits []time.Duration
	// Regret, Bound and TopWeight describe the stream after the message. They
	// are NaN if it has no experts, or if no weights were reported.
	Regret, Bound, TopWeight float64
}

// NoFindings returns the findings of a message that has done nothing yet.
func NoFindings() Findings {
	return Findings{Regret: math.NaN(), Bound: math.NaN(), TopWeight: math.NaN()}
}

// NoteStanding sets Regret, Bound and TopWeight from the row that stands for the stream.
func (f *Findings) NoteStanding(row *codec.Weights) {
	f.Regret, f.Bound, f.TopWeight = row.Regret, row.Bound, math.NaN()
	if len(row.Weights) == 0 {
		return
	}
	top := row.Weights[0]
	for _, weight := range row.Weights {
		if weight > top { // This is cheaper than max, which must order NaN and −0.
			top = weight
		}
	}
	f.TopWeight = top
}

// NoteWait adds the wait of a round that has closed. Both times are in Unix
// milliseconds, and 0 means unknown.
func (f *Findings) NoteWait(opened, closed int64) {
	if opened <= 0 || closed <= 0 {
		return
	}
	// Producers' clocks can say anything, so the wait is kept within a Duration.
	const longest = math.MaxInt64 / int64(time.Millisecond)
	millis := min(max(closed-opened, 0), longest)
	f.Waits = append(f.Waits, time.Duration(millis)*time.Millisecond)
}

// Refuse returns the outcome of a message of which nothing applies.
func Refuse(why *codec.Rejection) Outcome {
	return Outcome{Refused: true, Rejection: why, Findings: NoFindings()}
}

// Remedies that several rejections give.
const (
	DeleteIt    = "delete the stream (a null value, or squint send --delete)"
	ChangeIt    = "change the stream (squint state change)"
	DiscardThem = "discard them (squint state discard --above ROUND, with the last real round)"
)

// ExplainLearner words a learner's error in the row at this index, for a
// producer. It also returns the error as an Outcome's Cause.
func ExplainLearner(index int, err error, settings squint.Settings) (*codec.Rejection, *squint.RoundError) {
	cause, _ := errors.AsType[*squint.RoundError](err)
	switch {
	case cause != nil && cause.Kind == squint.OutOfRange:
		return codec.Reject(codec.ReasonOutOfRange,
			"row %d, model %.64q: the loss %g is outside the stream's loss range %s; correct it, or move the stream to an automatic scale (squint state change --loss-range auto) and send again. A new stream takes the header %sloss-range: auto",
			index+1, cause.Expert, cause.Value, settings.Range, codec.HeaderPrefix), cause
	case cause != nil && cause.Expert == "" && cause.Kind != squint.Mismatch:
		return codec.Reject(codec.ReasonBadValue, `row %d, column "actual": %v`, index+1, err), cause
	}
	return codec.Reject(codec.ReasonBadValue, "row %d: %v", index+1, err), cause
}

// BadSettings words a learner's refusal of the settings that a change asked for.
func BadSettings(err error) *codec.Rejection {
	return codec.Reject(codec.ReasonBadHeader, "%v", err)
}

// Extras are the columns that a stream's settings add to its answers.
type Extras struct{ Offset, SetAside bool }

// ExtrasOf returns the columns that these settings add.
func ExtrasOf(settings *squint.Settings) Extras {
	return Extras{Offset: settings.Debiased(), SetAside: settings.Guarded()}
}

// TimeResolution is that of the output message. Replay must say the same.
const TimeResolution = time.Microsecond

// Describe fills in what a row of weights says about its learner, and returns
// the leading expert.
func Describe(row *codec.Weights, learner *squint.Learner, extras Extras) (leader string) {
	row.Experts, row.Weights = learner.Experts(), learner.Weights()
	leader, row.Regret, row.Bound = learner.Regret()
	row.HasOffset = extras.Offset
	if extras.Offset {
		row.Offset = learner.Offset()
	}
	if extras.SetAside {
		row.SetAside = NeverNil(learner.SetAside())
	}
	if excess := time.Duration(row.Time.Nanosecond()) % TimeResolution; excess != 0 {
		row.Time = row.Time.Add(-excess)
	}
	return leader
}

// Withdrawal returns the row that takes a published blend back. It has no forecast
// and names nobody, not even as set aside, which tells it from a blend for which
// the guard left no forecast.
func Withdrawal(round int64, when time.Time, lane codec.Lane, extras Extras) codec.Blend {
	row := codec.Blend{Round: round, Time: when, Lane: lane, Forecast: math.NaN(), HasOffset: extras.Offset}
	if extras.SetAside {
		row.SetAside = []string{}
	}
	return row
}

// NeverNil returns names as an answer's list. An empty list there means nobody,
// while nil means that the answer has no such column.
func NeverNil(names []string) []string {
	if names == nil {
		return []string{}
	}
	return names
}
