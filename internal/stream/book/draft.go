package book

import (
	"math"
	"slices"
	"time"

	"github.com/squintstream/squintstream/operator/squint"
)

// Effect is what a row did to the book.
type Effect uint8

const (
	// Applied forecasts were new, and an Applied actual closed its round.
	Applied Effect = iota
	// Repeated forecasts were all in the book already.
	Repeated
	// Unmatched is an actual for a round with no forecasts.
	Unmatched
	// Closed is a row for a round that has its actual, and Revised is one that
	// brings another actual for it.
	Closed
	Revised
	// Forgotten is a row for a round below those that the stream remembers.
	Forgotten
)

// LeavesOut reports whether the row did not apply, and calls for a dead letter.
func (e Effect) LeavesOut() bool { return e >= Closed }

// Draft is a book being changed by one message. Start it with Begin, and end it
// with Finish or simply drop it. A Draft may be used again, which saves its buffers.
type Draft struct {
	Book
	// Now is when the message was sent, in Unix milliseconds, or 0.
	Now int64
	// Last, if HasLast, is the highest round that has closed, and otherwise 0. It is
	// stored beside the book, so the caller sets it after Begin and keeps it after Finish.
	Last    int64
	HasLast bool
	// Confirmed says that the message has a forecast for the book's highest round,
	// which is then not another job's mistake. The caller sets it after Begin if it
	// knows so, since it then holds for the rows before that forecast too.
	Confirmed bool
	// Changed says that the book differs from the one at Begin.
	Changed bool
	// Expired counts the open rounds that were forgotten.
	Expired int
	// Work is about how many forecasts, weights and rounds have been handled.
	Work int

	settings  squint.Settings
	due       []int64     // rounds that may have sheets to issue
	withdrawn []Withdrawn // the sheets that were dropped for want of forecasts

	seats   map[string]int32 // of a large stream's experts, built when needed
	entryAt []int32          // by seat: the place in the sheet at hand plus one, or 0
	round   squint.Round     // a sheet as the learner takes it
	weights []float64
	sorted  []float64
}

// Begin starts from a stream's book, which is nil for a new stream.
func (d *Draft) Begin(from *Book, settings squint.Settings) {
	d.Book = Book{}
	if from != nil {
		d.Book = *from
	}
	// Most messages open one round, so there is room for it.
	d.rounds = append(make([]Round, 0, len(d.rounds)+1), d.rounds...)
	d.names, d.lanes = slices.Clip(d.names), slices.Clone(d.lanes)
	d.Changed, d.Expired, d.Work = false, 0, 0
	d.Last, d.HasLast, d.Confirmed, d.withdrawn = 0, false, false, nil
	d.settings, d.due, d.seats = settings, d.due[:0], nil
}

// Finish returns the new book. Issue must have been called since the last change.
func (d *Draft) Finish() *Book {
	for i := range d.lanes {
		d.lanes[i].owned = false
	}
	for i := range d.rounds {
		if r := &d.rounds[i]; r.owned {
			r.owned = false
			for j := range r.Sheets {
				r.Sheets[j].touched = false
			}
		}
	}
	book := d.Book
	d.Book, d.seats, d.withdrawn = Book{}, nil, nil
	return &book
}

// Forecast enters a row's forecasts, of which at least one is not NaN. Their
// blend is due from then on, and Issue computes it.
func (d *Draft) Forecast(number int64, when time.Time, key Key, experts []string, values []float64) (Effect, error) {
	at, found := d.findRound(number)
	switch {
	case found && !d.rounds[at].Open():
		return Closed, nil
	case !found && !d.welcomes(at, number):
		return Forgotten, nil
	}
	if err := d.addLane(key); err != nil {
		return 0, err
	}
	if !found {
		at = d.open(at, number)
	}
	if at == len(d.rounds)-1 {
		d.Confirmed = true
	}
	round := d.ownRound(at)
	if !round.hasTime && !when.IsZero() {
		round.micros, round.hasTime, d.Changed = when.UnixMicro(), true, true
	}
	i, found := round.findSheet(key)
	if !found {
		d.Work += len(round.Sheets) - i
		round.Sheets = slices.Insert(round.Sheets, i, Sheet{Key: key})
	}
	if !d.enter(&round.Sheets[i], experts, values) {
		d.touch(round, i, false)
		return Repeated, nil
	}
	d.touch(round, i, true)
	return Applied, nil
}

func (d *Draft) addLane(key Key) error {
	at, found := d.findLane(key)
	if found {
		return nil
	}
	learner, err := squint.New(key.settings(d.settings))
	if err == nil {
		d.Work += len(d.lanes) - at
		d.lanes = slices.Insert(d.lanes, at, Lane{Key: key, Learner: learner, owned: true})
	}
	return err
}

func (d *Draft) ownRound(at int) *Round {
	r := &d.rounds[at]
	if !r.owned {
		r.Sheets, r.owned = slices.Clone(r.Sheets), true
	}
	return r
}

func (d *Draft) ownLane(at int) *Lane {
	l := &d.lanes[at]
	if !l.owned {
		l.Learner, l.owned = l.Learner.Clone(), true
	}
	return l
}

// enter merges values into a sheet of an owned round, and reports whether any was new.
func (d *Draft) enter(sheet *Sheet, experts []string, values []float64) (changed bool) {
	if room := len(d.names) + len(experts); room > len(d.entryAt) {
		d.entryAt = make([]int32, 2*room)
	}
	sheet.own(len(experts))
	for i, e := range sheet.Entries {
		d.entryAt[e.Seat] = int32(i + 1)
	}
	seat := int32(-1)
	for i, value := range values {
		if math.IsNaN(value) {
			continue
		}
		seat = d.seat(experts[i], seat+1)
		if at := d.entryAt[seat]; at == 0 {
			sheet.Entries, changed = append(sheet.Entries, Entry{Seat: seat, Value: value}), true
			d.entryAt[seat] = int32(len(sheet.Entries))
		} else if entry := &sheet.Entries[at-1]; entry.Value != value {
			entry.Value, changed = value, true
		}
	}
	for _, e := range sheet.Entries {
		d.entryAt[e.Seat] = 0
	}
	d.Work += len(sheet.Entries)
	return changed
}

// own lets the draft write to the entries. A touched sheet has its own.
func (s *Sheet) own(room int) {
	if !s.touched {
		s.Entries, s.touched = append(make([]Entry, 0, max(len(s.Entries), room)), s.Entries...), true
	}
}

// seat returns an expert's place among the names, and gives a newcomer one.
func (d *Draft) seat(name string, likely int32) int32 {
	const fewNames = 32
	if int(likely) < len(d.names) && d.names[likely] == name {
		return likely
	}
	if d.seats == nil && len(d.names) > fewNames {
		d.seats = make(map[string]int32, len(d.names))
		for seat, name := range d.names {
			d.seats[name] = int32(seat)
		}
	}
	if d.seats == nil {
		if seat := slices.Index(d.names, name); seat >= 0 {
			return int32(seat)
		}
	} else if seat, ok := d.seats[name]; ok {
		return seat
	} else {
		d.seats[name] = int32(len(d.names))
	}
	d.names = append(d.names, name)
	return int32(len(d.names) - 1)
}

// Scored is what one lane learned from a round.
type Scored struct {
	Lane *Lane
	// Round is valid during the call that gets it.
	Round   squint.Round
	Outcome squint.Outcome
	// Leader is the lane's before the round.
	Leader string
}

// Judge says what an actual would do, without doing it. It also returns the
// round, if that is remembered.
func (d *Draft) Judge(number int64, actual float64) (Effect, Round) {
	at, found := d.findRound(number)
	switch {
	case !found && d.forgot(number):
		return Forgotten, Round{}
	case !found:
		return Unmatched, Round{}
	case d.rounds[at].Open():
		return Applied, d.rounds[at]
	case d.rounds[at].Actual == actual:
		return Closed, d.rounds[at]
	}
	return Revised, d.rounds[at]
}

// Close has every lane with forecasts for an open round learn from its actual.
func (d *Draft) Close(number int64, actual float64, learned func(Scored)) error {
	// What is due gets the weights from before this actual.
	if err := d.Issue(); err != nil {
		return err
	}
	at, _ := d.findRound(number)
	sheets := d.rounds[at].Sheets
	for i := range sheets {
		sheet := &sheets[i]
		place, _ := d.findLane(sheet.Key)
		lane := d.ownLane(place)
		round := d.spread(sheet, lane)
		round.Actual, round.Issued, round.HasIssued = actual, sheet.Forecast, !math.IsNaN(sheet.Forecast)
		leader := lane.Learner.Leader()
		outcome, err := lane.Learner.Update(round)
		if err != nil {
			return err
		}
		learned(Scored{Lane: lane, Round: round, Outcome: outcome, Leader: leader})
	}
	d.rounds[at], d.Changed = Round{Number: number, Actual: actual}, true
	if !d.HasLast || number > d.Last {
		d.Last, d.HasLast = number, true
	}
	if d.settings.RetireAfter > 0 {
		d.sweep()
	}
	return nil
}

// spread lays a sheet out for its lane's learner.
func (d *Draft) spread(sheet *Sheet, lane *Lane) squint.Round {
	r := &d.round
	r.Experts, r.Values = r.Experts[:0], r.Values[:0]
	for _, e := range sheet.Entries {
		r.Experts, r.Values = append(r.Experts, d.names[e.Seat]), append(r.Values, e.Value)
	}
	d.Work += len(sheet.Entries) + len(lane.Learner.Experts())
	return *r
}
