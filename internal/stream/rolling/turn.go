package rolling

import (
	"fmt"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/standing"
)

// turn is one message on its way through a stream. It works on a draft of the
// book, which becomes the stream's only if the message is not refused.
type turn struct {
	engine  *engine
	message *stream.Message
	state   codec.State
	draft   *standing.Draft
	outcome stream.Outcome

	// These have each row's lead. A round that only shadows forecast counts towards the
	// shadowLeads, and not towards the leads.
	leads, shadowLeads []int64

	hadForecasts bool // whether a row of forecasts alone applied
	hadActuals   bool // whether a row with an actual applied
	leftOut      stream.LeftOut
	sizedAt      int // the draft's Work when its size was last checked

	// The weights answer this round. If it has just closed, closed has its sheets.
	round  int64
	time   time.Time
	closed standing.Round
	actual float64
}

func (e *engine) begin(state codec.State, m *stream.Message) *turn {
	return &turn{
		engine: e, message: m, state: state, draft: state.Standing.Draft(m.Sent),
		outcome: stream.Outcome{Findings: stream.NoFindings()}, round: state.LastRound,
	}
}

// end answers the message and returns the new state, unless it is refused.
func (t *turn) end(rejection *codec.Rejection) (codec.State, stream.Outcome) {
	if rejection == nil {
		t.draft.Settle(t.engine.limits.StateBytes - t.bytesBesideBook())
		rejection = t.checkRoom()
	}
	if rejection == nil {
		rejection = t.answer()
	}
	if rejection != nil {
		refusal := stream.Refuse(rejection)
		refusal.Cause = t.outcome.Cause
		return t.state, refusal
	}
	counts := t.draft.Counts
	t.outcome.Changed = t.draft.Changed
	t.outcome.Expired, t.outcome.Forgotten = counts.Expired, counts.Forgotten
	t.outcome.Outdated, t.outcome.SetAside = counts.Outdated, counts.SetAside
	t.outcome.Rejection = t.leftOutRejection()
	t.outcome.Tally = t.draft.Tally
	t.state.Standing = t.draft.Finish()
	return t.state, t.outcome
}

func (t *turn) leftOutRejection() *codec.Rejection {
	return t.leftOut.Rejection(len(t.message.Rows), func() (remembers, remedy string) {
		return fmt.Sprintf("its %d highest closed ones", standing.RememberedRounds), " send actuals sooner or,"
	})
}

func (t *turn) playRows() *codec.Rejection {
	rows := t.message.Rows
	t.leads = stream.Leads(rows, t.hasRealForecasts)
	t.shadowLeads = t.leads // They are not used if there are no shadows.
	if len(t.draft.Settings.Shadow) > 0 {
		t.shadowLeads = stream.Leads(rows, stream.HasForecasts)
	}
	for i := range rows {
		if r := t.playRow(i); r != nil {
			return r
		}
		if r := t.checkCounts(); r != nil {
			return r
		}
	}
	if t.leftOut.Rows == len(rows) {
		return t.leftOutRejection()
	}
	return nil
}

// hasRealForecasts reports whether a row has any besides those of shadows.
func (t *turn) hasRealForecasts(row *codec.Row) bool {
	for i, value := range row.Values {
		if stream.Given(value) && !t.draft.IsShadow(row.Experts[i]) {
			return true
		}
	}
	return false
}

func (t *turn) playRow(i int) *codec.Rejection {
	row := &t.message.Rows[i]
	hasForecasts, hasActual := stream.HasForecasts(row), stream.Given(row.Actual)
	number, named := stream.RoundOf(row)
	if !hasForecasts && !hasActual {
		// An empty row only asks for the weights, which then carry its round.
		if named && !t.hadActuals {
			t.round, t.time = number, row.Time
		}
		return nil
	}
	if r := stream.CheckLiveRow(t.message.Place(i), row); r != nil {
		return r
	}
	if status, stands := t.draft.Status(number); status != standing.Accepting {
		revised := status == standing.Closed && hasActual && row.Actual != stands
		t.leftOut.Add(stream.LeftOutRow{
			Index: t.message.Place(i), Round: number, Forgotten: status == standing.Forgotten,
			Revised: revised, Actual: row.Actual, Stands: stands,
		})
		return nil
	}

	if hasForecasts {
		if r := t.enterForecasts(i, number); r != nil {
			return r
		}
	}
	if hasActual {
		return t.takeActual(i, number)
	}
	t.hadForecasts = true
	return nil
}

const (
	// maxHorizon is far above any real one. Each doubling of the lead costs a band.
	maxHorizon = 1_000_000_000
	// clockSlack is how far a stamp may be ahead of its record's timestamp.
	clockSlack = 24 * time.Hour
)

func (t *turn) enterForecasts(i int, number int64) *codec.Rejection {
	row := &t.message.Rows[i]
	quantile, rejection := stream.QuantileOf(t.message.Place(i), row)
	if rejection == nil {
		rejection = t.checkOrigin(t.message.Place(i), row)
	}
	if rejection != nil {
		return rejection
	}
	t.draft.Enter(&standing.Forecasts{
		Round: number, Time: row.Time, Quantile: quantile, Models: row.Experts, Values: row.Values,
		Origin:     standing.Origin{Lead: t.leads[i], Numbered: row.Lane.HasHorizon, Issued: row.Issued.At, Unit: uint8(row.Issued.Unit)},
		ShadowLead: t.shadowLeads[i],
	})
	return nil
}

// checkOrigin refuses a horizon or a stamp that cannot be meant.
func (t *turn) checkOrigin(i int, row *codec.Row) *codec.Rejection {
	sent := time.UnixMilli(t.message.Sent).UTC()
	issued := time.UnixMicro(row.Issued.At).UTC()
	switch {
	case row.Lane.HasHorizon && (row.Lane.Horizon > maxHorizon || row.Lane.Horizon < -maxHorizon):
		return codec.Reject(codec.ReasonBadValue, `row %d, column "horizon": %d is beyond ±%d; give the number of rounds ahead, and not a duration`, i+1, row.Lane.Horizon, maxHorizon)
	case row.Issued.Unit != 0 && stream.Given(row.Actual):
		return codec.Reject(codec.ReasonBadValue, `row %d has forecasts with an "issued" and also their actual, which was not known then; send the actual in a row of its own, after all its forecasts, as the Python package and squint send do with a history`, i+1)
	case row.Issued.Unit == codec.StampMicros && t.message.Sent > 0 && issued.After(sent.Add(clockSlack)):
		return codec.Reject(codec.ReasonBadValue, `row %d, column "issued": %s is more than a day after the record's timestamp, %s, so no later forecast could replace these; give the time at which they were made`,
			i+1, issued.Format(time.RFC3339), sent.Format(time.RFC3339))
	}
	return nil
}

// takeActual takes the actual of a round that is open, or that has no forecasts.
func (t *turn) takeActual(i int, number int64) *codec.Rejection {
	row := &t.message.Rows[i]
	leaders := t.draft.Learner.Leaders()
	closed, blended, err := t.draft.Close(number, row.Actual)
	if err != nil {
		rejection, cause := stream.ExplainLearner(t.message.Place(i), err, t.draft.Settings)
		t.outcome.Cause = cause
		return rejection
	}
	t.hadActuals = true
	t.round, t.time, t.closed, t.actual = number, row.Time, closed, row.Actual
	if t.time.IsZero() {
		t.time = closed.Time()
	}

	if blended {
		t.outcome.Rounds++
		t.outcome.NoteWait(closed.Opened, t.message.Sent)
		for side, leader := range t.draft.Learner.Leaders() {
			if leaders[side] != "" && leaders[side] != leader {
				t.outcome.LeaderChanges++
			}
		}
		if !t.state.HasRound || number > t.state.LastRound {
			t.state.LastRound, t.state.HasRound = number, true
		}
	} else {
		t.outcome.Unmatched++
	}
	if t.message.EveryRound {
		return t.reportWeights()
	}
	return nil
}
