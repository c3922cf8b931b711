package standing

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/squintstream/squintstream/operator/squint"
)

// Settle ends a message's changes. It issues the blends that are due, forgets the
// rounds that have fallen too far behind, and expires others until the stored book
// takes at most so many bytes. It never expires a round that the message answers, so
// the caller must check that [Book.Room] and [Book.OpenRounds] are within their limits.
func (d *Draft) Settle(bytes int) {
	d.issueDue()
	d.forget()
	// Rounds expire by their count first, so that nobody is awaited for those that have
	// gone. Their size is known only once they have their lists of who is awaited.
	d.expire(anySize)
	d.setWaiting(bytes / nameRefBytes)
	d.expire(bytes)
	if len(d.lapsed) > 0 {
		d.dropUnused()
	}
}

// anySize has expire look only at the number of rounds.
const anySize = math.MaxInt

// forget keeps the highest closed rounds, and drops whatever lies below them.
func (d *Draft) forget() {
	if len(d.Closed) < RememberedRounds {
		return
	}
	d.Closed = d.Closed[len(d.Closed)-RememberedRounds:]
	lowest := d.Closed[0].Number
	if lowest == math.MinInt64 || d.forgot(lowest-1) {
		return
	}
	d.Floor, d.HasFloor, d.Changed = lowest-1, true, true
	for len(d.Open) > 0 && d.forgot(d.Open[0].Number) {
		d.Counts.Forgotten += d.lapse(&d.Open[0])
		d.Open[0], d.Open = Round{}, d.Open[1:]
	}
}

// lapse notes that a round goes without its actual. It returns 1 if the round counts,
// which one that only shadows have forecast does not.
func (d *Draft) lapse(round *Round) int {
	if d.lapsed == nil {
		d.lapsed = map[int64]bool{}
	}
	d.lapsed[round.Number], d.Changed = true, true
	if round.Blended() {
		return 1
	}
	return 0
}

// expire drops the rounds that have gone longest without a forecast, until the book
// is within its limits. Going by their numbers instead would let one batch of
// misdated forecasts push out every real round that follows.
func (d *Draft) expire(bytes int) {
	excessRounds, excessBytes := len(d.Open)-d.Settings.OpenRounds, 0
	if bytes != anySize {
		excessBytes = d.Room() - bytes
	}
	if excessRounds <= 0 && excessBytes <= 0 {
		return
	}
	for _, round := range d.byAge() {
		if excessRounds <= 0 && excessBytes <= 0 {
			break
		}
		// The message's own rounds stay, whether its forecasts for them were new or repeated.
		// A command issues every round again, and that protects none.
		hasNewForecasts := round.heard > d.before.clock
		wasRepeated := round.marks.answered && !round.marks.reissued
		if hasNewForecasts || wasRepeated {
			continue
		}
		excessRounds--
		excessBytes -= round.size()
		d.Counts.Expired += d.lapse(round)
		round.marks = marks{expiring: true}
	}
	d.Open = slices.DeleteFunc(d.Open, func(r Round) bool { return r.marks.expiring })
}

// byAge returns the open rounds in the order in which they would expire.
func (b *Book) byAge() []*Round {
	rounds := make([]*Round, len(b.Open))
	for i := range b.Open {
		rounds[i] = &b.Open[i]
	}
	slices.SortStableFunc(rounds, func(a, b *Round) int { return cmp.Compare(a.heard, b.heard) })
	return rounds
}

// ExpiresNext returns the round that a new one would push out, if the stream has as
// many open rounds as it may.
func (b *Book) ExpiresNext() (number int64, expires bool) {
	if b.OpenRounds() < b.Learner.Settings().OpenRounds {
		return 0, false
	}
	return b.byAge()[0].Number, true
}

// setWaiting gives each round that was issued again the models that usually forecast
// at its lead, and have not yet. It stops after so many names, which cannot be stored.
func (d *Draft) setWaiting(most int) {
	var usual []usualModel
	var waiting, last []string
	var models seating
	finder := seatFinder{book: &d.Book}
	for i := range d.Open {
		round := &d.Open[i]
		if !round.marks.reissued || !round.Blended() || most < 0 {
			continue
		}
		if usual == nil {
			usual = d.usualModels()
		}
		lead := round.Current().Lead
		waiting = waiting[:0]
		// Both lists are in the order of their seats, so one pass matches them.
		seats, column := models.of(&finder, round.Models), 0
		for _, u := range usual {
			for column < len(seats) && seats[column] < u.seat {
				column++
			}
			hasCome := column < len(seats) && seats[column] == u.seat && round.Origins[column].Lead == lead
			if u.reach >= lead && !hasCome {
				waiting = append(waiting, d.Models[u.seat].Name)
			}
		}
		round.Waiting = share(waiting, &last)
		most -= len(waiting)
	}
}

// share returns a copy of the names, which is the last such copy if they are the same.
func share(names []string, last *[]string) []string {
	if len(names) == 0 {
		return nil
	}
	if !slices.Equal(names, *last) {
		*last = slices.Clone(names)
	}
	return *last
}

// A usualModel is one that is awaited.
type usualModel struct {
	seat  int
	reach int64 // the farthest lead at which it is known to forecast
}

// usualModels returns those that are awaited. Once three rounds have closed, a model must
// have been on time for two of the last three, so that a weekly or a dead one is not.
func (b *Book) usualModels() []usualModel {
	reach := slices.Repeat([]int64{math.MinInt64}, len(b.Models))
	seats := seatFinder{book: b}
	var models seating
	for i := range b.Open {
		round := &b.Open[i]
		for column, seat := range models.of(&seats, round.Models) {
			reach[seat] = max(reach[seat], round.Origins[column].Lead)
		}
	}
	onTime := make([]int, len(b.Models))
	for _, leads := range b.recent {
		nearest := int64(math.MaxInt64)
		for _, l := range leads {
			nearest = min(nearest, l.lead)
		}
		for _, l := range leads {
			seat := seats.of(l.model)
			reach[seat] = max(reach[seat], l.lead)
			if l.lead == nearest {
				onTime[seat]++
			}
		}
	}

	usual := make([]usualModel, 0, len(b.Models))
	for seat := range b.Models {
		if reach[seat] > math.MinInt64 && (len(b.recent) < recentRounds || onTime[seat] >= 2) {
			usual = append(usual, usualModel{seat, reach[seat]})
		}
	}
	return usual
}

// dropUnused forgets the models that were never scored and have no forecast left,
// such as those that a mistaken job invented.
func (d *Draft) dropUnused() {
	used := map[string]bool{}
	for _, name := range d.Learner.Experts() {
		used[name] = true
	}
	for _, row := range d.Card.Rows {
		for _, model := range row.Models {
			used[model.Name] = true
		}
	}
	for i := range d.Open {
		for _, name := range d.Open[i].Models {
			used[name] = true
		}
		for _, shadow := range d.Open[i].shadows {
			used[shadow.model] = true
		}
	}
	d.Retire(slices.DeleteFunc(d.Names(), func(name string) bool { return used[name] }))
	d.issueDue()
}

// Answered yields the rounds whose blends the message has named or changed.
func (d *Draft) Answered() iter.Seq[*Round] {
	return func(yield func(*Round) bool) {
		for i := range d.Open {
			if round := &d.Open[i]; round.marks.answered && round.Blended() && !yield(round) {
				return
			}
		}
	}
}

// Withdrawn yields the lines that had a blend before the message and have none now,
// with their rounds as they were. A round that has closed or lapsed is not among them:
// its last blend is still the last word on it.
func (d *Draft) Withdrawn() iter.Seq2[*Round, *squint.Line] {
	return func(yield func(*Round, *squint.Line) bool) {
		for i := range d.before.Open {
			old := &d.before.Open[i]
			if !old.Blended() {
				continue
			}
			now := &squint.Sheet{}
			if at, found := d.findOpen(old.Number); found && d.Open[at].Blended() {
				now = d.Open[at].Current()
			} else if status, _ := d.Status(old.Number); status != Accepting || d.lapsed[old.Number] {
				continue
			}
			for j := range old.Current().Lines {
				line := &old.Current().Lines[j]
				if _, found := FindLine(now, line.Quantile); !found && !yield(old, line) {
					return
				}
			}
		}
	}
}
