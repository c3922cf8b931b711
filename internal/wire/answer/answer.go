// Package answer encodes a message's weights and blends as the values of Kafka
// records, in Arrow or JSON. It packs rows into as few values as the topics allow.
//
// For each message, give an engine the listener from [Encoder.Start], and then
// take the values from [Encoder.Finish].
package answer

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

// keptBytes bounds each buffer that outlives a message.
const keptBytes = 256 << 10

// Encoder holds the buffers for encoding. One goroutine may use it at a time.
type Encoder struct {
	limits   stream.Limits
	listener stream.Listener // made once, since a method value is an allocation
	key      string          // of the current message, which JSON rows name
	room     int             // for the current message's answers to each topic
	overflow *codec.Rejection

	weights topic[codec.Weights]
	blends  topic[codec.Blend]
}

// NewEncoder returns an Encoder whose values stay within the limits, provided
// that what it is given in one call does.
func NewEncoder(limits stream.Limits) *Encoder {
	e := &Encoder{limits: limits}
	e.listener = stream.Listener{Weights: e.addWeights, Blend: e.addBlend}
	return e
}

// Start begins the answers to a message for the stream with this key. Those for
// each topic may take so many bytes, or else a single value.
func (e *Encoder) Start(key string, room int) stream.Listener {
	e.key, e.room = key, room
	return e.listener
}

// Overflow returns nil unless the answers since Start have outgrown their room.
// They are then incomplete, and the message must not apply. Finish clears it.
func (e *Encoder) Overflow() *codec.Rejection { return e.overflow }

// Finish returns the values for the two topics, or nil for one that has none.
// It must follow every Start. The values are valid until the next.
func (e *Encoder) Finish() (weights, blends [][]byte) {
	e.flushWeights()
	e.flushBlends()
	e.overflow = nil
	return e.weights.take(), e.blends.take()
}

func (e *Encoder) addWeights(rows []codec.Weights, size stream.Size) *codec.Rejection {
	t := &e.weights
	together := e.limits.Bytes(t.size.Plus(size))
	isFirst := t.bytes == 0 && len(t.rows) == 0
	if t.bytes+together > e.room && !isFirst {
		t.dropRows()
		e.overflow = codec.Reject(codec.ReasonTooLarge, "with a row for every round, the weights for this message would take more than %d MiB; send fewer rows in each message", stream.MaxWeightsBytes>>20)
		return e.overflow
	}
	if together > e.limits.WeightsBytes {
		e.flushWeights()
	}
	t.size = t.size.Plus(size)
	for i := range rows {
		t.rows = append(t.rows, rows[i])
		t.rows[len(t.rows)-1].Weights = t.keep(rows[i].Weights)
	}
	return nil
}

func (e *Encoder) addBlend(row *codec.Blend, size stream.Size) {
	t := &e.blends
	if e.overflow != nil {
		return
	}
	if e.limits.Bytes(t.size.Plus(size)) > e.limits.BlendsBytes {
		e.flushBlends()
	}
	// A deletion cannot be refused. Its withdrawals name no models, so they are
	// at most a few times the size of the state, which has had its room.
	isWithdrawal := size.Experts == 0
	if t.bytes+likelyBytes(t.size.Plus(size)) > e.room && !isWithdrawal {
		t.dropRows()
		e.overflow = codec.Reject(codec.ReasonTooLarge,
			"the blends for this message would take more than %d MiB, as each names its models; send fewer rounds in each message, or shorten the longest names (squint state rename)",
			stream.MaxBlendsBytes>>20)
		return
	}
	t.size = t.size.Plus(size)
	t.rows = append(t.rows, *row)
	t.rows[len(t.rows)-1].Weights = t.keep(row.Weights)
}

// likelyBytes is about what rows take once encoded. The bound that splits them
// into values allows for the worst names, and is up to twelve times as much.
func likelyBytes(size stream.Size) int {
	const perRow, perExpert = 128, 24
	return perRow*size.Rows + perExpert*size.Experts + size.NameBytes + size.OtherBytes
}

func (e *Encoder) flushWeights() {
	switch t := &e.weights; {
	case len(t.rows) == 0:
	case e.limits.JSON:
		t.endValue(appendJSON(t.spare, e.key, t.rows))
	default:
		t.endValue(t.arrow.AppendWeights(t.spare, t.rows))
	}
}

func (e *Encoder) flushBlends() {
	switch t := &e.blends; {
	case len(t.rows) == 0:
	case e.limits.JSON:
		t.endValue(appendJSON(t.spare, e.key, t.rows))
	default:
		t.endValue(t.arrow.AppendBlends(t.spare, t.rows))
	}
}

// appendJSON appends one row as an object, and several as an array of them.
func appendJSON[Row interface{ AppendJSON([]byte, string) []byte }](dst []byte, key string, rows []Row) []byte {
	if len(rows) == 1 {
		return rows[0].AppendJSON(dst, key)
	}
	dst = append(dst, '[')
	for i := range rows {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = rows[i].AppendJSON(dst, key)
	}
	return append(dst, ']')
}

// topic holds one topic's answers to the current message.
type topic[Row any] struct {
	arrow codec.Encoder

	// The rows that wait to become the next value.
	rows    []Row
	size    stream.Size
	numbers []float64 // copies of their weights, since a learner's change with each round

	// The values that are complete.
	values [][]byte
	bytes  int // of all of them
	// spare is the buffer for the next value. Only a message's first value has one,
	// since a buffer that grew to hold them all would be copied again and again.
	spare []byte
}

// keep returns a copy of a waiting row's weights.
func (t *topic[Row]) keep(weights []float64) []float64 {
	start := len(t.numbers)
	t.numbers = append(t.numbers, weights...)
	return t.numbers[start:]
}

// endValue takes the waiting rows, encoded, as one more value.
func (t *topic[Row]) endValue(encoded []byte) {
	t.values = append(t.values, encoded)
	t.bytes += len(encoded)
	t.spare = nil
	t.dropRows()
}

func (t *topic[Row]) dropRows() {
	clear(t.rows)
	t.rows, t.numbers, t.size = t.rows[:0], t.numbers[:0], stream.Size{}
}

// take returns the complete values, or nil, and leaves the topic empty.
func (t *topic[Row]) take() [][]byte {
	var values [][]byte
	if len(t.values) > 0 {
		values = t.values
		t.values, t.bytes, t.spare = values[:0], 0, values[0][:0]
	}
	if len(values) > 1 || 2*cap(t.spare) > keptBytes || 8*cap(t.numbers) > keptBytes {
		*t = topic[Row]{arrow: t.arrow}
	}
	return values
}
