package format

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"github.com/apache/arrow/go/v17/parquet"
	"github.com/apache/arrow/go/v17/parquet/compress"
	"github.com/apache/arrow/go/v17/parquet/file"
	"github.com/apache/arrow/go/v17/parquet/metadata"
	"github.com/apache/arrow/go/v17/parquet/pqarrow"
	"github.com/pierrec/lz4/v4"

	"github.com/squintstream/squintstream/internal/arrowsafe"
)

const parquetBatchRows = 1024

// Numbers from the Parquet format that the library has no names for.
const (
	byteStreamSplit parquet.Encoding     = 9
	lz4Raw          compress.Compression = 7
)

func init() { compress.RegisterCodec(lz4Raw, lz4Decoder{}) }

// lz4Decoder reads what pyarrow and polars call lz4. The library's reader uses
// no other method of a codec, and expects failure as a panic.
type lz4Decoder struct{ compress.Codec }

func (lz4Decoder) Decode(dst, src []byte) []byte {
	n, err := lz4.UncompressBlock(src, dst)
	if err != nil {
		panic(err)
	}
	return dst[:n]
}

// A parquetFile reads a row group's columns side by side, a page at a time.
//
// The library panics on much that is damaged. It is driven here a column at a
// time because its readers of whole records and of structs start goroutines,
// whose panics could not be recovered.
type parquetFile struct {
	file     *file.Reader
	arrow    *pqarrow.FileReader
	schema   *arrow.Schema // a column that cannot be read is null in it
	progress func(share float64)

	group           int                     // the next one to open
	left, batchRows int64                   // of the open group
	readers         []*pqarrow.ColumnReader // nil for a column that cannot be read
	rows            int64
}

func openParquet(r *io.SectionReader, progress func(float64)) (*batches, error) {
	p := &parquetFile{progress: progress}
	fields, err := p.open(r)
	if err != nil {
		return nil, err
	}
	return openBatches("Parquet", fields, p.next)
}

// damaged gives any failure of the library's, even a panic, as one line.
func damaged(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	if *err != nil && *err != io.EOF {
		*err = fmt.Errorf("the Parquet file is damaged, cut short or not supported (%.200q)", (*err).Error())
	}
}

func (p *parquetFile) open(r *io.SectionReader) (fields []arrowsafe.Field, err error) {
	defer damaged(&err)
	allocator := boundedAllocator{memory.NewGoAllocator()}
	properties := parquet.NewReaderProperties(allocator)
	properties.BufferedStreamEnabled = true
	if p.file, err = file.NewParquetReader(r, file.WithReadProps(properties)); err != nil {
		return nil, unexpectedEOF(err)
	}
	// The library would parse the Arrow schema that a writer may have stored
	// without any of arrowsafe's checks. Parquet's own types say enough.
	var pandas arrow.Metadata
	if text := p.file.MetaData().KeyValueMetadata().FindValue("pandas"); text != nil {
		pandas = arrow.NewMetadata([]string{"pandas"}, []string{*text})
	}
	p.file.MetaData().FileMetaData.KeyValueMetadata = nil
	if p.arrow, err = pqarrow.NewFileReader(p.file, pqarrow.ArrowReadProperties{BatchSize: parquetBatchRows}, allocator); err != nil {
		return nil, unexpectedEOF(err)
	}
	var columns []arrow.Field
	for _, f := range p.arrow.Manifest.Fields {
		columns = append(columns, *f.Field)
	}
	fields = arrowsafe.Fields(arrow.NewSchema(columns, &pandas))
	for i, f := range fields {
		if f.Kind == arrowsafe.List && (f.Elem == arrowsafe.Other || f.Elem == arrowsafe.List) {
			fields[i].Kind = arrowsafe.Other
		}
		if fields[i].Kind == arrowsafe.Other {
			columns[i].Type = arrow.Null
		}
	}
	p.schema = arrow.NewSchema(columns, nil)
	return fields, nil
}

func (p *parquetFile) next() (batch arrowsafe.Batch, err error) {
	defer damaged(&err)
	for p.left <= 0 {
		if p.group == p.file.NumRowGroups() {
			if p.rows != p.file.NumRows() {
				return batch, fmt.Errorf("it has %d rows and should have %d", p.rows, p.file.NumRows())
			}
			return batch, io.EOF
		}
		if err := p.openGroup(); err != nil {
			return batch, unexpectedEOF(err)
		}
	}
	rows := min(p.left, p.batchRows)
	columns := make([]arrow.Array, len(p.readers))
	for i, reader := range p.readers {
		if columns[i], err = readColumn(reader, rows); err != nil {
			return batch, unexpectedEOF(err)
		}
	}
	p.left, p.rows = p.left-rows, p.rows+rows
	p.progress(float64(p.rows) / float64(max(1, p.file.NumRows())))
	return arrowsafe.View(array.NewRecord(p.schema, columns, rows))
}

func (p *parquetFile) openGroup() (err error) {
	leaves := map[int]bool{}
	for i := range p.file.MetaData().Schema.NumColumns() {
		leaves[i] = true
	}
	group := p.file.MetaData().RowGroup(p.group)
	if p.batchRows, err = batchRows(group); err != nil {
		return err
	}
	p.readers = make([]*pqarrow.ColumnReader, p.schema.NumFields())
	for i, f := range p.schema.Fields() {
		if f.Type.ID() == arrow.NULL {
			continue
		}
		if p.readers[i], err = p.arrow.GetFieldReader(context.Background(), i, leaves, []int{p.group}); err != nil {
			return err
		}
	}
	p.left = group.NumRows()
	p.group++
	return nil
}

// batchRows steers around two faults of the library's.
func batchRows(group *metadata.RowGroupMetaData) (int64, error) {
	rows := int64(parquetBatchRows)
	for i := range group.NumColumns() {
		chunk, err := group.ColumnChunk(i)
		if err != nil {
			return 0, err
		}
		if slices.Contains(chunk.Encodings(), byteStreamSplit) { // it would pass for an empty column
			return 0, errors.New("BYTE_STREAM_SPLIT cannot be read; write the file with the default encodings")
		}
		if chunk.Type() == parquet.Types.Int64 && slices.Contains(chunk.Encodings(), parquet.Encodings.DeltaBinaryPacked) {
			// With nulls, the decoder cannot resume in the middle of a page.
			if stats, _ := chunk.Statistics(); stats == nil || !stats.HasNullCount() || stats.NullCount() > 0 {
				rows = min(group.NumRows(), maxBatchBytes/64)
			}
		}
	}
	return rows, nil
}

func readColumn(reader *pqarrow.ColumnReader, rows int64) (arrow.Array, error) {
	if reader == nil {
		return array.NewNull(int(rows)), nil
	}
	chunked, err := reader.NextBatch(rows)
	if err != nil {
		return nil, err
	}
	if len(chunked.Chunks()) != 1 || int64(chunked.Len()) != rows {
		return nil, errors.New("a column has fewer rows than its row group")
	}
	return chunked.Chunk(0), nil
}

// boundedAllocator turns a false length into a panic, which unlike running out
// of memory can be recovered.
type boundedAllocator struct{ memory.Allocator }

func (a boundedAllocator) Allocate(size int) []byte { return a.Allocator.Allocate(bounded(size)) }

func (a boundedAllocator) Reallocate(size int, old []byte) []byte {
	return a.Allocator.Reallocate(bounded(size), old)
}

func bounded(size int) int {
	if size < 0 || size > maxBatchBytes {
		panic(fmt.Sprintf("a page claims %d bytes", size))
	}
	return size
}
