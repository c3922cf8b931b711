package arrowsafe

import (
	"bytes"
	"slices"
)

// What an idle Reader may hold.
const (
	keptColumns = 512
	keptBytes   = 64 << 10
)

// view is the last batch that was viewed in place.
//
// A small batch is first copied here. Its columns then serve for any later batch
// of the same shapes and metadata, whose body need only be copied over this one:
// nothing that was checked about them depends on the body's content.
type view struct {
	Batch
	reusable   bool
	shapes     []*shape
	meta, body []byte
}

func (r *Reader) nextInPlace() (Batch, error) {
	meta, err := r.metadata()
	if err != nil {
		return Batch{}, err
	}
	v, shapes := &r.view, r.schema.shapes
	if v.reusable && bytes.Equal(meta, v.meta) && sameShapes(shapes, v.shapes) {
		body, err := r.paidFor(len(v.body))
		copy(v.body, body)
		return v.Batch, err
	}

	raw, err := r.readRaw(meta)
	if err != nil {
		return Batch{}, err
	}
	if v.reusable = !raw.compressed && len(meta)+len(raw.body) <= keptBytes && len(shapes) <= keptColumns; v.reusable {
		v.shapes, v.meta, v.body = shapes, append(v.meta[:0], meta...), append(v.body[:0], raw.body...)
		raw.body = v.body
	}
	if !v.point(raw, shapes) {
		v.reusable = false
		return Batch{}, errBuffers
	}
	return v.Batch, nil
}

func sameShapes(a, b []*shape) bool {
	return len(a) > 0 && len(b) == len(a) && &a[0] == &b[0] || slices.EqualFunc(a, b, (*shape).equal)
}

// point sets the columns, and reports whether the batch has just what they need.
func (v *view) point(raw *rawBatch, shapes []*shape) bool {
	// Spare columns must not go on referring to an earlier value.
	clear(v.Columns[min(len(shapes), len(v.Columns)):])
	v.Rows, v.Columns = raw.rows, slices.Grow(v.Columns[:0], len(shapes))[:len(shapes)]
	c := raw.cursor()
	for i, s := range shapes {
		if c.viewInPlace(&v.Columns[i], s); c.bad || v.Columns[i].length != raw.rows {
			return false
		}
	}
	return raw.kind == kindBatch && len(c.nodes) == 0 && len(c.buffers) == 0
}

// viewInPlace points a column of a plain shape at its buffers. The column's
// child, if it has one, is reused.
func (c *cursor) viewInPlace(column *Column, s *shape) {
	length, nullCount := c.node()
	column.shape, column.length = s, length
	column.validity, column.values, column.second, column.data = nil, nil, nil, nil
	if s.child == nil {
		column.child = nil
	}
	if s.layout == nulls {
		return
	}
	if validity := c.buffer(); nullCount > 0 {
		column.validity = validity
	}
	if s.layout != fixedList {
		column.values = c.buffer()
	}
	switch s.layout {
	case offsetText, viewList:
		column.second = c.buffer()
	case viewText:
		for range c.count() {
			column.data = append(column.data, c.buffer())
		}
	}
	if s.child != nil {
		if column.child == nil {
			column.child = new(Column)
		}
		c.viewInPlace(column.child, s.child)
	}
	if !column.fits(nullCount > 0) {
		c.bad = true
	}
}
