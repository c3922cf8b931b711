package codec

import (
	"encoding/binary"
	"math"
	"slices"
)

// Encoder writes output messages. The zero value is ready to use, by one
// goroutine at a time.
type Encoder struct {
	// The last message of one row. Another with the same layout, experts and
	// nulls differs from it only in its numbers.
	message []byte
	layout  layout
	experts []string
	present [outCount]bool
	ends    [outCount]int // of each column in message

	rows []Weights // a buffer for AppendBlends
}

// AppendWeights appends the value of an output message to dst. Each row must
// have as many weights as experts. The first decides which columns there are.
func (e *Encoder) AppendWeights(dst []byte, rows []Weights) []byte {
	return e.append(dst, 0, rows, nil)
}

// AppendBlends is AppendWeights for a message on the blends topic.
func (e *Encoder) AppendBlends(dst []byte, blends []Blend) []byte {
	rows := slices.Grow(e.rows[:0], len(blends))
	for i := range blends {
		rows = append(rows, blends[i].row())
	}
	l := ofBlends
	if len(blends) > 0 && blends[0].Waiting != nil {
		l |= ofRolling
	}
	dst = e.append(dst, l, rows, blends)
	clear(rows)
	if cap(rows) <= keptRows {
		e.rows = rows
	}
	return dst
}

// keptRows bounds the buffer of rows that outlives a message.
const keptRows = 256

// append takes the blends that the rows stand for, if they do.
func (e *Encoder) append(dst []byte, l layout, rows []Weights, blends []Blend) []byte {
	if len(rows) > 0 {
		l |= rows[0].layout()
	}
	f := forms[l]()
	if len(rows) != 1 || len(rows[0].SetAside) > 0 || l&ofRolling != 0 {
		dst, _ = f.append(dst, rows, blends)
		return dst
	}
	row, start := &rows[0], len(dst)
	var bits [outCount]uint64
	var present [outCount]bool
	for _, column := range f.scalars {
		bits[column], present[column] = row.scalar(column)
	}
	if l != e.layout || present != e.present || !slices.Equal(row.Experts, e.experts) {
		out, ends := f.append(dst, rows, blends)
		if len(out)-start <= keptBytes {
			e.message, e.experts = append(e.message[:0], out[start:]...), append(e.experts[:0], row.Experts...)
			e.layout, e.present, e.ends = l, present, ends
		}
		return out
	}

	dst = append(dst, e.message...)
	for _, column := range f.scalars {
		if present[column] {
			binary.LittleEndian.PutUint64(dst[start+e.ends[column]-8:], bits[column])
		}
	}
	weights := dst[start+e.ends[outWeights]-8*len(row.Experts):]
	for i, weight := range row.Weights[:len(row.Experts)] {
		binary.LittleEndian.PutUint64(weights[8*i:], math.Float64bits(weight))
	}
	return dst
}

// append also returns where each column ends in the message.
func (f *form) append(dst []byte, rows []Weights, blends []Blend) (out []byte, ends [outCount]int) {
	w := f.template.Start(dst, len(rows))
	for _, column := range f.columns {
		switch column {
		case outExperts:
			w.TextLists(len(rows), func(i int) []string { return rows[i].Experts })
		case outSetAside:
			w.TextLists(len(rows), func(i int) []string { return rows[i].SetAside })
		case outWaiting:
			w.TextLists(len(rows), func(i int) []string { return blends[i].Waiting })
		case outWeights:
			w.FloatLists(len(rows), func(i int) []float64 { return rows[i].Weights })
		default:
			w.Nullable(len(rows), func(i int) (uint64, bool) { return rows[i].scalar(column) })
		}
		ends[column] = w.Len() - len(dst)
	}
	return w.Finish(), ends
}

// scalar returns the bits of a column that is no list, or false for a null.
func (w *Weights) scalar(column int) (uint64, bool) {
	switch column {
	case outRound:
		return uint64(w.Round), true
	case outTime:
		return timeBits(w.Time)
	case outLoss:
		return floatBits(w.Loss)
	case outForecast:
		return floatBits(w.Forecast)
	case outRegret:
		return floatBits(w.Regret)
	case outBound:
		return floatBits(w.Bound)
	case outMedian:
		return floatBits(w.Median)
	case outHorizon:
		return w.Lane.horizonBits()
	case outQuantile:
		return w.Lane.quantileBits()
	}
	return floatBits(w.Offset)
}

// WeightsSize bounds the size of an output message, given its rows, and the
// weights and the bytes of names in all of them together. It is for rows with no
// lane, offset or SetAside.
func WeightsSize(rows, weights, nameBytes int) int {
	const (
		perRow    = 6*8 + 2*4 + 1 // values, list offsets and null bits
		perWeight = 8 + 4         // itself and its name's offset
		firsts    = 3*4 + 5       // each first offset, and each bitmap's last byte
	)
	return forms[0]().template.Overhead() + firsts + rows*perRow + weights*perWeight + nameBytes
}

// AnswerSize is WeightsSize for any weights or blends, whichever of their
// experts are set aside.
func AnswerSize(rows, experts, nameBytes int) int {
	const (
		perRow    = 9*8 + 3*4 + 1
		perExpert = 8 + 2*4
		firsts    = 5*4 + 8
	)
	widest := forms[withLanes|withOffset|withSetAside]()
	return widest.template.Overhead() + firsts + rows*perRow + experts*perExpert + 2*nameBytes
}
