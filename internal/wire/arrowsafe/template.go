package arrowsafe

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
)

const endOfStream = StreamMagic + "\x00\x00\x00\x00"

// Template is the start of an IPC stream of one batch, as the library wrote it:
// the schema and the batch's metadata. From one such stream to the next, only
// the numbers in that metadata and the body differ. It never changes, so it may
// be shared.
type Template struct {
	head []byte
	// Positions in head.
	rows, bodyLength, nodes, buffers int
	bufferCount                      int
}

// NewTemplate returns the template for a schema, whose columns must be of
// 8-byte values, or lists of those or of strings.
func NewTemplate(schema *arrow.Schema) *Template {
	// One row, because a flatbuffer has no room for a number that is zero.
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	for _, column := range builder.Fields() {
		column.AppendEmptyValue()
	}
	var stream bytes.Buffer
	writer := ipc.NewWriter(&stream, ipc.WithSchema(schema))
	if err := writer.Write(builder.NewRecord()); err != nil {
		panic(fmt.Sprintf("arrowsafe: no template for %v: %v", schema, err))
	}

	written := stream.Bytes()
	start := 8 + int(signedAt(written, 4, 1)) + 8
	end := start + int(le.Uint32(written[start-4:]))
	message := root(written[start:end])
	batch := message.child(messageHeader)
	nodes, _ := batch.span(batchNodes, pairSize)
	buffers, buffersEnd := batch.span(batchBuffers, pairSize)
	return &Template{
		head:        bytes.Clone(written[:end]),
		rows:        start + int(batch.at(batchRows)),
		bodyLength:  start + int(message.at(messageBodyLength)),
		nodes:       start + nodes,
		buffers:     start + buffers,
		bufferCount: (buffersEnd - buffers) / pairSize,
	}
}

// Overhead bounds the bytes of a stream that are not in its buffers.
func (t *Template) Overhead() int { return len(t.head) + 7*t.bufferCount + len(endOfStream) }

// Writer fills in a Template. Give it the schema's arrays depth first: each
// call adds one, and returns the buffers for the caller to fill before the next
// call.
type Writer struct {
	out []byte
	// Positions in out.
	bodyLength, body, node, buffer int
}

// Start appends the template to dst, for a batch of so many rows.
func (t *Template) Start(dst []byte, rows int) Writer {
	base := len(dst)
	out := append(dst, t.head...)
	le.PutUint64(out[base+t.rows:], uint64(rows))
	return Writer{out: out, bodyLength: base + t.bodyLength, body: len(out), node: base + t.nodes, buffer: base + t.buffers}
}

// Len returns the length of dst with all that has been added so far.
func (w *Writer) Len() int { return len(w.out) }

// Finish returns dst with the whole stream appended.
func (w *Writer) Finish() []byte {
	le.PutUint64(w.out[w.bodyLength:], uint64(len(w.out)-w.body))
	return append(w.out, endOfStream...)
}

// addBuffer returns room for a buffer, with whatever was there before.
func (w *Writer) addBuffer(size int) []byte {
	start := len(w.out)
	putPair(w.out[w.buffer:], start-w.body, size)
	w.buffer += pairSize
	if size == 0 {
		return nil
	}
	end := start + (size+7)&^7
	w.out = slices.Grow(w.out, end-start)[:end]
	le.PutUint64(w.out[end-8:], 0) // the padding
	return w.out[start : start+size]
}

// addNode starts an array, and returns room for its bitmap if it has nulls.
func (w *Writer) addNode(length, nulls int) []byte {
	putPair(w.out[w.node:], length, nulls)
	w.node += pairSize
	if nulls == 0 {
		return w.addBuffer(0)
	}
	return w.addBuffer((length + 7) / 8)
}

// Values adds an array of n values of 8 bytes, none of them null.
func (w *Writer) Values(n int) []byte {
	w.addNode(n, 0)
	return w.addBuffer(8 * n)
}

// Nullable adds a whole array of n values of 8 bytes. For a null, value returns
// false. It is called more than once for each.
func (w *Writer) Nullable(n int, value func(i int) (bits uint64, ok bool)) {
	nulls := 0
	for i := range n {
		if _, ok := value(i); !ok {
			nulls++
		}
	}
	bitmap := w.addNode(n, nulls)
	clear(bitmap)
	for i := 0; i < n && nulls > 0; i++ {
		if _, ok := value(i); ok {
			bitmap[i>>3] |= 1 << (i & 7)
		}
	}
	values := w.addBuffer(8 * n)
	for i := range n {
		bits, ok := value(i)
		if !ok {
			bits = 0
		}
		le.PutUint64(values[8*i:], bits)
	}
}

// addLists adds the array of n lists, and returns the number of their items.
func addLists[T any](w *Writer, n int, list func(i int) []T) (items int) {
	w.addNode(n, 0)
	offsets := w.addBuffer(4 * (n + 1))
	le.PutUint32(offsets, 0)
	for i := range n {
		items += len(list(i))
		le.PutUint32(offsets[4*(i+1):], uint32(items))
	}
	return items
}

// FloatLists adds a whole column of n lists of float64.
func (w *Writer) FloatLists(n int, list func(i int) []float64) {
	values := w.Values(addLists(w, n, list))
	for i := range n {
		for _, f := range list(i) {
			le.PutUint64(values, math.Float64bits(f))
			values = values[8:]
		}
	}
}

// TextLists adds a whole column of n lists of strings.
func (w *Writer) TextLists(n int, list func(i int) []string) {
	items := addLists(w, n, list)
	w.addNode(items, 0)
	offsets, size := w.addBuffer(4*(items+1)), 0
	le.PutUint32(offsets, 0)
	for i := range n {
		for _, s := range list(i) {
			size += len(s)
			offsets = offsets[4:]
			le.PutUint32(offsets, uint32(size))
		}
	}
	text := w.addBuffer(size)
	for i := range n {
		for _, s := range list(i) {
			text = text[copy(text, s):]
		}
	}
}
