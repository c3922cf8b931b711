// Package render prints rounds, blends and tables for people, spreadsheets and
// programs. Stream and expert names come from whoever can write to a topic or
// a file, so nothing here lets a name act as a command, an escape sequence or
// a formula.
package render

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rivo/uniseg"

	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// Text makes s safe to show: control characters, characters that reorder or
// break a line, and invalid UTF-8 are spelled out as Go escapes.
func Text(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, jsontext.IsControl) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if jsontext.IsControl(r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// Cell is Text for a CSV field. What a spreadsheet would run as a formula gets
// a leading apostrophe; a plain signed number, such as the stream "-1", does not.
func Cell(s string) string {
	s = Text(s)
	first, _ := utf8.DecodeRuneInString(strings.TrimSpace(s))
	if !strings.ContainsRune("=+-@＝＋－＠", first) {
		return s
	}
	if _, err := strconv.ParseFloat(s, 64); err == nil && strings.Trim(s[1:], "0123456789.") == "" {
		return s
	}
	return "'" + s
}

// Clip is Text, cut with an ellipsis to fit in width columns of a terminal.
func Clip(s string, width int) string {
	s = Text(s)
	if uniseg.StringWidth(s) <= width {
		return s
	}
	end := 0
	for g := uniseg.NewGraphemes(s); g.Next(); {
		if width -= g.Width(); width < 1 {
			break
		}
		_, end = g.Positions()
	}
	return s[:end] + "…"
}

// Number writes x for people: four significant digits, or all the whole ones,
// and "-" for NaN.
func Number(x float64) string {
	switch size := math.Abs(x); {
	case math.IsNaN(x):
		return "-"
	case x == 0:
		return "0"
	case size < 1e-4 || size >= 1e12:
		return strconv.FormatFloat(x, 'e', 3, 64)
	default:
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(size, 'e', 3, 64), 64)
		decimals := 0
		for limit := 1000.0; rounded < limit; limit = math.Pow10(3 - decimals) {
			decimals++
		}
		text := strconv.FormatFloat(x, 'f', decimals, 64)
		if rounded >= 10_000 {
			return grouped(text)
		}
		return text
	}
}

// Percent writes a share such as a weight, and "-" for NaN.
func Percent(share float64) string {
	if math.IsNaN(share) {
		return "-"
	}
	return strconv.FormatFloat(100*share, 'f', 1, 64) + "%"
}

// Count writes n with its noun: "1 round", "17,472 rounds".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return grouped(strconv.FormatInt(int64(n), 10)) + " " + noun
}

// grouped puts commas between the thousands of a whole number.
func grouped(digits string) string {
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Time writes t for people, in UTC, and "-" for the zero time.
func Time(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.DateTime)
}
