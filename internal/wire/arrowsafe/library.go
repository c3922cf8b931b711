package arrowsafe

import (
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"
)

// loader runs the library's reader. It is that reader's source of messages,
// which are an inspected schema and then batches whose metadata it wrote
// itself, and it is that reader's allocator.
type loader struct {
	reader *ipc.Reader
	schema []byte // until the library has taken it
	next   func() (*rawBatch, error)
	needs  needs
	shapes []*shape
	// dictionaries counts those that must still come. The library would read a
	// record batch in their place as if it were one.
	dictionaries int
	// held is the size of each dictionary's metadata, and heldTotal their sum.
	// The library builds their arrays anew for every record batch.
	held      map[int64]int
	heldTotal int
	memory    budget
	err       error // ours, which the library does not always pass on
}

func (l *loader) open() (err error) {
	if l.reader, err = ipc.NewReaderFromMessageReader(l, ipc.WithAllocator(l)); err != nil {
		return fmt.Errorf("the Arrow schema is damaged or not supported (%.200v)", err)
	}
	return nil
}

func librarySchema(message []byte) (*arrow.Schema, error) {
	l := loader{schema: message}
	if err := l.open(); err != nil {
		return nil, err
	}
	return l.reader.Schema(), nil
}

func (l *loader) load() (arrow.Record, error) {
	switch {
	case l.reader.Next():
		return l.reader.Record(), nil
	case l.err != nil:
		return nil, l.err
	case l.reader.Err() != nil: // not wrapped, as it may be io.EOF
		return nil, fmt.Errorf("an Arrow batch is damaged (%.200v)", l.reader.Err())
	}
	return nil, io.EOF
}

// Message implements ipc.MessageReader.
func (l *loader) Message() (*ipc.Message, error) {
	meta, body := l.schema, []byte(nil)
	l.schema = nil
	if meta == nil {
		batch, err := l.nextChecked()
		if err != nil {
			if err != io.EOF {
				l.err = err
			}
			return nil, err
		}
		meta, body = batch.metadata(), batch.body
	}
	return ipc.NewMessage(memory.NewBufferBytes(meta[:len(meta):len(meta)]), memory.NewBufferBytes(body)), nil
}

// arrayBytesPerByte is roughly what the library's arrays take for each byte of
// the metadata that describes them.
const arrayBytesPerByte = 8

func (l *loader) nextChecked() (*rawBatch, error) {
	batch, err := l.next()
	if err != nil {
		return nil, err
	}
	if l.dictionaries > 0 {
		if batch.kind != kindDictionary {
			return nil, errors.New("an Arrow batch comes before its dictionaries")
		}
		l.dictionaries--
	}
	need := &l.needs.record
	if batch.kind == kindDictionary {
		need = l.needs.dictionaries[batch.id]
	}
	if need == nil || !batch.has(*need) {
		return nil, errBuffers
	}
	if batch.kind == kindDictionary {
		return batch, l.hold(batch)
	}
	return batch, l.memory.spend(l.heldTotal * arrayBytesPerByte)
}

// has reports whether the batch describes these arrays, all within bounds.
func (b *rawBatch) has(need arrays) bool {
	c := b.cursor()
	for range need.counts {
		need.buffers += c.count()
	}
	for range need.nodes {
		c.node()
	}
	for len(c.buffers) > 0 {
		c.buffer()
	}
	return !c.bad && len(c.nodes) == 0 && len(b.buffers) >= need.buffers*pairSize
}

// filled reports whether a flat dictionary's buffers hold all its values. Once
// the library has joined it to a delta, what it lacked would read as zeros.
func (l *loader) filled(dictionary *rawBatch) bool {
	s := l.shapes[l.needs.columns[dictionary.id]]
	for s.child != nil {
		s = s.child
	}
	if len(dictionary.nodes) != pairSize || s.layout == opaque {
		return true
	}
	c := dictionary.cursor()
	c.viewInPlace(new(Column), s)
	return !c.bad
}

func (l *loader) hold(dictionary *rawBatch) error {
	if !l.filled(dictionary) {
		return errBuffers
	}
	size := len(dictionary.nodes) + len(dictionary.buffers)
	switch {
	case !dictionary.delta:
	case len(dictionary.nodes) != pairSize:
		// Joining nested arrays, the library follows offsets that nobody has checked.
		return errors.New("deltas to an Arrow dictionary of nested values are not supported")
	case len(dictionary.counts) > 0: // a view array keeps the buffers of all its parts
		size += l.held[dictionary.id]
	}
	l.heldTotal += size - l.held[dictionary.id]
	l.held[dictionary.id] = size
	return nil
}

func (l *loader) Retain()  {}
func (l *loader) Release() {}

// Allocate implements memory.Allocator, which can only fail by panicking. The
// library's reader recovers.
func (l *loader) Allocate(size int) []byte {
	if err := l.memory.spend(size); err != nil {
		l.err = err
		panic(err)
	}
	return make([]byte, size)
}

func (l *loader) Reallocate(size int, old []byte) []byte {
	b := l.Allocate(size)
	copy(b, old)
	return b
}

func (l *loader) Free([]byte) {}

// metadata writes the message that describes an uncompressed batch.
func (b *rawBatch) metadata() []byte {
	fb := flatbuffers.NewBuilder(len(b.nodes) + len(b.buffers) + len(b.counts) + 192)
	vector := func(items []byte, size int) flatbuffers.UOffsetT {
		fb.StartVector(size, len(items)/size, 8)
		for i := len(items)/8 - 1; i >= 0; i-- {
			fb.PlaceInt64(signedAt(items, 8, i))
		}
		return fb.EndVector(len(items) / size)
	}
	nodes, buffers, counts := vector(b.nodes, pairSize), vector(b.buffers, pairSize), vector(b.counts, 8)
	fb.StartObject(batchCounts + 1)
	fb.PrependInt64Slot(batchRows, int64(b.rows), 0)
	fb.PrependUOffsetTSlot(batchNodes, nodes, 0)
	fb.PrependUOffsetTSlot(batchBuffers, buffers, 0)
	fb.PrependUOffsetTSlot(batchCounts, counts, 0)
	header := fb.EndObject()
	if b.kind == kindDictionary {
		fb.StartObject(dictionaryIsDelta + 1)
		fb.PrependInt64Slot(dictionaryID, b.id, 0)
		fb.PrependUOffsetTSlot(dictionaryData, header, 0)
		fb.PrependBoolSlot(dictionaryIsDelta, b.delta, false)
		header = fb.EndObject()
	}
	return finishMessage(fb, b.version, b.kind, header, len(b.body))
}

func viewRecord(record arrow.Record, shapes []*shape) (Batch, error) {
	batch := Batch{Rows: int(record.NumRows()), Columns: make([]Column, len(shapes))}
	for i, s := range shapes {
		if !batch.Columns[i].view(record.Column(i).Data(), s) || batch.Columns[i].length != batch.Rows {
			return Batch{}, errBuffers
		}
	}
	return batch, nil
}

// view points the column at the library's buffers, and reports whether they fit.
func (c *Column) view(data arrow.ArrayData, s *shape) bool {
	*c = Column{shape: s, length: data.Len(), offset: data.Offset()}
	if s.layout == opaque || s.layout == nulls {
		return true
	}
	buffers := make([][]byte, max(3, len(data.Buffers())))
	for i, b := range data.Buffers() {
		if b != nil {
			buffers[i] = b.Bytes()
		}
	}
	// A slice of an array may not have counted its nulls yet.
	hasNulls := data.NullN() > 0 || data.NullN() == array.UnknownNullCount && buffers[0] != nil
	if hasNulls {
		c.validity = buffers[0]
	}
	c.values, c.second, c.data = buffers[1], buffers[2], buffers[2:]
	if s.child == nil {
		return c.fits(hasNulls)
	}

	var child arrow.ArrayData
	switch s.layout {
	case dictionary:
		child = data.Dictionary()
	case runs:
		var ends Column
		if !ends.view(data.Children()[0], &shape{layout: signed, width: s.width}) {
			return false
		}
		c.values, child = ends.values[ends.offset*s.width:][:ends.length*s.width], data.Children()[1]
	default:
		child = data.Children()[0]
	}
	if loaded, _ := child.(*array.Data); loaded == nil {
		return false
	}
	c.child = new(Column)
	return c.child.view(child, s.child) && c.fits(hasNulls)
}
