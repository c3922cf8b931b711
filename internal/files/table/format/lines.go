package format

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
)

const (
	chunkBytes     = 64 << 10
	lookAheadBytes = 4 << 20
	maxRowBytes    = codec.MaxMessageBytes
)

// errUnseen says that a line is too far ahead, or has not arrived in time.
var errUnseen = errors.New("the line cannot be seen yet")

// lines splits text at LF, CRLF or CR, and lets its reader look ahead. Looking
// ahead is bounded in bytes and, on a pipe, in time, so that a slow feed is
// not held back by rows that are yet to be written.
type lines struct {
	in       io.Reader
	piped    bool          // in may keep a reader waiting
	patience time.Duration // how much longer peek may wait, in total

	held      []string // read and not yet dropped
	heldBytes int
	dropped   int // held[i] is line number dropped+i+1
	partial   []byte
	afterCR   bool
	err       error // what follows the held lines

	buffer  []byte
	reading chan chunk // non-nil while a goroutine reads into buffer
}

type chunk struct {
	size int
	err  error
}

// A lineGetter is lines.get or lines.peek.
type lineGetter func(i int) (string, error)

// get returns the i-th line that has not been dropped, however long that takes.
func (l *lines) get(i int) (string, error) {
	for i >= len(l.held) {
		if l.err != nil {
			return "", l.err
		}
		if l.reading != nil {
			l.take(<-l.reading)
		} else {
			l.take(l.read())
		}
	}
	return l.held[i], nil
}

// peek is get within the bounds on looking ahead.
func (l *lines) peek(i int) (string, error) {
	for i >= len(l.held) && l.err == nil {
		if l.heldBytes >= lookAheadBytes {
			return "", errUnseen
		}
		if !l.piped {
			break
		}
		if l.reading == nil {
			reading := make(chan chunk, 1)
			l.reading = reading
			go func() { reading <- l.read() }()
		}
		start := time.Now()
		select {
		case c := <-l.reading:
			l.patience -= time.Since(start)
			l.take(c)
		case <-time.After(l.patience):
			l.patience = 0
			return "", errUnseen
		}
	}
	return l.get(i)
}

func (l *lines) drop(n int) {
	for _, line := range l.held[:n] {
		l.heldBytes -= len(line) + 1
	}
	l.held = l.held[n:]
	l.dropped += n
}

func (l *lines) read() chunk {
	size, err := l.in.Read(l.buffer)
	return chunk{size, err}
}

// take splits a chunk into lines.
func (l *lines) take(c chunk) {
	l.reading = nil
	for data := l.buffer[:c.size]; len(data) > 0; {
		if l.afterCR && data[0] == '\n' {
			data = data[1:]
		}
		end := bytes.IndexAny(data, "\r\n")
		l.afterCR = end >= 0 && data[end] == '\r'
		if end < 0 {
			l.partial = append(l.partial, data...)
			break
		}
		l.endLine(data[:end])
		data = data[end+1:]
	}
	switch {
	case len(l.partial) > maxRowBytes:
		l.err = &PlaceError{Line: l.dropped + len(l.held) + 1, Err: fmt.Errorf("the line is longer than %d MiB", maxRowBytes>>20)}
	case c.err == io.EOF && len(l.partial) > 0:
		l.endLine(nil)
		fallthrough
	default:
		l.err = c.err
	}
}

func (l *lines) endLine(tail []byte) {
	// Files that were joined may have a byte-order mark on any line.
	line := strings.TrimPrefix(string(append(l.partial, tail...)), "\ufeff")
	l.held, l.heldBytes, l.partial = append(l.held, line), l.heldBytes+len(line)+1, l.partial[:0]
}
