package table

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// Describe says how the table is read and which columns were taken as what, on
// several lines, without a line end after the last.
func (t *Table) Describe() string {
	r := t.first
	traits, notes := r.file.Describe()
	if r.numbers.HasComma() {
		traits = append(traits, "decimal comma")
	}
	if r.title != "" {
		traits = append(traits, r.title)
	}
	heading := r.name
	if t.Several() {
		heading = fmt.Sprintf("%d files as one table, such as %s", len(t.files), r.name)
	}
	lines := []string{heading + ": " + strings.Join(traits, ", ")}
	add := func(heading, text string) { lines = append(lines, fmt.Sprintf("  %-9s %s", heading, text)) }

	for _, role := range flaggedRoles {
		switch having := r.having(role); {
		case role == columns.Time && r.datesByHorizon():
			add("time", r.single[roleIssued].mention()+" plus the horizon in "+cmp.Or(r.options.HorizonUnit, "week")+"s")
		case len(having) == 0, role == roleValue:
		case role == columns.Time, role == columns.Round && r.datedRounds:
			add(string(role), mentions(having)+r.times.Describe())
		default:
			add(string(role), mentions(having))
		}
	}
	switch values := r.describeValues(); {
	case values == "":
	case t.shape.HasActual || t.shape.NeedsActual || r.live():
		add("forecasts", values)
	case t.shape.Long:
		add("values", values) // forecasts only if a model is called actual
	default:
		add("losses", values)
	}
	if ignored := where(r.columns, func(c *column) bool { return c.reason != "" && !c.hidden() }); len(ignored) > 0 {
		add("ignored", listed(ignored, func(c *column) string { return c.mention() + " (" + c.reason + ")" }))
	}
	for _, note := range slices.Concat(notes, r.doubts()) {
		add("note", note)
	}
	return strings.Join(lines, "\n")
}

func (r *reader) describeValues() string {
	list, names := r.list(), r.single[columns.Experts]
	switch {
	case names != nil:
		return "the list " + list.mention() + ", named by " + names.Label()
	case list != nil:
		return "the list " + list.mention()
	case r.intervals:
		isInterval := func(c *column) bool { _, quantile := columns.CutQuantile(c.Name); return quantile > 0 }
		points := mentions(where(r.experts(), func(c *column) bool { return !isInterval(c) }))
		return strings.TrimPrefix(points+"; as quantiles, ", "; ") + mentions(where(r.experts(), isInterval))
	}
	return mentions(append(r.experts(), r.having(roleValue)...))
}

func mentions(all []*column) string {
	return listed(where(all, func(c *column) bool { return !c.hidden() }), (*column).mention)
}

func listed(all []*column, text func(*column) string) string {
	const most = 100
	var texts []string
	for _, c := range all[:min(len(all), most)] {
		texts = append(texts, text(c))
	}
	if len(all) > most {
		texts = append(texts, fmt.Sprintf("and %d more", len(all)-most))
	}
	return strings.Join(texts, ", ")
}
