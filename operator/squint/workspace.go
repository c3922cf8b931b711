package squint

import "sync"

// A workspace is the memory that one call needs. Workspaces are pooled, since a
// process may hold a million learners and use a few at a time. No result may
// depend on what an earlier call left in one.
type workspace struct {
	values    []float64 // the round's values in join order; NaN if asleep or padding
	squares   []float64 // r²
	terms     []float64 // the kernel's expansion of each expert's weight
	seen      []bool    // experts that the round has named
	hints     []int32   // where on its panel each name of an earlier round was
	hinting   bool      // the hints have been right so far in this round
	strangers []int     // places in the round of names that are not on the panel
	votes     []float64 // the guard's
	tame      []float64 // the round's values, with NaN for those set aside
	wild      []int     // the places of those in the round
	names     []string  // their names, while they are compared with the last round's
	ones      []float64 // never written to
	lineup    lineup    // a RollingLearner's
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func borrowWorkspace() *workspace { return workspaces.Get().(*workspace) }

func (w *workspace) release() { workspaces.Put(w) }

// onesOf returns a read-only column of ones.
func (w *workspace) onesOf(width int) []float64 {
	for len(w.ones) < width {
		w.ones = append(w.ones, 1)
	}
	return w.ones[:width]
}

// fit sizes the workspace for a panel. The contents are undefined afterwards.
func (w *workspace) fit(p *panel) { w.fitWidth(p.width) }

func (w *workspace) fitWidth(width int) {
	if width == len(w.values) {
		return
	}
	if width > cap(w.values) {
		w.values, w.squares = make([]float64, width), make([]float64, width)
		w.terms, w.seen = make([]float64, expansionTerms*width), make([]bool, width)
		w.hints = make([]int32, width)
	}
	w.values, w.squares = w.values[:width], w.squares[:width]
	w.terms, w.seen = w.terms[:expansionTerms*width], w.seen[:width]
}
