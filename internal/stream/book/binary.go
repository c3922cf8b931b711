package book

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/wire/packed"
	"github.com/squintstream/squintstream/operator/squint"
)

// The stored book, a part of state format 2. Package packed says what a count,
// a number, a float and an option are.
//
//	count   experts, then a count and that many bytes for each
//	count   lanes, then for each:
//	  option  horizon
//	  float   quantile, or 0
//	  uint32  length of the learner, little-endian, then the learner
//	option  the floor
//	count   rounds, then for each:
//	  number  how far it is above the round before, or above 0, modulo 2⁶⁴
//	  count   sheets, 0 if it is closed
//	  float   the actual, if it is closed; otherwise:
//	  option  time, in microseconds
//	  number  when it was opened, in milliseconds
//	  for each sheet:
//	    count   its lane's place
//	    float   the blend, then the offset in it
//	    count   entries, then for each a uint16 and two floats: seat, value, weight

// Upper bounds on the parts of that layout.
const (
	countBytes = 3 // of experts or lanes
	fixedBytes = 2*countBytes + 1 + 2*binary.MaxVarintLen64
	laneBytes  = 1 + binary.MaxVarintLen64 + 8 + 4
	roundBytes = 3*binary.MaxVarintLen64 + countBytes + 1
	sheetBytes = 2*countBytes + 16
	entryBytes = 2 + 16
)

// Size returns an upper bound on the length of the stored book.
func (b *Book) Size() int {
	size := b.sizeWithoutLearners()
	for i := range b.lanes {
		size += b.lanes[i].Learner.BinarySize()
	}
	return size
}

// Room is like Size, but as if every expert had joined every lane. Closing
// rounds never raises it, so a book that has room can take any actual.
func (b *Book) Room() int {
	size, nameBytes := b.sizeWithoutLearners(), b.NameBytes()
	for i := range b.lanes {
		size += b.lanes[i].Learner.MaxBinarySize(len(b.names), nameBytes)
	}
	return size
}

// NameBytes returns the length of all the experts' names.
func (b *Book) NameBytes() (n int) {
	for _, name := range b.names {
		n += len(name)
	}
	return n
}

func (b *Book) sizeWithoutLearners() int {
	size := fixedBytes + countBytes*len(b.names) + b.NameBytes() + laneBytes*len(b.lanes) + roundBytes*len(b.rounds)
	for i := range b.rounds {
		for j := range b.rounds[i].Sheets {
			size += sheetBytes + entryBytes*len(b.rounds[i].Sheets[j].Entries)
		}
	}
	return size
}

// Append appends the stored book to dst.
func (b *Book) Append(dst []byte) []byte {
	dst = packed.AppendCount(dst, len(b.names))
	for _, name := range b.names {
		dst = append(packed.AppendCount(dst, len(name)), name...)
	}
	dst = packed.AppendCount(dst, len(b.lanes))
	for i := range b.lanes {
		lane := &b.lanes[i]
		dst = packed.AppendFloat(packed.AppendOption(dst, lane.Key.Horizon, lane.Key.HasHorizon), lane.Key.Quantile)
		start := len(dst) + 4
		dst, _ = lane.Learner.AppendBinary(append(dst, 0, 0, 0, 0)) // never fails
		binary.LittleEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
	}
	dst = packed.AppendCount(packed.AppendOption(dst, b.floor, b.hasFloor), len(b.rounds))
	before := int64(0)
	for i := range b.rounds {
		dst = b.appendRound(binary.AppendVarint(dst, b.rounds[i].Number-before), &b.rounds[i])
		before = b.rounds[i].Number
	}
	return dst
}

func (b *Book) appendRound(dst []byte, r *Round) []byte {
	if dst = packed.AppendCount(dst, len(r.Sheets)); !r.Open() {
		return packed.AppendFloat(dst, r.Actual)
	}
	dst = binary.AppendVarint(packed.AppendOption(dst, r.micros, r.hasTime), r.Opened)
	lane := 0
	for i := range r.Sheets {
		sheet := &r.Sheets[i]
		if b.lanes[lane].Key != sheet.Key {
			lane, _ = b.findLane(sheet.Key)
		}
		dst = packed.AppendFloat(packed.AppendFloat(packed.AppendCount(dst, lane), sheet.Forecast), sheet.Offset)
		dst = packed.AppendCount(dst, len(sheet.Entries))
		dst = appendEntries(dst, sheet.Entries)
		lane++
	}
	return dst
}

// Entries are most of a book, so they have a fixed size and loops of their own.
func appendEntries(dst []byte, entries []Entry) []byte {
	start := len(dst)
	dst = slices.Grow(dst, entryBytes*len(entries))[:start+entryBytes*len(entries)]
	for i, e := range entries {
		stored := (*[entryBytes]byte)(dst[start+entryBytes*i:])
		binary.LittleEndian.PutUint16(stored[:], uint16(e.Seat))
		binary.LittleEndian.PutUint64(stored[2:], math.Float64bits(e.Value))
		binary.LittleEndian.PutUint64(stored[10:], math.Float64bits(e.Weight))
	}
	return dst
}

// readEntries returns the highest seat.
func readEntries(entries []Entry, data []byte) (highest int32) {
	for i := range entries {
		stored := (*[entryBytes]byte)(data[entryBytes*i:])
		entries[i] = Entry{
			Seat:   int32(binary.LittleEndian.Uint16(stored[:])),
			Value:  math.Float64frombits(binary.LittleEndian.Uint64(stored[2:])),
			Weight: math.Float64frombits(binary.LittleEndian.Uint64(stored[10:])),
		}
		highest = max(highest, entries[i].Seat)
	}
	return highest
}

var errDamaged = errors.New("its book of rounds is not valid")

// Decode reads a stored book, and keeps no reference to data.
func Decode(data []byte) (*Book, error) {
	in, b := decoder{Reader: packed.NewReader(data)}, new(Book)
	b.names = in.Names()
	in.Require(len(b.names) < 1<<15) // which leaves a seat room in its uint16
	b.lanes = make([]Lane, in.Items(1+8+4))
	for i := range b.lanes {
		if err := in.lane(&b.lanes[i]); err != nil {
			return nil, fmt.Errorf("lane %d: %w", i+1, err)
		}
		in.Require(i == 0 || b.lanes[i-1].Key.compare(b.lanes[i].Key) < 0)
	}
	b.floor, b.hasFloor = in.Option()
	b.rounds = make([]Round, in.Items(1+1+8))
	in.sheets, in.entries = make([]Sheet, 0, len(b.rounds)), make([]Entry, 0, len(in.Rest())/entryBytes)
	before := int64(0)
	for i := range b.rounds {
		r := &b.rounds[i]
		r.Number = before + in.Number()
		in.Require(i == 0 && (!b.hasFloor || r.Number > b.floor) || i > 0 && r.Number > before)
		in.round(b, r)
		before = r.Number
	}
	if !in.Done() {
		return nil, errDamaged
	}
	return b, nil
}

// A decoder reads a book's parts.
type decoder struct {
	packed.Reader
	// All rounds share these, so that a book takes few allocations.
	sheets  []Sheet
	entries []Entry
}

func (d *decoder) lane(l *Lane) error {
	l.Key.Horizon, l.Key.HasHorizon = d.Option()
	l.Key.Quantile = d.Float()
	d.Require(l.Key.Quantile >= 0 && l.Key.Quantile < 1)
	var learner []byte
	if length := d.Take(4); length != nil {
		learner = d.Take(int(binary.LittleEndian.Uint32(length) & math.MaxInt32))
	}
	if d.Failed() {
		return errDamaged
	}
	l.Learner = new(squint.Learner)
	return l.Learner.UnmarshalBinary(learner)
}

func (d *decoder) round(b *Book, r *Round) {
	n := d.Items(2 + 16)
	if n == 0 {
		r.Actual = d.Float()
		return
	}
	r.micros, r.hasTime = d.Option()
	r.Opened = d.Number()
	d.sheets = slices.Grow(d.sheets, n)
	r.Sheets, d.sheets = d.sheets[:n:n], d.sheets[n:n]
	before := -1
	for i := range r.Sheets {
		lane, sheet := d.Below(len(b.lanes)), &r.Sheets[i]
		sheet.Forecast, sheet.Offset = d.Float(), d.Float()
		n := d.Items(entryBytes)
		stored := d.Take(n * entryBytes)
		if d.Require(lane > before && n > 0 && n <= cap(d.entries)); d.Failed() {
			return
		}
		sheet.Key, before = b.lanes[lane].Key, lane
		sheet.Entries, d.entries = d.entries[:n:n], d.entries[n:n]
		d.Require(int(readEntries(sheet.Entries, stored)) < len(b.names))
	}
}
