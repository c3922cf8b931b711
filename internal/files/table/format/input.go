package format

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// An input is a file's bytes, and what was opened on the way to its source.
type input struct {
	reader   io.Reader
	whole    *io.SectionReader // the same bytes, if they can be read in any order
	piped    bool              // reading may wait for a writer
	progress func(share float64)

	lines   *lines   // nil in a binary format
	unit    string   // that lines count, if not rows
	traits  []string // compression and encoding
	spooled *os.File
}

func newInput(r io.Reader, progress func(float64)) *input {
	in := &input{reader: r, whole: Section(r), progress: progress}
	if in.piped = in.whole == nil; in.piped || progress == nil {
		in.progress = func(float64) {}
	}
	if !in.piped {
		in.reader = meter{in.whole, in.progress}
	}
	return in
}

// Section returns the rest of r, if r is a regular file or like one.
func Section(r io.Reader) *io.SectionReader {
	if f, ok := r.(*os.File); ok {
		if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
			return nil
		}
	}
	f, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil
	}
	start, startErr := f.Seek(0, io.SeekCurrent)
	end, endErr := f.Seek(0, io.SeekEnd)
	if startErr != nil || endErr != nil {
		return nil
	}
	return io.NewSectionReader(f, start, end-start)
}

// A meter reports how far a file has been read.
type meter struct {
	file     *io.SectionReader
	progress func(share float64)
}

func (m meter) Read(p []byte) (int, error) {
	n, err := m.file.Read(p)
	offset, _ := m.file.Seek(0, io.SeekCurrent)
	m.report(offset)
	return n, err
}

func (m meter) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.file.ReadAt(p, offset)
	m.report(offset)
	return n, err
}

func (m meter) report(offset int64) { m.progress(float64(offset) / float64(max(1, m.file.Size()))) }

// unreadable are the formats that people may take for one of ours.
var unreadable = []struct{ magic, what string }{
	{"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook: save the table as .xlsx or CSV"},
	{"FEA1\x00", "Feather version 1: write it again as version 2"},
	{"PARE\x15", "encrypted Parquet: write it again without encryption"},
	{"\xfd7zXZ", "compressed with xz: pipe it through xz -dc"},
	{"BZh91AY&SY", "compressed with bzip2: pipe it through bzip2 -dc"},
}

// parquetStart includes the first byte of a page header or footer, since a CSV
// file may well start with the letters.
const parquetStart = "PAR1\x15"

// open tells the format by the first bytes.
func (in *input) open(o Options) (source, error) {
	buffered, err := in.decompress(bufio.NewReaderSize(in.reader, chunkBytes))
	if err != nil {
		return nil, err
	}
	for _, format := range unreadable {
		if startsWith(buffered, format.magic) {
			return nil, errors.New("the file is " + format.what)
		}
	}
	switch {
	case isTar(buffered):
		return nil, errors.New("the file is a tar archive: unpack it, and name its files or their folder")
	case startsWith(buffered, "PK\x03\x04"):
		if err := in.spool(buffered); err != nil {
			return nil, err
		}
		s, lines, err := openSheet(in.whole, o)
		in.lines = lines
		return s, err
	case o.Sheet != "":
		return nil, errors.New("--sheet is for Excel workbooks, and the file is none")
	case startsWith(buffered, arrowsafe.StreamMagic):
		return in.openArrowStream(buffered)
	case startsWith(buffered, arrowsafe.FileMagic+"\x00"):
		if err := in.spool(buffered); err != nil {
			return nil, err
		}
		return in.openArrowFile()
	case startsWith(buffered, parquetStart):
		if err := in.spool(buffered); err != nil {
			return nil, err
		}
		return openParquet(in.whole, in.progress)
	}
	return in.openText(buffered, o)
}

func (in *input) openText(r *bufio.Reader, o Options) (source, error) {
	decoded, encoding, err := spelling.Decode(r, o.Encoding)
	if err != nil {
		return nil, err
	}
	if encoding != "" {
		in.traits = append(in.traits, encoding)
	}
	text := bufio.NewReaderSize(decoded, chunkBytes)
	in.lines = &lines{in: text, piped: in.piped, patience: briefPatience, buffer: make([]byte, chunkBytes)}
	if startsArray(text) {
		in.lines.in = &arrayLines{in: text}
		return openJSONLines(in.lines, "JSON array")
	}
	if in.unit = "line"; startsJSON(in.lines) {
		return openJSONLines(in.lines, "JSON Lines")
	}
	return openDelimited(in.lines, o)
}

// isTar looks only at what has arrived, since a pipe of text may not have as much yet.
func isTar(r *bufio.Reader) bool {
	const at = 257
	start, _ := r.Peek(r.Buffered())
	return len(start) > at && (bytes.HasPrefix(start[at:], []byte("ustar\x00")) || bytes.HasPrefix(start[at:], []byte("ustar  \x00")))
}

// startsWith asks for no more bytes than it needs, since a pipe may not have them yet.
func startsWith(r *bufio.Reader, magic string) bool {
	for n := 1; n <= len(magic); n++ {
		if start, _ := r.Peek(n); !bytes.Equal(start, []byte(magic[:n])) {
			return false
		}
	}
	return true
}

func (in *input) decompress(r *bufio.Reader) (*bufio.Reader, error) {
	var plain io.Reader
	var err error
	var name string
	switch {
	case startsWith(r, "\x1f\x8b"):
		name = "gzip"
		plain, err = gzip.NewReader(r)
	case startsWith(r, "\x28\xb5\x2f\xfd"):
		name = "zstd" // with a concurrency of 1 it starts no goroutine, and needs no closing
		plain, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
	default:
		return r, nil
	}
	if err != nil {
		return nil, fmt.Errorf("the %s file is damaged: %w", name, err)
	}
	in.whole, in.traits = nil, append(in.traits, name)
	return bufio.NewReaderSize(plain, chunkBytes), nil
}

// spool sees to it that the bytes can be read in any order.
func (in *input) spool(r io.Reader) error {
	if in.whole != nil {
		return nil
	}
	const failed = "copying to a temporary file, since the format is read from its end (TMPDIR sets the folder): %w"
	file, err := os.CreateTemp("", "squint-*")
	if err != nil {
		return fmt.Errorf(failed, err)
	}
	in.spooled = file
	// Removed at once, it is gone however the process ends.
	if err := os.Remove(file.Name()); err != nil {
		return fmt.Errorf(failed, err)
	}
	size, err := io.Copy(file, r)
	if err != nil {
		return fmt.Errorf(failed, err)
	}
	in.whole = io.NewSectionReader(file, 0, size)
	return nil
}

func (in *input) close() error {
	if in.spooled == nil {
		return nil
	}
	return in.spooled.Close()
}

// unexpectedEOF keeps an end in the middle of something from passing for the end of the file.
func unexpectedEOF(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}
