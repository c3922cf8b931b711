package replay

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/squintstream/squintstream/internal/render"
)

// A Breakdown is a table of the mixture beside the plain average and the
// median, with a row for each horizon or quantile.
type Breakdown struct {
	By      string // "horizon" or "quantile"
	Measure string
	// Coverage says what the rows' Coverage is a share of, if they have any.
	Coverage string
	Rows     []BreakdownRow
}

// A BreakdownRow has three figures of each kind: the mixture's, the plain
// average's and the median's.
type BreakdownRow struct {
	Name              string
	Rounds            int64
	Figures, Coverage []string
	Gap               Gap // to the plain average
}

// Breakdowns returns those that apply: by horizon, and by quantile.
func (p *Part) Breakdowns() (all []Breakdown) {
	if p.horizons != nil {
		all = append(all, p.byHorizon())
	}
	if p.levels != nil {
		all = append(all, p.byQuantile())
	}
	return all
}

func (s *Scores) blends() [3]Total { return [...]Total{s.Mixture, s.Average, s.Median} }

func (p *Part) breakdownRow(name string, s *Scores) BreakdownRow {
	row := BreakdownRow{Name: name, Rounds: s.Rounds, Gap: p.Gap(s, s.Average)}
	for _, t := range s.blends() {
		row.Figures = append(row.Figures, render.Number(p.Figure(s, t)))
	}
	return row
}

func (p *Part) byHorizon() Breakdown {
	b := Breakdown{By: "horizon", Measure: p.Measure()}
	interval, hasInterval := NearestInterval(p.quantiles(), 0.9)
	if hasInterval {
		b.Coverage = "the share of actuals in the " + interval.String()
	}
	for _, h := range p.horizons {
		row := p.breakdownRow(h.key.name(), &h.Scores)
		if hasInterval {
			row.Coverage = interval.coverage(h)
		}
		b.Rows = append(b.Rows, row)
	}
	return b
}

func (p *Part) byQuantile() Breakdown {
	b := Breakdown{By: "quantile", Measure: p.Measure(), Coverage: "the share of actuals at or below it"}
	for _, l := range p.levels {
		row := p.breakdownRow(strconv.FormatFloat(l.quantile, 'g', -1, 64), &l.Scores)
		for _, t := range l.blends() {
			row.Coverage = append(row.Coverage, render.Percent(float64(t.notBelow)/float64(l.Rounds)))
		}
		b.Rows = append(b.Rows, row)
	}
	return b
}

func (p *Part) quantiles() (all []float64) {
	for _, l := range p.levels {
		all = append(all, l.quantile)
	}
	return all
}

// Nearest returns the quantile that is nearest to want.
func Nearest(quantiles []float64, want float64) float64 {
	return slices.MinFunc(quantiles, func(a, b float64) int { return cmp.Compare(math.Abs(a-want), math.Abs(b-want)) })
}

// An Interval lies between two quantiles.
type Interval struct{ Low, High float64 }

// NearestInterval picks from quantiles the ends of a central interval that
// should hold about this share of the actuals, if there are any.
func NearestInterval(quantiles []float64, share float64) (Interval, bool) {
	below := slices.DeleteFunc(slices.Clone(quantiles), func(q float64) bool { return q >= 0.5 })
	above := slices.DeleteFunc(slices.Clone(quantiles), func(q float64) bool { return q <= 0.5 })
	if len(below) == 0 || len(above) == 0 {
		return Interval{}, false
	}
	low := Nearest(below, (1-share)/2)
	return Interval{low, Nearest(above, 1-low)}, true
}

// String gives "90% interval".
func (i Interval) String() string { return fmt.Sprintf("%.4g%% interval", 100*(i.High-i.Low)) }

// coverage gives the shares of a horizon's actuals within the interval, ends included.
func (i Interval) coverage(h *horizon) (shares []string) {
	var low, high Scores
	for _, l := range h.levels {
		switch l.quantile {
		case i.Low:
			low = l.Scores
		case i.High:
			high = l.Scores
		}
	}
	for k := range high.blends() {
		under, notOver := low.blends()[k].above, high.blends()[k].notBelow
		shares = append(shares, render.Percent(float64(notOver)/float64(high.Rounds)-float64(under)/float64(low.Rounds)))
	}
	return shares
}
