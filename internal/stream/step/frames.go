package step

import (
	"slices"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// frameWatch finds the first expert whose name a rolling stream would read otherwise.
type frameWatch struct {
	found bool
	last  []string // Most messages have the names of the one before.
}

func (w *frameWatch) check(experts []string) string {
	if w.found || slices.Equal(experts, w.last) {
		return ""
	}
	const mostKept = 100 // so that a Step holds on to little
	if len(experts) <= mostKept {
		w.last = experts
	}
	for _, name := range experts[:min(len(experts), mostKept)] {
		if _, quantile := columns.CutQuantile(name); quantile > 0 || columns.Is(name, "y", "ds", "cutoff") || columns.Is(name, columns.ValueNames...) {
			w.found = true
			return name
		}
	}
	return ""
}
