package squint

import (
	"math"
	"slices"
)

// maxValue limits the size of losses, forecasts and actuals.
const maxValue = 1e100

// Round is what was observed at one step.
type Round struct {
	// Experts names the values, in any order. The order of [Learner.Experts]
	// is the fastest. A known expert that is left out is asleep.
	Experts []string
	// Values are losses or, under [Settings.Forecasts], forecasts. NaN is asleep.
	Values []float64
	// Actual is what was forecast; NaN skips the round. Losses have none.
	Actual float64
	// Issued, if HasIssued, is the forecast that users were given for this round,
	// by an earlier [Learner.Blend]. It is scored in place of the learner's own,
	// and changes no weight. It needs [Settings.OpenRounds].
	Issued    float64
	HasIssued bool
}

// Outcome is how the mixture did in a round. A number that does not apply is NaN.
type Outcome struct {
	// Played is false if the round was skipped, having nobody awake or no actual.
	Played bool
	// Loss is the mixture's, with the weights from before the round.
	Loss float64
	// Forecast is the mixture's, under [Settings.Forecasts]. It includes the
	// offset. With [Round.Issued], both it and Loss are those of that blend.
	Forecast float64
	// SetAside counts the forecasts that the guard left out.
	SetAside int
	// GuardMoved says that a skipped round changed the learner all the same. The
	// guard had set every forecast aside, the actual bore one out, and so the
	// guard's range has grown.
	GuardMoved bool
}

func noOutcome() Outcome { return Outcome{Loss: math.NaN(), Forecast: math.NaN()} }

// Update plays one round. An error in the round is a [*RoundError]. After an error or a
// skipped round, nothing has changed, unless [Outcome.GuardMoved] says so.
// Update keeps none of the round's slices.
func (l *Learner) Update(round Round) (Outcome, error) {
	w := borrowWorkspace()
	defer w.release()
	sent := round.Values // admit replaces them with what the guard lets through
	next, err := l.admit(w, &round)
	if err != nil {
		return noOutcome(), err
	}
	outcome, err := next.play(w, &round, sent)
	if outcome.Played && next != l {
		*l = *next
	}
	return outcome, err
}

// admit passes a round by the guard, and arranges what is left in w. It returns
// the learner to play on. With newcomers that is a copy, so that nobody joins in
// a round that is refused or skipped.
func (l *Learner) admit(w *workspace, round *Round) (*Learner, error) {
	if len(round.Experts) != len(round.Values) {
		return nil, &RoundError{Kind: Mismatch}
	}
	if l.panel.features.has(rollingFlag) {
		return nil, errRolling
	}
	w.wild = w.wild[:0]
	if l.panel.features.has(guardFlag) {
		round.Values = l.extras.guard.screen(w, round.Values, l.rounds)
	}
	if err := w.arrange(l.panel, round); err != nil || len(w.strangers) == 0 {
		return l, err
	}
	joining := w.joining(round)
	if joining == nil {
		return l, nil
	}
	next := l.movedTo(l.panel.with(slices.Concat(l.panel.names, joining)), w)
	return &next, w.arrange(next.panel, round)
}
