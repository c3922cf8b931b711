package standing

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/operator/squint"
)

// A shadowForecast is the last that a shadow model made for a round in one band.
//
// Shadows are kept off the sheets, so that nothing of theirs can reach a blend. They
// also go by their own leads: one whose job finishes first would otherwise be scored
// with tonight's forecast against the others' of last night.
//
// A round's are in the order of their models, and then from the farthest band to the
// nearest, so a model's last is the one that stands.
type shadowForecast struct {
	model  string
	origin Origin
	// values are in the order of their quantiles. They are replaced and never edited.
	values []shadowValue
}

type shadowValue struct{ quantile, value float64 }

func (s *shadowForecast) find(quantile float64) (at int, found bool) {
	return slices.BinarySearchFunc(s.values, quantile, func(v shadowValue, q float64) int { return cmp.Compare(v.quantile, q) })
}

// value returns the forecast of a quantile, or NaN.
func (s *shadowForecast) value(quantile float64) float64 {
	if at, found := s.find(quantile); found {
		return s.values[at].value
	}
	return math.NaN()
}

// shadowsOf returns where a model's forecasts are among the round's, or belong.
func (r *Round) shadowsOf(model string) (start, end int) {
	start, _ = slices.BinarySearchFunc(r.shadows, model, func(s shadowForecast, model string) int { return strings.Compare(s.model, model) })
	end = start
	for end < len(r.shadows) && r.shadows[end].model == model {
		end++
	}
	return start, end
}

// setShadows gives the round a new list, in which these are all of a model's forecasts.
func (r *Round) setShadows(model string, forecasts ...shadowForecast) {
	start, end := r.shadowsOf(model)
	r.shadows = slices.Concat(r.shadows[:start], forecasts, r.shadows[end:])
}

// enterShadow takes the i-th of the forecasts, under the same rules as any other.
func (d *Draft) enterShadow(round *Round, f *Forecasts, i int) {
	next := shadowForecast{model: f.Models[i], origin: f.Origin}
	next.origin.Lead = f.ShadowLead
	start, end := round.shadowsOf(next.model)
	if start < end {
		stands := &round.shadows[end-1]
		if stands.origin.outdates(next.origin) {
			d.Counts.Outdated++
			return
		}
		repeated := stands.origin.Lead == next.origin.Lead && stands.value(f.Quantile) == f.Values[i]
		if repeated && !next.origin.outdates(stands.origin) {
			return
		}
		next.values = slices.Clone(stands.values)
	}
	at, found := next.find(f.Quantile)
	if !found {
		next.values = slices.Insert(next.values, at, shadowValue{quantile: f.Quantile})
	}
	next.values[at].value = f.Values[i]

	for end > start && squint.Band(round.shadows[end-1].origin.Lead) <= squint.Band(next.origin.Lead) {
		end--
	}
	round.setShadows(next.model, append(slices.Clone(round.shadows[start:end]), next)...)
	d.Work += len(round.shadows) + len(next.values)
	d.hear(next.model)
	d.Tally.Model(next.model).Forecasts++
}

// shadowsIn returns what each shadow had forecast when the round left a band: its
// last forecast from that band or a farther one.
func (r *Round) shadowsIn(band int) (standing []*shadowForecast) {
	for i := range r.shadows {
		s := &r.shadows[i]
		if squint.Band(s.origin.Lead) < band {
			continue
		}
		if last := len(standing) - 1; last >= 0 && standing[last].model == s.model {
			standing = standing[:last]
		}
		standing = append(standing, s)
	}
	return standing
}

// overshadow takes a model that has become a shadow off a round's sheets, and keeps
// its standing forecast to be scored.
func (d *Draft) overshadow(round *Round, model string) {
	column, found := round.column(model)
	if !found {
		return
	}
	forecast := shadowForecast{model: model, origin: round.Origins[column]}
	for _, line := range round.Current().Lines {
		if len(line.Values) > 0 && given(line.Values[column]) {
			forecast.values = append(forecast.values, shadowValue{line.Quantile, line.Values[column]})
		}
	}
	round.setShadows(model, forecast)
	d.dropColumns(round, func(name string) bool { return name == model })
}

// promote enters the standing forecast of a model that is no longer a shadow.
func (d *Draft) promote(round *Round, model string) {
	start, end := round.shadowsOf(model)
	if start == end {
		return
	}
	stands := round.shadows[end-1]
	round.setShadows(model)
	before := d.Models[d.seat(model)]
	for _, v := range stands.values {
		d.Enter(&Forecasts{Round: round.Number, Quantile: v.quantile, Models: []string{model}, Values: []float64{v.value}, Origin: stands.origin})
	}
	// It has not been heard from again.
	d.Models[d.seat(model)] = before
	d.Tally.Model(model).Forecasts = 0
}
