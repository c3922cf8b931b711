package replay

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
)

// This file words the findings once, for the summary and the report alike.

// Experts returns the names of all that played.
func (r *Result) Experts() (names []string) {
	seen := map[string]bool{}
	for _, p := range r.Parts {
		for _, e := range p.Overall.Experts {
			if !seen[e.Name] {
				seen[e.Name], names = true, append(names, e.Name)
			}
		}
	}
	return names
}

// Extent says how much was played: "728 rounds of forecasts, 1 stream, 8 experts".
func (r *Result) Extent() string {
	kind := "losses"
	if r.Settings.Forecasts {
		kind = "forecasts"
	}
	text := fmt.Sprintf("%s of %s, %s, %s", render.Count(r.Rounds, "round"), kind,
		render.Count(r.streams, "stream"), render.Count(len(r.Experts()), "model"))
	var horizons, levels int
	for _, p := range r.Parts {
		horizons, levels = max(horizons, len(p.horizons)), max(levels, len(p.levels))
	}
	if horizons > 0 {
		text += ", " + render.Count(horizons, "horizon")
	}
	if levels > 0 {
		text += ", " + render.Count(levels, "quantile")
	}
	return text
}

// Flags gives the settings that took effect, as the flags that choose them.
func (r *Result) Flags() string {
	if len(r.Parts) == 1 && r.Parts[0].Quantiles {
		return flags(r.Settings, true, "loss")
	}
	return flags(r.Settings, true)
}

// Assumption says what was assumed about the delay, or is "" if it was given.
func (r *Result) Assumption() string {
	if r.delayed || !r.Settings.Forecasts {
		return ""
	}
	return "This assumes that each actual was known before the next forecast. If not, give --delay, --horizon or --issued."
}

// Notes says how to read the figures.
func (r *Result) Notes() []string {
	notes := []string{"Whatever is called best was chosen in hindsight. The blend is scored on what it issued at the time."}
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	some := func(test func(*Group) bool) bool {
		return slices.ContainsFunc(r.Parts, func(p *Part) bool { return slices.ContainsFunc(p.Streams, test) })
	}
	slept := slices.ContainsFunc(r.Parts, func(p *Part) bool {
		return slices.ContainsFunc(p.Overall.Experts, func(e Expert) bool { return e.Awake+r.setAside[e.Name] < p.Overall.Rounds })
	})
	outweighed := func(g *Group) bool {
		return g.Rounds > 0 && g.Experts[render.Heaviest(g.Weights())[0]].Name != g.Best().Name
	}
	note(r.hasFixed && !r.Parts[0].Quantiles && r.Parts[0].brief,
		"With so few rounds for its models, the best fixed blend largely fits noise.")
	note(r.Settings.Forecasts && some(outweighed), "Weights seek the best blend, so a poor model that offsets the others' errors can outweigh a good one.")
	note(slept, "Some models slept. The plain average stands in for them then, so all figures cover the same rounds.")
	note(len(r.setAside) > 0, r.setAsideNote())
	note(r.rolling(), "The rivals have the same standing forecasts as the blend. Weights are means over the horizons, and what they leave of 100% is the share of the models' median.")
	note(r.rolling() && len(r.Settings.Shadow) > 0, "Shadows are in no figure here. --format scorecard has their losses.")
	note(len(r.intervals) > 0, r.intervalsNote())
	note(!r.rolling() && some(func(g *Group) bool { return g.Lanes() > 1 }), "Each horizon and quantile has its own learner. Weights, regret and bound are means over them.")
	note(r.delayed || r.Settings.Debiased(), "What a delay or an offset adds to the bound is measured, not guaranteed.")
	note(r.Settings.Get("discount") != "1", "Regret and its bound are discounted. The other figures weigh all rounds equally.")
	note(r.tooWide, "There are too many models to find the best fixed blend; choose fewer with --experts.")
	for _, t := range r.trials {
		note(t.refused, t.label+" is not compared: it would refuse some rows.")
	}
	return notes
}

func (r *Result) intervalsNote() string {
	var sentences []string
	for _, low := range slices.Sorted(maps.Keys(r.intervals)) {
		counts := r.intervals[low]
		held := render.Percent(float64(counts.held) / float64(counts.issued))
		sentences = append(sentences, fmt.Sprintf("The %.6g%% intervals from past errors held %s of %s.", 100*(1-2*low), held, render.Count(counts.issued, "actual")))
	}
	return strings.Join(sentences, " ")
}

func (r *Result) setAsideNote() string {
	var all int64
	var worst string
	for _, name := range slices.Sorted(maps.Keys(r.setAside)) {
		if all += r.setAside[name]; r.setAside[name] > r.setAside[worst] {
			worst = name
		}
	}
	share := "all"
	if r.setAside[worst] < all {
		share = render.Percent(float64(r.setAside[worst]) / float64(all))
	}
	return fmt.Sprintf("The guard set aside %s (%s from %s). The average, the median and the models are scored without them too.",
		render.Count(all, "forecast"), share, render.Clip(worst, nameWidth))
}

// Warnings tells of rows and rounds that were not played, and priors that
// were not used. Their places in the table may name folders.
func (r *Result) Warnings(places bool) (warnings []string) {
	skipped := func(p passed, noun, why, remedy string) {
		if places {
			why += "; the first is " + p.first
		}
		if p.rows > 0 {
			warnings = append(warnings, fmt.Sprintf("Skipped %s %s.%s", render.Count(p.rows, noun), why, remedy))
		}
	}
	lack := "with no model's loss"
	if r.Settings.Forecasts {
		lack = "with no actual or no forecast"
	}
	if r.live() {
		skipped(r.stale, "stale row", "whose round was closed or forgotten, as the operator would",
			" If they are not repeats, name the stream column with --stream, or raise --open-rounds.")
	} else {
		skipped(r.stale, "stale row", "whose round is not above the stream's last, as the operator would",
			" If they are not repeats, sort the file by round, or name its stream column with --stream.")
	}
	skipped(r.revised, "row", "with another actual for a closed round", " A round's first actual stands.")
	skipped(r.skipped, "row", lack, "")
	skipped(r.unmatched, "actual", "for a round with no forecasts", "")
	if r.expired > 0 {
		warnings = append(warnings, fmt.Sprintf("%s expired unscored, with no actual within %s. If it comes later, raise --open-rounds.",
			render.Count(r.expired, "round"), render.Count(r.Settings.OpenRounds, "round")))
	}
	if r.forgotten > 0 {
		warnings = append(warnings, render.Count(r.forgotten, "round")+" had no actual, and went unscored.")
	}
	if r.open > 0 {
		warnings = append(warnings, render.Count(r.open, "round")+" stayed open and unscored, with no actual by the end.")
	}
	played := r.Experts()
	for _, name := range slices.Sorted(maps.Keys(r.Settings.Prior)) {
		if !slices.Contains(played, name) {
			warnings = append(warnings, fmt.Sprintf("--prior names %.64q, but no such model played.", name))
		}
	}
	return warnings
}

// Counted names what a part's Rounds count.
func (p *Part) Counted() string {
	if slices.ContainsFunc(p.Streams, func(g *Group) bool { return g.Lanes() > 1 }) {
		return "Forecasts"
	}
	return "Rounds"
}

// Title names a part among the Parts, and is "" if it is alone.
func (p *Part) Title() string {
	switch {
	case len(p.result.Parts) == 1:
		return ""
	case p.Quantiles:
		return "Quantiles"
	}
	return "Point forecasts"
}
