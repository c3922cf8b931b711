package arrowsafe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// Batch is some rows of a table, with a column for each field.
type Batch struct {
	Rows    int
	Columns []Column
}

// Reader reads the batches of one IPC stream or file after another. The zero
// value is ready for Start.
type Reader struct {
	framer
	perBatch bool // the budget is renewed for each batch
	schema   *Schema
	loader   *loader // nil while batches are viewed in place
	raw      rawBatch
	view     view
}

// OpenStream starts reading the stream format. No batch may take more than
// limit bytes to decode.
func OpenStream(stream io.Reader, limit int) (*Reader, error) {
	r := &Reader{framer: framer{source: source{reader: stream}, budget: newBudget(limit)}}
	return r.open(r.streamSchema())
}

// OpenFile is OpenStream for the file format.
func OpenFile(file io.ReaderAt, size int64, limit int) (*Reader, error) {
	r := &Reader{framer: framer{file: file, size: size, budget: newBudget(limit)}}
	return r.open(r.fileSchema())
}

func (r *Reader) open(message []byte, err error) (*Reader, error) {
	if err != nil {
		return nil, err
	}
	schema, err := ParseSchema(message)
	if err != nil {
		return nil, err
	}
	r.perBatch = true
	return r, r.Use(schema)
}

// Start begins reading a value in either format, which may take limit bytes to
// decode in all. It returns the schema's bytes, which repeat from value to value
// and so can key a cache. Pass their ParseSchema to Use before calling Next.
func (r *Reader) Start(value []byte, limit int) (schema []byte, err error) {
	r.framer, r.perBatch = framer{source: source{rest: value}, budget: newBudget(limit)}, false
	switch {
	case bytes.HasPrefix(value, []byte(StreamMagic)):
		return r.streamSchema()
	case bytes.HasPrefix(value, []byte(FileMagic)):
		r.file, r.size = memoryFile(value), int64(len(value))
		return r.fileSchema()
	case len(value) == 0:
		return nil, errors.New("the value is empty")
	}
	return nil, fmt.Errorf("the value is not Arrow IPC: it starts with %.24q", value)
}

// Use sets the schema of the value that was given to Start.
func (r *Reader) Use(schema *Schema) error {
	r.schema, r.loader = schema, nil
	if schema.message == nil {
		return nil
	}
	r.loader = &loader{
		schema: schema.message, next: r.nextRaw, needs: schema.needs, shapes: schema.shapes, dictionaries: len(schema.needs.dictionaries),
		held: map[int64]int{}, memory: newBudget(r.budget.limit),
	}
	return r.loader.open()
}

// Fields describes the columns.
func (r *Reader) Fields() []Field { return r.schema.Fields }

// Range is the index that pandas stored in no column, if any.
func (r *Reader) Range() Range { return r.schema.Range }

// Next returns the next batch, valid until the next call, or io.EOF.
func (r *Reader) Next() (Batch, error) {
	if r.perBatch {
		r.budget = newBudget(r.budget.limit)
	}
	if r.loader == nil {
		return r.nextInPlace()
	}
	if r.perBatch {
		r.loader.memory = r.budget
	}
	record, err := r.loader.load()
	if err != nil {
		return Batch{}, err
	}
	return viewRecord(record, r.schema.shapes)
}

func (r *Reader) nextRaw() (*rawBatch, error) {
	meta, err := r.metadata()
	if err != nil {
		return nil, err
	}
	return r.readRaw(meta)
}

// readRaw reads the batch whose metadata has just been read.
func (r *Reader) readRaw(meta []byte) (*rawBatch, error) {
	bodyLength, err := r.raw.parse(meta)
	if err != nil {
		return nil, err
	}
	if r.raw.rows > maxLength {
		return nil, marked(ErrTooLarge, "an Arrow batch has %d rows", r.raw.rows)
	}
	if r.raw.body, err = r.paidFor(bodyLength); err != nil {
		return nil, err
	}
	if r.raw.compressed {
		err = r.raw.inflate(&r.budget)
	}
	return &r.raw, err
}

// Finish lets go of the value that was given to Start.
func (r *Reader) Finish() {
	r.framer, r.schema, r.loader, r.raw = framer{}, nil, nil, rawBatch{}
	if !r.view.reusable {
		r.view.Columns = nil
	}
}
