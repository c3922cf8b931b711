// Package book keeps a live stream's rounds between their forecasts and their
// actuals, and a learner for each of its lanes. It is pure data: it knows
// nothing of messages, and does no I/O.
//
// A Book never changes. A [Draft] makes the next one, and shares with the last
// whatever it does not touch, so that a message can be refused half-way.
package book

import (
	"cmp"
	"slices"
	"time"

	"github.com/squintstream/squintstream/operator/squint"
)

// Book is the state of a live stream. The zero value is an empty book.
type Book struct {
	names  []string // of every expert that has forecast and not retired
	lanes  []Lane   // by key
	rounds []Round  // by number

	// The highest round that was forgotten. It and all below it are stale.
	floor    int64
	hasFloor bool
}

// Key names a lane. It converts to and from codec.Lane.
type Key struct {
	Horizon    int64
	HasHorizon bool
	Quantile   float64 // 0 for a point forecast
}

// compare orders by horizon and then by quantile, with none before any.
func (k Key) compare(other Key) int {
	switch {
	case k.HasHorizon == other.HasHorizon:
		return cmp.Or(cmp.Compare(k.Horizon, other.Horizon), cmp.Compare(k.Quantile, other.Quantile))
	case k.HasHorizon:
		return 1
	}
	return -1
}

// sortsWith reports whether both are quantiles of one horizon.
func (k Key) sortsWith(other Key) bool {
	return k.Quantile > 0 && other.Quantile > 0 && k.HasHorizon == other.HasHorizon && k.Horizon == other.Horizon
}

// settings returns the lane's, given the stream's.
func (k Key) settings(stream squint.Settings) squint.Settings {
	if k.Quantile > 0 {
		return stream.AtQuantile(k.Quantile)
	}
	return stream
}

// Lane is one horizon and quantile. Its learner has no experts until a round
// with forecasts in this lane has closed.
type Lane struct {
	Key     Key
	Learner *squint.Learner

	owned bool // by the draft in progress
}

// Round is a round that the stream remembers.
type Round struct {
	Number int64
	// Actual is set once the round is closed, and the rest while it is open.
	Actual float64
	// Opened is when its first forecast arrived, in Unix milliseconds, or 0.
	Opened int64
	// Sheets holds the forecasts, by lane.
	Sheets []Sheet

	micros  int64 // the round's time, if hasTime
	hasTime bool
	owned   bool // by the draft in progress
}

// Open reports whether the round still waits for its actual.
func (r *Round) Open() bool { return len(r.Sheets) > 0 }

// Time returns the first time that a row gave for an open round, or zero.
func (r *Round) Time() time.Time {
	if !r.hasTime {
		return time.Time{}
	}
	return time.UnixMicro(r.micros).UTC()
}

// Sheet is one lane's forecasts for one round, and the blend last issued from them.
type Sheet struct {
	Key Key
	squint.Blend
	// Entries are in order of arrival, which is the order in which newcomers join.
	Entries []Entry

	due, touched bool // in the draft in progress: to be issued, and to be answered
}

// Entry is one expert's forecast.
type Entry struct {
	// Weight is the expert's in the blend, or negative if the guard set it aside.
	Value, Weight float64
	// Seat is the expert's place in [Book.Experts].
	Seat int32
}

// Experts returns everyone who has forecast in any lane, and has not retired.
// Like all that a Book returns, the slice is read-only.
func (b *Book) Experts() []string { return b.names }

// Lanes returns the lanes, by horizon and then by quantile.
func (b *Book) Lanes() []Lane { return b.lanes }

// Rounds returns the rounds that are remembered, open or closed, by number.
func (b *Book) Rounds() []Round { return b.rounds }

// Floor returns the highest round that was forgotten, if any was.
func (b *Book) Floor() (round int64, has bool) { return b.floor, b.hasFloor }

// ExpiresNext returns the open round that a new one would push out of a book
// that has room for so many rounds, if there is one.
func (b *Book) ExpiresNext(room int) (round int64, expires bool) {
	if len(b.rounds) < room || !b.rounds[0].Open() {
		return 0, false
	}
	return b.rounds[0].Number, true
}

// OpenRounds counts the rounds that wait for an actual.
func (b *Book) OpenRounds() (n int) {
	for i := range b.rounds {
		if b.rounds[i].Open() {
			n++
		}
	}
	return n
}

func (b *Book) findRound(number int64) (int, bool) {
	return slices.BinarySearchFunc(b.rounds, number, func(r Round, n int64) int { return cmp.Compare(r.Number, n) })
}

func (b *Book) findLane(key Key) (int, bool) {
	return slices.BinarySearchFunc(b.lanes, key, func(l Lane, k Key) int { return l.Key.compare(k) })
}

func (r *Round) findSheet(key Key) (int, bool) {
	return slices.BinarySearchFunc(r.Sheets, key, func(s Sheet, k Key) int { return s.Key.compare(k) })
}

// group returns the sheets that are issued together with the i-th: the
// quantiles of its horizon, or a point forecast alone.
func (r *Round) group(i int) []Sheet {
	key, start, end := r.Sheets[i].Key, i, i+1
	for start > 0 && key.sortsWith(r.Sheets[start-1].Key) {
		start--
	}
	for end < len(r.Sheets) && key.sortsWith(r.Sheets[end].Key) {
		end++
	}
	return r.Sheets[start:end]
}
