// Package spelling reads text, numbers and dates as people and their programs
// write them. Where a value has two readings, others in its file may rule one
// out; it is never guessed.
package spelling

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Name gives one spelling to a name in a text file, where accents may be
// stored apart from their letters.
func Name(name string) string { return norm.NFC.String(name) }

// HasDigit is a quick test of whether text could be a number or a date.
func HasDigit(text string) bool { return strings.ContainsAny(text, "0123456789") }

// Trim removes white space, the NULs that pad fixed-width exports, and the
// Ctrl-Z that ends a DOS file.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == 0 || r == 0x1a })
}
