// Package standing keeps a rolling stream's state: the forecasts that stand for each
// open round, the blends issued from them, the learner and the scorecard. It is pure
// data. It knows nothing of messages, and does no I/O.
//
// A model's latest forecast for a round stands until the model replaces it. The
// round's lead is the least of its standing forecasts'. When that moves into a nearer
// band, the round's sheet is frozen and a copy goes on, so that each band can later
// learn from what it blended. docs/rolling.md has all the rules.
//
// A [Book] never changes. A [Draft] makes the next one, and shares with the last
// whatever it does not touch, so that a message can be refused half-way.
package standing

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/operator/squint"
)

// RememberedRounds is how many closed rounds a stream remembers: its highest. It is
// part of state format 3, whose readers take more for damage, so raising it needs a new format.
const RememberedRounds = 32

// recentRounds is how many of the last rounds to close show who is usually on time.
// It is part of state format 3 in the same way.
const recentRounds = 3

// Book is the state of a rolling stream. Only a [Draft] may change its fields.
type Book struct {
	// Learner also holds the stream's settings.
	Learner *squint.RollingLearner
	Card    scorecard.Card
	// Models has every model that the rest of the book names, in the order of their names.
	Models []Model
	// Open and Closed are in the order of their numbers, and all above the floor.
	Open   []Round
	Closed []ClosedRound
	// Floor, if HasFloor, is the highest round that is forgotten. It and all below it are stale.
	Floor    int64
	HasFloor bool

	// recent has the leads of the last rounds to close, the latest last.
	recent [][]modelLead
	// clock counts the messages that brought new forecasts. It orders the open rounds
	// for expiry, where the producers' own clocks could not be trusted.
	clock int64
}

// Model is one that has forecast, and has not retired.
type Model struct {
	Name string
	// Heard is when its last new forecast was sent, in Unix milliseconds, or 0.
	Heard int64
	// Silent counts the rounds that have closed since.
	Silent int64
	// SetAside says that the guard left it out of the last closed round that it had forecast.
	SetAside bool
}

type modelLead struct {
	model string
	lead  int64
}

// ClosedRound is a round that has had its actual.
type ClosedRound struct {
	Number int64
	Actual float64
}

// Round is a round that waits for its actual.
type Round struct {
	Number int64
	// Opened is when its first forecast was sent, in Unix milliseconds, or 0.
	Opened int64
	// Models names the columns of every sheet, in sorted order. Rounds may share the
	// slice, so it is replaced and never edited. It has no shadows.
	Models []string
	// Origins has that of each model's standing forecast.
	Origins []Origin
	// Sheets go from the farthest band to the nearest. The last has the forecasts that
	// stand, and the others are frozen. There are none if only shadows have forecast.
	Sheets []squint.Sheet
	// Waiting names the models that the round's last answer was still waiting for.
	// Rounds may share it, as they do Models.
	Waiting []string

	// shadows is replaced and never edited. See shadow.go.
	shadows []shadowForecast
	micros  int64 // the round's time, if hasTime
	hasTime bool
	// heard is the book's clock at the round's last new forecast, or 0 if only shadows have any.
	heard int64

	// These are only set while a draft is in progress.
	marks marks
}

// marks say what the draft in progress has done with a round.
type marks struct {
	owned    bool // its Origins, its list of Sheets and the last of those are the draft's own
	due      bool // its blends must be issued again
	reissued bool // they have been
	answered bool // it is part of the message's answer
	expiring bool // it is about to be dropped
}

// Origin says how far ahead a forecast looked, and when it was made.
type Origin struct {
	Lead int64
	// Issued is when the forecast was made. Its Unit is 0 if the producer did not say,
	// and two values can only be compared if their units are the same.
	Issued int64
	Unit   uint8
	// Numbered says that the producer gave the Lead, as a horizon.
	Numbered bool
}

// outdates reports whether a forecast of this origin stays, though one of the other
// arrives after it.
func (o Origin) outdates(other Origin) bool {
	if o.Unit != 0 && o.Unit == other.Unit && o.Issued != other.Issued {
		return o.Issued > other.Issued
	}
	return o.Numbered && other.Numbered && o.Lead < other.Lead
}

// Blended reports whether the round has forecasts besides those of shadows, and so a sheet.
func (r *Round) Blended() bool { return len(r.Sheets) > 0 }

// Current returns the sheet of the forecasts that stand. The round must be Blended.
func (r *Round) Current() *squint.Sheet { return &r.Sheets[len(r.Sheets)-1] }

// Time returns the first time that a row gave for the round, or zero.
func (r *Round) Time() time.Time {
	if !r.hasTime {
		return time.Time{}
	}
	return time.UnixMicro(r.micros).UTC()
}

// OpenRounds counts the rounds that have a blend and wait for an actual.
func (b *Book) OpenRounds() (n int) {
	for i := range b.Open {
		if b.Open[i].Blended() {
			n++
		}
	}
	return n
}

// Names returns the models' names.
func (b *Book) Names() []string {
	names := make([]string, len(b.Models))
	for i := range b.Models {
		names[i] = b.Models[i].Name
	}
	return names
}

// SetAside names the models that the guard left out of an open round, or of the last
// closed round that they had forecast.
func (b *Book) SetAside() (names []string) {
	aside := make([]bool, len(b.Models))
	for i := range b.Open {
		round := &b.Open[i]
		if !round.Blended() {
			continue
		}
		for _, line := range round.Current().Lines {
			for column, weight := range line.Weights {
				if weight < 0 {
					aside[b.seat(round.Models[column])] = true
				}
			}
		}
	}
	for seat, model := range b.Models {
		if aside[seat] || model.SetAside {
			names = append(names, model.Name)
		}
	}
	return names
}

// LastSetAside names the models that the guard left out of the last closed round that
// they had forecast.
func (b *Book) LastSetAside() (names []string) {
	for _, model := range b.Models {
		if model.SetAside {
			names = append(names, model.Name)
		}
	}
	return names
}

// LastClosed returns the highest round that may have closed: a remembered one, or else the floor.
func (b *Book) LastClosed() (round int64, has bool) {
	if n := len(b.Closed); n > 0 {
		return b.Closed[n-1].Number, true
	}
	return b.Floor, b.HasFloor
}

// MaxStandings bounds the learner's bands and sides, as far as the scorecard and the
// open rounds tell. Closing rounds does not raise it.
func (b *Book) MaxStandings() int {
	const allSides = 4
	farthest, sides := 1, 1
	for _, row := range b.Card.Rows {
		farthest = max(farthest, row.Band)
		if row.Quantiles {
			sides = allSides
		}
	}
	for i := range b.Open {
		for _, sheet := range b.Open[i].Sheets {
			farthest = max(farthest, squint.Band(sheet.Lead))
			if n := len(sheet.Lines); n > 0 && sheet.Lines[n-1].Quantile > 0 {
				sides = allSides
			}
		}
	}
	return (farthest + 1) * sides
}

func (b *Book) findModel(name string) (seat int, found bool) {
	return slices.BinarySearchFunc(b.Models, name, func(m Model, name string) int { return strings.Compare(m.Name, name) })
}

// seat returns the place in Models of one that is there.
func (b *Book) seat(name string) int {
	seat, _ := b.findModel(name)
	return seat
}

func (b *Book) findOpen(number int64) (at int, found bool) {
	low, high := 0, len(b.Open)
	for low < high { // by hand, since slices.BinarySearchFunc would copy each round
		if middle := (low + high) / 2; b.Open[middle].Number < number {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(b.Open) && b.Open[low].Number == number
}

func (b *Book) findClosed(number int64) (at int, found bool) {
	return slices.BinarySearchFunc(b.Closed, number, func(r ClosedRound, n int64) int { return cmp.Compare(r.Number, n) })
}

func (b *Book) forgot(number int64) bool { return b.HasFloor && number <= b.Floor }

// FindLine returns the place of a quantile's line in a sheet, or where it belongs.
func FindLine(sheet *squint.Sheet, quantile float64) (at int, found bool) {
	for at = range sheet.Lines { // sheets have few lines, and mostly one
		if q := sheet.Lines[at].Quantile; q >= quantile {
			return at, q == quantile
		}
	}
	return len(sheet.Lines), false
}

func given(value float64) bool { return !math.IsNaN(value) }
