package step

import (
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// maxOutputBytes limits all the output for one message, which must fit in one
// transaction. Every row of it names every expert, so it can dwarf the input.
const maxOutputBytes = codec.MaxDecodedBytes

// sink is where a turn's answers go: to outputs, or to a function.
type sink struct {
	everyRound bool
	output     *output
	blends     *blendOutput
	each       func(codec.Weights, codec.Row)
}

// extras are the columns that a stream's settings add to its answers.
type extras struct{ offset, setAside bool }

func extrasOf(s *squint.Settings) extras { return extras{s.Debiased(), s.Guarded()} }

// A sizer bounds an answer's size.
type sizer func(rows, weights, nameBytes int) int

// sizerFor takes whether the answer is plain: of weights, with no lanes or extras.
func sizerFor(json, plain bool) sizer {
	switch {
	case json:
		return codec.JSONSize
	case plain:
		return codec.WeightsSize
	}
	return codec.AnswerSize
}

// describe completes a row of weights from its learner, and returns the leader.
func describe(w *codec.Weights, learner *squint.Learner, has extras) (leader string) {
	w.Experts, w.Weights = learner.Experts(), learner.Weights()
	leader, w.Regret, w.Bound = learner.Regret()
	if w.HasOffset = has.offset; has.offset {
		w.Offset = learner.Offset()
	}
	if has.setAside {
		w.SetAside = orNobody(learner.SetAside())
	}
	// The output message has microseconds, and replay must say the same.
	if excess := time.Duration(w.Time.Nanosecond()) % time.Microsecond; excess != 0 {
		w.Time = w.Time.Add(-excess)
	}
	return leader
}

// orNobody keeps an empty list apart from nil, which means that there is no guard.
func orNobody(names []string) []string {
	if names == nil {
		return []string{}
	}
	return names
}

// values holds one topic's encoded answers to a message.
type values struct {
	limit   int // of each
	json    bool
	stream  string
	encoder codec.Encoder
	encoded []byte // the values, end to end
	ends    []int
	slices  [][]byte
}

func (v *values) reset(stream string) {
	v.stream, v.encoded, v.ends = stream, v.encoded[:0], v.ends[:0]
}

// appendJSON appends one row as an object, and several as an array of them.
func appendJSON[Row interface{ AppendJSON([]byte, string) []byte }](dst []byte, stream string, rows []Row) []byte {
	if len(rows) == 1 {
		return rows[0].AppendJSON(dst, stream)
	}
	before := byte('[')
	for i := range rows {
		dst, before = rows[i].AppendJSON(append(dst, before), stream), ','
	}
	return append(dst, ']')
}

// end takes encoded with one more value appended.
func (v *values) end(encoded []byte) { v.encoded, v.ends = encoded, append(v.ends, len(encoded)) }

// split returns the values or nil, and whether the buffers are too large to keep.
func (v *values) split() (values [][]byte, large bool) {
	if len(v.ends) == 0 {
		return nil, false
	}
	clear(v.slices)
	values, start := v.slices[:0], 0
	for _, end := range v.ends {
		values, start = append(values, v.encoded[start:end:end]), end
	}
	v.slices = values
	return values, 2*cap(v.encoded) > keptBytes
}

func (v *values) emptied() values { return values{limit: v.limit, json: v.json, encoder: v.encoder} }

// output packs rows of weights into as few values as their limit allows.
type output struct {
	values

	// The rows of the value that is being filled.
	rows    []codec.Weights
	weights []float64 // theirs, since the learner's change with each round
	// What makeRoom was told of them.
	names, nameBytes int
}

// makeRoom comes before rows that must stay in one value, and fit in one.
func (o *output) makeRoom(bound sizer, rows, names, nameBytes int) *codec.Rejection {
	size := bound(len(o.rows)+rows, o.names+names, o.nameBytes+nameBytes)
	if len(o.encoded)+size > maxOutputBytes {
		o.discardRows()
		return codec.Reject(codec.ReasonTooLarge, "with a row for every round, the weights for this message would take more than %d MiB; send fewer rows in each message", maxOutputBytes>>20)
	}
	if size > o.limit {
		o.flush()
	}
	o.names, o.nameBytes = o.names+names, o.nameBytes+nameBytes
	return nil
}

func (o *output) add(row *codec.Weights) {
	o.rows = append(o.rows, *row)
	o.weights = append(o.weights, row.Weights...)
}

func (o *output) flush() {
	if len(o.rows) == 0 {
		return
	}
	weights := o.weights
	for i := range o.rows {
		n := len(o.rows[i].Weights)
		o.rows[i].Weights, weights = weights[:n], weights[n:]
	}
	if o.json {
		o.end(appendJSON(o.encoded, o.stream, o.rows))
	} else {
		o.end(o.encoder.AppendWeights(o.encoded, o.rows))
	}
	o.discardRows()
}

func (o *output) discardRows() {
	clear(o.rows)
	o.rows, o.weights, o.names, o.nameBytes = o.rows[:0], o.weights[:0], 0, 0
}

// finish returns the values, which are valid until the next reset.
func (o *output) finish() [][]byte {
	o.flush()
	values, large := o.split()
	if large || 8*cap(o.weights) > keptBytes {
		*o = output{values: o.emptied()}
	}
	return values
}
