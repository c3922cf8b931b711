package squint

import (
	"fmt"
	"math"
	"strings"
)

// Loss scores a forecast against the actual value. The zero value is the
// squared error. Choose another with [Settings.Set].
type Loss struct {
	kind     lossKind
	quantile float64 // pinball's τ
}

// lossKind is stored in the state, so its values never change.
type lossKind uint8

const (
	squared lossKind = iota
	absolute
	percentage
	pinball
)

var lossNames = [...]string{squared: "squared", absolute: "absolute", percentage: "percentage", pinball: "pinball"}

// String returns "squared", "absolute", "percentage" or "pinball:TAU".
func (l Loss) String() string {
	if l.kind == pinball {
		return "pinball:" + formatNumber(l.quantile)
	}
	return lossNames[l.kind]
}

func parseLoss(text string) (Loss, error) {
	name, argument, hasArgument := strings.Cut(text, ":")
	quantile, isNumber := parseNumber(argument)
	for i, known := range lossNames {
		l := Loss{lossKind(i), quantile}
		if strings.EqualFold(name, known) && hasArgument == isNumber && hasArgument == (l.kind == pinball) {
			return l, l.validate()
		}
	}
	return Loss{}, fmt.Errorf("loss %.60q is unknown: choose squared, absolute, percentage or pinball:TAU, such as pinball:0.9", text)
}

func (l Loss) validate() error {
	if l.kind < pinball && l.quantile == 0 || l.kind == pinball && l.quantile > 0 && l.quantile < 1 {
		return nil
	}
	return fmt.Errorf("loss has the quantile %v: pinball takes one above 0 and below 1", l.quantile)
}

// of returns the loss of a forecast that is above actual by miss.
func (l Loss) of(miss, actual float64) float64 {
	switch l.kind {
	case squared:
		return miss * miss
	case percentage:
		return math.Abs(miss / actual)
	}
	return math.Abs(l.slope(miss, actual) * miss)
}

// slope returns the loss's derivative in the forecast.
func (l Loss) slope(miss, actual float64) float64 {
	switch {
	case l.kind == squared:
		return 2 * miss
	case l.kind == pinball && miss > 0:
		return 1 - l.quantile
	case l.kind == pinball:
		return -l.quantile
	case miss == 0:
		return 0
	case l.kind == percentage:
		return math.Copysign(1/actual, miss)
	}
	return math.Copysign(1, miss)
}

// check refuses a round that has no finite score, given the size of its largest
// forecast. Only a percentage of a tiny actual can overflow.
func (l Loss) check(largest, actual float64) error {
	switch {
	case l.kind != percentage:
		return nil
	case actual == 0:
		return &RoundError{Kind: ZeroActual}
	case largest > maxLoss*math.Abs(actual), math.IsInf(1/actual, 0):
		return &RoundError{Kind: NotFinite, Value: actual}
	}
	return nil
}

// subtractCurvature takes from each awake expert's regret the height of its
// loss above the tangent at the mixture's forecast. With the tangent's part,
// which advance adds, that makes the mixture's loss less the expert's. Doing
// that subtraction directly could lose the gap between two large losses, and
// report regret that the learner never saw.
func (l Loss) subtractCurvature(regrets, values []float64, m *mixture, miss, actual float64) {
	regrets = regrets[:len(values)]
	if l.kind == squared {
		low, above := m.low, m.above
		if miss == 0 {
			low, above = actual, 0
		}
		subtractSquares(regrets, values, low, above)
		return
	}
	tangent := l.slope(miss, actual)
	over, under := l.slope(1, actual)-tangent, l.slope(-1, actual)-tangent
	for i, x := range values {
		if !math.IsNaN(x) {
			regrets[i] -= max(over*(x-actual), under*(x-actual))
		}
	}
}
