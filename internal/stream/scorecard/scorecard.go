// Package scorecard tells whether a rolling stream's blends are any good. For each
// band it keeps the recent loss of the blend as it was issued, of its plain rivals
// and of each model, and how often the intervals held the actual.
//
// Call [Card.Add] with each sheet of a round that closes. Every figure is a sum
// that fades, beside a count of rounds that fades alike, so divide one by the
// other for a mean.
package scorecard

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/operator/squint"
)

// memory multiplies a row's sums before each round, so they reach back about 100 rounds.
const memory = 0.99

// maxLoss keeps the sums finite, even for a percentage of a tiny actual.
const maxLoss = 1e280

// Card is one stream's scores. The zero value is empty.
type Card struct {
	// Rows are by band, with the point forecasts before the quantiles.
	Rows []Row
}

// Row scores one band's point forecasts, or all its quantiles together.
type Row struct {
	Band int
	// Quantiles says that the losses are mean pinball losses over the quantiles.
	// Otherwise they are in the stream's own loss.
	Quantiles bool
	// Rounds counts those in which some model had a forecast. The losses of the blend
	// and of the models' plain average and median are sums over the same rounds.
	Rounds                 float64
	Blend, Average, Median float64
	// Models are in the order of their names, and include the shadows.
	Models []Model
	// Intervals are from the widest to the narrowest.
	Intervals []Interval
}

// Model is one model's score, on the rounds in which it took part.
type Model struct {
	Name   string
	Rounds float64
	// Loss is the model's, and Blend the blend's on the same rounds and quantiles.
	Loss, Blend float64
}

// Interval is the coverage of the interval from the quantile Low to 1 − Low.
type Interval struct {
	Low float64
	// Covered counts those of the Rounds whose actual lay within it, ends included.
	Rounds, Covered float64
}

// A Line is what was known and issued for a round's point forecast, or one quantile.
type Line struct {
	// Quantile is 0 for the point forecast.
	Quantile float64
	// Blend is what was issued.
	Blend float64
	// Values are the models' forecasts, with NaN for one that had none or was set
	// aside. They may stop short of the last model.
	Values []float64
	// Average and Median are set by [SetRivals].
	Average, Median float64
}

// SetRivals gives each of a sheet's lines the plain average and the median of its
// first so many values, or NaN if it has none. The lines must be in the order of
// their quantiles. The rivals' quantiles are sorted as the blend's are, since that
// alone lowers the loss, and would otherwise be credited to the blend.
func SetRivals(lines []Line, voters int) {
	var awake, averages, medians []float64
	for i := range lines {
		line := &lines[i]
		awake = append(awake[:0], line.Values[:min(voters, len(line.Values))]...)
		awake = slices.DeleteFunc(awake, math.IsNaN)
		line.Average, line.Median = math.NaN(), math.NaN()
		if len(awake) == 0 {
			continue
		}
		slices.Sort(awake)
		line.Average = meanOf(awake)
		line.Median = (awake[(len(awake)-1)/2] + awake[len(awake)/2]) / 2
		if line.Quantile > 0 {
			averages, medians = append(averages, line.Average), append(medians, line.Median)
		}
	}
	slices.Sort(averages)
	slices.Sort(medians)
	for i := range lines {
		if line := &lines[i]; line.Quantile > 0 && !math.IsNaN(line.Average) {
			line.Average, averages = averages[0], averages[1:]
			line.Median, medians = medians[0], medians[1:]
		}
	}
}

// meanOf averages differences from the first value, so that models that agree have
// exactly their own value as their mean.
func meanOf(values []float64) float64 {
	sum := 0.0
	for _, x := range values {
		sum += x - values[0]
	}
	return values[0] + sum/float64(len(values))
}

// Add scores a sheet of a round against its actual. The lines have been through
// [SetRivals], and the models name their values. The scores go into the tally too.
func (c *Card) Add(settings *squint.Settings, band int, models []string, lines []Line, actual float64, tally *Tally) {
	if len(lines) > 0 && lines[0].Quantile == 0 {
		c.row(band, false).add(settings, models, lines[:1], actual, tally)
		lines = lines[1:]
	}
	if len(lines) > 0 {
		row := c.row(band, true)
		row.add(settings, models, lines, actual, tally)
		row.addCoverage(lines, actual, tally)
	}
}

// row returns a row, and adds it if it is new.
func (c *Card) row(band int, quantiles bool) *Row {
	wanted := Row{Band: band, Quantiles: quantiles}
	at, found := slices.BinarySearchFunc(c.Rows, wanted, func(a, b Row) int { return cmp.Compare(a.rank(), b.rank()) })
	if !found {
		c.Rows = slices.Insert(c.Rows, at, wanted)
	}
	return &c.Rows[at]
}

func (r *Row) rank() int {
	if r.Quantiles {
		return 2*r.Band + 1
	}
	return 2 * r.Band
}

// add counts the lines as one round, with their mean loss.
func (r *Row) add(settings *squint.Settings, models []string, lines []Line, actual float64, tally *Tally) {
	var all Row
	each := make([]Model, len(models)) // in both, Rounds counts the lines
	lines = withSortedModels(lines, len(models))
	for i := range lines {
		line := &lines[i]
		if math.IsNaN(line.Average) {
			continue
		}
		scoring := *settings
		if line.Quantile > 0 {
			scoring = scoring.AtQuantile(line.Quantile)
		}
		blend := lossOf(&scoring, line.Blend, actual)
		all.Rounds++
		all.Blend += blend
		all.Average += lossOf(&scoring, line.Average, actual)
		all.Median += lossOf(&scoring, line.Median, actual)
		for column, x := range line.Values {
			if !math.IsNaN(x) {
				each[column].Rounds++
				each[column].Loss += lossOf(&scoring, x, actual)
				each[column].Blend += blend
			}
		}
	}
	if all.Rounds == 0 {
		return
	}

	r.Rounds = memory*r.Rounds + 1
	r.Blend = memory*r.Blend + all.Blend/all.Rounds
	r.Average = memory*r.Average + all.Average/all.Rounds
	r.Median = memory*r.Median + all.Median/all.Rounds
	scale := r.Blend / r.Rounds
	tally.Scored++
	tally.Blend += scaled(all.Blend/all.Rounds, scale)
	tally.Average += scaled(all.Average/all.Rounds, scale)
	tally.Median += scaled(all.Median/all.Rounds, scale)
	for i := range r.Models {
		m := &r.Models[i]
		m.Rounds, m.Loss, m.Blend = memory*m.Rounds, memory*m.Loss, memory*m.Blend
	}
	for column, sums := range each {
		if sums.Rounds > 0 {
			m := r.model(models[column])
			m.Rounds++
			m.Loss += sums.Loss / sums.Rounds
			m.Blend += sums.Blend / sums.Rounds

			t := tally.Model(m.Name)
			t.Scored++
			t.Loss += scaled(sums.Loss/sums.Rounds, scale)
			t.Blend += scaled(sums.Blend/sums.Rounds, scale)
		}
	}
}

// withSortedModels returns the lines with each model's own quantiles in order, for the
// reason that [SetRivals] gives. It copies them only if some model's cross.
func withSortedModels(lines []Line, models int) []Line {
	var buffer [32]float64
	copied := false
	for column := range models {
		has := func(line *Line) bool { return column < len(line.Values) && !math.IsNaN(line.Values[column]) }
		values := buffer[:0]
		for i := range lines {
			if has(&lines[i]) {
				values = append(values, lines[i].Values[column])
			}
		}
		if slices.IsSorted(values) {
			continue
		}
		if !copied {
			lines, copied = slices.Clone(lines), true
			for i := range lines {
				lines[i].Values = slices.Clone(lines[i].Values)
			}
		}
		slices.Sort(values)
		for i := range lines {
			if has(&lines[i]) {
				lines[i].Values[column], values = values[0], values[1:]
			}
		}
	}
	return lines
}

func lossOf(settings *squint.Settings, forecast, actual float64) float64 {
	if forecast == actual { // even as a percentage of 0
		return 0
	}
	return min(settings.Score(forecast, actual), maxLoss)
}

func (r *Row) findModel(name string) (at int, found bool) {
	return slices.BinarySearchFunc(r.Models, name, func(m Model, name string) int { return strings.Compare(m.Name, name) })
}

// model returns a model's score, and adds it if it is new.
func (r *Row) model(name string) *Model {
	at, found := r.findModel(name)
	if !found {
		r.Models = slices.Insert(r.Models, at, Model{Name: name})
	}
	return &r.Models[at]
}

// addCoverage counts each pair of quantiles that lie alike about the median.
func (r *Row) addCoverage(lines []Line, actual float64, tally *Tally) {
	const rounding = 1e-9 // far below the quantiles' six decimals
	for len(lines) > 1 {
		low, high := &lines[0], &lines[len(lines)-1]
		switch sum := low.Quantile + high.Quantile; {
		case sum < 1-rounding:
			lines = lines[1:]
		case sum > 1+rounding:
			lines = lines[:len(lines)-1]
		default:
			covered := low.Blend <= actual && actual <= high.Blend
			r.interval(low.Quantile).add(covered)
			coverage := tally.coverage(Level(low.Quantile))
			coverage.Scored++
			if covered {
				coverage.Covered++
			}
			lines = lines[1 : len(lines)-1]
		}
	}
}

// MaxIntervals bounds a row's Intervals, since producers may send ever new quantiles.
const MaxIntervals = 50

// interval returns an interval's coverage. A new one takes the place of the one that
// has the fewest rounds, if there are too many.
func (r *Row) interval(low float64) *Interval {
	byLow := func(i Interval, low float64) int { return cmp.Compare(i.Low, low) }
	at, found := slices.BinarySearchFunc(r.Intervals, low, byLow)
	if found {
		return &r.Intervals[at]
	}
	if len(r.Intervals) >= MaxIntervals {
		least := slices.MinFunc(r.Intervals, func(a, b Interval) int { return cmp.Compare(a.Rounds, b.Rounds) })
		r.Intervals = slices.DeleteFunc(r.Intervals, func(i Interval) bool { return i == least })
		at, _ = slices.BinarySearchFunc(r.Intervals, low, byLow)
	}
	r.Intervals = slices.Insert(r.Intervals, at, Interval{Low: low})
	return &r.Intervals[at]
}

func (i *Interval) add(covered bool) {
	i.Rounds = memory*i.Rounds + 1
	i.Covered *= memory
	if covered {
		i.Covered++
	}
}

// Clone returns an independent copy.
func (c *Card) Clone() Card {
	rows := slices.Clone(c.Rows)
	for i := range rows {
		rows[i].Models, rows[i].Intervals = slices.Clone(rows[i].Models), slices.Clone(rows[i].Intervals)
	}
	return Card{rows}
}

// Retire drops the scores of the models for which leaves is true.
func (c *Card) Retire(leaves func(name string) bool) {
	for i := range c.Rows {
		c.Rows[i].Models = slices.DeleteFunc(c.Rows[i].Models, func(m Model) bool { return leaves(m.Name) })
	}
}

// Rename gives a model's scores to another name, in place of any that it had.
func (c *Card) Rename(old, name string) {
	for i := range c.Rows {
		row := &c.Rows[i]
		at, found := row.findModel(old)
		if !found {
			continue
		}
		scores := row.Models[at]
		scores.Name = name
		row.Models = slices.Delete(row.Models, at, at+1)
		*row.model(name) = scores
	}
}

// ForgetPoints drops the point forecasts' scores, for when the stream's loss changes.
func (c *Card) ForgetPoints() {
	c.Rows = slices.DeleteFunc(c.Rows, func(r Row) bool { return !r.Quantiles })
}
