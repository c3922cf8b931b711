package book

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// Retire drops experts from every lane, and their forecasts from the open
// rounds, or they would join again as those closed. The blends that they were
// part of are due again. A round that is left with no forecasts was never open.
func (d *Draft) Retire(names []string) {
	if len(names) == 0 {
		return
	}
	leaving := make(map[string]bool, len(names))
	for _, name := range names {
		leaving[name] = true
	}
	names = slices.DeleteFunc(slices.Clone(d.names), func(name string) bool { return !leaving[name] })
	if len(names) == 0 {
		return
	}
	for i := range d.lanes {
		d.ownLane(i).Learner.Retire(names...)
	}
	d.unseat(func(seat int) bool { return leaving[d.names[seat]] })
}

// sweep drops the names that no lane knows and no open round has: those retired
// for sleeping, and those whose only forecasts were discarded.
func (d *Draft) sweep() {
	used := make([]bool, len(d.names))
	for i := range d.lanes {
		for _, names := range [...][]string{d.lanes[i].Learner.Experts(), d.lanes[i].Learner.SetAside()} {
			seat := int32(-1)
			for _, name := range names {
				if seat = d.seat(name, seat+1); int(seat) < len(used) {
					used[seat] = true
				}
			}
			d.Work += len(names)
		}
	}
	for i := 0; i < len(d.rounds) && slices.Contains(used, false); i++ {
		for _, sheet := range d.rounds[i].Sheets {
			for _, e := range sheet.Entries {
				if int(e.Seat) < len(used) {
					used[e.Seat] = true
				}
			}
			d.Work += len(sheet.Entries)
		}
	}
	if slices.Contains(used, false) {
		d.unseat(func(seat int) bool { return seat < len(used) && !used[seat] })
	}
}

// unseat drops names, with their forecasts.
func (d *Draft) unseat(leaves func(seat int) bool) {
	var staying []string
	seats := make([]int32, len(d.names)) // the new for the old, or -1
	for i, name := range d.names {
		if seats[i] = -1; !leaves(i) {
			seats[i], staying = int32(len(staying)), append(staying, name)
		}
	}
	d.names, d.seats, d.Changed = staying, nil, true
	d.rewrite(func(entries []Entry) ([]Entry, bool) {
		for i := range entries {
			entries[i].Seat = seats[entries[i].Seat]
		}
		kept := slices.DeleteFunc(entries, func(e Entry) bool { return e.Seat < 0 })
		return kept, len(kept) < len(entries)
	})
}

// rewrite lets edit change a copy of each sheet's entries, and say whether its
// blend is due again. A sheet that ends up empty is dropped and its blend is
// withdrawn, and a round goes with its last sheet.
func (d *Draft) rewrite(edit func([]Entry) (_ []Entry, due bool)) {
	kept := d.rounds[:0]
	for i := range d.rounds {
		if !d.rounds[i].Open() {
			kept = append(kept, d.rounds[i])
			continue
		}
		round := d.ownRound(i)
		for j := range round.Sheets {
			sheet := &round.Sheets[j]
			entries, due := edit(slices.Clone(sheet.Entries))
			sheet.Entries = entries
			if due {
				d.touch(round, j, true)
			}
			if len(entries) == 0 {
				d.withdraw(round, sheet)
			}
			d.Work += len(entries)
		}
		round.Sheets = slices.DeleteFunc(round.Sheets, func(s Sheet) bool { return len(s.Entries) == 0 })
		if round.Open() {
			kept = append(kept, *round)
		}
	}
	d.rounds = kept
}

// Rename gives an expert's standing and open forecasts to a new name. Where the
// new name has forecast too, its forecast stays. The blends of both are due again.
func (d *Draft) Rename(old, name string) {
	from := int32(slices.Index(d.names, old))
	if from < 0 {
		return
	}
	for i := range d.lanes {
		d.ownLane(i).Learner.Rename(old, name)
	}
	to := d.seat(name, 0)
	d.rewrite(func(entries []Entry) ([]Entry, bool) {
		at := slices.IndexFunc(entries, func(e Entry) bool { return e.Seat == from })
		hasNew := slices.ContainsFunc(entries, func(e Entry) bool { return e.Seat == to })
		if at >= 0 && !hasNew {
			entries[at].Seat = to
		}
		return entries, at >= 0 || hasNew
	})
	d.unseat(func(seat int) bool { return seat == int(from) })
}

// Change moves every lane to the stream's new settings, under which all the
// open rounds' blends are due again.
func (d *Draft) Change(settings squint.Settings) error {
	for i := range d.lanes {
		lane := d.ownLane(i)
		if err := lane.Learner.Change(lane.Key.settings(settings)); err != nil {
			return err
		}
	}
	d.settings, d.Changed = settings, true
	d.forget()
	d.rewrite(func(entries []Entry) ([]Entry, bool) {
		// Only the guard can take these, and they must not get an actual refused.
		return slices.DeleteFunc(entries, func(e Entry) bool { return !settings.Guarded() && math.Abs(e.Value) > maxValue }), true
	})
	return nil
}

// maxValue is the learner's limit on a forecast.
const maxValue = 1e100

// Continuing returns the book of a stream that has just become live. Its learner
// is the plain lane, and the rounds up to its last, if it has played any, are stale.
func Continuing(learner *squint.Learner, last int64, played bool) *Book {
	b := &Book{floor: last, hasFloor: played}
	if names := slices.Concat(learner.Experts(), learner.SetAside()); len(names) > 0 {
		b.names, b.lanes = slices.Compact(slices.Sorted(slices.Values(names))), []Lane{{Learner: learner}}
	}
	return b
}
