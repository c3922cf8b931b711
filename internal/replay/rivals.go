package replay

import (
	"fmt"
	"math"

	"github.com/squintstream/squintstream/internal/render"
)

// sameShare is how close two figures are when they are called the same.
const sameShare = 0.0005

// A Rival is a way of forecasting that the mixture is compared with.
type Rival struct {
	Label string
	Total
	// Pooled compares the totals, in which large streams count for most. Typical
	// is the geometric mean of the streams' ratios, in which all count equally.
	Pooled, Typical Gap
	// Won says in how many streams the mixture did better: "20 of 24 (83%)".
	Won string

	ratio float64 // Typical's, or NaN
}

// A Gap says how the mixture's figure differs from a rival's: "1.6% lower".
type Gap struct {
	Text string
	Sign int // -1 where the mixture did better, 1 where worse, and else 0
}

func gap(ours, theirs float64) Gap {
	size := math.Abs(ours - theirs)
	var text string
	switch {
	case math.IsNaN(size):
		return Gap{"-", 0}
	case size <= sameShare*math.Abs(theirs):
		return Gap{"the same", 0}
	case ours < 0 || theirs <= 0 || ours > 100*theirs: // a percentage would mislead
		text = render.Number(size)
	default:
		text = render.Percent(size / theirs)
	}
	if ours < theirs {
		return Gap{text + " lower", -1}
	}
	return Gap{text + " higher", 1}
}

// Gap compares the mixture of s with another of its totals.
func (p *Part) Gap(s *Scores, rival Total) Gap {
	return gap(p.Figure(s, s.Mixture), p.Figure(s, rival))
}

// Measure names the figure by which rivals are compared: RMSE where the squared
// error is being learnt, and otherwise the loss.
func (p *Part) Measure() string {
	if p.byRMSE() {
		return "RMSE"
	}
	return p.LossName()
}

// LossName names the mean loss.
func (p *Part) LossName() string {
	if p.Quantiles {
		return "pinball loss"
	}
	return "mean loss"
}

// HasRMSE says that the values are point forecasts.
func (p *Part) HasRMSE() bool { return p.result.Settings.Forecasts && !p.Quantiles }

func (p *Part) byRMSE() bool { return p.HasRMSE() && p.result.squared() }

// Figure is the Measure of t, which is one of the totals of s.
func (p *Part) Figure(s *Scores, t Total) float64 {
	if p.byRMSE() {
		return s.RMSE(t)
	}
	return s.MeanLoss(t)
}

// A geometricMean is of ratios. It passes over one with a 0 in it, and a figure below 0 makes it NaN.
type geometricMean struct{ logs, count float64 }

func (m *geometricMean) add(numerator, denominator float64) {
	if numerator != 0 && denominator != 0 {
		m.logs += math.Log(numerator) - math.Log(denominator)
		m.count++
	}
}

func (m *geometricMean) value() float64 { return math.Exp(m.logs / m.count) }

// rival compares the mixture with what of picks from each stream's scores.
func (p *Part) rival(label string, of func(*Scores) Total) Rival {
	r := Rival{Label: label}
	var played, won int
	var ratio geometricMean
	for _, s := range p.Streams {
		if s.Rounds == 0 {
			continue
		}
		total := of(&s.Scores)
		r.add(total)
		ours, theirs := p.Figure(&s.Scores, s.Mixture), p.Figure(&s.Scores, total)
		if played++; gap(ours, theirs).Sign < 0 {
			won++
		}
		ratio.add(ours, theirs)
	}
	r.ratio = ratio.value()
	r.Pooled, r.Typical = p.Gap(&p.Overall.Scores, r.Total), gap(r.ratio, 1)
	if r.ratio > 100 {
		r.Typical.Text = render.Number(r.ratio) + " times"
	}
	r.Won = fmt.Sprintf("%d of %d (%.0f%%)", won, played, 100*float64(won)/float64(played))
	return r
}

// alone compares the mixture with one expert.
func (p *Part) alone(expert string) Rival {
	return p.rival(expert, func(s *Scores) Total { return s.expert(expert) })
}

// bestExpert is the one to keep if there could be only one. Every stream counts equally in
// that choice, unless a figure of 0 or below leaves the experts with no ratio to compare.
func (p *Part) bestExpert() Rival {
	best := p.alone(p.Overall.Best().Name)
	for _, e := range p.Overall.Experts {
		if r := p.alone(e.Name); r.ratio > best.ratio {
			best = r
		}
	}
	return best
}

// Verdict says so if one expert alone would have done better than the mixture, and is "" if not.
func (p *Part) Verdict() string {
	best := p.bestExpert()
	behind, where := best.Typical, " in the typical stream"
	if len(p.Streams) == 1 || math.IsNaN(best.ratio) {
		behind, where = best.Pooled, ""
	}
	if behind.Sign <= 0 {
		return ""
	}
	return fmt.Sprintf("%s alone would have done better: the blend's %s is %s%s.", render.Clip(best.Label, nameWidth), p.Measure(), behind.Text, where)
}

// Rivals lists the simple blends, and then what could be chosen in hindsight.
func (p *Part) Rivals() []Rival {
	rivals := []Rival{p.rival("Plain average", func(s *Scores) Total { return s.Average })}
	if p.result.Settings.Forecasts {
		rivals = append(rivals, p.rival("Median", func(s *Scores) Total { return s.Median }))
	}
	overall, each := "Best model", ""
	if len(p.Streams) > 1 {
		overall, each = overall+" overall", " of each stream"
		rivals = append(rivals, p.rival("Best model"+each, func(s *Scores) Total { return s.Best().Total }))
	}
	best := p.bestExpert()
	best.Label = overall + " (" + render.Clip(best.Label, 40) + ")"
	rivals = append(rivals, best)
	if p.result.hasFixed && !p.Quantiles {
		if p.horizons != nil {
			each = " of each stream and horizon"
		}
		rivals = append(rivals, p.rival("Best fixed blend"+each, func(s *Scores) Total { return s.fixed }))
	}
	return rivals
}

// Advice says which settings to run.
type Advice struct {
	// Trials are the mixture under other settings, labelled with their flags.
	Trials []Rival
	// Best is the flags of the settings with the least pooled figure, and Own
	// says that the replay's were as good.
	Best string
	Own  bool
	// Typical is the flags of those with the least geometric mean, if that is
	// clearly below Best's.
	Typical string
}

// Advice is nil unless other settings were tried.
func (p *Part) Advice() *Advice {
	const clearly = 1.01
	a := &Advice{Best: flags(p.result.Settings, false), Own: true}
	least := p.Figure(&p.Overall.Scores, p.Overall.Mixture)
	// The higher the mixture's ratio to a trial, the better the trial.
	typical, highest, ofBest := a.Best, 1.0, 1.0
	for _, t := range p.result.trials {
		if t.refused {
			continue
		}
		r := p.rival(t.label, func(s *Scores) Total { return s.trials[t.index] })
		a.Trials = append(a.Trials, r)
		if figure := p.Figure(&p.Overall.Scores, r.Total); gap(figure, least).Sign < 0 {
			a.Best, a.Own, least, ofBest = flags(t.settings, false), false, figure, r.ratio
		}
		if r.ratio > highest {
			typical, highest = flags(t.settings, false), r.ratio
		}
	}
	if a.Trials == nil {
		return nil
	}
	if highest > clearly*ofBest {
		a.Typical = typical
	}
	return a
}
