package format

import (
	"bufio"
	"errors"
	"io"
)

// startsArray reports whether the text opens a JSON array of objects.
func startsArray(r *bufio.Reader) bool {
	want := "[{"
	for n := 1; ; n++ {
		start, err := r.Peek(n)
		if err != nil {
			return false
		}
		switch c := start[n-1]; {
		case isSpace(c), n <= len(utf8Mark) && c == utf8Mark[n-1]:
		case c != want[0]:
			return c == ']' && len(want) == 1
		case len(want) == 1:
			return true
		default:
			want = want[1:]
		}
	}
}

const utf8Mark = "\ufeff"

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

// arrayLines turns a JSON array into JSON Lines as it is read, with a line for
// each item. It follows only the nesting: the items are checked as lines are.
type arrayLines struct {
	in                *bufio.Reader
	depth             int
	inString, escaped bool
	ended             bool
}

var (
	errArrayCut   = errors.New("the JSON array does not end: the file is cut short")
	errAfterArray = errors.New("text follows the JSON array: put each array in a file of its own, or write one object a line")
)

func (a *arrayLines) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		var size int
		size, err = a.in.Read(p)
		for _, c := range p[:size] {
			if a.ended && !isSpace(c) {
				return n, errAfterArray
			}
			if c, keep := a.translate(c); keep {
				p[n], n = c, n+1
			}
		}
	}
	if err == io.EOF && !a.ended {
		err = errArrayCut
	}
	return n, err
}

func (a *arrayLines) translate(c byte) (_ byte, keep bool) {
	switch {
	case a.escaped:
		a.escaped = false
	case a.inString:
		a.escaped, a.inString = c == '\\', c != '"'
	case isSpace(c):
		return ' ', a.depth > 1
	case c == '"':
		a.inString = true
	case c == '[', c == '{':
		a.depth++
		return c, a.depth > 1
	case c == ']', c == '}':
		if a.depth--; a.depth == 0 {
			a.ended = true
			return '\n', true
		}
	case c == ',' && a.depth == 1:
		return '\n', true
	}
	return c, a.depth > 0
}
