package format

import (
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/parquet-go/parquet-go"
	layout "github.com/parquet-go/parquet-go/format"

	"github.com/squintstream/squintstream/codec"
)

// parquetFile is the source for Parquet. It reads a row group's columns side by
// side, a page at a time, and only those that are in use.
type parquetFile struct {
	file     *parquet.File
	heads    []*Column
	leaves   []parquetLeaf // for all heads but that of a range index
	index    *rangeIndex
	progress func(share float64)
	cursor   parquetCursor
}

func openParquet(r *io.SectionReader, progress func(float64)) (p *parquetFile, err error) {
	defer unreadableParquet(&err)
	file, err := parquet.OpenFile(r, r.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, unexpectedEOF(err)
	}
	if err := checkWhole(r, file.Metadata()); err != nil {
		return nil, err
	}
	p = &parquetFile{file: file, progress: progress}
	p.findColumns()
	p.cursor.parquetFile = p
	return p, nil
}

func (p *parquetFile) columns() []*Column { return p.heads }

func (p *parquetFile) describe() (string, []string) { return "Parquet", nil }

func (p *parquetFile) empty() bool { return p.file.NumRows() == 0 }

func (p *parquetFile) next() (Row, error) {
	if p.cursor.line%1024 == 0 {
		p.progress(float64(p.cursor.line) / float64(max(1, p.file.NumRows())))
	}
	return p.cursor.next()
}

func (p *parquetFile) ahead() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		cursor := parquetCursor{parquetFile: p}
		defer cursor.closeGroup()
		for range mostRowsAhead {
			if row, err := cursor.next(); err != nil || !yield(row) {
				return
			}
		}
	}
}

// A parquetCursor reads the file from its start.
type parquetCursor struct {
	*parquetFile
	group, line int   // the next one to open; the last one read
	left        int64 // rows of the open group
	chunks      []*parquetChunk
	cells       []Cell
}

func (c *parquetCursor) next() (Row, error) {
	for c.left <= 0 {
		if c.closeGroup(); c.group == len(c.file.RowGroups()) {
			return Row{}, io.EOF
		}
		c.openGroup()
	}
	c.left, c.line = c.left-1, c.line+1
	for i, chunk := range c.chunks {
		cell := &c.cells[i]
		if *cell = (Cell{Column: c.heads[i], Items: cell.Items[:0]}); chunk == nil {
			continue
		}
		switch err := chunk.read(cell); {
		case err != nil && cell.Column.Use == Glanced:
			*cell, c.chunks[i] = Cell{Column: cell.Column}, nil
		case err != nil:
			return Row{}, &PlaceError{c.line, cell.Column, err}
		}
	}
	return Row{Line: c.line, Cells: c.index.add(c.cells[:len(c.leaves)], c.line)}, nil
}

func (c *parquetCursor) openGroup() {
	group := c.file.RowGroups()[c.group]
	c.chunks, c.cells = make([]*parquetChunk, len(c.leaves)), make([]Cell, len(c.leaves), len(c.heads))
	for i, leaf := range c.leaves {
		if head := c.heads[i]; leaf.load != nil && head.Use != Unused && (head.Use != Glanced || head.Declared != List) {
			c.chunks[i] = &parquetChunk{
				parquetLeaf: leaf, chunk: group.ColumnChunks()[leaf.index],
				file: c.file, meta: &c.file.Metadata().RowGroups[c.group].Columns[leaf.index].MetaData,
			}
		}
	}
	c.left = group.NumRows()
	c.group++
}

func (c *parquetCursor) closeGroup() {
	for _, chunk := range c.chunks {
		if chunk != nil && chunk.pages != nil {
			parquet.Release(chunk.page)
			_ = chunk.pages.Close() // it only returns buffers
		}
	}
	c.chunks = nil
}

// A parquetChunk yields the values that one column has in a row group.
type parquetChunk struct {
	parquetLeaf
	chunk  parquet.ColumnChunk
	file   io.ReaderAt
	meta   *layout.ColumnMetaData
	pages  parquet.Pages
	page   parquet.Page
	reader parquet.ValueReader

	buffer [64]parquet.Value
	values []parquet.Value // of the page, and not yet read
}

// fill sees to it that there is a value, or returns io.EOF.
func (c *parquetChunk) fill() (err error) {
	if len(c.values) > 0 {
		return nil
	}
	defer unreadableParquet(&err)
	if c.pages == nil {
		if err := checkPages(c.file, c.meta, c.chunk.Type().Length()); err != nil {
			return err
		}
		c.pages = c.chunk.Pages()
	}
	for {
		if c.reader != nil {
			n, err := c.reader.ReadValues(c.buffer[:])
			if c.values = c.buffer[:n]; err != nil && err != io.EOF {
				return err
			} else if n > 0 {
				return nil
			}
		}
		parquet.Release(c.page)
		if c.page, err = c.pages.ReadPage(); err != nil {
			c.page, c.reader = nil, nil
			return explainPage(err, c.meta)
		}
		c.reader = c.page.Values()
	}
}

var errShortColumn = errors.New("the Parquet file is damaged: the column has fewer rows than its row group")

// read reads the next row's value.
func (c *parquetChunk) read(cell *Cell) error {
	if err := c.fill(); err == io.EOF {
		return errShortColumn
	} else if err != nil {
		return err
	}
	exact := cell.Column.Use != AsNumber
	if cell.Column.Declared != List {
		return c.take(cell, exact)
	}
	for cell.Kind = List; ; {
		if c.values[0].DefinitionLevel() < c.itemLevel { // the list is null or empty
			c.values = c.values[1:]
			return nil
		}
		if len(cell.Items) == codec.MaxExperts {
			return fmt.Errorf("the list has more items than the %d models that a stream may have", codec.MaxExperts)
		}
		cell.Items = append(cell.Items, Cell{})
		if err := c.take(&cell.Items[len(cell.Items)-1], exact); err != nil {
			return err
		}
		if err := c.fill(); err != nil && err != io.EOF {
			return err
		} else if err == io.EOF || c.values[0].RepetitionLevel() == 0 {
			return nil
		}
	}
}

func (c *parquetChunk) take(cell *Cell, exact bool) error {
	value := c.values[0]
	if c.values = c.values[1:]; value.IsNull() {
		return nil
	}
	return c.load(cell, value, exact)
}
