package view

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/render"
)

// Fleet sums up the scorecards of many streams, in which each stream counts equally
// whatever its size. The zero value is empty.
type Fleet struct {
	streams   int
	parts     [2]fleetPart // the point forecasts, and the quantiles
	models    map[string]*fleetModel
	intervals map[float64]*mean // coverage, by level
}

// fleetPart compares the blends of one kind with their rivals.
type fleetPart struct {
	average, median contest
	models          map[string]*contest
}

type fleetModel struct {
	name           string
	weight         float64 // summed over the streams
	streams, quiet int
	shadowIn       int // streams
	heard          time.Time
}

// quietRounds is how many rounds may close after a model was last heard before it counts
// as quiet. One always has, between two nights.
const quietRounds = 3

type mean struct{ sum, count float64 }

// A contest is the blend against one rival, stream by stream.
type contest struct {
	logRatios    mean
	streams, won int
}

// add takes both losses of a stream. Squared ones are compared as RMSEs.
func (c *contest) add(blend, rival float64, squared bool) {
	const tie = 0.0005
	if squared {
		blend, rival = math.Sqrt(blend), math.Sqrt(rival)
	}
	c.streams++
	if blend < rival*(1-tie) {
		c.won++
	}
	if blend > 0 && rival > 0 {
		c.logRatios.sum += math.Log(blend) - math.Log(rival)
		c.logRatios.count++
	}
}

// ratio is the geometric mean of the blend's loss over the rival's, or NaN.
func (c *contest) ratio() float64 {
	if c == nil {
		return math.NaN()
	}
	return math.Exp(c.logRatios.sum / c.logRatios.count)
}

// Add counts a stream.
func (f *Fleet) Add(s *Score) {
	if f.streams++; f.models == nil {
		f.models, f.intervals = map[string]*fleetModel{}, map[float64]*mean{}
		f.parts[0].models, f.parts[1].models = map[string]*contest{}, map[string]*contest{}
	}
	for _, state := range s.Models {
		if f.models[state.Name] == nil {
			f.models[state.Name] = &fleetModel{name: state.Name}
		}
		f.models[state.Name].add(state)
	}
	var points, quantiles []bandScore
	for _, band := range s.Bands {
		if band.Quantiles {
			quantiles = append(quantiles, band)
		} else {
			points = append(points, band)
		}
		for _, interval := range band.Intervals {
			if f.intervals[interval.Level] == nil {
				f.intervals[interval.Level] = new(mean)
			}
			f.intervals[interval.Level].sum += float64(interval.Coverage * interval.Rounds)
			f.intervals[interval.Level].count += float64(interval.Rounds)
		}
	}
	f.parts[0].add(points, s.Loss == "squared")
	f.parts[1].add(quantiles, false)
}

func (m *fleetModel) add(state modelState) {
	m.streams++
	m.weight += state.Weight
	if state.Silent >= quietRounds {
		m.quiet++
	}
	if state.Shadow {
		m.shadowIn++
	}
	if state.Heard.After(m.heard) {
		m.heard = state.Heard
	}
}

// add pools a stream's bands by their rounds.
func (p *fleetPart) add(bands []bandScore, squared bool) {
	type sums struct{ blend, rival float64 }
	var average, median sums
	models, scored := map[string]sums{}, false
	for _, band := range bands {
		if !(band.Rounds > 0) { // It has only intervals from errors, which have no rival.
			continue
		}
		scored = true
		average = sums{average.blend + float64(band.Rounds*band.Blend), average.rival + float64(band.Rounds*band.Average)}
		median = sums{average.blend, median.rival + float64(band.Rounds*band.Median)}
		for name, m := range band.Models {
			models[name] = sums{models[name].blend + float64(m.Rounds*m.Blend), models[name].rival + float64(m.Rounds*m.Loss)}
		}
	}
	if !scored {
		return
	}
	p.average.add(average.blend, average.rival, squared)
	p.median.add(median.blend, median.rival, squared)
	for name, model := range models {
		if p.models[name] == nil {
			p.models[name] = new(contest)
		}
		p.models[name].add(model.blend, model.rival, squared)
	}
}

// best returns the model that the blend beats by least, among those in at least half of
// the streams, or "". One that is in few could be best by luck.
func (p *fleetPart) best() (best string) {
	for _, name := range slices.Sorted(maps.Keys(p.models)) {
		c := p.models[name]
		if 2*c.streams >= p.average.streams && c.logRatios.count > 0 && (best == "" || c.ratio() > p.models[best].ratio()) {
			best = name
		}
	}
	return best
}

// Streams counts those that were added.
func (f *Fleet) Streams() int { return f.streams }

// Write prints the summary, which fits one screen.
func (f *Fleet) Write(w io.Writer) error {
	var text bytes.Buffer // which takes every write
	fmt.Fprintf(&text, "%s, each over its last 100 rounds or so. Ratios are geometric means over the streams.\n\n", render.Count(f.streams, "rolling stream"))
	f.writeRivals(&text)
	f.writeCoverage(&text)
	f.writeModels(&text)
	_, err := text.WriteTo(w)
	return err
}

func ratioText(ratio float64) string {
	if math.IsNaN(ratio) {
		return "-"
	}
	return fmt.Sprintf("%.3f", ratio)
}

func (f *Fleet) writeRivals(text *bytes.Buffer) {
	var rows [][]string
	var verdicts []string
	for i, kind := range []string{"point forecasts", "quantiles"} {
		part := &f.parts[i]
		if part.average.streams == 0 {
			continue
		}
		row := func(rival string, c *contest) {
			rows = append(rows, []string{kind, rival, ratioText(c.ratio()), fmt.Sprintf("%d of %d", c.won, c.streams)})
			if c.ratio() > 1.0005 {
				verdicts = append(verdicts, fmt.Sprintf("On %s, %s would have done better than the blend.\n", kind, rival))
			}
		}
		row("the plain average", &part.average)
		row("the median", &part.median)
		if best := part.best(); best != "" {
			row(render.Clip(best, 32)+" alone", part.models[best])
		}
	}
	if rows == nil {
		text.WriteString("No round has had its actual yet.\n")
		return
	}
	_ = render.WriteTable(text, []render.Column{{Title: "OF"}, {Title: "RIVAL"}, {Title: "BLEND'S ERROR OVER ITS", Right: true}, {Title: "STREAMS WON", Right: true}}, rows)
	if verdicts == nil {
		verdicts = []string{"No rival has done better than the blend.\n"}
	}
	text.WriteString("\n" + strings.Join(verdicts, ""))
}

func (f *Fleet) writeCoverage(text *bytes.Buffer) {
	// Of many intervals, these are the ones that people ask about.
	const few = 4
	usual := []float64{0.5, 0.8, 0.9, 0.95}
	var items []string
	for _, level := range slices.Sorted(maps.Keys(f.intervals)) {
		if len(items) < few && (len(f.intervals) <= few || slices.Contains(usual, level)) {
			held := f.intervals[level]
			items = append(items, fmt.Sprintf("the %.6g%% intervals held %s", 100*level, render.Percent(held.sum/held.count)))
		}
	}
	if items != nil {
		fmt.Fprintf(text, "Of the actuals, %s.\n", strings.Join(items, ", "))
	}
}

func (f *Fleet) writeModels(text *bytes.Buffer) {
	const listed = 16
	// Shadows and quiet models come first, so that they are listed whatever their weight.
	routine := func(m *fleetModel) int { return 1 - min(1, m.shadowIn+m.quiet) }
	byWeight := func(a, b *fleetModel) int {
		return cmp.Or(cmp.Compare(b.weight, a.weight), cmp.Compare(a.name, b.name))
	}
	models := slices.SortedFunc(maps.Values(f.models), func(a, b *fleetModel) int { return cmp.Or(cmp.Compare(routine(a), routine(b)), byWeight(a, b)) })
	models = models[:min(len(models), listed)]
	slices.SortFunc(models, byWeight)

	var rows [][]string
	for _, m := range models {
		var notes []string
		if m.shadowIn > 0 {
			notes = append(notes, "a shadow in "+render.Count(m.shadowIn, "stream"))
		}
		if m.quiet > 0 {
			notes = append(notes, "quiet in "+render.Count(m.quiet, "stream"))
		}
		rows = append(rows, []string{
			render.Clip(m.name, 32), fmt.Sprint(m.streams), render.Percent(m.weight / float64(f.streams)),
			ratioText(1 / f.parts[0].models[m.name].ratio()), ratioText(1 / f.parts[1].models[m.name].ratio()),
			toTheSecond(m.heard), strings.Join(notes, "; "),
		})
	}
	text.WriteString("\n")
	_ = render.WriteTable(text, []render.Column{
		{Title: "MODEL"}, {Title: "STREAMS", Right: true}, {Title: "WEIGHT", Right: true},
		{Title: "ERROR OVER BLEND'S", Right: true}, {Title: "ON QUANTILES", Right: true}, {Title: "LAST HEARD"}, {Title: "NOTE"},
	}, rows)
	if rest := len(f.models) - len(models); rest > 0 {
		fmt.Fprintf(text, "(%d more in --format jsonl)\n", rest)
	}
}
