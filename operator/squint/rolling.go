package squint

import (
	"errors"
	"maps"
	"math"
	"math/bits"
	"slices"
)

// RollingLearner is the learner of the [Rolling] algorithm. It blends forecasts
// that are made again and again as their round comes nearer, and learns from all
// their leads and quantiles together.
//
// Its caller keeps the forecasts. For each round it holds a [Sheet] of those that
// stand, and calls Blend whenever they change. When the round moves into a nearer
// [Band], it keeps the old sheet and goes on with a copy. When the actual comes,
// it passes all the round's sheets to Learn.
//
// Learn, Retire, Rename, Change and UnmarshalBinary need the learner to
// themselves. The other methods only read it.
type RollingLearner struct {
	// panel has the settings, and the experts that have been learned from.
	panel *panel
	// scored counts each of those experts' rounds, up to trialRounds.
	scored []byte
	// rounds counts the actuals.
	rounds int64

	sides       [sideCount]side
	guard       guard
	debias      debias
	calibration calibration
}

// trialRounds is how many rounds an expert must have been scored in before it is
// blended beside those that have.
const trialRounds = 3

// A Sheet holds one round's forecasts, and the blends last issued from them.
type Sheet struct {
	// Lead says how far ahead the round was: 1 for the next round.
	Lead int64
	// Lines are in the order of their quantiles, so the point forecast is first.
	Lines []Line

	// Blend sets the rest.

	// Offset is what was added to each weighted mean, under [Settings.Debias].
	Offset float64
	// Stretched says that the quantiles were stretched about their centre.
	Stretched bool
}

// A Line holds a round's point forecasts, or its forecasts of one quantile.
type Line struct {
	// Quantile is above 0 and below 1, or 0 for the point forecast.
	Quantile float64
	// Values are in the order of the round's experts. An expert has none if its
	// value is NaN, or lies beyond the slice's end.
	Values []float64

	// Blend sets the rest.

	// Forecast is the blend, or NaN if nothing was left to blend.
	Forecast float64
	// Weights has each value's share of the blend before it was calibrated, or −1
	// if the guard set the value aside. Learn has no use for it.
	Weights []float64
	// Members are the blends of the learner's four members, by which Learn judges
	// them. They are NaN if no value went into the Forecast.
	Members [members]float64
}

// Blended reports whether the line's Forecast came from its own values. That of
// an interval's end may instead come from the point forecast and its past errors.
func (l *Line) Blended() bool { return !math.IsNaN(l.Members[0]) }

// Band returns the number of a lead's band. Bands double: band 0 has the leads of
// 0 or less, band 1 the lead 1, band 2 the leads 2 and 3, band 3 those from 4 to 7.
func Band(lead int64) int { return bits.Len64(uint64(max(lead, 0))) }

// maxBands is one more than the highest [Band].
const maxBands = 64

// nearestLead returns the least lead in a band, or 0 for band 0.
func nearestLead(band int) int64 { return int64(uint64(1) << band >> 1) }

// NewRollingLearner returns a learner for settings whose algorithm is [Rolling].
//
// It takes over from the given learners, if there are any. Their experts' mean
// weights become its prior masses, scaled so that a newcomer's 1 is the average,
// and those experts are not on trial.
func NewRollingLearner(s Settings, before ...*Learner) (*RollingLearner, error) {
	s, err := rollingSettings(s)
	if err != nil {
		return nil, err
	}
	l := &RollingLearner{guard: newGuard()}
	weights := map[string]float64{}
	total := 0.0
	for _, old := range before {
		for i, name := range old.Experts() {
			weight := old.experts(mixtureColumn)[i]
			weights[name] += weight
			total += weight
		}
		l.takeOverActuals(old)
	}
	names := slices.Sorted(maps.Keys(weights))
	masses := make([]float64, len(names))
	for i, name := range names {
		masses[i] = max(weights[name]/total*float64(len(names)), minMass)
	}
	l.panel = panelOf(s, names, masses)
	l.scored = slices.Repeat([]byte{trialRounds}, len(names))
	return l, nil
}

// takeOverActuals keeps what another learner knows about the series itself. Of
// several, the one that has played the most rounds knows the most.
func (l *RollingLearner) takeOverActuals(old *Learner) {
	if old.rounds <= l.rounds {
		return
	}
	l.rounds = old.rounds
	if old.panel.features.has(guardFlag) {
		l.guard = old.extras.guard.guard
		l.calibration.negative = l.calibration.negative || l.guard.low < 0
	}
	if old.panel.features.has(debiasFlag) {
		l.calibration.negative = l.calibration.negative || old.extras.debias.negative
	}
}

// rollingSettings returns the settings as a RollingLearner keeps them.
func rollingSettings(s Settings) (Settings, error) {
	if s.Algorithm != Rolling {
		return s, errors.New("a RollingLearner needs the algorithm rolling; for the others, use New")
	}
	s.Forecasts = true
	if err := s.Validate(); err != nil {
		return s, err
	}
	s.Prior = maps.Clone(s.Prior)
	return s.inEffect(), nil
}

// Clone returns an independent copy.
func (l *RollingLearner) Clone() *RollingLearner {
	clone := l.movedTo(l.panel)
	return &clone
}

// Settings is as [Learner.Settings].
func (l *RollingLearner) Settings() Settings { return l.panel.settings }

// Rounds returns how many actuals the learner has taken.
func (l *RollingLearner) Rounds() int64 { return l.rounds }

// Experts returns those that have been learned from. The slice is read-only.
func (l *RollingLearner) Experts() []string { return l.panel.names }

// Limits returns the lowest and the highest forecast that the guard would now let
// through, on a line with these values.
func (l *RollingLearner) Limits(values []float64) (lo, hi float64) {
	if !l.panel.features.has(guardFlag) {
		return -maxValue, maxValue
	}
	w := borrowWorkspace()
	defer w.release()
	return l.guard.limits(w, values, l.rounds)
}

// Believed returns as much of a round's actual as the guard believes, given the
// round's last sheet. That is all of it, unless it lies far from both the past
// actuals and every forecast.
func (l *RollingLearner) Believed(actual float64, last *Sheet) float64 {
	line := last.central()
	if line == nil || !l.panel.features.has(guardFlag) {
		return actual
	}
	w := borrowWorkspace()
	defer w.release()
	return l.guard.believed(w, actual, line.Values, l.rounds)
}

// central returns the line that says best where the actual was expected: the point
// forecasts, or else the quantile nearest to the median. It is nil if no line has values.
func (s *Sheet) central() *Line {
	var central *Line
	for i := range s.Lines {
		line := &s.Lines[i]
		if !hasValue(line.Values) {
			continue
		}
		if line.Quantile == 0 {
			return line
		}
		if central == nil || math.Abs(line.Quantile-0.5) < math.Abs(central.Quantile-0.5) {
			central = line
		}
	}
	return central
}

func hasValue(values []float64) bool {
	return slices.ContainsFunc(values, func(x float64) bool { return !math.IsNaN(x) })
}
