package squint

import (
	"cmp"
	"math"
	"slices"
)

const (
	// Experts whose regrets differ by at most this share of the scale are tied.
	tieShare = 1e-9
	// After a spike far above the scale, a regret and its bound are both little
	// more than the excess. This margin keeps rounding from swapping them.
	excessMargin = 1 + 1e-10
)

// Leader returns the best expert so far, or "" with no experts. Among tied
// experts the first to have joined leads.
func (l *Learner) Leader() string {
	if len(l.panel.names) == 0 {
		return ""
	}
	return l.panel.names[l.leader()]
}

// Regret returns the leader, how much more the mixture has lost than it, and the
// guarantee on that, in the losses' units. Only the rounds in which the leader
// was awake count, and they are discounted. What [Round.Issued] and the offset
// added to the loss is measured: it counts in the regret and, if positive, in
// the bound. With no experts the numbers are NaN.
func (l *Learner) Regret() (leader string, regret, bound float64) {
	if len(l.panel.names) == 0 {
		return "", math.NaN(), math.NaN()
	}
	i := l.leader()
	regret, bound = l.column(regretColumn)[i], l.bound(l.varianceOf(i), l.panel.prior[i])
	measured := l.measured(i)
	return l.panel.names[i], regret + measured, bound + max(measured, 0)
}

// measured returns an expert's account.
func (l *Learner) measured(expert int) float64 {
	if !l.panel.features.has(accountFlags) {
		return 0
	}
	return l.column(accountColumn)[expert]
}

// book adds to the account of each expert that is awake what the issued blend
// lost beyond the learner's own.
func (l *Learner) book(values []float64, beyond float64) {
	account, discount := l.experts(accountColumn), l.panel.settings.Discount
	if beyond == 0 && discount == 1 {
		return
	}
	for i, x := range values[:len(account)] {
		if !math.IsNaN(x) {
			account[i] += beyond
		}
		account[i] *= discount
	}
}

func (l *Learner) leader() int {
	if !l.panel.features.has(accountFlags) {
		return firstNearMost(l.experts(regretColumn), tieShare*l.scale)
	}
	w := borrowWorkspace()
	defer w.release()
	return firstNearMost(l.reported(w), tieShare*l.scale)
}

// reported returns each expert's regret with its account, in w's memory.
func (l *Learner) reported(w *workspace) []float64 {
	w.fit(l.panel)
	regrets := w.values[:len(l.panel.names)]
	for i, g := range l.experts(regretColumn) {
		regrets[i] = g + l.measured(i)
	}
	return regrets
}

func firstNearMost(regrets []float64, tie float64) int {
	most := regrets[0]
	for _, g := range regrets {
		if g > most { // faster than max, which must look out for NaN
			most = g
		}
	}
	i, floor := 0, most-tie
	for regrets[i] < floor {
		i++
	}
	return i
}

// QuantileRegret returns the regret against the worst of the best experts, and
// the guarantee on it. The best experts are as many as fit into the share
// epsilon of the prior mass, and at least one: with equal priors, ⌊εN⌋ of N.
// Retired experts count in the whole mass. The numbers are NaN with no experts,
// or if epsilon is outside (0,1].
func (l *Learner) QuantileRegret(epsilon float64) (regret, bound float64) {
	w := borrowWorkspace()
	defer w.release()
	regrets := l.reported(w)
	if len(regrets) == 0 || math.IsNaN(epsilon) || epsilon <= 0 || epsilon > 1 {
		return math.NaN(), math.NaN()
	}
	ranking := make([]int, len(regrets))
	for i := range ranking {
		ranking[i] = i
	}
	slices.SortStableFunc(ranking, func(i, j int) int { return cmp.Compare(regrets[j], regrets[i]) })

	// The margin lets 0.29 of 100 experts be 29, though 0.29·100 rounds below it.
	room := epsilon * (l.panel.mass + l.retired) * (1 + 1e-12)
	var mass, variance, measured float64
	for _, i := range ranking {
		prior := l.panel.prior[i]
		if mass > 0 && mass+prior > room {
			break
		}
		mass += prior
		variance += prior * l.varianceOf(i)
		regret, measured = regrets[i], max(measured, l.measured(i))
	}
	return regret, l.bound(variance/mass, mass) + measured
}

func (l *Learner) varianceOf(expert int) float64 {
	if l.panel.settings.Algorithm == Original {
		return l.column(varianceColumn)[expert]
	}
	return l.variance.total()
}

// bound returns the guarantee against experts with this much prior mass.
func (l *Learner) bound(variance, mass float64) float64 {
	share := mass / (l.panel.mass + l.retired)
	if l.panel.features.has(adaptiveFlag) {
		share /= 1 + scoutOdds
	}
	return l.scale*guarantee(variance, share, l.rounds, l.slack) + l.excess*excessMargin
}

// guarantee returns the most that the regret can be, in units of the scale, against
// experts that have this share of the prior mass.
func guarantee(variance, share float64, rounds int64, slack float64) float64 {
	c := (0.5 + math.Log(float64(rounds)+1) + slack) / share
	return math.Sqrt(2*variance)*(1+math.Sqrt(2*math.Log(c))) + 5*math.Log(1+2*c)
}
