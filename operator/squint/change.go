package squint

import (
	"maps"
	"slices"
)

// Change gives the learner other settings. It keeps the experts and the count of
// rounds. With equal settings, or on an error, nothing changes.
//
// Discount, Guard, Debias, OpenRounds and RetireAfter change in place, and the
// regret stays under its bound. Another Algorithm, Loss, Range or kind of values
// starts the learning and the regret afresh. The experts' masses are then their
// present weights, scaled so that a newcomer's 1 is the average; the Prior
// setting stays as it is, for newcomers. Another Prior starts afresh from that.
func (l *Learner) Change(s Settings) error {
	if err := s.Validate(); err != nil {
		return err
	}
	old := l.panel.settings
	s = s.inEffect()
	s.Prior = maps.Clone(s.Prior)
	differs := func(name string) bool { return s.Get(name) != old.Get(name) }
	if s.Forecasts == old.Forecasts && !slices.ContainsFunc(SettingNames(), differs) {
		return nil
	}

	otherLoss := s.Forecasts != old.Forecasts || s.Forecasts && s.Loss != old.Loss
	if otherLoss && old.Debiased() {
		l.extras.debias = debias{negative: l.extras.debias.negative} // each loss has its own best offset
	}
	masses := l.panel.masses()
	switch {
	case differs("prior"):
		masses = s.masses(l.panel.names)
		l.restart(s)
	case otherLoss || s.Algorithm != old.Algorithm || s.Range != old.Range:
		masses = slices.Clone(l.experts(mixtureColumn))
		for i, weight := range masses {
			masses[i] = max(weight*float64(len(masses)), minMass)
		}
		l.restart(s)
	case l.panel.features.has(accountFlags) && !s.features().has(accountFlags):
		l.closeAccounts()
	}
	w := borrowWorkspace()
	defer w.release()
	*l = l.movedTo(panelOf(s, l.panel.names, masses), w)
	return nil
}

// restart forgets all regret, ready for new settings.
func (l *Learner) restart(s Settings) {
	for _, c := range l.panel.stored {
		if c != idleColumn {
			clear(l.column(c))
		}
	}
	if l.extras != nil {
		l.extras.scout = scout{}
	}
	*l = Learner{panel: l.panel, columns: l.columns, extras: l.extras, rounds: l.rounds, scale: s.Range.Hi - s.Range.Lo}
}

// closeAccounts moves each account into its regret, and the largest into the
// excess. That is discounted alike, so the bound goes on covering them all.
func (l *Learner) closeAccounts() {
	regrets, largest := l.column(regretColumn), 0.0
	for i, account := range l.experts(accountColumn) {
		regrets[i] += account
		largest = max(largest, account)
	}
	l.excess += largest
}
