package squint

import "math"

// Blend is a forecast from the present weights.
type Blend struct {
	// Forecast includes the Offset. It is NaN if no forecast was left to blend.
	Forecast, Offset float64
}

// Blend mixes forecasts as [Learner.Update] would, and changes nothing: a
// newcomer counts as if it had just joined. It fills weights, in the order of
// experts, with each one's share: 0 if it is asleep, and −1 if the guard set it
// aside. It refuses the forecasts that Update would refuse, with a [*RoundError].
func (l *Learner) Blend(experts []string, values, weights []float64) (Blend, error) {
	none := Blend{Forecast: math.NaN(), Offset: l.Offset()}
	if len(weights) != len(experts) {
		return none, &RoundError{Kind: Mismatch}
	}
	w := borrowWorkspace()
	defer w.release()
	round := Round{Experts: experts, Values: values}
	l, err := l.admit(w, &round)
	if err != nil {
		return none, err
	}
	shares := l.column(mixtureColumn)
	m := mix(w.values, shares)
	if err := l.check(w, &m, 0); err != nil {
		return none, err
	}

	inOrder := commonPrefix(l.panel.names, experts)
	for i, x := range round.Values {
		switch {
		case math.IsNaN(x):
			weights[i] = 0
		case i < inOrder:
			weights[i] = min(shares[i]/m.mass, 1)
		default:
			weights[i] = min(shares[l.panel.position(experts[i])]/m.mass, 1)
		}
	}
	for _, i := range w.wild {
		weights[i] = -1
	}
	if m.low > m.high {
		return none, nil
	}
	m.confine()
	offset := 0.0
	if l.panel.features.has(debiasFlag) {
		offset = l.extras.debias.offsetFor(m.mean())
	}
	return Blend{Forecast: m.mean() + offset, Offset: offset}, nil
}
