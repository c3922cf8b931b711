package squint

import (
	"cmp"
	"math"
	"slices"
	"unsafe"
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
}

func noOutcome() Outcome { return Outcome{Loss: math.NaN(), Forecast: math.NaN()} }

// Update plays one round. An error is a [*RoundError]. After an error or a
// skipped round, nothing has changed. Update keeps none of the round's slices.
func (l *Learner) Update(round Round) (Outcome, error) {
	w := borrowWorkspace()
	defer w.release()
	next, err := l.admit(w, &round)
	if err != nil {
		return noOutcome(), err
	}
	outcome, err := next.play(w, &round)
	if outcome.Played && next != l {
		*l = *next
	}
	return outcome, err
}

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
	return Blend{Forecast: m.mean() + none.Offset, Offset: none.Offset}, nil
}

// admit passes a round by the guard, and arranges what is left in w. It returns
// the learner to play on. With newcomers that is a copy, so that nobody joins in
// a round that is refused or skipped.
func (l *Learner) admit(w *workspace, round *Round) (*Learner, error) {
	if len(round.Experts) != len(round.Values) {
		return nil, &RoundError{Kind: Mismatch}
	}
	w.wild = w.wild[:0]
	if l.panel.features.has(guardFlag) {
		round.Values = l.extras.guard.screen(w, round.Values)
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

// arrange puts the round's values into w in join order, so that sums do not
// depend on the round's own order, and notes the names that are not on the panel.
func (w *workspace) arrange(p *panel, round *Round) error {
	w.fit(p)
	w.strangers = w.strangers[:0]
	inOrder := commonPrefix(p.names, round.Experts)
	copy(w.values, round.Values[:inOrder])
	for i := inOrder; i < len(w.values); i++ {
		w.values[i] = math.NaN()
	}
	if inOrder == len(round.Experts) {
		return nil
	}

	clear(w.seen)
	w.hinting = true
	for i := inOrder; i < len(round.Experts); i++ {
		switch at := w.position(p, i, round.Experts[i]); {
		case at < 0:
			w.strangers = append(w.strangers, i)
		case at < inOrder || w.seen[at]:
			return &RoundError{Kind: DuplicateExpert, Expert: round.Experts[i], Value: round.Values[i]}
		default:
			w.seen[at], w.values[at] = true, round.Values[i]
		}
	}

	slices.SortFunc(w.strangers, func(i, j int) int { return cmp.Compare(round.Experts[i], round.Experts[j]) })
	for k := 1; k < len(w.strangers); k++ {
		if i := w.strangers[k]; round.Experts[i] == round.Experts[w.strangers[k-1]] {
			return &RoundError{Kind: DuplicateExpert, Expert: round.Experts[i], Value: round.Values[i]}
		}
	}
	slices.Sort(w.strangers)
	return nil
}

// position finds the round's i-th name on the panel. Rounds tend to keep to one
// order, even if it is not the panel's, so it looks where the last round's was,
// until that first fails.
func (w *workspace) position(p *panel, i int, name string) int {
	if i >= len(w.hints) {
		return p.position(name)
	}
	if at := w.hints[i]; w.hinting && uint(at) < uint(len(p.names)) {
		if w.hinting = sameName(p.names[at], name); w.hinting {
			return int(at)
		}
	}
	w.hints[i] = int32(p.position(name))
	return int(w.hints[i])
}

// joining returns the strangers that have a value.
func (w *workspace) joining(round *Round) []string {
	var names []string
	for _, i := range w.strangers {
		if !math.IsNaN(round.Values[i]) {
			names = append(names, round.Experts[i])
		}
	}
	return names
}

// commonPrefix returns how many names a and b have in common at their start.
func commonPrefix(a, b []string) int {
	n := min(len(a), len(b))
	if n == 0 || &a[0] == &b[0] {
		return n
	}
	a, b = a[:n], b[:n]
	for i, name := range a {
		if !sameName(name, b[i]) {
			return i
		}
	}
	return n
}

// sameName is ==, without its call when a caller passes the very same strings.
func sameName(a, b string) bool {
	return len(a) == len(b) && (unsafe.StringData(a) == unsafe.StringData(b) || a == b)
}
