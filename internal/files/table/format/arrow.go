package format

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"math"
	"strconv"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
)

// maxBatchBytes bounds one Arrow batch, which must be read whole.
const maxBatchBytes = 1 << 30

// batches is the source for Arrow.
type batches struct {
	format string
	read   func() (arrowsafe.Batch, error)
	fields []arrowsafe.Field
	heads  []*Column
	index  *rangeIndex

	batch  arrowsafe.Batch
	before int // rows in earlier batches
	taken  int // rows of this one
	cells  []Cell
}

func (in *input) openArrowStream(r io.Reader) (*batches, error) {
	reader, err := arrowsafe.OpenStream(r, maxBatchBytes)
	if err != nil {
		return nil, err
	}
	var again func() (*arrowsafe.Reader, error)
	if whole := in.whole; whole != nil {
		again = func() (*arrowsafe.Reader, error) {
			return arrowsafe.OpenStream(io.NewSectionReader(whole, 0, whole.Size()), maxBatchBytes)
		}
	}
	return openBatches("Arrow stream", reader, again)
}

func (in *input) openArrowFile() (*batches, error) {
	reader, err := arrowsafe.OpenFile(meter{in.whole, in.progress}, in.whole.Size(), maxBatchBytes)
	if err != nil {
		return nil, err
	}
	return openBatches("Arrow file", reader, func() (*arrowsafe.Reader, error) { return arrowsafe.OpenFile(in.whole, in.whole.Size(), maxBatchBytes) })
}

var arrowKinds = map[arrowsafe.Kind]Kind{
	arrowsafe.Other: Other, arrowsafe.Null: Missing, arrowsafe.Number: Number,
	arrowsafe.Text: Text, arrowsafe.Time: Date, arrowsafe.List: List,
}

// openBatches takes a way to read the file again, or nil for a pipe.
func openBatches(format string, reader *arrowsafe.Reader, again func() (*arrowsafe.Reader, error)) (*batches, error) {
	fields, read := reader.Fields(), reader.Next
	b := &batches{format: format, fields: fields, cells: make([]Cell, len(fields), len(fields)+1)}
	for i, f := range fields {
		b.heads = append(b.heads, &Column{Name: f.Name, Position: i + 1, Declared: arrowKinds[f.Kind], Index: f.Index, NoAmount: f.NoAmount})
	}
	if heads, index := withRange(b.heads, reader.Range()); index != nil && (again == nil || countRows(again) == index.Len) {
		b.heads, b.index = heads, index
	}
	// The first batch is read now, so that there is something to look ahead at.
	first, err := read()
	for err == nil && first.Rows == 0 {
		first, err = read()
	}
	b.batch, b.read = first, read
	if err == io.EOF {
		b.read, err = func() (arrowsafe.Batch, error) { return arrowsafe.Batch{}, io.EOF }, nil
	}
	return b, err
}

// countRows stops at an error, which the real reading then meets.
func countRows(open func() (*arrowsafe.Reader, error)) (rows int64) {
	reader, err := open()
	for err == nil {
		var batch arrowsafe.Batch
		batch, err = reader.Next()
		rows += int64(batch.Rows)
	}
	return rows
}

// checkIndex stops a pipe whose rows turn out not to be those that its range index numbers.
func (b *batches) checkIndex(rows int, whole bool) error {
	if b.index == nil || b.index.head.Use < AsNumber || int64(rows) == b.index.Len || int64(rows) < b.index.Len && !whole {
		return nil
	}
	return &PlaceError{Column: b.index.head, Err: fmt.Errorf("pandas' metadata numbers %d rows, and the table has not as many: "+
		"write the index as a column with preserve_index=True, or leave it out with --ignore", b.index.Len)}
}

func (b *batches) columns() []*Column { return b.heads }

func (b *batches) describe() (string, []string) { return b.format, nil }

func (b *batches) empty() bool { return b.batch.Rows == 0 }

func (b *batches) next() (Row, error) {
	for b.taken == b.batch.Rows {
		b.before += b.taken
		var err error
		if b.batch, err = b.read(); err == io.EOF {
			return Row{}, cmp.Or(b.checkIndex(b.before, true), err)
		} else if err != nil {
			return Row{}, &PlaceError{Line: b.before + 1, Err: err}
		}
		b.taken = 0
	}
	if err := b.checkIndex(b.before+b.batch.Rows, false); err != nil {
		return Row{}, err
	}
	b.taken++
	return b.row(b.taken - 1)
}

func (b *batches) ahead() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for i := b.taken; i < min(b.batch.Rows, mostRowsAhead); i++ {
			if r, err := b.row(i); err != nil || !yield(r) {
				return
			}
		}
	}
}

func (b *batches) row(i int) (Row, error) {
	line := b.before + i + 1
	for n, head := range b.heads[:len(b.fields)] {
		c := &b.cells[n]
		*c = Cell{Column: head, Items: c.Items[:0]}
		if head.Use == Unused || head.Use == Glanced && head.Declared == List {
			continue
		}
		switch err := c.load(&b.batch.Columns[n], i, b.fields[n].Kind, b.fields[n].Elem, head.Use != AsNumber); {
		case err != nil && head.Use == Glanced:
			*c = Cell{Column: head}
		case err != nil:
			return Row{}, &PlaceError{line, head, err}
		case b.fields[n].UUID && c.Kind == Text:
			c.Text = string(arrowsafe.AppendUUID(nil, []byte(c.Text)))
		}
	}
	return Row{Line: line, Cells: b.index.add(b.cells, line)}, nil
}

// load reads value i of a column of kind k, whose lists hold items of kind
// elem. If exact, a number is also spelled out in full.
func (c *Cell) load(from *arrowsafe.Column, i int, k, elem arrowsafe.Kind, exact bool) (err error) {
	present := true
	switch k {
	case arrowsafe.Number:
		c.Number, err = from.Float(i)
		if present = !math.IsNaN(c.Number); exact && present && err == nil {
			c.Text = strconv.FormatFloat(c.Number, 'f', -1, 64)
			if n, _, err := from.Int(i); err == nil {
				c.Text = strconv.FormatInt(n, 10)
			}
		}
	case arrowsafe.Text:
		var text []byte
		text, present, err = from.Text(i)
		c.Text = string(text)
	case arrowsafe.Time:
		c.Time, err = from.Time(i)
	case arrowsafe.List:
		var items arrowsafe.Items
		if items, err = from.List(i); items.Len > codec.MaxExperts {
			return fmt.Errorf("the list has %d items, and a stream may have %d models", items.Len, codec.MaxExperts)
		}
		for n := 0; n < items.Len && err == nil; n++ {
			c.Items = append(c.Items, Cell{})
			err = c.Items[n].load(items.Column, items.Start+n, elem, arrowsafe.Other, exact)
		}
	}
	if present {
		c.Kind = arrowKinds[k]
	}
	return err
}
