package arrowsafe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	flatbuffers "github.com/google/flatbuffers/go"
)

// The first bytes of the two IPC formats.
const (
	StreamMagic = "\xff\xff\xff\xff"
	FileMagic   = "ARROW1"
)

var errCutShort = errors.New("the Arrow data is cut short")

// source yields bytes from memory without copying, or from a reader. Either
// way, no room is made for bytes that are only claimed to exist.
type source struct {
	rest   []byte
	reader io.Reader
}

// take returns the next n bytes, or io.EOF if there are none at all.
func (s *source) take(n int) ([]byte, error) {
	var b []byte
	if s.reader == nil {
		have := min(n, len(s.rest))
		b, s.rest = s.rest[:have:have], s.rest[have:]
	} else {
		var err error
		if b, err = io.ReadAll(io.LimitReader(s.reader, int64(n))); err != nil {
			return nil, err
		}
	}
	switch len(b) {
	case n:
		return b, nil
	case 0:
		return nil, io.EOF
	}
	return nil, errCutShort
}

// need is take where the data may not end.
func (s *source) need(n int) ([]byte, error) {
	b, err := s.take(n)
	if err == io.EOF {
		return nil, errCutShort
	}
	return b, err
}

// framer splits either IPC format into its messages.
type framer struct {
	source
	budget budget

	// The file format is read by its footer, because some writers do not put
	// a valid stream inside it.
	file   io.ReaderAt
	size   int64
	blocks []byte // the footer's entries that are still to be read
}

// metadata returns the next message's flatbuffer, or io.EOF.
func (f *framer) metadata() ([]byte, error) {
	if f.file != nil {
		if len(f.blocks) == 0 {
			return nil, io.EOF
		}
		offset := signedAt(f.blocks, 8, 0)
		if offset < 0 || offset >= f.size {
			return nil, errMetadata
		}
		f.blocks = f.blocks[blockSize:]
		f.seek(offset)
	}
	prefix, err := f.take(8)
	if err != nil {
		return nil, err
	}
	length := int(signedAt(prefix, 4, 1))
	switch {
	case string(prefix[:4]) != StreamMagic || length < 0 || length == 0 && f.file != nil:
		return nil, errors.New("the Arrow framing is damaged")
	case length == 0:
		return nil, f.end()
	}
	return f.paidFor(length)
}

// paidFor charges the next n bytes to the budget and returns them.
func (f *framer) paidFor(n int) ([]byte, error) {
	if n < 0 || f.reader == nil && n > len(f.rest) {
		return nil, errCutShort
	}
	if err := f.budget.spend(n); err != nil {
		return nil, err
	}
	return f.need(n)
}

// end returns io.EOF if nothing follows the end-of-stream marker.
func (f *framer) end() error {
	if _, err := f.take(1); err != nil {
		return err
	}
	return errors.New("more data follows the end of the Arrow stream")
}

// memoryFile is a file that can be read without copying.
type memoryFile []byte

func (m memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(m).ReadAt(p, offset)
}

func (f *framer) seek(offset int64) {
	if m, ok := f.file.(memoryFile); ok {
		f.source = source{rest: m[offset:]}
	} else {
		f.source = source{reader: io.NewSectionReader(f.file, offset, f.size-offset)}
	}
}

// streamSchema returns the first message of the stream format.
func (f *framer) streamSchema() ([]byte, error) {
	meta, err := f.metadata()
	if err == io.EOF {
		return nil, errors.New("the Arrow stream has no schema")
	}
	return meta, err
}

// fileSchema reads the file format's footer, and returns its schema as the
// message that would start a stream.
func (f *framer) fileSchema() (meta []byte, err error) {
	const headSize, tailSize = 8, 4 + len(FileMagic)
	end := f.size - int64(tailSize)
	if end < headSize {
		return nil, errCutShort
	}
	f.seek(end)
	tail, err := f.need(tailSize)
	if err != nil {
		return nil, err
	}
	if string(tail[4:]) != FileMagic {
		return nil, fmt.Errorf("the Arrow file does not end with %s: it is cut short, or more data follows it", FileMagic)
	}
	length := signedAt(tail, 4, 0)
	if length <= 0 || length > end-headSize {
		return nil, errMetadata
	}
	f.seek(end - length)
	raw, err := f.paidFor(int(length))
	if err != nil {
		return nil, err
	}

	defer catch(&err)
	footer := root(raw)
	f.blocks = append(bytes.Clone(footer.vector(footerDictionaries, blockSize)), footer.vector(footerBatches, blockSize)...)
	if !reachFooter(f.blocks, end-length) {
		return nil, errors.New("the Arrow file holds more than its footer lists, as when two files are joined")
	}
	schema := footer.child(footerSchema).Pos
	if int(schema) >= len(raw) {
		return nil, errMetadata
	}
	// Offsets in a flatbuffer are relative, so the footer can be embedded whole.
	b := flatbuffers.NewBuilder(len(raw) + 64)
	start := b.CreateByteVector(raw) - 4
	return finishMessage(b, versionV5, kindSchema, start-schema, 0), nil
}

// reachFooter reports whether a footer's blocks, if any, leave no room before it
// for more than an end-of-stream marker and padding.
func reachFooter(blocks []byte, footerStart int64) bool {
	const slack = 128 // less than any file
	for block := range slices.Chunk(blocks, blockSize) {
		offset, metadata, body := signedAt(block, 8, 0), signedAt(block, 4, 2), signedAt(block, 8, 2)
		if offset+metadata+body > footerStart-slack {
			return true
		}
	}
	return len(blocks) == 0
}
