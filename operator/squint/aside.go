package squint

import "slices"

// maxStrangerBytes limits the names that are kept of experts that were set
// aside before they could join, since no limit on experts counts them.
const maxStrangerBytes = 1 << 10

// A listingGuard also remembers whom it set aside, so that a [Learner] can
// publish their weights as 0.
type listingGuard struct {
	guard
	aside []string // in the last round, sorted; replaced, never edited
}

// SetAside returns the experts whose forecasts the guard left out of the last
// round that was played, sorted. Such a forecast does not make its expert join,
// and of those that have not joined, only 1 KiB of names is kept. The slice is
// read-only.
func (l *Learner) SetAside() []string {
	if l.extras == nil {
		return nil
	}
	return l.extras.guard.aside
}

// note remembers who was set aside in a round that is played.
func (g *listingGuard) note(w *workspace, p *panel, round *Round) {
	if len(w.wild) == 0 {
		g.aside = nil
		return
	}

	w.names = w.names[:0]
	for _, i := range w.wild {
		w.names = append(w.names, round.Experts[i])
	}
	slices.Sort(w.names)
	aside, room := w.names[:0], maxStrangerBytes
	for _, name := range w.names {
		if at := p.position(name); at >= 0 {
			aside = append(aside, p.names[at])
		} else if room -= strangerBytes(name); room >= 0 {
			aside = append(aside, name)
		}
	}
	if !slices.Equal(aside, g.aside) {
		g.aside = slices.Clone(aside)
	}
	clear(w.names)
}

// strangerBytes is what a name that fits takes in the stored list, at most.
func strangerBytes(name string) int { return 3 + len(name) }

// keep leaves on the list only those who are on a new panel, or were not on the old.
func (g *listingGuard) keep(old, next *panel) {
	if len(g.aside) > 0 {
		g.aside = slices.DeleteFunc(slices.Clone(g.aside), func(name string) bool { return old.position(name) >= 0 && next.position(name) < 0 })
	}
}

// rename puts to on the list exactly if from was on it.
func (g *listingGuard) rename(from, to string) {
	listed := slices.Contains(g.aside, from)
	g.aside = slices.DeleteFunc(slices.Clone(g.aside), func(name string) bool { return name == from || name == to })
	if listed {
		g.aside = append(g.aside, to)
		slices.Sort(g.aside)
	}
}

// hideSetAside publishes the mixture's weights without the experts that were set
// aside, for consumers that blend on their own. If all the others have retired
// since, nobody is set aside any longer.
func (l *Learner) hideSetAside() {
	weights, g := l.experts(weightColumn), &l.extras.guard
	copy(weights, l.experts(mixtureColumn))
	hidden := 0
	for _, name := range g.aside {
		if at := l.panel.position(name); at >= 0 {
			weights[at] = 0
			hidden++
		}
	}
	switch hidden {
	case 0:
	case len(weights):
		g.aside = nil
		copy(weights, l.experts(mixtureColumn))
	default:
		total := 0.0
		for _, weight := range weights {
			total += weight
		}
		multiply(weights, 1/total)
	}
}
