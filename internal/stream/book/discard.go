package book

import (
	"iter"
	"slices"
	"time"
)

// Withdrawn is a blend that has lost its last forecast.
type Withdrawn struct {
	Round int64
	Time  time.Time
	Key   Key
}

// Discard drops the rounds above a number, open or closed, and makes everything
// above it welcome again. What the lanes learned from those rounds stays.
func (d *Draft) Discard(above int64) {
	first, found := d.findRound(above)
	if found {
		first++
	}
	if first < len(d.rounds) {
		d.dropFrom(first)
		d.sweep()
	}

	if d.HasLast && d.Last > above {
		d.Last, d.HasLast = d.highestClosed()
		if d.HasLast {
			d.Last = min(d.Last, above)
		}
		d.Changed = true
	}
	if d.hasFloor && d.floor > above {
		d.lowerFloor()
	}
}

// WithdrawAll drops every round, as before the stream's deletion.
func (d *Draft) WithdrawAll() { d.dropFrom(0) }

// dropFrom drops the rounds from this place on, and withdraws their blends.
func (d *Draft) dropFrom(first int) {
	for i := first; i < len(d.rounds); i++ {
		round := &d.rounds[i]
		for j := range round.Sheets {
			d.withdraw(round, &round.Sheets[j])
		}
	}
	d.rounds = slices.Delete(d.rounds, first, len(d.rounds))
	d.Changed = true
}

// highestClosed returns the highest round that may have closed: a remembered one,
// or else the floor.
func (b *Book) highestClosed() (round int64, has bool) {
	for i := len(b.rounds) - 1; i >= 0; i-- {
		if !b.rounds[i].Open() {
			return b.rounds[i].Number, true
		}
	}
	return b.floor, b.hasFloor
}

// lowerFloor makes the forgotten rounds above the last actual welcome again. None
// of them was learned from, so none can count twice.
func (d *Draft) lowerFloor() {
	d.floor, d.hasFloor = d.Last, d.HasLast
	d.Changed = true
}

func (d *Draft) withdraw(round *Round, sheet *Sheet) {
	d.withdrawn = append(d.withdrawn, Withdrawn{Round: round.Number, Time: round.Time(), Key: sheet.Key})
}

// Withdrawals yields the blends that the message has left with no forecast. One
// that a later row gave a new forecast is not among them, since it is Touched.
func (d *Draft) Withdrawals() iter.Seq[Withdrawn] {
	return func(yield func(Withdrawn) bool) {
		for _, w := range d.withdrawn {
			if !d.hasSheet(w.Round, w.Key) && !yield(w) {
				return
			}
		}
	}
}

func (b *Book) hasSheet(number int64, key Key) bool {
	at, found := b.findRound(number)
	if found {
		_, found = b.rounds[at].findSheet(key)
	}
	return found
}

// DropIdleLanes drops the lanes that have never learned and have no open round,
// such as one that a wrong horizon created. They would stay in every answer for ever.
func (d *Draft) DropIdleLanes() {
	var idle map[Key]bool
	for i := range d.lanes {
		if lane := &d.lanes[i]; lane.Learner.Rounds() == 0 {
			if idle == nil {
				idle = map[Key]bool{}
			}
			idle[lane.Key] = true
		}
	}
	for i := len(d.rounds) - 1; i >= 0 && len(idle) > 0; i-- {
		for j := range d.rounds[i].Sheets {
			delete(idle, d.rounds[i].Sheets[j].Key)
		}
	}
	if len(idle) > 0 {
		d.lanes = slices.DeleteFunc(d.lanes, func(l Lane) bool { return idle[l.Key] })
		d.Changed = true
	}
}
