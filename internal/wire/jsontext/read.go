package jsontext

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"strconv"
	"unicode/utf8"
)

// Value is valid JSON with no space around it. Parse checks a whole text once,
// with encoding/json, so walking it needs no checks and no allocations.
type Value []byte

// Kind is a value's first byte, or Number or Bool.
type Kind byte

// The kinds of value.
const (
	Null   Kind = 'n'
	Bool   Kind = 't'
	Number Kind = '0'
	String Kind = '"'
	Array  Kind = '['
	Object Kind = '{'
)

const (
	space = " \t\r\n"
	bom   = "\ufeff"
)

// Starts reports whether text begins as an object or an array does.
func Starts(text []byte) bool {
	if len(text) > 0 && text[0] == 0xff { // Arrow, as a rule
		return false
	}
	text = bytes.TrimLeft(bytes.TrimPrefix(text, []byte(bom)), space)
	return len(text) > 0 && (text[0] == '{' || text[0] == '[')
}

// Parse accepts JSON, and the bare NaN and Infinity that Python writes. An
// error is a *SyntaxError.
func Parse(text []byte) (Value, error) {
	text = bytes.TrimPrefix(text, []byte(bom))
	if !utf8.Valid(text) {
		at := 0
		for r, size := utf8.DecodeRune(text); r != utf8.RuneError || size != 1; r, size = utf8.DecodeRune(text[at:]) {
			at += size
		}
		return nil, errorAt(text, at, "a byte is not UTF-8")
	}
	if strict := withoutBareWords(text); !json.Valid(strict) {
		syntax, _ := errors.AsType[*json.SyntaxError](json.Unmarshal(strict, new(json.RawMessage)))
		return nil, errorAt(text, int(syntax.Offset)-1, syntax.Error())
	}
	return bytes.Trim(text, space), nil
}

// withoutBareWords overwrites those in a copy, with numbers of the same length.
func withoutBareWords(text []byte) []byte {
	if !bytes.Contains(text, []byte("NaN")) && !bytes.Contains(text, []byte("Infinity")) {
		return text
	}
	strict := bytes.Clone(text)
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			i += stringLength(text[i:]) - 1
			continue
		}
		for _, word := range [...]string{"NaN", "Infinity"} {
			end := i + len(word)
			if bytes.HasPrefix(text[i:], []byte(word)) && i > 0 && bytes.IndexByte([]byte(":,[-"+space), text[i-1]) >= 0 &&
				end < len(text) && bytes.IndexByte([]byte(",]}"+space), text[end]) >= 0 {
				copy(strict[i:end], "1.000000")
			}
		}
	}
	return strict
}

// SyntaxError says where a text stops being JSON. Lines and columns count from 1.
type SyntaxError struct {
	Line, Column int
	What         string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.What)
}

func errorAt(text []byte, at int, what string) error {
	before := text[:min(max(at, 0), len(text))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return &SyntaxError{bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(line) + 1, what}
}

// Kind says what v is.
func (v Value) Kind() Kind {
	switch kind := Kind(v[0]); kind {
	case Null, Bool, String, Array, Object:
		return kind
	case 'f':
		return Bool
	}
	return Number
}

// Float returns a Number, or NaN for anything else. Beyond float64, it is infinite.
func (v Value) Float() float64 {
	x, err := strconv.ParseFloat(string(v), 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return math.NaN()
	}
	return x
}

// Text returns a String's content, and anything else as it is written. It may
// be a part of v.
func (v Value) Text() []byte {
	switch {
	case v.Kind() != String:
		return v
	case bytes.IndexByte(v, '\\') < 0:
		return v[1 : len(v)-1]
	}
	var text string
	_ = json.Unmarshal(v, &text) // v is valid
	return []byte(text)
}

// Items yields an Object's keys and values in their order, or an Array's values
// with nil keys. Anything else has none.
func (v Value) Items() iter.Seq2[Value, Value] {
	return func(yield func(key, item Value) bool) {
		if v.Kind() != Object && v.Kind() != Array {
			return
		}
		rest := v[1 : len(v)-1]
		for {
			var key, item Value
			if v.Kind() == Object {
				key, rest = cut(rest)
			}
			if item, rest = cut(rest); item == nil || !yield(key, item) {
				return
			}
		}
	}
}

// cut takes the first value, or nil, from a list of them.
func cut(list Value) (first, rest Value) {
	for len(list) > 0 && (list[0] <= ' ' || list[0] == ',' || list[0] == ':') {
		list = list[1:]
	}
	if len(list) == 0 {
		return nil, nil
	}
	end, depth := 0, 0
	for ; end < len(list); end++ {
		switch c := list[end]; {
		case c == '"':
			end += stringLength(list[end:]) - 1
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		case depth == 0 && (c <= ' ' || c == ',' || c == ':'):
			return list[:end], list[end:]
		}
	}
	return list, nil
}

// stringLength counts both quotes, or all of text if the string does not end.
func stringLength(text []byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}
