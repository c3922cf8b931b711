package squint

import (
	"maps"
	"math"
	"slices"
)

// Learner is the state of one stream. Get one from [New], or by calling
// [Learner.UnmarshalBinary] on a zero Learner. Update, Retire and
// UnmarshalBinary need it to themselves; the other methods only read.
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
	guard  guard
	debias debias
}

func newExtras(f features) *extras {
	if !f.has(adaptiveFlag | guardFlag | debiasFlag) {
		return nil
	}
	return &extras{guard: guard{last: math.NaN()}}
}

func (e *extras) clone() *extras {
	if e == nil {
		return nil
	}
	clone := *e
	return &clone
}

// New returns a learner with no experts. They join with their first value.
func New(s Settings) (*Learner, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	s = s.inEffect()
	s.Prior = maps.Clone(s.Prior)
	l := &Learner{panel: panelOf(s, nil), extras: newExtras(s.features()), scale: s.Range.Hi - s.Range.Lo}
	w := borrowWorkspace()
	defer w.release()
	*l = l.withExperts(nil, w)
	return l, nil
}

// Clone returns an independent copy.
func (l *Learner) Clone() *Learner {
	clone := *l
	clone.columns, clone.extras = slices.Clone(l.columns), l.extras.clone()
	return &clone
}

// Settings returns the settings, with the defaults spelled out, and the guard
// and the offset off for a stream of losses. Their Prior map is read-only.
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

// Retire drops experts, and ignores names that it does not know. An expert that
// has a value again later joins as a new one.
func (l *Learner) Retire(names ...string) {
	var leaving []int
	for _, name := range names {
		if i := l.panel.position(name); i >= 0 {
			leaving = append(leaving, i)
		}
	}
	if leaving == nil {
		return
	}
	if l.panel.features.has(guardFlag) {
		l.extras.guard.forget(names)
	}
	slices.Sort(leaving)
	var staying []string
	for i, name := range l.panel.names {
		if _, leaves := slices.BinarySearch(leaving, i); leaves {
			l.retired += l.panel.prior[i]
		} else {
			staying = append(staying, name)
		}
	}
	w := borrowWorkspace()
	defer w.release()
	*l = l.withExperts(staying, w)
}

// withExperts returns a copy with exactly these experts. New ones start at zero.
func (l *Learner) withExperts(names []string, w *workspace) Learner {
	next := *l
	next.extras = l.extras.clone()
	next.seat(panelOf(l.panel.settings, names))
	joined := false
	for to, name := range names {
		from := l.panel.position(name)
		if from < 0 {
			joined = true
			continue
		}
		for _, c := range l.panel.stored {
			next.column(c)[to] = l.column(c)[from]
		}
	}
	if l.panel.features.has(adaptiveFlag) {
		if l.rounds > 0 {
			*next.scoutRegret() = *l.scoutRegret()
		}
		if joined { // the scout's mass grows, and new mass may bring no potential
			*next.scoutRegret() = min(*next.scoutRegret(), 0)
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
