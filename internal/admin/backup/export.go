// Package backup writes an application's state to an export, and starts a new
// application from one.
//
// [Export] writes a snapshot. To import, open the file with [NewReader], and
// give that to [Import] with the [Target] that is to get it.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// An export is JSON Lines: a header, an [snapshot.Entry] for each stream, and a trailer.
// Its format is the highest among its states, so that a version which cannot
// read them all says so at the first line.
const (
	exportKind   = "squintstream-export"
	exportFormat = 3
	maxLineBytes = 32 << 20 // the largest state, in base64, is a fraction of this
)

type header struct {
	Kind        string                 `json:"kind"`
	Format      int                    `json:"format"`
	App         string                 `json:"app_id"`
	Time        time.Time              `json:"time"`
	Checkpoints []changelog.Checkpoint `json:"checkpoints"`
}

// trailer shows that nothing before it is missing or changed.
type trailer struct {
	Streams int64  `json:"streams"`
	SHA256  string `json:"sha256"` // of the earlier lines, each ending in \n
}

// Export writes a snapshot.
func Export(w io.Writer, s *snapshot.Snapshot) error {
	format := 1
	err := s.Each(func(e snapshot.Entry) error {
		state, err := e.Decode()
		if err == nil {
			format = max(format, state.Learner.Format())
		}
		return err
	})
	if err != nil {
		return err
	}
	buffered, sum := bufio.NewWriterSize(w, 1<<16), sha256.New()
	lines := json.NewEncoder(io.MultiWriter(buffered, sum))
	if err := lines.Encode(header{exportKind, format, s.App, time.Now().UTC().Truncate(time.Second), s.Checkpoints}); err != nil {
		return err
	}
	var streams int64
	err = s.Each(func(e snapshot.Entry) error {
		streams++
		return lines.Encode(e)
	})
	if err != nil {
		return err
	}
	return errors.Join(lines.Encode(trailer{streams, hex.EncodeToString(sum.Sum(nil))}), buffered.Flush())
}

// Reader reads an export.
type Reader struct {
	header header
	lines  *bufio.Scanner
	number int
	sum    hash.Hash
}

// NewReader reads an export's header.
func NewReader(export io.Reader) (*Reader, error) {
	r := &Reader{lines: bufio.NewScanner(export), sum: sha256.New()}
	r.lines.Buffer(nil, maxLineBytes)
	if _, err := r.next(&r.header); err != nil || r.header.Kind != exportKind || len(r.header.Checkpoints) == 0 {
		return nil, errors.Join(errors.New("this is not the output of `squint state export`; unpack it first if it is compressed"), r.lines.Err())
	}
	if r.header.Format < 1 || r.header.Format > exportFormat {
		return nil, fmt.Errorf("the export has format %d, and this version reads up to %d; use the version that wrote it, or a later one", r.header.Format, exportFormat)
	}
	return r, nil
}

// next decodes a line, and returns the checksum of the lines before it. Line
// ends and a byte-order mark are left out, as copying a file may change them.
func (r *Reader) next(into any) (before []byte, err error) {
	r.number++
	if !r.lines.Scan() {
		return nil, errors.Join(errors.New("the file ends early"), r.lines.Err())
	}
	line := bytes.TrimPrefix(r.lines.Bytes(), []byte("\ufeff"))
	before = r.sum.Sum(nil)
	r.sum.Write(line)
	r.sum.Write([]byte{'\n'})
	return before, json.Unmarshal(line, into)
}

// Each visits the streams. Only a nil result says that the export was whole,
// so the caller must be able to undo its visits.
func (r *Reader) Each(visit func(snapshot.Entry) error) error {
	damaged := func(cause error) error {
		return fmt.Errorf("the export is damaged at line %d: %w; use another copy, or export again", r.number, cause)
	}
	for streams := int64(0); ; streams++ {
		var line struct {
			snapshot.Entry
			trailer
		}
		sum, err := r.next(&line)
		if err != nil {
			return damaged(err)
		}
		if line.SHA256 != "" {
			if line.SHA256 != hex.EncodeToString(sum) || line.Streams != streams {
				return damaged(errors.New("its checksum does not match"))
			}
			break
		}
		if _, err := codec.DecodeState(line.State); err != nil {
			return damaged(err)
		}
		if codec.CheckKey([]byte(line.Stream)) != nil || line.Partition < 0 || int(line.Partition) >= len(r.header.Checkpoints) {
			return damaged(errors.New("it names no stream, or no partition"))
		}
		if err := visit(line.Entry); err != nil {
			return err
		}
	}
	for r.lines.Scan() {
		if r.number++; len(bytes.TrimSpace(r.lines.Bytes())) > 0 {
			return damaged(errors.New("more follows its last line"))
		}
	}
	return r.lines.Err()
}
