package squint

import (
	"maps"
	"slices"
)

// Learner is the state of one stream. Get one from [New], or by calling
// [Learner.UnmarshalBinary] on a zero Learner. Update, Retire, Rename, Change
// and UnmarshalBinary need it to themselves; the other methods only read.
type Learner struct {
	panel   *panel
	columns []float64 // as the panel lays them out
	extras  *extras   // nil unless the settings need any

	rounds   int64
	variance sharedVariance // the variant's V
	scale    float64        // B: how much of the user's loss makes one unit of R
	excess   float64        // E: regret that was clipped for being above the scale
	slack    float64        // S: how far shrinking may have raised the potential
	retired  float64        // the prior mass of retired experts
}

// extras is the state that only some settings need, and that does not grow
// with the experts.
type extras struct {
	scout  scout
	guard  listingGuard
	debias debias
}

// carriedTo returns a copy for other features. What is new to them starts afresh.
func (e *extras) carriedTo(from, to features) *extras {
	if !to.has(adaptiveFlag | guardFlag | debiasFlag) {
		return nil
	}
	next, both := &extras{guard: listingGuard{guard: newGuard()}}, from&to
	if both.has(adaptiveFlag) {
		next.scout = e.scout
	}
	if both.has(guardFlag) {
		next.guard = e.guard
	}
	if both.has(debiasFlag) {
		next.debias = e.debias
	}
	return next
}

func newExtras(f features) *extras { return new(extras).carriedTo(0, f) }

// New returns a learner with no experts. They join with their first value.
func New(s Settings) (*Learner, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	s = s.inEffect()
	s.Prior = maps.Clone(s.Prior)
	l := &Learner{extras: newExtras(s.features()), scale: s.Range.Hi - s.Range.Lo}
	l.seat(panelOf(s, nil, nil))
	w := borrowWorkspace()
	defer w.release()
	l.weigh(w)
	return l, nil
}

// Clone returns an independent copy.
func (l *Learner) Clone() *Learner {
	clone := *l
	clone.columns, clone.extras = slices.Clone(l.columns), l.extras.carriedTo(l.panel.features, l.panel.features)
	return &clone
}

// Settings returns the settings, with the defaults spelled out. The exception is
// Guard, which is set only if it departs from its default. For a stream of losses
// the guard and the offset are off. The Prior map is read-only.
func (l *Learner) Settings() Settings { return l.panel.settings }

// Rounds returns how many rounds were played. Skipped ones do not count.
func (l *Learner) Rounds() int64 { return l.rounds }

// Experts returns the experts' names in the order in which they joined. The
// slice is read-only. When experts join or retire it is replaced, never edited.
func (l *Learner) Experts() []string { return l.panel.names }

// Weights returns the weights for the next round, in the order of
// [Learner.Experts]. They sum to 1, and are positive except for the experts in
// [Learner.SetAside]; if some turn out to be asleep, normalise over the others.
// The slice is read-only, and valid until the learner next changes.
func (l *Learner) Weights() []float64 { return l.experts(weightColumn) }

// movedTo returns a copy on another panel. Experts and columns that are new to
// it start at zero. w is left undefined, except for what the guard listed.
func (l *Learner) movedTo(p *panel, w *workspace) Learner {
	next, had := *l, l.panel.features
	next.extras = l.extras.carriedTo(had, p.features)
	next.seat(p)
	joined := false
	for to, name := range p.names {
		from := l.panel.position(name)
		if from < 0 {
			joined = true
			continue
		}
		for _, c := range p.stored {
			if had.uses(c) {
				next.column(c)[to] = l.column(c)[from]
			}
		}
	}
	if (had & p.features).has(adaptiveFlag) {
		*next.scoutRegret() = *l.scoutRegret()
		if joined { // the scout's mass grows, and new mass may bring no potential
			*next.scoutRegret() = min(*l.scoutRegret(), 0)
		}
	}
	next.variance.settle()
	next.weigh(w)
	return next
}

// weigh derives all weights from the stored state.
func (l *Learner) weigh(w *workspace) {
	w.fit(l.panel)
	if l.panel.features.has(adaptiveFlag) {
		l.weighScout()
	}
	if l.panel.features.has(debiasFlag) {
		l.extras.debias.selector.tally(trackerPrior).weigh()
	}
	l.weighTop(w)
	l.publish()
}

// publish derives the mixture's weights from the layers', and the published
// ones from those. Without a scout or a guard, they are all one column.
func (l *Learner) publish() {
	if l.panel.features.has(adaptiveFlag) {
		l.followScout()
	}
	if l.panel.features.has(guardFlag) {
		l.hideSetAside()
	}
}
