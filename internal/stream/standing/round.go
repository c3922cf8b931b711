package standing

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// The methods here change a round, which the draft must own. A line's Values are
// either empty, for an interval's end that no model forecasts, or have a place for
// each of the round's models.

// own gives the round its own copy of all that a forecast changes. Frozen sheets
// stay shared, since they are replaced and never edited.
func (r *Round) own() (copied int) {
	if r.marks.owned {
		return 0
	}
	r.marks.owned = true
	r.Origins = slices.Clone(r.Origins)
	r.Sheets = append(make([]squint.Sheet, 0, len(r.Sheets)+1), r.Sheets...) // with room to freeze one
	if !r.Blended() {
		return 0
	}
	*r.Current() = copyOf(r.Current())
	return r.cells()
}

// cells counts the values that the current sheet has room for.
func (r *Round) cells() int { return len(r.Current().Lines) * len(r.Models) }

// copyOf returns a sheet that shares no memory with the given one.
func copyOf(sheet *squint.Sheet) squint.Sheet {
	next := *sheet
	next.Lines = slices.Clone(sheet.Lines)
	count := 0
	for i := range next.Lines {
		count += len(next.Lines[i].Values) + len(next.Lines[i].Weights)
	}
	numbers := make([]float64, count)
	move := func(old []float64) []float64 {
		moved := numbers[:len(old):len(old)]
		numbers = numbers[copy(moved, old):]
		return moved
	}
	for i := range next.Lines {
		line := &next.Lines[i]
		line.Values, line.Weights = move(line.Values), move(line.Weights)
	}
	return next
}

func (r *Round) column(model string) (column int, found bool) {
	return slices.BinarySearch(r.Models, model)
}

// value returns a model's standing forecast of a quantile, or NaN.
func (r *Round) value(column int, quantile float64) float64 {
	sheet := r.Current()
	at, found := FindLine(sheet, quantile)
	if !found || len(sheet.Lines[at].Values) == 0 {
		return math.NaN()
	}
	return sheet.Lines[at].Values[column]
}

// values returns the standing forecasts of a quantile, for the caller to change.
func (r *Round) values(quantile float64) []float64 {
	sheet := r.Current()
	at, found := FindLine(sheet, quantile)
	if !found {
		sheet.Lines = slices.Insert(sheet.Lines, at, squint.Line{Quantile: quantile, Forecast: math.NaN()})
	}
	line := &sheet.Lines[at]
	if len(line.Values) == 0 {
		line.Values = slices.Repeat([]float64{math.NaN()}, len(r.Models))
	}
	return line.Values
}

// setModels gives every sheet the columns of these models, which are sorted. Each
// takes over the column of the model that source names, if the round has that one.
// Call followLead once all the Origins are right.
func (r *Round) setModels(models []string, source func(model string) string) (copied int) {
	from := make([]int, len(models))
	origins := make([]Origin, len(models))
	for to, model := range models {
		column, found := r.column(source(model))
		if !found {
			from[to] = -1
			continue
		}
		from[to], origins[to] = column, r.Origins[column]
	}
	r.Models, r.Origins = models, origins

	for i := range r.Sheets {
		lines := slices.Clone(r.Sheets[i].Lines)
		for j := range lines {
			lines[j].Values, lines[j].Weights = pick(lines[j].Values, from), nil
			copied += len(lines[j].Values)
		}
		r.Sheets[i].Lines = lines
	}
	return copied
}

func sameName(model string) string { return model }

// pick returns the values in the given columns, with NaN for the column −1.
func pick(values []float64, columns []int) []float64 {
	if len(values) == 0 {
		return nil
	}
	picked := make([]float64, len(columns))
	for to, column := range columns {
		picked[to] = math.NaN()
		if column >= 0 {
			picked[to] = values[column]
		}
	}
	return picked
}

// lead returns the least lead of the standing forecasts.
func (r *Round) lead() int64 {
	lead := int64(math.MaxInt64)
	for i := range r.Origins {
		lead = min(lead, r.Origins[i].Lead)
	}
	return lead
}

// followLead makes the current sheet that of the round's lead. If that is in a nearer
// band, the sheet is frozen first. If it is in a farther one, the frozen sheets that
// the round has not reached after all are dropped.
func (r *Round) followLead() (copied int) {
	if len(r.Models) == 0 {
		r.Sheets, r.Waiting, r.heard = nil, nil, 0
		return 0
	}
	lead := r.lead()
	band := squint.Band(lead)
	switch {
	case !r.Blended():
		r.Sheets = append(r.Sheets, squint.Sheet{})
	case band < squint.Band(r.Current().Lead):
		r.Sheets = append(r.Sheets, copyOf(r.Current()))
		copied = r.cells()
	default:
		last := len(r.Sheets) - 1
		farther := last
		for farther > 0 && squint.Band(r.Sheets[farther-1].Lead) <= band {
			farther--
		}
		r.Sheets = slices.Delete(r.Sheets, farther, last)
	}
	r.Current().Lead = lead
	return copied
}
