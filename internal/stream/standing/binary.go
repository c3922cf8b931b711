package standing

import (
	"encoding/binary"
	"math"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/internal/wire/packed"
	"github.com/squintstream/squintstream/operator/squint"
)

// The stored book, a part of state format 3. Package packed says what a count, a
// number, a float, a name and an option are. A model is a count, its place in the
// list of models. A quantile is a count of millionths. A step is a number, the
// difference modulo 2⁶⁴ from the last value of its kind in the record, or from 0.
//
//	uint32  length of the learner, little-endian, then the learner
//	count   models, then a name for each
//	for each model:
//	  number  when it was heard, then how long it has been silent
//	  byte    1 if it was set aside
//	number  the clock
//	option  the floor
//	count   closed rounds, then for each a step to its number and a float, its actual
//	count   recent rounds, then for each a count, and so many pairs of model and lead
//	count   open rounds, then for each:
//	  step    its number
//	  byte    1 if it has a time, then a step to that, in microseconds
//	  step    when it was opened
//	  number  how far the clock has moved since it was heard
//	  count   models, then a model and an origin for each
//	  count   sheets, then for each:
//	    number  the lead
//	    byte    1 if it was stretched
//	    float   the offset, only in the last sheet
//	    count   lines, then for each:
//	      quantile, then a float, the blend
//	      byte    1 if it has values; if 0, the rest is left out
//	      float   the four members' blends, then each model's value
//	      float   each model's weight, only in the last sheet
//	  count   models that it waits for, then each
//	  count   shadows' forecasts, then for each a model, an origin, a count, and so
//	          many pairs of quantile and float
//	count   rows of the scorecard, then for each:
//	  count   twice its band, plus 1 for quantiles
//	  float   its rounds, and the losses of the blend, the average and the median
//	  count   models, then for each a model and three floats: rounds, loss, the blend's
//	  count   intervals, then for each a quantile and two floats: rounds, covered
//
// An origin is a number, the lead; a count, twice the unit, plus 1 if it is numbered;
// and, if the unit is not 0, a step to when it was issued.

// Upper bounds on the parts of that layout.
const (
	numberBytes   = binary.MaxVarintLen64
	countBytes    = 3 // of anything that fits in a Kafka record many times over, or a quantile
	nameRefBytes  = 2 // of a model, since a stream has fewer than 2¹⁴
	originBytes   = 2*numberBytes + 1
	modelBytes    = countBytes + 2*numberBytes + 1
	roundBytes    = 4*numberBytes + 1 + 4*countBytes + 8
	sheetBytes    = numberBytes + 1 + countBytes
	lineBytes     = countBytes + 8 + 1
	membersBytes  = 4 * 8
	rowBytes      = 2 + 4*8 + 2*countBytes
	scoreBytes    = nameRefBytes + 3*8
	intervalBytes = countBytes + 2*8
	fixedBytes    = 4 + 2*numberBytes + 1 + 5*countBytes + recentRounds*countBytes + RememberedRounds*(numberBytes+8)
)

// Room returns an upper bound on the length of the stored book, both now and after any
// of its open rounds have closed. A book that has room can therefore take any actual.
func (b *Book) Room() int {
	size, nameBytes := fixedBytes, 0
	for i := range b.Models {
		nameBytes += len(b.Models[i].Name)
	}
	models := len(b.Models)
	size += nameBytes + models*(modelBytes+recentRounds*(nameRefBytes+numberBytes))

	// What closing can add depends on the farthest sheet, and on the one with the most lines.
	var farthest int64
	quantiles := 0
	for i := range b.Open {
		round := &b.Open[i]
		size += round.size()
		for j := range round.Sheets {
			sheet := &round.Sheets[j]
			farthest = max(farthest, sheet.Lead)
			if lines := len(sheet.Lines); lines > 0 && sheet.Lines[lines-1].Quantile > 0 {
				quantiles = max(quantiles, lines)
			}
		}
	}
	size += b.Learner.MaxBinarySize(models, nameBytes, farthest, quantiles > 0)

	rows := squint.Band(farthest) + 1
	if quantiles > 0 {
		size += rows * scorecard.MaxIntervals * intervalBytes
		rows *= 2
	}
	for _, row := range b.Card.Rows {
		if row.Band > squint.Band(farthest) || row.Quantiles && quantiles == 0 {
			rows++
			size += len(row.Intervals) * intervalBytes
		}
	}
	return size + rows*(rowBytes+models*scoreBytes)
}

// size returns an upper bound on the length of a stored round.
func (r *Round) size() int {
	width := len(r.Models)
	size := roundBytes + width*(nameRefBytes+originBytes) + len(r.Waiting)*nameRefBytes
	for i := range r.Sheets {
		valueBytes := 8 * width
		if i == len(r.Sheets)-1 {
			valueBytes *= 2 // with their weights
		}
		size += sheetBytes
		for j := range r.Sheets[i].Lines {
			size += lineBytes
			if len(r.Sheets[i].Lines[j].Values) > 0 {
				size += membersBytes + valueBytes
			}
		}
	}
	for i := range r.shadows {
		size += nameRefBytes + originBytes + countBytes + len(r.shadows[i].values)*(countBytes+8)
	}
	return size
}

// steps holds the last value of each kind that is stored as a step.
type steps struct{ closed, open, time, opened, issued int64 }

// An encoder writes a book's parts.
type encoder struct {
	packed.Writer
	seats seatFinder
	// Rounds mostly share their lists of models, and of those that they wait for.
	models, waiting seating
	last            steps
}

// Append appends the stored book to dst.
func (b *Book) Append(dst []byte) []byte {
	start := len(dst) + 4
	dst, _ = b.Learner.AppendBinary(append(dst, 0, 0, 0, 0)) // It never fails.
	binary.LittleEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))

	e := encoder{Writer: packed.Writer{Bytes: dst}, seats: seatFinder{book: b}}
	e.Count(len(b.Models))
	for i := range b.Models {
		e.Bytes = packed.AppendName(e.Bytes, b.Models[i].Name)
	}
	for _, model := range b.Models {
		e.Number(model.Heard)
		e.Number(model.Silent)
		e.flag(model.SetAside)
	}
	e.Number(b.clock)
	e.Bytes = packed.AppendOption(e.Bytes, b.Floor, b.HasFloor)
	e.Count(len(b.Closed))
	for _, round := range b.Closed {
		e.step(&e.last.closed, round.Number)
		e.Floats(round.Actual)
	}
	e.Count(len(b.recent))
	for _, leads := range b.recent {
		e.Count(len(leads))
		for _, l := range leads {
			e.model(l.model)
			e.Number(l.lead)
		}
	}
	e.Count(len(b.Open))
	for i := range b.Open {
		e.round(&b.Open[i], b.clock)
	}
	e.card(&b.Card)
	return e.Bytes
}

func (e *encoder) round(r *Round, clock int64) {
	e.step(&e.last.open, r.Number)
	e.flag(r.hasTime)
	if r.hasTime {
		e.step(&e.last.time, r.micros)
	}
	e.step(&e.last.opened, r.Opened)
	e.Number(clock - r.heard)
	e.Count(len(r.Models))
	for column, seat := range e.models.of(&e.seats, r.Models) {
		e.Count(seat)
		e.origin(r.Origins[column])
	}
	e.Count(len(r.Sheets))
	for i := range r.Sheets {
		e.sheet(&r.Sheets[i], i == len(r.Sheets)-1)
	}
	e.Count(len(r.Waiting))
	for _, seat := range e.waiting.of(&e.seats, r.Waiting) {
		e.Count(seat)
	}
	e.Count(len(r.shadows))
	for _, shadow := range r.shadows {
		e.model(shadow.model)
		e.origin(shadow.origin)
		e.Count(len(shadow.values))
		for _, v := range shadow.values {
			e.quantile(v.quantile)
			e.Floats(v.value)
		}
	}
}

func (e *encoder) sheet(sheet *squint.Sheet, current bool) {
	e.Number(sheet.Lead)
	e.flag(sheet.Stretched)
	if current {
		e.Floats(sheet.Offset)
	}
	e.Count(len(sheet.Lines))
	for i := range sheet.Lines {
		line := &sheet.Lines[i]
		e.quantile(line.Quantile)
		e.Floats(line.Forecast)
		e.flag(len(line.Values) > 0)
		if len(line.Values) == 0 {
			continue
		}
		e.Floats(line.Members[:]...)
		e.Floats(line.Values...)
		if current {
			e.Floats(line.Weights...)
		}
	}
}

func (e *encoder) card(card *scorecard.Card) {
	e.Count(len(card.Rows))
	for _, row := range card.Rows {
		e.Count(2*row.Band + oneIf(row.Quantiles))
		e.Floats(row.Rounds, row.Blend, row.Average, row.Median)
		e.Count(len(row.Models))
		for _, m := range row.Models {
			e.model(m.Name)
			e.Floats(m.Rounds, m.Loss, m.Blend)
		}
		e.Count(len(row.Intervals))
		for _, interval := range row.Intervals {
			e.quantile(interval.Low)
			e.Floats(interval.Rounds, interval.Covered)
		}
	}
}

func (e *encoder) origin(o Origin) {
	e.Number(o.Lead)
	e.Count(2*int(o.Unit) + oneIf(o.Numbered))
	if o.Unit != 0 {
		e.step(&e.last.issued, o.Issued)
	}
}

func (e *encoder) step(last *int64, value int64) {
	e.Number(value - *last)
	*last = value
}

// million is how finely quantiles are stored. The engine rounds them to match.
const million = 1e6

func (e *encoder) flag(set bool)      { e.Count(oneIf(set)) }
func (e *encoder) model(name string)  { e.Count(e.seats.of(name)) }
func (e *encoder) quantile(q float64) { e.Count(int(math.Round(q * million))) }

func oneIf(set bool) int {
	if set {
		return 1
	}
	return 0
}
