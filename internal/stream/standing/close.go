package standing

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/operator/squint"
)

// Close takes the actual of a round that is Accepting. It scores the round and learns
// from it, and returns it as it was issued. If the round had no blend, it returns
// false, and the round may still be opened later.
//
// An error is the learner's. The draft must then be dropped.
func (d *Draft) Close(number int64, actual float64) (closed Round, blended bool, err error) {
	d.issueDue() // with the weights from before this actual
	at, found := d.findOpen(number)
	if !found || !d.Open[at].Blended() {
		return Round{}, false, nil
	}
	closed = d.Open[at]
	d.Work += len(d.Open) - at
	d.Open, d.Changed = slices.Delete(d.Open, at, at+1), true

	d.ownLearning()
	d.score(&closed, actual) // before the guard sees the actual, so that both set the same aside
	if err := d.Learner.Learn(closed.Models, closed.Sheets, actual); err != nil {
		return Round{}, false, err
	}
	for _, sheet := range closed.Sheets {
		d.Work += len(sheet.Lines)*len(closed.Models) + len(d.Models)
	}

	at, _ = d.findClosed(number)
	d.Work += len(d.Closed) - at
	d.Closed = slices.Insert(d.Closed, at, ClosedRound{number, actual})
	d.noteLeads(&closed)
	d.retireSilent()
	return closed, true, nil
}

// score adds a round to the scorecard. It goes by as much of the actual as the guard
// believes, since one absurd actual would drown every figure for thousands of rounds.
func (d *Draft) score(round *Round, actual float64) {
	believed := d.Learner.Believed(actual, round.Current())
	for i := range round.Sheets {
		sheet := &round.Sheets[i]
		band := squint.Band(sheet.Lead)
		models, shadows := slices.Clip(round.Models), round.shadowsIn(band)
		for _, shadow := range shadows {
			models = append(models, shadow.model)
		}
		var lines []scorecard.Line
		for j := range sheet.Lines {
			if line := &sheet.Lines[j]; given(line.Forecast) {
				lines = append(lines, scorecard.Line{Quantile: line.Quantile, Blend: line.Forecast, Values: d.tame(line, shadows)})
			}
		}
		scorecard.SetRivals(lines, len(round.Models))
		d.Card.Add(&d.Settings, band, models, lines, believed, d.Tally)
	}

	for _, model := range round.Models {
		d.Models[d.seat(model)].SetAside = false
	}
	weighed := false // The first line that has a blend stands for the round in the tally.
	for _, line := range round.Current().Lines {
		for column, weight := range line.Weights {
			tally := d.Tally.Model(round.Models[column])
			if weight < 0 {
				d.Models[d.seat(round.Models[column])].SetAside = true
				d.Counts.SetAside++
				tally.SetAside++
			} else if !weighed {
				tally.Weight += weight
			}
		}
		weighed = weighed || line.Blended()
	}
}

// tame returns a line's values and then the shadows', with NaN for those that the
// guard sets aside. The shadows have no vote in that.
func (d *Draft) tame(line *squint.Line, shadows []*shadowForecast) []float64 {
	if !line.Blended() {
		return nil
	}
	values := append(make([]float64, 0, len(line.Values)+len(shadows)), line.Values...)
	for _, shadow := range shadows {
		values = append(values, shadow.value(line.Quantile))
	}
	lo, hi := d.Learner.Limits(line.Values)
	for i, x := range values {
		if x < lo || x > hi {
			values[i] = math.NaN()
		}
	}
	return values
}

func (d *Draft) noteLeads(closed *Round) {
	leads := make([]modelLead, len(closed.Models))
	for column, model := range closed.Models {
		leads[column] = modelLead{model, closed.Origins[column].Lead}
	}
	kept := d.recent[max(len(d.recent)-(recentRounds-1), 0):]
	d.recent = append(slices.Clone(kept), leads)
}

// retireSilent counts a closed round against every model, and retires those that
// have not been heard for as many as the settings allow.
func (d *Draft) retireSilent() {
	var leaving []string
	for i := range d.Models {
		model := &d.Models[i]
		model.Silent++
		if limit := d.Settings.RetireAfter; limit > 0 && model.Silent >= int64(limit) {
			leaving = append(leaving, model.Name)
		}
	}
	d.Retire(leaving)
}
