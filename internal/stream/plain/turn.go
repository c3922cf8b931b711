package plain

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// turn is one message on its way through a stream.
type turn struct {
	engine  *engine
	message *stream.Message

	// state is a copy, which the caller keeps only if the message is not refused.
	state codec.State
	// shared says that the learner is still the caller's, so it may change only
	// where nothing can fail afterwards.
	shared    bool
	format    int // of the state record
	extras    stream.Extras
	nameBytes int // of the learner's experts

	// leader is the last one seen. Finding it takes a pass over the experts, so
	// that is put off until a report can share the pass or the next round begins.
	leader      string
	leaderKnown bool

	outcome stream.Outcome

	staleRows  int   // how many were left out
	firstStale int   // the index of the first of them
	staleAfter int64 // the stream's last round when that row came
}

func (t *turn) begin() {
	t.engine.answer[0] = codec.Weights{}
	t.format = t.state.Learner.Format()
	// Format 1 has no setting that adds a column, and reading the settings takes time.
	if t.format > 1 {
		settings := t.state.Learner.Settings()
		t.extras = stream.ExtrasOf(&settings)
	}
}

func (t *turn) end(rejection *codec.Rejection) (codec.State, stream.Outcome) {
	if rejection != nil {
		refusal := stream.Refuse(rejection)
		refusal.Cause = t.outcome.Cause
		return t.state, refusal
	}
	t.outcome.Rejection = t.staleRejection()
	t.outcome.NoteStanding(&t.engine.answer[0])
	return t.state, t.outcome
}

func (t *turn) play() *codec.Rejection {
	rows := t.message.Rows
	firstFresh := slices.IndexFunc(rows, func(row codec.Row) bool { return !t.isStale(&row) })
	if firstFresh < 0 {
		t.staleRows, t.staleAfter = len(rows), t.state.LastRound
		return t.staleRejection()
	}
	toPlay := len(rows) - firstFresh

	t.retire()
	t.nameBytes = stream.NameBytes(t.state.Learner.Experts())
	if r := t.checkLimits(toPlay); r != nil {
		return r
	}
	// The learner takes a round whole or not at all. So one row that cannot pass a
	// limit may be played on the caller's learner, which saves copying it.
	if len(rows) > 1 || !t.surelyFits(rows[0].Experts) {
		t.ownLearner()
	}

	reportsEach := t.message.EveryRound || t.message.To.Scored != nil
	for i := range rows {
		if t.isStale(&rows[i]) {
			t.leaveOut(i)
			continue
		}
		if r := t.playRow(i, toPlay); r != nil {
			return r
		}
		if !reportsEach {
			continue
		}
		if r := t.report(); r != nil {
			return r
		}
		if scored := t.message.To.Scored; scored != nil {
			scored(t.engine.answer[0], rows[i])
		}
	}
	if reportsEach {
		return nil
	}
	return t.report()
}

// ownLearner makes the learner the turn's to change.
func (t *turn) ownLearner() {
	if t.shared {
		t.state.Learner = t.state.Learner.Clone()
		t.shared = false
	}
}

// retire drops the experts that the message's header names. A retry must not do
// that again, since one of them may have rejoined.
func (t *turn) retire() {
	names := t.message.Commands.Retire
	if len(names) == 0 || t.isRetry() {
		return
	}
	t.ownLearner()
	before := len(t.state.Learner.Experts())
	t.state.Learner.Retire(names...)
	t.outcome.Changed = len(t.state.Learner.Experts()) < before
}

// isRetry reports whether the message repeats rounds and has no new one to play.
// Rows that the learner skips do not count as new, since they never go stale.
func (t *turn) isRetry() bool {
	needsActual := t.state.Learner.Settings().Forecasts
	repeats := false
	for i := range t.message.Rows {
		row := &t.message.Rows[i]
		if t.isStale(row) {
			repeats = true
		} else if slices.ContainsFunc(row.Values, stream.Given) && (!needsActual || stream.Given(row.Actual)) {
			return false
		}
	}
	return repeats
}

func (t *turn) isStale(row *codec.Row) bool {
	return row.HasRound && t.state.HasRound && row.Round <= t.state.LastRound
}

func (t *turn) leaveOut(i int) {
	if t.staleRows == 0 {
		t.firstStale, t.staleAfter = i, t.state.LastRound
	}
	t.staleRows++
}

// playRow has the learner play the row at index i, of toPlay in all.
func (t *turn) playRow(i, toPlay int) *codec.Rejection {
	row, state := &t.message.Rows[i], &t.state
	if row.Lane != (codec.Lane{}) {
		return codec.Reject(codec.ReasonBadValue, "row %d has a horizon or a quantile, which only a live stream has; set open-rounds above 0", i+1)
	}
	number := row.Round
	if !row.HasRound {
		last := state.LastRound + state.Skipped
		if last == math.MaxInt64 || state.Skipped == math.MaxInt64 {
			return codec.Reject(codec.ReasonBadValue, "row %d has no round, and no number follows the stream's last, %d; if its last rounds were misnumbered, %s and send again", i+1, last, stream.DiscardThem)
		}
		number = last + 1
	}
	if !t.leaderKnown {
		t.noteLeader(state.Learner.Leader())
	}

	expertsBefore := state.Learner.Experts()
	result, err := state.Learner.Update(squint.Round{Experts: row.Experts, Values: row.Values, Actual: row.Actual})
	if err != nil {
		rejection, cause := stream.ExplainLearner(i, err, state.Learner.Settings())
		t.outcome.Cause = cause
		return rejection
	}
	t.outcome.SetAside += result.SetAside
	t.outcome.Changed = t.outcome.Changed || result.GuardMoved
	switch {
	case result.Played:
		state.LastRound, state.HasRound, state.Skipped = number, true, 0
		t.outcome.Changed = true
		t.outcome.Rounds++
		t.leaderKnown = false
	case !row.HasRound:
		state.Skipped++
		t.outcome.Changed = true
	}
	answer := &t.engine.answer[0]
	answer.Round, answer.Time = number, row.Time
	answer.Loss, answer.Forecast = result.Loss, result.Forecast

	// The stream grows only when it gains names, as experts or as those set aside.
	experts := state.Learner.Experts()
	if sameSlice(experts, expertsBefore) && t.outcome.SetAside == 0 {
		return nil
	}
	t.nameBytes = stream.NameBytes(experts)
	return t.checkLimits(toPlay)
}

// sameSlice tells whether nobody joined or retired, for a learner then replaces its slice.
func sameSlice(a, b []string) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

func (t *turn) noteLeader(leader string) {
	if t.leader != "" && leader != t.leader {
		t.outcome.LeaderChanges++
	}
	t.leader, t.leaderKnown = leader, true
}

// report completes the row of weights from the learner, and gives it to the listener.
func (t *turn) report() *codec.Rejection {
	answer := &t.engine.answer[0]
	leader := stream.Describe(answer, t.state.Learner, t.extras)
	t.noteLeader(leader)
	if t.message.To.Weights == nil {
		return nil
	}
	return t.message.To.Weights(t.engine.answer[:], t.rowSize(len(answer.Weights), t.nameBytes, answer.SetAside))
}

// staleRejection tells of the rows that were left out, or is nil if none was.
func (t *turn) staleRejection() *codec.Rejection {
	if t.staleRows == 0 {
		return nil
	}
	rows := t.message.Rows
	return codec.Reject(codec.ReasonStaleRound,
		`row %d, column "round": %d is not above the stream's last round, %d; %d of %d rows were left out as stale, and %d applied. After a retry nothing needs doing; otherwise send rising rounds or, if its last rounds were misnumbered, %s`,
		t.firstStale+1, rows[t.firstStale].Round, t.staleAfter, t.staleRows, len(rows), len(rows)-t.staleRows, stream.DiscardThem)
}
