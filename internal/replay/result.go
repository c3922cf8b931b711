package replay

import (
	"cmp"
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// Result is what a replay found.
type Result struct {
	File     string
	Settings squint.Settings
	Parts    []*Part // none if no round was played
	// HasValues says that the histories hold blends and actuals.
	HasValues bool
	tally

	trials []*trial
	// These two gather the streams, and become the Parts.
	points, quantiles *Part
}

// A tally is what batches add up to, besides their streams' scores.
type tally struct {
	Rounds int64 // played, however many lanes each had
	// Cut says that some series have no history.
	Cut bool

	streams       int
	scorecards    []byte
	delayed       bool // by flags, or by the order of the rows
	hasFixed      bool // the best fixed blend was found for every series
	tooWide       bool // it was given up
	setAside      map[string]int64
	open, expired int
	forgotten     int
	intervals     coverage

	stale, revised, skipped, unmatched passed
}

// passed counts rows that were not played.
type passed struct {
	rows  int64
	first string // where in the file
}

func (p *passed) add(file File, line int) {
	if p.rows++; p.rows == 1 {
		p.first = file.Where(line)
	}
}

func (p *passed) addLater(later passed) {
	p.rows, p.first = p.rows+later.rows, cmp.Or(p.first, later.first)
}

func newResult(file File, options Options) *Result {
	r := &Result{File: file.Name(), Settings: options.Settings}
	r.tally = tally{delayed: options.Delayed, setAside: map[string]int64{}, intervals: coverage{}}
	r.points, r.quantiles = &Part{result: r}, &Part{Quantiles: true, result: r}
	r.Settings.Forecasts = file.Forecasts() || r.live()
	r.HasValues = options.History && options.Values && r.live()
	if options.Compare {
		r.trials, r.hasFixed = newTrials(r.Settings), r.squared()
	}
	return r
}

func (r *Result) live() bool    { return r.Settings.Live() }
func (r *Result) rolling() bool { return r.Settings.Algorithm == squint.Rolling }
func (r *Result) squared() bool { return r.Settings.Forecasts && r.Settings.Get("loss") == "squared" }

// add takes the next batch, once its player has finished.
func (r *Result) add(p *player) {
	r.tally.add(&p.tally)
	for i, t := range p.trials {
		r.trials[i].refused = r.trials[i].refused || t.refused
	}
	for _, s := range p.inOrder {
		points := slices.DeleteFunc(slices.Clone(s.series), func(s *Series) bool { return s.key.quantiles })
		quantiles := slices.DeleteFunc(s.series, func(s *Series) bool { return !s.key.quantiles })
		// A stream that played no round is listed all the same. Only the end shows in which part.
		if len(points) == 1 && points[0].Rounds == 0 {
			quantiles = points
		}
		r.points.add(points)
		r.quantiles.add(quantiles)
	}
}

func (t *tally) add(later *tally) {
	t.Rounds += later.Rounds
	t.Cut = t.Cut || later.Cut
	t.streams += later.streams
	t.scorecards = append(t.scorecards, later.scorecards...)
	t.delayed = t.delayed || later.delayed
	t.hasFixed = t.hasFixed && later.hasFixed
	t.tooWide = t.tooWide || later.tooWide
	for name, count := range later.setAside {
		t.setAside[name] += count
	}
	t.open += later.open
	t.expired += later.expired
	t.forgotten += later.forgotten
	for low, counts := range later.intervals {
		t.intervals.count(low, counts)
	}
	t.stale.addLater(later.stale)
	t.revised.addLater(later.revised)
	t.skipped.addLater(later.skipped)
	t.unmatched.addLater(later.unmatched)
}

func (r *Result) finish(budget *historyBudget) {
	if r.points.played() {
		r.quantiles.dropIdle()
	}
	for _, part := range []*Part{r.points, r.quantiles} {
		if part.played() {
			part.finish(budget)
			r.Parts = append(r.Parts, part)
		}
	}
}
