package squint

import (
	"cmp"
	"math"
	"slices"
)

const (
	// minErrors is how many errors a band needs before intervals are drawn from it.
	minErrors = 3
	// A band's mean error moves at least this share of the way to each new error.
	bandErrorStep = 0.05
	// maxStretch limits the logarithm of the factor by which quantiles are stretched.
	maxStretch = 2
)

// calibration turns a sheet's weighted means into what is published. None of it
// has a guarantee. What it costs is measured, and counts in the regret and the bound.
type calibration struct {
	// errors has the mean absolute error of the issued point blends, by band.
	errors []bandError
	// stretch is the logarithm of the factor, and stretches counts its corrections.
	stretch   float64
	stretches int64
	// negative says that an actual has been below 0.
	negative bool
}

type bandError struct {
	count int64
	mean  float64
}

func (l *RollingLearner) offset() float64 {
	if !l.panel.features.has(debiasFlag) {
		return 0
	}
	return l.debias.offset()
}

// calibrate takes a sheet whose forecasts are weighted means. It adds the offset
// and the missing intervals, sorts and stretches the quantiles, and applies the floor.
func (l *RollingLearner) calibrate(w *workspace, sheet *Sheet) {
	floor := 0.0
	if l.calibration.negative || slices.ContainsFunc(sheet.Lines, func(line Line) bool { return line.Forecast < 0 }) {
		floor = math.Inf(-1)
	}

	sheet.Offset = l.offset()
	point := math.NaN()
	for i := range sheet.Lines {
		line := &sheet.Lines[i]
		line.Forecast += sheet.Offset
		if line.Quantile == 0 {
			point = line.Forecast
		}
	}
	if spread, known := l.calibration.spread(sheet.Lead); known && !math.IsNaN(point) {
		for _, percent := range l.panel.settings.Intervals {
			low, high := intervalEnds(percent)
			sheet.estimate(low, point, spread)
			sheet.estimate(high, point, spread)
		}
	}
	l.calibration.stretchQuantiles(w, sheet, point)
	for i := range sheet.Lines {
		sheet.Lines[i].Forecast = max(sheet.Lines[i].Forecast, floor)
	}
}

// intervalEnds returns the quantiles, to six decimals, between which so many per
// cent of the actuals should lie.
func intervalEnds(percent float64) (low, high float64) {
	const million = 1e6
	half := math.Round(percent / 200 * million)
	return (million/2 - half) / million, (million/2 + half) / million
}

// spread returns the mean error to expect of a point blend at this lead. It comes
// from the farthest band, up to the lead's own, that has errors enough.
func (c *calibration) spread(lead int64) (spread float64, known bool) {
	for band := min(Band(lead), len(c.errors)-1); band >= 0; band-- {
		if c.errors[band].count >= minErrors {
			farther := float64(max(lead, 1)) / float64(max(nearestLead(band), 1))
			return c.errors[band].mean * math.Sqrt(math.Sqrt(farther)), true
		}
	}
	return 0, false
}

// estimate gives the sheet a forecast of a quantile, unless the experts' values
// have. It is that of a logistic distribution with this mean absolute error.
func (s *Sheet) estimate(quantile, point, spread float64) {
	at, found := slices.BinarySearchFunc(s.Lines, quantile, func(line Line, q float64) int { return cmp.Compare(line.Quantile, q) })
	if !found {
		s.Lines = slices.Insert(s.Lines, at, Line{Quantile: quantile})
		s.Lines[at].unblend()
	}
	if line := &s.Lines[at]; !line.Blended() {
		line.Forecast = point + spread*math.Log(quantile/(1-quantile))/(2*math.Ln2)
	}
}

func (l *Line) hasQuantile() bool { return l.Quantile > 0 && !math.IsNaN(l.Forecast) }

// stretchQuantiles sorts the sheet's quantiles so that they do not cross and, if
// some lie on each side of the median, stretches them about their centre.
func (c *calibration) stretchQuantiles(w *workspace, sheet *Sheet, point float64) {
	sorted := w.votes[:0]
	for i := range sheet.Lines {
		if line := &sheet.Lines[i]; line.hasQuantile() {
			sorted = append(sorted, line.Forecast)
		}
	}
	w.votes = sorted
	slices.Sort(sorted)

	// below and above are the forecasts on either side of the median, or at it.
	below, above := math.NaN(), math.NaN()
	hasLow, hasHigh, next := false, false, 0
	for i := range sheet.Lines {
		line := &sheet.Lines[i]
		if !line.hasQuantile() {
			continue
		}
		line.Forecast = sorted[next]
		next++
		if line.Quantile <= 0.5 {
			below = line.Forecast
		}
		if line.Quantile >= 0.5 && math.IsNaN(above) {
			above = line.Forecast
		}
		hasLow = hasLow || line.Quantile < 0.5
		hasHigh = hasHigh || line.Quantile > 0.5
	}
	sheet.Stretched = hasLow && hasHigh && sorted[0] < sorted[len(sorted)-1]
	if !sheet.Stretched {
		return
	}

	centre := (below + above) / 2
	if !math.IsNaN(point) {
		centre = min(max(point, below), above)
	}
	factor := math.Exp(c.stretch)
	for i := range sheet.Lines {
		if line := &sheet.Lines[i]; line.hasQuantile() {
			line.Forecast = centre + (line.Forecast-centre)*factor
		}
	}
}

// learn takes a round's sheets as they were issued, with its actual and as much of
// that as the guard believes.
func (c *calibration) learn(sheets []Sheet, actual, believed float64) {
	c.negative = c.negative || believed < 0
	// excess is how many more of the quantiles the actual lay beyond than it should,
	// and expected how many it should.
	var excess, expected float64
	for i := range sheets {
		sheet := &sheets[i]
		for j := range sheet.Lines {
			line := &sheet.Lines[j]
			switch q := line.Quantile; {
			case math.IsNaN(line.Forecast):
			case q == 0:
				c.noteError(Band(sheet.Lead), math.Abs(believed-line.Forecast))
			case sheet.Stretched && q != 0.5:
				excess += math.Copysign(1, 0.5-q) * Loss{pinball, q}.slopeAt(line.Forecast, actual)
				expected += min(q, 1-q)
			}
		}
	}
	if expected > 0 {
		c.stretches++
		step := max(0.01, 0.5/float64(c.stretches+10))
		c.stretch = min(max(c.stretch+step*excess/expected, -maxStretch), maxStretch)
	}
}

func (c *calibration) noteError(band int, size float64) {
	for len(c.errors) <= band {
		c.errors = append(c.errors, bandError{})
	}
	e := &c.errors[band]
	e.count++
	e.mean += (size - e.mean) * max(1/float64(e.count), bandErrorStep)
}
