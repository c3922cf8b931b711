package squint

import (
	"cmp"
	"math"
	"slices"
	"unsafe"
)

// arrange puts the round's values into w in join order, so that sums do not
// depend on the round's own order, and notes the names that are not on the panel.
func (w *workspace) arrange(p *panel, round *Round) error {
	w.fit(p)
	w.strangers = w.strangers[:0]
	inOrder := commonPrefix(p.names, round.Experts)
	copy(w.values, round.Values[:inOrder])
	for i := inOrder; i < len(w.values); i++ {
		w.values[i] = math.NaN()
	}
	if inOrder == len(round.Experts) {
		return nil
	}

	clear(w.seen)
	w.hinting = true
	for i := inOrder; i < len(round.Experts); i++ {
		switch at := w.position(p, i, round.Experts[i]); {
		case at < 0:
			w.strangers = append(w.strangers, i)
		case at < inOrder || w.seen[at]:
			return &RoundError{Kind: DuplicateExpert, Expert: round.Experts[i], Value: round.Values[i]}
		default:
			w.seen[at], w.values[at] = true, round.Values[i]
		}
	}

	slices.SortFunc(w.strangers, func(i, j int) int { return cmp.Compare(round.Experts[i], round.Experts[j]) })
	for k := 1; k < len(w.strangers); k++ {
		if i := w.strangers[k]; round.Experts[i] == round.Experts[w.strangers[k-1]] {
			return &RoundError{Kind: DuplicateExpert, Expert: round.Experts[i], Value: round.Values[i]}
		}
	}
	slices.Sort(w.strangers)
	return nil
}

// position finds the round's i-th name on the panel. Rounds tend to keep to one
// order, even if it is not the panel's, so it looks where the last round's was,
// until that first fails.
func (w *workspace) position(p *panel, i int, name string) int {
	if i >= len(w.hints) {
		return p.position(name)
	}
	if at := w.hints[i]; w.hinting && uint(at) < uint(len(p.names)) {
		if w.hinting = sameName(p.names[at], name); w.hinting {
			return int(at)
		}
	}
	w.hints[i] = int32(p.position(name))
	return int(w.hints[i])
}

// joining returns the strangers that have a value.
func (w *workspace) joining(round *Round) []string {
	var names []string
	for _, i := range w.strangers {
		if !math.IsNaN(round.Values[i]) {
			names = append(names, round.Experts[i])
		}
	}
	return names
}

// commonPrefix returns how many names a and b have in common at their start.
func commonPrefix(a, b []string) int {
	n := min(len(a), len(b))
	a, b = a[:n], b[:n]
	if headers(a) == headers(b) { // the very same strings
		return n
	}
	for i, name := range a {
		if !sameName(name, b[i]) {
			return i
		}
	}
	return n
}

// headers returns the names' addresses and lengths, for comparing all at once.
func headers(names []string) string {
	return unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(names))), len(names)*int(unsafe.Sizeof("")))
}

// sameName is ==, without its call when a caller passes the very same strings.
func sameName(a, b string) bool {
	return len(a) == len(b) && (unsafe.StringData(a) == unsafe.StringData(b) || a == b)
}
