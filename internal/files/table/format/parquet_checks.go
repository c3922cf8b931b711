package format

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/encoding"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	layout "github.com/parquet-go/parquet-go/format"
)

// A plainError needs no word on damage before it.
type plainError struct{ error }

// unreadableParquet gives any failure of the library's, even a panic, as one line.
func unreadableParquet(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	_, plain := errors.AsType[plainError](*err)
	switch {
	case *err == nil, *err == io.EOF, plain:
	case errors.Is(*err, encoding.ErrNotSupported):
		*err = fmt.Errorf("the Parquet encoding is not supported (%.200q): write the file with the default encodings", (*err).Error())
	default:
		*err = fmt.Errorf("the Parquet file is damaged or cut short (%.200q)", (*err).Error())
	}
}

// explainPage knows a valid page that the library refuses.
func explainPage(err error, meta *layout.ColumnMetaData) error {
	if meta.Type == layout.Int96 && errors.Is(err, encoding.ErrInvalidArgument) {
		return plainError{errors.New(`INT96 times cannot be read from pages that are padded, as fastparquet's are: write the file with times="int64", or leave the column out with --ignore`)}
	}
	return err
}

// checkWhole finds files that were joined end to end. The last one's footer
// would describe the first one's pages, and the other rows would vanish.
func checkWhole(r *io.SectionReader, meta *layout.FileMetaData) error {
	var tail [8]byte
	if _, err := r.ReadAt(tail[:], r.Size()-8); err != nil {
		return err
	}
	described, rows := int64(len("PAR1")), int64(0)
	for _, group := range meta.RowGroups {
		rows += group.NumRows
		for _, chunk := range group.Columns {
			described = max(described, chunkStart(&chunk.MetaData)+chunk.MetaData.TotalCompressedSize,
				chunk.ColumnIndexOffset+int64(chunk.ColumnIndexLength), chunk.OffsetIndexOffset+int64(chunk.OffsetIndexLength))
		}
	}
	if rows != meta.NumRows {
		return fmt.Errorf("it has %d rows and should have %d", rows, meta.NumRows)
	}
	// The bytes that the footer does not account for are as many as the earlier files have.
	const seam = "PAR1" + parquetStart
	spare := r.Size() - 8 - int64(binary.LittleEndian.Uint32(tail[:])) - described
	start := bufio.NewReaderSize(io.NewSectionReader(r, 0, max(0, spare)+int64(len(seam))), chunkBytes)
	for {
		window, err := start.Peek(chunkBytes)
		if bytes.Contains(window, []byte(seam)) {
			return plainError{errors.New("the file is several Parquet files joined end to end: name the files themselves, or their folder")}
		} else if err != nil {
			return nil
		}
		_, _ = start.Discard(chunkBytes - len(seam)) // they were peeked at
	}
}

func chunkStart(meta *layout.ColumnMetaData) int64 {
	if meta.DictionaryPageOffset > 0 {
		return meta.DictionaryPageOffset
	}
	return meta.DataPageOffset
}

// checkPages reads a column's page headers before the library allocates what they
// claim, since running out of memory, unlike a panic, cannot be recovered from.
func checkPages(file io.ReaderAt, meta *layout.ColumnMetaData, typeLength int) error {
	if meta.Codec == layout.LZO || meta.Codec == layout.Lz4 {
		return plainError{fmt.Errorf("the compression %s cannot be read: write the file with snappy or zstd", meta.Codec)}
	}
	valueBytes := int64(16)
	if meta.Type == layout.FixedLenByteArray {
		valueBytes = max(valueBytes, int64(typeLength))
	}
	chunk, in := io.NewSectionReader(file, chunkStart(meta), meta.TotalCompressedSize), bufio.NewReaderSize(nil, 1024)
	for left := meta.NumValues; left > 0; {
		in.Reset(chunk)
		var header layout.PageHeader
		if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(in)).Decode(&header); err != nil {
			return unexpectedEOF(err)
		}
		values := int64(max(header.DataPageHeader.V.NumValues, header.DataPageHeaderV2.V.NumValues))
		end, err := chunk.Seek(int64(header.CompressedPageSize)-int64(in.Buffered()), io.SeekCurrent)
		if left -= values; err != nil || header.CompressedPageSize < 0 || end > chunk.Size() || left < 0 {
			return errors.New("a page does not fit its column")
		}
		if max(int64(header.UncompressedPageSize), valueBytes*max(values, int64(header.DictionaryPageHeader.V.NumValues))) > maxBatchBytes {
			return errors.New("a page claims more than 1 GiB")
		}
	}
	return nil
}
