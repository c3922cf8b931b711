package squint

import (
	"math"
	"slices"
)

// Retire drops experts, and ignores names that it does not know. An expert that
// has a value again later joins as a new one.
func (l *Learner) Retire(names ...string) {
	var leaving []int
	for _, name := range names {
		if i := l.panel.position(name); i >= 0 {
			leaving = append(leaving, i)
		}
	}
	slices.Sort(leaving)
	w := borrowWorkspace()
	defer w.release()
	l.retire(leaving, w)
}

// retire drops the experts in these places, which are sorted.
func (l *Learner) retire(leaving []int, w *workspace) {
	if leaving == nil {
		return
	}
	var staying []string
	for i, name := range l.panel.names {
		if _, leaves := slices.BinarySearch(leaving, i); leaves {
			l.retired += l.panel.prior[i]
		} else {
			staying = append(staying, name)
		}
	}
	p := l.panel.with(staying)
	if p.features.has(guardFlag) {
		l.extras.guard.keep(l.panel, p)
	}
	*l = l.movedTo(p, w)
}

// retireSleepers counts the round in w against those who had no value in it.
func (l *Learner) retireSleepers(w *workspace) {
	var leaving []int
	idle, limit := l.experts(idleColumn), float64(l.panel.settings.RetireAfter)
	for i, x := range w.values[:len(idle)] {
		if !math.IsNaN(x) {
			idle[i] = 0
		} else if idle[i]++; idle[i] >= limit {
			leaving = append(leaving, i)
		}
	}
	l.retire(leaving, w)
}

// Rename gives an expert another name, and keeps its place, its mass and all that
// was learned about it. An expert that already has that name is retired. If no
// expert is called from, nothing changes, so that it is safe to repeat.
func (l *Learner) Rename(from, to string) {
	if from == to || l.panel.position(from) < 0 {
		return
	}
	l.Retire(to)
	l.panel = l.panel.renamed(from, to)
	if l.panel.features.has(guardFlag) {
		l.extras.guard.rename(from, to)
	}
}
