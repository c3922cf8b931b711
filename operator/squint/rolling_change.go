package squint

import "slices"

// movedTo returns a copy on another panel. Experts that are new to it start at zero.
func (l *RollingLearner) movedTo(p *panel) RollingLearner {
	next := *l
	next.panel = p
	next.scored = make([]byte, len(p.names))
	next.calibration.errors = slices.Clone(l.calibration.errors)

	from := slices.Repeat([]int{-1}, widthFor(len(p.names)))
	from[0] = 0
	for to, name := range p.names {
		if at := l.panel.position(name); at >= 0 {
			from[1+to], next.scored[to] = 1+at, l.scored[at]
		}
	}
	w := borrowWorkspace()
	defer w.release()
	for which := range next.sides {
		next.sides[which] = l.sides[which].movedTo(from)
		next.sides[which].weigh(w)
	}
	return next
}

// Retire is as [Learner.Retire]. Take the experts off the open rounds' sheets too,
// or they will join again as those close.
func (l *RollingLearner) Retire(names ...string) {
	leaving := make([]bool, len(l.panel.names))
	for _, name := range names {
		if at := l.panel.position(name); at >= 0 {
			leaving[at] = true
		}
	}
	var staying []string
	for at, name := range l.panel.names {
		if !leaving[at] {
			staying = append(staying, name)
			continue
		}
		for which := range l.sides {
			if top := &l.sides[which].top; top.prior != nil {
				top.retired += top.prior[1+at]
			}
		}
	}
	if len(staying) < len(l.panel.names) {
		*l = l.movedTo(l.panel.with(staying))
	}
}

// Rename is as [Learner.Rename].
func (l *RollingLearner) Rename(from, to string) {
	if from == to || l.panel.position(from) < 0 {
		return
	}
	l.Retire(to)
	l.panel = l.panel.renamed(from, to)
}

// Change gives the learner other settings, whose algorithm must stay [Rolling]. On
// an error nothing changes.
//
// Another Prior starts all learning afresh from that. Under another Loss, the point
// forecasts' members keep what they have learned, and the regret and the offset
// start afresh. All else changes in place. The learner knows nothing of
// [Settings.Shadow]: keep those experts off its sheets, and retire them.
func (l *RollingLearner) Change(s Settings) error {
	s, err := rollingSettings(s)
	if err != nil {
		return err
	}
	old, masses := l.panel.settings, l.panel.masses()
	if s.Loss != old.Loss || !s.Debias {
		l.debias = debias{}
	}
	if s.Get("prior") != old.Get("prior") {
		masses = s.masses(l.panel.names)
		l.sides = [sideCount]side{}
	} else if s.Loss != old.Loss {
		l.sides[pointSide].forgetScale()
	}
	*l = l.movedTo(panelOf(s, l.panel.names, masses))
	return nil
}

// forgetScale readies a side for a loss in other units.
func (s *side) forgetScale() {
	for i := range s.members {
		s.members[i].scale = 0
	}
	s.selector.scale = 0
	t := &s.top
	clear(t.scaled)
	clear(t.regrets)
	clear(t.accounts)
	t.variance = sharedVariance{}
	t.scale, t.excess, t.slack, t.retired = 0, 0, 0, 0
}
