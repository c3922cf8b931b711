package scorecard

import "math"

// Tally sums what happened in some messages, in units that are free of any stream's
// scale, so that tallies of different streams can be added. The zero value is empty.
//
// A round's loss is scaled by dividing it by the blend's recent mean loss in its band.
// The blend's own scaled loss is therefore about 1 on average.
type Tally struct {
	// Scored counts the times that a round's point forecast, or its quantiles together,
	// were scored in a band. The losses are scaled, and summed over those.
	Scored                 float64
	Blend, Average, Median float64
	Models                 map[string]*ModelTally
	// Intervals are by their level, such as 0.8.
	Intervals map[float64]*Coverage
}

// ModelTally is one model's part of a Tally.
type ModelTally struct {
	// Forecasts counts its new values, and SetAside those that the guard left out of rounds that closed.
	Forecasts, SetAside float64
	// Weight sums its shares of the last blends of the rounds that closed.
	Weight float64
	// Loss is its own and Blend is the blend's, over the times that it was Scored.
	Scored, Loss, Blend float64
}

// Coverage counts the intervals that were scored, and those that held their actual.
type Coverage struct{ Scored, Covered float64 }

// maxScaledLoss keeps one outlier from deciding a whole fleet's figures.
const maxScaledLoss = 100

func scaled(loss, scale float64) float64 {
	if loss == 0 { // even where the scale is 0 too
		return 0
	}
	return min(loss/scale, maxScaledLoss)
}

// Model returns a model's part, and adds it if it is new.
func (t *Tally) Model(name string) *ModelTally {
	if t.Models == nil {
		t.Models = map[string]*ModelTally{}
	}
	model := t.Models[name]
	if model == nil {
		model = new(ModelTally)
		t.Models[name] = model
	}
	return model
}

func (t *Tally) coverage(level float64) *Coverage {
	if t.Intervals == nil {
		t.Intervals = map[float64]*Coverage{}
	}
	if t.Intervals[level] == nil {
		t.Intervals[level] = new(Coverage)
	}
	return t.Intervals[level]
}

// Level returns the share of the actuals that an interval from this lower quantile should hold.
func Level(low float64) float64 { return math.Round(1e6*(1-2*low)) / 1e6 }

// Add adds another tally, which may be nil.
func (t *Tally) Add(other *Tally) {
	if other == nil {
		return
	}
	t.Scored += other.Scored
	t.Blend += other.Blend
	t.Average += other.Average
	t.Median += other.Median
	for name, theirs := range other.Models {
		m := t.Model(name)
		m.Forecasts += theirs.Forecasts
		m.SetAside += theirs.SetAside
		m.Weight += theirs.Weight
		m.Scored += theirs.Scored
		m.Loss += theirs.Loss
		m.Blend += theirs.Blend
	}
	for level, theirs := range other.Intervals {
		c := t.coverage(level)
		c.Scored += theirs.Scored
		c.Covered += theirs.Covered
	}
}
