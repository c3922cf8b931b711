package book

import (
	"iter"
	"math"
	"slices"
)

// touch notes that the message's answer includes a sheet's group and, if due,
// that the group's blends are to be issued again.
func (d *Draft) touch(round *Round, sheet int, due bool) {
	group := round.group(sheet)
	for i := range group {
		group[i].own(0)
		group[i].due = group[i].due || due
	}
	d.Work += len(group)
	if due {
		d.Changed = true
		if n := len(d.due); n == 0 || d.due[n-1] != round.Number {
			d.due = append(d.due, round.Number)
		}
	}
}

// Issue computes the blends that are due. Weights move only when a round
// closes, so putting this off until then gives what each row would have got at
// once, and a message of n quantiles costs n blends instead of n².
func (d *Draft) Issue() error {
	slices.Sort(d.due)
	for _, number := range slices.Compact(d.due) {
		at, found := d.findRound(number)
		if !found {
			continue // it has expired
		}
		round := &d.rounds[at]
		d.Work += len(round.Sheets)
		for i := 0; i < len(round.Sheets); {
			group := round.group(i)
			if i += len(group); group[0].due {
				if err := d.issue(group); err != nil {
					return err
				}
			}
		}
	}
	d.due = d.due[:0]
	return nil
}

// issue blends each sheet of a group, and sorts the results so that they do not cross.
func (d *Draft) issue(group []Sheet) (err error) {
	d.sorted = d.sorted[:0]
	for i := range group {
		sheet := &group[i]
		at, _ := d.findLane(sheet.Key)
		round := d.spread(sheet, &d.lanes[at])
		d.weights = slices.Grow(d.weights[:0], len(round.Values))[:len(round.Values)]
		if sheet.Blend, err = d.lanes[at].Learner.Blend(round.Experts, round.Values, d.weights); err != nil {
			return err
		}
		for j, weight := range d.weights {
			sheet.Entries[j].Weight = weight
		}
		if sheet.due = false; !math.IsNaN(sheet.Forecast) {
			d.sorted = append(d.sorted, sheet.Forecast)
		}
	}
	slices.Sort(d.sorted)
	sorted := d.sorted
	for i := range group {
		if !math.IsNaN(group[i].Forecast) {
			group[i].Forecast, sorted = sorted[0], sorted[1:]
		}
	}
	return nil
}

// Touched yields the sheets of open rounds that the message has named or
// changed, by round and then by lane.
func (d *Draft) Touched() iter.Seq2[*Round, *Sheet] {
	return func(yield func(*Round, *Sheet) bool) {
		for i := range d.rounds {
			round := &d.rounds[i]
			for j := 0; round.owned && j < len(round.Sheets); j++ {
				if round.Sheets[j].touched && !yield(round, &round.Sheets[j]) {
					return
				}
			}
		}
	}
}
