package spelling

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// ErrAmbiguous marks a value that has two readings. Another value in the same
// file may rule one of them out.
var ErrAmbiguous = errors.New("is ambiguous")

// ErrNoNumber marks a value that is a number under no notation.
var ErrNoNumber = errors.New("is not a number: correct it, or write NA for no value")

// IsMissing reports whether text is one of the ways in which R, pandas,
// spreadsheets, databases and people write "no value".
func IsMissing(text string) bool {
	if len(text) > len("missing") {
		return false
	}
	switch strings.ToLower(text) {
	case "", "na", "n/a", "n.a.", "<na>", "#na", "#n/a", "#n/v", "#nv", "nan", "-nan", "nat",
		"null", "(null)", `\n`, "none", "nil", "missing", "-", "--", "–", "—", ".", "..", "?":
		return true
	}
	return false
}

// A Notation reads the numbers of one file. The first number that can be read
// with only one decimal mark fixes the mark for all the others.
type Notation struct {
	mark     byte // '.', ',' or 0 while it is unknown
	presumed bool // 1.234 has a decimal point, unless mark says otherwise
	doubted  bool // an ambiguous number was seen
}

// NewNotation takes the value of --decimal.
func NewNotation(decimal string) (*Notation, error) {
	mark, ok := map[string]byte{"": 0, "point": '.', ".": '.', "comma": ',', ",": ','}[decimal]
	if !ok {
		return nil, fmt.Errorf("--decimal %q is unknown; use point or comma", decimal)
	}
	return &Notation{mark: mark}, nil
}

// InDoubt reports whether a number was seen that is still ambiguous.
func (n *Notation) InDoubt() bool { return n.doubted && n.mark == 0 }

// HasComma reports whether the decimal mark is known to be a comma.
func (n *Notation) HasComma() bool { return n.mark == ',' }

// PresumePoint has 1.234 read with a decimal point, unless a number has told otherwise.
func (n *Notation) PresumePoint() { n.presumed = true }

// Parse reads a number.
func (n *Notation) Parse(text string) (float64, error) {
	if n.mark == '.' {
		if v, ok := PlainNumber(text); ok {
			return v, nil
		}
	}
	point, withPoint := spelledNumber(text, '.')
	comma, withComma := spelledNumber(text, ',')
	switch {
	case !withPoint && !withComma:
		return 0, ErrNoNumber
	case withPoint && withComma && point == comma:
		return point, nil
	case n.mark != 0:
	case !withComma, withPoint && n.presumed && strings.Contains(text, "."):
		n.mark = '.'
	case !withPoint:
		n.mark = ','
	default:
		n.doubted = true
		return 0, fmt.Errorf("%w: pass --decimal point if it is %v, or --decimal comma if it is %v", ErrAmbiguous, point, comma)
	}
	switch {
	case n.mark == '.' && withPoint:
		return point, nil
	case n.mark == ',' && withComma:
		return comma, nil
	}
	return 0, fmt.Errorf("is not a number with the decimal mark %q that the file is read with (see --decimal)", n.mark)
}

// IsNumber reports whether text is a number with either decimal mark.
func IsNumber(text string) bool {
	if _, ok := spelledNumber(text, '.'); ok {
		return true
	}
	_, ok := spelledNumber(text, ',')
	return ok
}

var formulaError = regexp.MustCompile(`^(#[A-Z/0]+[!?]|#{3,}|Err:\d+)$`)

// IsFailedNumber reports whether text stands where a number was meant: it is a
// formula's error, or a number with signs from a code page.
func IsFailedNumber(text string) bool {
	return formulaError.MatchString(text) || !utf8.ValidString(text) && IsNumber(asWestern(text))
}

// PlainNumber reads a number as programs write it. One that is too large
// becomes infinite.
func PlainNumber(text string) (float64, bool) {
	if strings.ContainsAny(text, "xX_nN") && !strings.Contains(strings.ToLower(text), "inf") {
		return 0, false // ParseFloat would take hexadecimal and NaN
	}
	v, err := strconv.ParseFloat(text, 64)
	return v, err == nil || errors.Is(err, strconv.ErrRange)
}

// grouped matches the whole part of a number with thousands separators, in
// groups of three or, as in India, of two before the last.
var grouped = regexp.MustCompile(`^[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:'\d{3})+|(?: \d{3})+|(?:,\d{3})+|(?:,\d\d)+,\d{3})$`)

var ungroup = strings.NewReplacer(".", "", ",", "", "'", "", " ", "")

var typography = strings.NewReplacer("−", "-", "–", "-", "’", "'", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "∞", "Inf")

// spelledNumber reads a number as spreadsheets show it: with thousands
// separators, a currency or percent sign, or an accountant's minus.
func spelledNumber(text string, mark byte) (float64, bool) {
	if mark == '.' || !strings.Contains(text, ".") {
		if v, ok := PlainNumber(text); ok {
			return v, true
		}
	}
	undress := func(s string) string {
		return strings.TrimFunc(s, func(r rune) bool { return r == ' ' || unicode.Is(unicode.Sc, r) })
	}
	text = undress(typography.Replace(width.Fold.String(text)))
	sign, exponent := "", ""
	switch {
	case strings.HasPrefix(text, "(") && strings.HasSuffix(text, ")"):
		sign, text = "-", text[1:len(text)-1]
	case strings.HasPrefix(text, "-"), strings.HasPrefix(text, "+"):
		sign, text = text[:1], text[1:]
	case strings.HasSuffix(text, "-"):
		sign, text = "-", text[:len(text)-1]
	}
	if share, ok := strings.CutSuffix(text, "%"); ok {
		text, exponent = share, "e-2"
	}
	whole, fraction, hasMark := strings.Cut(undress(text), string(mark))
	if strings.ContainsAny(whole, ".,' ") {
		if !grouped.MatchString(whole) {
			return 0, false
		}
		whole = ungroup.Replace(whole)
	}
	if hasMark {
		whole += "." + fraction
	}
	return PlainNumber(sign + whole + exponent)
}

// RoughNumber reads a number before the notation is known, for statistics. It
// returns 0 for text that is none.
func RoughNumber(text string) float64 {
	v, ok := spelledNumber(text, '.')
	if !ok {
		v, _ = spelledNumber(text, ',')
	}
	return v
}
