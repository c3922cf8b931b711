package squint

import (
	"errors"
	"fmt"
)

var errRolling = errors.New("a Learner cannot play under the algorithm rolling: use a RollingLearner")

// ErrorKind says why a round was refused.
type ErrorKind uint8

const (
	// OutOfRange is a loss outside the fixed [Range].
	OutOfRange ErrorKind = iota + 1
	// NotFinite is a value above 1e100 in size, or one whose loss overflows.
	NotFinite
	// ZeroActual is an actual of 0 under the percentage loss.
	ZeroActual
	// DuplicateExpert is a name that comes twice in one round.
	DuplicateExpert
	// Mismatch is a round with more names than values, or fewer.
	Mismatch
	// BadIssue is a [Round.Issued] that no [Learner.Blend] of a live stream gave.
	BadIssue
)

// RoundError is the error of [Learner.Update] and [Learner.Blend].
type RoundError struct {
	Kind ErrorKind
	// Expert and Value are the ones at fault, where the kind has any. Expert
	// is "" when Value is the round's Actual.
	Expert string
	Value  float64
}

func (e *RoundError) Error() string {
	switch e.Kind {
	case OutOfRange:
		return fmt.Sprintf("model %.60q has the loss %v, which is outside the loss range: widen the range, or make it auto", e.Expert, e.Value)
	case NotFinite:
		if e.Expert == "" {
			return fmt.Sprintf("the actual %v cannot be scored: it must be at most 1e100 in size, and give a finite loss", e.Value)
		}
		return fmt.Sprintf("model %.60q has the value %v: values must be at most 1e100 in size", e.Expert, e.Value)
	case ZeroActual:
		return "the percentage loss is undefined for an actual of 0: leave the round out, or choose another loss"
	case DuplicateExpert:
		return fmt.Sprintf("model %.60q comes twice in one round: give each model its own name", e.Expert)
	case BadIssue:
		return fmt.Sprintf("the issued blend %v cannot be scored: it must come from Blend, with Forecasts and OpenRounds set", e.Value)
	default:
		return "the round does not have one value for each model"
	}
}
