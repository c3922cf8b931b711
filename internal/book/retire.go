package book

import "slices"

// Retire drops experts from every lane, and their forecasts from the open
// rounds, or they would join again as those closed. The blends that they were
// part of are due again. A round that is left with no forecasts was never open.
func (d *Draft) Retire(names []string) {
	leaving := make(map[string]bool, len(names))
	for _, name := range names {
		leaving[name] = true
	}
	var staying []string
	seats := make([]int32, len(d.names)) // the new for the old, or -1
	for i, name := range d.names {
		if seats[i] = -1; !leaving[name] {
			seats[i], staying = int32(len(staying)), append(staying, name)
		}
	}
	if len(staying) == len(d.names) {
		return
	}
	names = slices.DeleteFunc(slices.Clone(d.names), func(name string) bool { return !leaving[name] })
	d.names, d.seats, d.Changed = staying, nil, true
	for i := range d.lanes {
		d.ownLane(i).Learner.Retire(names...)
	}

	kept := d.rounds[:0]
	for i := range d.rounds {
		if !d.rounds[i].Open() || d.reseat(d.ownRound(i), seats) {
			kept = append(kept, d.rounds[i])
		}
	}
	d.rounds = kept
}

// reseat reports whether the round has forecasts left.
func (d *Draft) reseat(round *Round, seats []int32) bool {
	for i := range round.Sheets {
		sheet := &round.Sheets[i]
		before := sheet.Entries
		sheet.Entries = make([]Entry, 0, len(before))
		for _, e := range before {
			if e.Seat = seats[e.Seat]; e.Seat >= 0 {
				sheet.Entries = append(sheet.Entries, e)
			}
		}
		if len(sheet.Entries) < len(before) {
			d.touch(round, i, true)
		}
	}
	round.Sheets = slices.DeleteFunc(round.Sheets, func(s Sheet) bool { return len(s.Entries) == 0 })
	return round.Open()
}
