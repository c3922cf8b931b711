package book

import "slices"

// A book remembers a limited number of rounds, and normally forgets the lowest.
// But a misdated job can put rounds far above the real ones, and no forecast says
// which are real. Only an actual does. So above the last actual:
//
//   - a forecast is welcome even if its round was forgotten, and
//   - a new round pushes out the end of the book that is farther from it, or
//     the highest if the lowest is its own message's.
//
// Nothing can count twice that way, since no round up there was learned from.
// Neither rule applies to a message that has Confirmed the highest round. It is a
// retry, or has more rounds than the book holds, and must not push out its own.

// Highest returns the highest round that is remembered, if any is.
func (b *Book) Highest() (round int64, has bool) {
	if len(b.rounds) == 0 {
		return 0, false
	}
	return b.rounds[len(b.rounds)-1].Number, true
}

func (d *Draft) forgot(number int64) bool { return d.hasFloor && number <= d.floor }

// mayBeCrowdedOut reports whether misdated rounds could be taking this one's place.
func (d *Draft) mayBeCrowdedOut(number int64) bool {
	aboveLastActual := !d.HasLast || number > d.Last
	return aboveLastActual && !d.Confirmed
}

// welcomes reports whether a round that the book does not have may open at this place.
func (d *Draft) welcomes(at int, number int64) bool {
	wouldGoAtOnce := at == 0 && len(d.rounds) >= d.settings.OpenRounds
	if d.forgot(number) || wouldGoAtOnce {
		return d.mayBeCrowdedOut(number)
	}
	return true
}

// open inserts a round, forgets another if that makes too many, and returns
// the new round's place.
func (d *Draft) open(at int, number int64) int {
	if d.forgot(number) {
		d.lowerFloor()
	}
	d.Work += len(d.rounds) - at
	d.rounds = slices.Insert(d.rounds, at, Round{Number: number, Opened: d.Now, owned: true})
	if len(d.rounds) > d.settings.OpenRounds && d.highestShouldGo(number) {
		d.rounds = slices.Delete(d.rounds, len(d.rounds)-1, len(d.rounds))
		d.Expired++
	}
	return at - d.forget()
}

// highestShouldGo chooses the end of the book that makes room for a new round.
func (d *Draft) highestShouldGo(opened int64) bool {
	lowest, highest := d.rounds[0].Number, d.rounds[len(d.rounds)-1].Number
	if opened == highest || !d.mayBeCrowdedOut(lowest) {
		return false
	}
	// The distances are unsigned, since they can be more than an int64 holds.
	isFarther := uint64(highest-opened) > uint64(opened-lowest)
	lowestIsTheMessages := d.rounds[0].owned
	return isFarther || lowestIsTheMessages
}

// forget drops the lowest rounds until few enough are left, and says how many went.
func (d *Draft) forget() (n int) {
	for ; len(d.rounds) > d.settings.OpenRounds; n++ {
		if d.rounds[0].Open() {
			d.Expired++
		}
		d.floor, d.hasFloor = d.rounds[0].Number, true
		d.rounds[0], d.rounds = Round{}, d.rounds[1:]
	}
	return n
}
