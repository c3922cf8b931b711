package step

import (
	"errors"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// turn is one message on its way through a stream that is not live, whose rows
// are whole rounds. It works on a copy of the state, which the caller keeps only
// if play succeeds.
type turn struct {
	options *Options
	sink    sink
	rows    []codec.Row

	state  codec.State
	extras extras
	format int // of the state record
	// shared says that the learner is still the caller's, so it may change only
	// where nothing can fail afterwards.
	shared    bool
	nameBytes int // of the learner's experts
	// leader is the last one seen. Finding it takes a pass over the experts, so
	// that is put off until a report can share the pass or the next round begins.
	leader      string
	leaderKnown bool

	changed               bool
	rounds, leaderChanges int
	setAside              int
	last                  codec.Weights // of the last row that was not stale
	stale, firstStale     int           // a count of rows, and the position of the first
	staleAfter            int64         // the stream's last round at that row
	cause                 *squint.RoundError
}

func (s *Step) applyJoined(state codec.State, shared bool, rows []codec.Row, retire []string, to sink) (codec.State, Result) {
	t := turn{options: &s.options, sink: to, rows: rows, shared: shared}
	t.begin(state)
	return t.end(t.play(retire))
}

func (t *turn) begin(state codec.State) {
	if t.state, t.format = state, state.Learner.Format(); t.format > 1 {
		settings := state.Learner.Settings()
		t.extras = extrasOf(&settings)
	}
}

func (t *turn) end(rejection *codec.Rejection) (codec.State, Result) {
	if rejection != nil {
		result := refused(nil, rejection)
		result.Cause = t.cause
		return t.state, result
	}
	return t.state, Result{
		Changed: t.changed, Rejection: t.staleRejection(),
		Rounds: t.rounds, LeaderChanges: t.leaderChanges, SetAside: t.setAside,
		Regret: t.last.Regret, Bound: t.last.Bound, TopWeight: top(t.last.Weights),
	}
}

func (t *turn) play(retire []string) *codec.Rejection {
	first := slices.IndexFunc(t.rows, func(row codec.Row) bool { return !t.isStale(&row) })
	if first < 0 {
		t.stale, t.staleAfter = len(t.rows), t.state.LastRound
		return t.staleRejection()
	}
	if len(retire) > 0 && !t.isRetry() {
		t.own()
		before := len(t.state.Learner.Experts())
		t.state.Learner.Retire(retire...)
		t.changed = len(t.state.Learner.Experts()) < before
	}
	t.nameBytes = nameBytes(t.state.Learner.Experts())
	if r := t.checkLimits(len(t.rows) - first); r != nil {
		return r
	}
	if len(t.rows) > 1 || !t.surelyFits(t.rows[0].Experts) {
		t.own()
	}

	for i := range t.rows {
		if t.isStale(&t.rows[i]) {
			if t.stale++; t.stale == 1 {
				t.firstStale, t.staleAfter = i, t.state.LastRound
			}
			continue
		}
		known := t.state.Learner.Experts()
		r := t.playRow(i)
		if experts := t.state.Learner.Experts(); r == nil && (!sameSlice(experts, known) || t.setAside > 0) {
			t.nameBytes = nameBytes(experts)
			r = t.checkLimits(len(t.rows) - first)
		}
		if r == nil && t.sink.everyRound {
			if r = t.report(); t.sink.each != nil {
				t.sink.each(t.last, t.rows[i])
			}
		}
		if r != nil {
			return r
		}
	}
	if !t.sink.everyRound {
		return t.report()
	}
	return nil
}

// sameSlice tells whether experts joined or retired: a learner then replaces its slice.
func sameSlice(a, b []string) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

func (t *turn) own() {
	if t.shared {
		t.state.Learner, t.shared = t.state.Learner.Clone(), false
	}
}

func (t *turn) isStale(row *codec.Row) bool {
	return row.HasRound && t.state.HasRound && row.Round <= t.state.LastRound
}

// isRetry reports whether the message repeats rounds and has no new one to
// play. Its skipped rows never go stale, but its retirements must not happen
// again: an expert may have rejoined since.
func (t *turn) isRetry() bool {
	forecasts, repeats := t.state.Learner.Settings().Forecasts, false
	for i := range t.rows {
		row := &t.rows[i]
		if t.isStale(row) {
			repeats = true
		} else if slices.ContainsFunc(row.Values, isAwake) && (!forecasts || isAwake(row.Actual)) {
			return false
		}
	}
	return repeats
}

func isAwake(value float64) bool { return !math.IsNaN(value) }

func (t *turn) playRow(i int) *codec.Rejection {
	row, state := &t.rows[i], &t.state
	if row.Lane != (codec.Lane{}) {
		return codec.Reject(codec.ReasonBadValue, "row %d has a horizon or a quantile, which only a live stream has; set open-rounds above 0", i+1)
	}
	number := row.Round
	if !row.HasRound {
		if number = state.LastRound + state.Skipped; number == math.MaxInt64 || state.Skipped == math.MaxInt64 {
			return codec.Reject(codec.ReasonBadValue, "row %d has no round, and no number follows the stream's last, %d; %s and send again", i+1, number, deleteStream)
		}
		number++
	}
	if !t.leaderKnown {
		t.noteLeader(state.Learner.Leader())
	}
	outcome, err := state.Learner.Update(squint.Round{Experts: row.Experts, Values: row.Values, Actual: row.Actual})
	if err != nil {
		var r *codec.Rejection
		r, t.cause = learnerRejection(i, err, state.Learner)
		return r
	}
	t.setAside += outcome.SetAside
	switch {
	case outcome.Played:
		state.LastRound, state.HasRound, state.Skipped = number, true, 0
		t.changed, t.leaderKnown = true, false
		t.rounds++
	case !row.HasRound:
		state.Skipped++
		t.changed = true
	}
	t.last.Round, t.last.Time, t.last.Loss, t.last.Forecast = number, row.Time, outcome.Loss, outcome.Forecast
	return nil
}

func (t *turn) noteLeader(leader string) {
	if t.leader != "" && leader != t.leader {
		t.leaderChanges++
	}
	t.leader, t.leaderKnown = leader, true
}

// report completes t.last from the learner, and adds it to the output.
func (t *turn) report() *codec.Rejection {
	t.noteLeader(describe(&t.last, t.state.Learner, t.extras))
	if t.sink.output == nil {
		return nil
	}
	r := t.sink.output.makeRoom(t.sizer(), 1, len(t.last.Weights)+len(t.last.SetAside), t.nameBytes+nameBytes(t.last.SetAside))
	if r == nil {
		t.sink.output.add(&t.last)
	}
	return r
}

const deleteStream = "delete the stream (a null value, or squint send --delete)"

// learnerRejection explains the learner's error in row i, and returns it too.
func learnerRejection(i int, err error, learner *squint.Learner) (*codec.Rejection, *squint.RoundError) {
	e, _ := errors.AsType[*squint.RoundError](err)
	switch {
	case e != nil && e.Kind == squint.OutOfRange:
		return codec.Reject(codec.ReasonOutOfRange,
			"row %d, expert %.64q: the loss %g is outside the stream's loss range %s; correct it, or move the stream to an automatic scale (squint state change --loss-range auto) and send again. A new stream takes the header %sloss-range: auto",
			i+1, e.Expert, e.Value, learner.Settings().Range, codec.HeaderPrefix), e
	case e != nil && e.Expert == "" && e.Kind != squint.Mismatch:
		return codec.Reject(codec.ReasonBadValue, `row %d, column "actual": %v`, i+1, err), e
	}
	return codec.Reject(codec.ReasonBadValue, "row %d: %v", i+1, err), e
}

func (t *turn) staleRejection() *codec.Rejection {
	if t.stale == 0 {
		return nil
	}
	return codec.Reject(codec.ReasonStaleRound,
		`row %d, column "round": %d is not above the stream's last round, %d; %d of %d rows were left out as stale, and %d applied. After a retry nothing needs doing; otherwise send rising rounds, or %s to start again`,
		t.firstStale+1, t.rows[t.firstStale].Round, t.staleAfter, t.stale, len(t.rows), len(t.rows)-t.stale, deleteStream)
}
