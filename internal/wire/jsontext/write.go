// Package jsontext writes and walks JSON where encoding/json will not do: it
// sorts an object's keys, whose order is the order of the experts, and refuses NaN.
package jsontext

import (
	"fmt"
	"math"
	"strconv"
	"unicode"
	"unicode/utf8"
)

// Bounds on what is appended: for a number, and for each byte of a string.
const (
	MaxNumberBytes = 25
	MaxEscapeBytes = 6
)

// AppendNumber appends the shortest number that reads back as x, or null where
// JSON has none.
func AppendNumber(dst []byte, x float64) []byte {
	size := math.Abs(x)
	switch {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return append(dst, "null"...)
	case x != 0 && (size < 1e-6 || size >= 1e15):
		return strconv.AppendFloat(dst, x, 'e', -1, 64)
	default:
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
}

// AppendString appends s in quotes. It escapes every control character, so the
// result is safe on a terminal too.
func AppendString(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case IsControl(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

// IsControl reports whether r can move a terminal's cursor or reorder its text.
func IsControl(r rune) bool {
	if r < utf8.RuneSelf {
		return unicode.IsControl(r)
	}
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}
