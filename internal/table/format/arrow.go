package format

import (
	"fmt"
	"io"
	"iter"
	"math"
	"strconv"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/arrowsafe"
)

// maxBatchBytes bounds one Arrow batch, which must be read whole.
const maxBatchBytes = 1 << 30

// batches is the source for Arrow and Parquet.
type batches struct {
	format string
	read   func() (arrowsafe.Batch, error)
	fields []arrowsafe.Field
	heads  []*Column

	batch  arrowsafe.Batch
	before int // rows in earlier batches
	taken  int // rows of this one
	cells  []Cell
}

func openArrowStream(r io.Reader) (*batches, error) {
	reader, err := arrowsafe.OpenStream(r, maxBatchBytes)
	if err != nil {
		return nil, err
	}
	return openBatches("Arrow stream", reader.Fields(), reader.Next)
}

func openArrowFile(r io.ReaderAt, size int64) (*batches, error) {
	reader, err := arrowsafe.OpenFile(r, size, maxBatchBytes)
	if err != nil {
		return nil, err
	}
	return openBatches("Arrow file", reader.Fields(), reader.Next)
}

var arrowKinds = map[arrowsafe.Kind]Kind{
	arrowsafe.Other: Other, arrowsafe.Null: Missing, arrowsafe.Number: Number,
	arrowsafe.Text: Text, arrowsafe.Time: Date, arrowsafe.List: List,
}

func openBatches(format string, fields []arrowsafe.Field, read func() (arrowsafe.Batch, error)) (*batches, error) {
	b := &batches{format: format, fields: fields, cells: make([]Cell, len(fields))}
	for i, f := range fields {
		b.heads = append(b.heads, &Column{Name: f.Name, Position: i + 1, Declared: arrowKinds[f.Kind], Index: f.Index})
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

func (b *batches) columns() []*Column { return b.heads }

func (b *batches) describe() (string, []string) { return b.format, nil }

func (b *batches) empty() bool { return b.batch.Rows == 0 }

func (b *batches) next() (Row, error) {
	for b.taken == b.batch.Rows {
		b.before += b.taken
		var err error
		if b.batch, err = b.read(); err == io.EOF {
			return Row{}, err
		} else if err != nil {
			return Row{}, &PlaceError{Line: b.before + 1, Err: err}
		}
		b.taken = 0
	}
	b.taken++
	return b.row(b.taken - 1)
}

func (b *batches) ahead() iter.Seq[Row] {
	const most = 100_000
	return func(yield func(Row) bool) {
		for i := b.taken; i < min(b.batch.Rows, most); i++ {
			if r, err := b.row(i); err != nil || !yield(r) {
				return
			}
		}
	}
}

func (b *batches) row(i int) (Row, error) {
	line := b.before + i + 1
	for n, head := range b.heads {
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
		}
	}
	return Row{Line: line, Cells: b.cells}, nil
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
			return fmt.Errorf("the list has %d items, and a stream may have %d experts", items.Len, codec.MaxExperts)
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
