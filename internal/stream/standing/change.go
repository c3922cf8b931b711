package standing

import (
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// New returns a book with no forecasts. It may take over from a stream of another
// kind, whose learners are given, and whose closed rounds it then remembers.
func New(settings squint.Settings, closed []ClosedRound, before ...*squint.Learner) (*Book, error) {
	learner, err := squint.NewRollingLearner(settings, before...)
	if err != nil {
		return nil, err
	}
	learner.Retire(settings.Shadow...)
	b := &Book{Learner: learner, Closed: closed}
	for _, name := range slices.Sorted(slices.Values(learner.Experts())) {
		b.Models = append(b.Models, Model{Name: name})
	}
	return b, nil
}

// Retire drops models with all that was learned about them. Their forecasts leave the
// open rounds too, or they would join again as those closed.
func (d *Draft) Retire(names []string) {
	leaving := map[string]bool{}
	for _, name := range names {
		if _, known := d.findModel(name); known {
			leaving[name] = true
		}
	}
	if len(leaving) == 0 {
		return
	}
	leaves := func(name string) bool { return leaving[name] }
	d.ownLearning()
	d.Learner.Retire(names...)
	d.Card.Retire(leaves)
	d.Models = slices.DeleteFunc(d.Models, func(m Model) bool { return leaves(m.Name) })
	for i := range d.Open {
		round := &d.Open[i]
		round.shadows = slices.DeleteFunc(slices.Clone(round.shadows), func(s shadowForecast) bool { return leaves(s.model) })
		d.dropColumns(round, leaves)
	}
	d.stopAwaiting(leaves)
	d.Open = slices.DeleteFunc(d.Open, func(r Round) bool { return !r.Blended() && len(r.shadows) == 0 })
}

// dropColumns takes models off a round's sheets, and has its blends issued again.
func (d *Draft) dropColumns(round *Round, leaves func(name string) bool) {
	d.Work += len(round.Models)
	if !slices.ContainsFunc(round.Models, leaves) {
		return
	}
	d.Work += round.own()
	d.Work += round.setModels(slices.DeleteFunc(slices.Clone(round.Models), leaves), sameName)
	d.Work += round.followLead()
	d.markDue(round)
}

// stopAwaiting forgets that some models were usually on time. A round that was waiting
// for one of them is answered again, since it may be complete now.
func (d *Draft) stopAwaiting(leaves func(name string) bool) {
	d.recent = slices.Clone(d.recent)
	for i, leads := range d.recent {
		d.recent[i] = slices.DeleteFunc(slices.Clone(leads), func(l modelLead) bool { return leaves(l.model) })
	}
	for i := range d.Open {
		if round := &d.Open[i]; slices.ContainsFunc(round.Waiting, leaves) {
			round.Waiting = slices.DeleteFunc(slices.Clone(round.Waiting), leaves)
			d.Work += round.own()
			d.markDue(round)
		}
	}
}

// Rename gives a model's standing, scores and forecasts to a new name. Where the new
// name has forecast a round too, its forecast stays. Whether the model is a shadow
// goes by its new name.
func (d *Draft) Rename(old, name string) {
	seat, known := d.findModel(old)
	if !known || old == name {
		return
	}
	model := d.Models[seat]
	if _, known := d.findModel(name); !known {
		d.hear(name)
		model.Name = name
		d.Models[d.seat(name)] = model
	}
	d.ownLearning()
	d.Learner.Rename(old, name)
	d.Card.Rename(old, name)
	for i := range d.Open {
		d.renameIn(&d.Open[i], old, name)
	}
	d.recent = slices.Clone(d.recent)
	for i, leads := range d.recent {
		hasOld := func(l modelLead) bool { return l.model == old }
		hasNew := func(l modelLead) bool { return l.model == name }
		if at := slices.IndexFunc(leads, hasOld); at >= 0 && !slices.ContainsFunc(leads, hasNew) {
			d.recent[i] = slices.Clone(leads)
			d.recent[i][at].model = name
		}
	}
	d.Retire([]string{old}) // which drops whatever is left of it
	d.followShadows()
}

func (d *Draft) renameIn(round *Round, old, name string) {
	_, hasNew := round.column(name)
	if start, end := round.shadowsOf(name); hasNew || start < end {
		return
	}
	start, end := round.shadowsOf(old)
	forecasts := slices.Clone(round.shadows[start:end])
	for i := range forecasts {
		forecasts[i].model = name
	}
	round.setShadows(name, forecasts...)

	column, found := round.column(old)
	if !found {
		return
	}
	models := slices.Clone(round.Models)
	models[column] = name
	slices.Sort(models)
	d.Work += round.own()
	d.Work += round.setModels(models, func(model string) string {
		if model == name {
			return old
		}
		return model
	})
	d.markDue(round)
}

// Change gives the stream other settings, under which all its blends are issued again.
func (d *Draft) Change(settings squint.Settings) error {
	d.ownLearning()
	if err := d.Learner.Change(settings); err != nil {
		return err
	}
	if settings.Loss != d.Settings.Loss {
		d.Card.ForgetPoints()
	}
	d.Settings = d.Learner.Settings()
	d.followShadows()
	for i := range d.Open {
		if round := &d.Open[i]; round.Blended() {
			d.Work += round.own()
			d.markDue(round)
		}
	}
	return nil
}

// followShadows puts each model's forecasts where the settings say: on the sheets,
// or among the shadows. A shadow is not learned from, so it is on trial when it returns.
func (d *Draft) followShadows() {
	d.Learner.Retire(d.Settings.Shadow...)
	for i := range d.Open {
		round := &d.Open[i]
		for _, shadow := range round.shadows {
			if !d.IsShadow(shadow.model) {
				d.promote(round, shadow.model)
			}
		}
		for _, model := range round.Models {
			if d.IsShadow(model) {
				d.overshadow(round, model)
			}
		}
	}
	d.stopAwaiting(d.IsShadow)
}

// Discard drops the rounds above the given one, open or closed, and accepts them
// again. What was learned from them stays.
func (d *Draft) Discard(above int64) {
	d.Open = slices.DeleteFunc(d.Open, func(r Round) bool { return r.Number > above })
	remembered := len(d.Closed)
	d.Closed = slices.DeleteFunc(d.Closed, func(r ClosedRound) bool { return r.Number > above })
	if len(d.Closed) < remembered {
		d.recent = nil // They may have been among those.
	}
	if d.HasFloor {
		d.Floor = min(d.Floor, above)
	}
	d.Changed = true
	d.dropUnused()
}

// WithdrawAll drops every open round, as before the stream's deletion.
func (d *Draft) WithdrawAll() { d.Open = nil }
