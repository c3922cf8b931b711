package live

import (
	"fmt"
	"slices"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// turn is one message on its way through a stream. It works on a draft of the
// book, which becomes the stream's only if the message is not refused.
type turn struct {
	engine   *engine
	message  *stream.Message
	state    codec.State
	settings squint.Settings
	draft    *book.Draft
	outcome  stream.Outcome

	hadForecasts bool // whether a row of forecasts alone applied
	hadActuals   bool // whether a row with an actual applied
	repeats      bool // whether any row had been applied before
	leftOut      stream.LeftOut
	sizedAt      int // the draft's Work when its size was last checked

	// The round that the weights answer, and what each lane made of it.
	round  int64
	time   time.Time
	scores []laneScore
}

type laneScore struct {
	key     book.Key
	outcome squint.Outcome
}

func (e *engine) begin(state codec.State, m *stream.Message) turn {
	settings := state.Learner.Settings()
	e.draft.Begin(state.Book, settings)
	e.draft.Now = m.Sent
	e.draft.Last, e.draft.HasLast = state.LastRound, state.HasRound
	return turn{
		engine: e, message: m, state: state, settings: settings, draft: &e.draft,
		outcome: stream.Outcome{Findings: stream.NoFindings()}, round: state.LastRound,
	}
}

// end answers the message and returns the new state, unless it is refused.
func (t *turn) end(rejection *codec.Rejection) (codec.State, stream.Outcome) {
	if rejection == nil {
		rejection = t.issue()
	}
	if rejection == nil {
		rejection = t.answer()
	}
	if rejection != nil {
		t.draft.Finish() // which lets go of the book
		refusal := stream.Refuse(rejection)
		refusal.Cause = t.outcome.Cause
		return t.state, refusal
	}
	t.outcome.Changed = t.draft.Changed
	t.outcome.Expired = t.draft.Expired
	t.outcome.Rejection = t.leftOutRejection()
	t.state.LastRound, t.state.HasRound = t.draft.Last, t.draft.HasLast
	t.state.Book = t.draft.Finish()
	return t.state, t.outcome
}

func (t *turn) leftOutRejection() *codec.Rejection {
	return t.leftOut.Rejection(len(t.message.Rows), func() (remembers, remedy string) {
		return fmt.Sprintf("at most its %d highest", t.settings.OpenRounds), " have it remember more from now on (squint state change --open-rounds) or,"
	})
}

// issue computes the blends that are still due, and checks that the stream fits.
func (t *turn) issue() *codec.Rejection {
	if err := t.draft.Issue(); err != nil {
		lastRow := max(len(t.message.Rows)-1, 0)
		return t.learnerRejection(lastRow, err)
	}
	t.draft.DropIdleLanes()
	return t.checkRoom()
}

func (t *turn) playRows() *codec.Rejection {
	t.draft.Confirmed = t.confirmsHighest()
	for i := range t.message.Rows {
		if r := t.playRow(i); r != nil {
			return r
		}
		if r := t.checkCounts(); r != nil {
			return r
		}
	}
	if t.leftOut.Rows == len(t.message.Rows) {
		return t.leftOutRejection()
	}
	return nil
}

// confirmsHighest reports whether the message has a forecast for the stream's highest round.
func (t *turn) confirmsHighest() bool {
	highest, has := t.draft.Highest()
	return has && slices.ContainsFunc(t.message.Rows, func(row codec.Row) bool {
		number, named := stream.RoundOf(&row)
		return named && number == highest && stream.HasForecasts(&row)
	})
}

func (t *turn) playRow(i int) *codec.Rejection {
	row := &t.message.Rows[i]
	hasForecasts := stream.HasForecasts(row)
	hasActual := stream.Given(row.Actual)
	number, named := stream.RoundOf(row)
	if !hasForecasts && !hasActual {
		// An empty row only asks for the weights, which then carry its round.
		if named && !t.hadActuals {
			t.round, t.time = number, row.Time
		}
		return nil
	}
	if r := stream.CheckLiveRow(i, row); r != nil {
		return r
	}

	effect := book.Applied
	if hasForecasts {
		var rejection *codec.Rejection
		effect, rejection = t.enterForecasts(i, number)
		if rejection != nil {
			return rejection
		}
	}
	var round book.Round
	if hasActual && effect != book.Forgotten {
		effect, round = t.draft.Judge(number, row.Actual)
	}
	switch {
	case effect.LeavesOut():
		t.repeats = true
		t.leftOut.Add(stream.LeftOutRow{
			Index: i, Round: number, Forgotten: effect == book.Forgotten,
			Revised: effect == book.Revised, Actual: row.Actual, Stands: round.Actual,
		})
	case hasActual:
		return t.takeActual(i, number, &round)
	default:
		t.hadForecasts = true
	}
	return nil
}

func (t *turn) enterForecasts(i int, number int64) (book.Effect, *codec.Rejection) {
	row := &t.message.Rows[i]
	quantile, rejection := stream.QuantileOf(i, row)
	if rejection != nil {
		return 0, rejection
	}
	key := book.Key{HasHorizon: row.Lane.HasHorizon, Quantile: quantile}
	if key.HasHorizon {
		key.Horizon = row.Lane.Horizon
	}
	effect, err := t.draft.Forecast(number, row.Time, key, row.Experts, row.Values)
	if err != nil {
		return 0, t.learnerRejection(i, err)
	}
	if effect == book.Repeated {
		t.repeats = true
	}
	return effect, nil
}

// takeActual takes the actual of a round that is open, or that has no forecasts.
func (t *turn) takeActual(i int, number int64, round *book.Round) *codec.Rejection {
	row := &t.message.Rows[i]
	t.hadActuals = true
	t.round, t.time, t.scores = number, row.Time, t.scores[:0]
	if t.time.IsZero() {
		t.time = round.Time()
	}
	if round.Open() {
		if err := t.draft.Close(number, row.Actual, t.noteScore); err != nil {
			return t.learnerRejection(i, err)
		}
		t.outcome.Rounds++
		t.outcome.NoteWait(round.Opened, t.message.Sent)
	} else {
		t.outcome.Unmatched++
	}
	if t.message.EveryRound {
		return t.reportWeights()
	}
	return nil
}

// noteScore takes what one lane learned from the round that is closing.
func (t *turn) noteScore(s book.Scored) {
	t.scores = append(t.scores, laneScore{s.Lane.Key, s.Outcome})
	t.outcome.SetAside += s.Outcome.SetAside
	if s.Leader != "" && s.Leader != s.Lane.Learner.Leader() {
		t.outcome.LeaderChanges++
	}
	if scored := t.message.To.Scored; scored != nil {
		weights := t.weightsOf(s.Lane, s.Outcome)
		scored(weights, codec.Row{
			Round: t.round, HasRound: true, Time: weights.Time, Lane: weights.Lane,
			Experts: s.Round.Experts, Values: s.Round.Values, Actual: s.Round.Actual,
		})
	}
}

func (t *turn) learnerRejection(i int, err error) *codec.Rejection {
	rejection, cause := stream.ExplainLearner(i, err, t.settings)
	t.outcome.Cause = cause
	return rejection
}
