package step

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// liveTurn is one message on its way through a live stream. It works on a draft
// of the book, which the caller keeps only if play succeeds.
type liveTurn struct {
	options  *Options
	sink     sink
	rows     []codec.Row
	state    codec.State
	settings squint.Settings
	draft    *book.Draft

	result             Result // its counts
	forecasts, actuals bool   // whether any row that applied brought them
	repeats            bool   // whether any row had been applied before

	// The row that the weights answer, and what each lane made of it.
	round  int64
	time   time.Time
	scores []laneScore

	leftOut int
	excuse  leftOutRow // the first revised actual, or else the first row left out
}

type laneScore struct {
	key     book.Key
	outcome squint.Outcome
}

type leftOutRow struct {
	position int
	round    int64
	effect   book.Effect
	standing float64 // the actual that closed the round
}

func (s *Step) applyLive(state codec.State, rows []codec.Row, retire []string, to sink) (codec.State, Result) {
	t := liveTurn{options: &s.options, sink: to, rows: rows, state: state, settings: state.Learner.Settings(), draft: &s.draft}
	if len(retire) > 0 && t.isRetry() {
		retire = nil
	}
	return t.end(t.play(retire))
}

func (t *liveTurn) begin() {
	t.result.Regret, t.result.Bound, t.result.TopWeight = math.NaN(), math.NaN(), math.NaN()
	t.draft.Begin(t.state.Book, t.settings)
	t.round = t.state.LastRound
}

func (t *liveTurn) end(rejection *codec.Rejection) (codec.State, Result) {
	if t.result.Rejection = rejection; rejection == nil {
		t.result.Rejection = t.issue()
	}
	if t.result.Rejection == nil {
		t.result.Rejection = t.answer()
	}
	if t.result.Rejection != nil {
		failed := refused(nil, t.result.Rejection)
		failed.Cause = t.result.Cause
		return t.state, failed
	}
	t.result.Changed, t.result.Expired, t.result.Rejection = t.draft.Changed, t.draft.Expired, t.leftOutRejection()
	t.state.Book = t.draft.Finish()
	return t.state, t.result
}

// isRetry reports whether the message repeats rows and has nothing new. Its
// retirements must not happen again: an expert may have rejoined since.
func (t liveTurn) isRetry() bool {
	t.sink = sink{}
	_ = t.play(nil) // a retry that is wholly stale is rejected, and is one all the same
	return t.repeats && !t.draft.Changed
}

func (t *liveTurn) play(retire []string) *codec.Rejection {
	t.begin()
	if len(retire) > 0 {
		t.draft.Retire(retire)
	}
	for i := range t.rows {
		r := t.playRow(i)
		if r == nil {
			r = t.checkCounts()
		}
		if r != nil {
			return r
		}
	}
	if t.leftOut == len(t.rows) {
		return t.leftOutRejection()
	}
	return nil
}

func (t *liveTurn) issue() *codec.Rejection {
	if err := t.draft.Issue(); err != nil {
		return t.learnerRejection(max(len(t.rows)-1, 0), err)
	}
	return t.checkRoom()
}

func (t *liveTurn) playRow(i int) *codec.Rejection {
	row := &t.rows[i]
	forecasts, actual := slices.ContainsFunc(row.Values, isAwake), isAwake(row.Actual)
	number, named := row.Round, row.HasRound || !row.Time.IsZero()
	if !row.HasRound {
		number = row.Time.UnixMicro()
	}
	switch {
	case !forecasts && !actual:
		if named && !t.actuals {
			t.round, t.time = number, row.Time
		}
		return nil
	case !named:
		return codec.Reject(codec.ReasonBadValue, `row %d has no "round" and no "time", and a live stream joins forecasts to their actual by one of them; add either`, i+1)
	case actual && row.Lane != codec.Lane{}:
		return codec.Reject(codec.ReasonBadValue, "row %d has an actual and also a horizon or a quantile; one actual serves all lanes, so send it in a row of its own, after the forecasts", i+1)
	}

	effect := book.Applied
	if forecasts {
		key, r := laneKey(i, row.Lane)
		if r != nil {
			return r
		}
		var err error
		if effect, err = t.draft.Forecast(number, row.Time, key, row.Experts, row.Values); err != nil {
			return t.learnerRejection(i, err)
		}
		t.repeats = t.repeats || effect == book.Repeated
	}
	var round book.Round
	if actual && effect != book.Forgotten {
		effect, round = t.draft.Judge(number, row.Actual)
	}
	switch {
	case effect >= book.Closed:
		t.leaveOut(leftOutRow{i, number, effect, round.Actual})
	case actual:
		return t.settle(i, number, &round)
	default:
		t.forecasts = true
	}
	return nil
}

// laneKey rounds a quantile to six decimals, so that float32's 0.1, float64's,
// and 0.05 + 0.05 are one lane.
func laneKey(i int, lane codec.Lane) (book.Key, *codec.Rejection) {
	key := book.Key{HasHorizon: lane.HasHorizon, Quantile: math.Round(lane.Quantile*1e6) / 1e6}
	if lane.HasHorizon {
		key.Horizon = lane.Horizon
	}
	if usable := key.Quantile > 0 && key.Quantile < 1; lane.Quantile != 0 && !usable {
		return key, codec.Reject(codec.ReasonBadValue, `row %d, column "quantile": %g is not from 0.000001 to 0.999999; give a share such as 0.9, or null for a point forecast`, i+1, lane.Quantile)
	}
	return key, nil
}

// settle takes an actual for a round that is open, or has no forecasts.
func (t *liveTurn) settle(i int, number int64, round *book.Round) *codec.Rejection {
	row := &t.rows[i]
	t.actuals, t.round, t.time, t.scores = true, number, row.Time, t.scores[:0]
	if t.time.IsZero() {
		t.time = round.Time()
	}
	if !round.Open() {
		t.result.Unmatched++
	} else if err := t.draft.Close(number, row.Actual, t.learned); err != nil {
		return t.learnerRejection(i, err)
	} else {
		t.closed(round)
	}
	if t.sink.everyRound {
		return t.reportWeights()
	}
	return nil
}

func (t *liveTurn) learned(s book.Scored) {
	t.scores = append(t.scores, laneScore{s.Lane.Key, s.Outcome})
	t.result.SetAside += s.Outcome.SetAside
	if s.Leader != "" && s.Leader != s.Lane.Learner.Leader() {
		t.result.LeaderChanges++
	}
	if t.sink.each != nil {
		weights := t.weights(s.Lane, s.Outcome)
		t.sink.each(weights, codec.Row{
			Round: t.round, HasRound: true, Time: weights.Time, Lane: weights.Lane,
			Experts: s.Round.Experts, Values: s.Round.Values, Actual: s.Round.Actual,
		})
	}
}

func (t *liveTurn) closed(round *book.Round) {
	t.result.Rounds++
	if !t.state.HasRound || round.Number > t.state.LastRound {
		t.state.LastRound, t.state.HasRound = round.Number, true
	}
	if now := t.draft.Now; now > 0 && round.Opened > 0 {
		const longest = math.MaxInt64 / int64(time.Millisecond) // producers' clocks can say anything
		t.result.Waits = append(t.result.Waits, time.Duration(min(max(now-round.Opened, 0), longest))*time.Millisecond)
	}
}

func (t *liveTurn) learnerRejection(i int, err error) (r *codec.Rejection) {
	r, t.result.Cause = learnerRejection(i, err, t.state.Learner)
	return r
}

func (t *liveTurn) leaveOut(row leftOutRow) {
	t.repeats = true
	if t.leftOut++; t.leftOut == 1 || row.effect == book.Revised && t.excuse.effect != book.Revised {
		t.excuse = row
	}
}

func (t *liveTurn) leftOutRejection() *codec.Rejection {
	if t.leftOut == 0 {
		return nil
	}
	e := &t.excuse
	count := fmt.Sprintf("%d of %d rows were left out, and %d applied", t.leftOut, len(t.rows), len(t.rows)-t.leftOut)
	switch e.effect {
	case book.Revised:
		return codec.Reject(codec.ReasonRevisedActual,
			`row %d, column "actual": round %d closed with the actual %g, which stands, and this is %g; %s. Send an actual only once it is final or, to learn from the revision, %s and send its history again`,
			e.position+1, e.round, e.standing, t.rows[e.position].Actual, count, deleteStream)
	case book.Forgotten:
		return codec.Reject(codec.ReasonStaleRound,
			"row %d: round %d is below those that the stream remembers, at most its %d highest; %s. After a retry nothing needs doing; otherwise have it remember more from now on (squint state change --open-rounds)",
			e.position+1, e.round, t.settings.OpenRounds, count)
	}
	return codec.Reject(codec.ReasonStaleRound,
		"row %d: round %d has its actual, and is closed; %s. After a retry nothing needs doing; otherwise send a round's forecasts before its actual", e.position+1, e.round, count)
}
