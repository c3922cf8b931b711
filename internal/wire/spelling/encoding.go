package spelling

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// byteOrderMarks lists UTF-32 first, since its mark begins with UTF-16's.
var byteOrderMarks = []struct {
	mark, name string
	encoding   encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
	{"\x00\x00\xfe\xff", "UTF-32", utf32.UTF32(utf32.BigEndian, utf32.UseBOM)},
	{"\xff\xfe", "UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"\xfe\xff", "UTF-16", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
	{"\xef\xbb\xbf", "UTF-8", encoding.Nop}, // the mark is trimmed from the first line
}

// Decode turns in into UTF-8, and names the encoding unless it is the default.
// A byte-order mark wins over the given encoding. Code pages carry no mark and
// are never guessed: bytes that are not UTF-8 pass through, and CheckUTF8
// refuses them where they matter.
func Decode(in *bufio.Reader, given string) (io.Reader, string, error) {
	chosen, name := encoding.Nop, given
	start, _ := in.Peek(4)
	switch {
	case given != "":
		var err error
		if chosen, err = encodingNamed(given); err != nil {
			return nil, "", err
		}
	case len(start) == 4 && start[0] != 0 && start[1] == 0 && start[2] != 0 && start[3] == 0:
		chosen, name = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16"
	case len(start) == 4 && start[0] == 0 && start[1] != 0 && start[2] == 0 && start[3] != 0:
		chosen, name = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-16"
	}
	for _, m := range byteOrderMarks {
		if bytes.HasPrefix(start, []byte(m.mark)) {
			chosen, name = m.encoding, m.name
			break
		}
	}
	if chosen == encoding.Nop || chosen == unicode.UTF8 {
		return in, name, nil
	}
	return transform.NewReader(in, chosen.NewDecoder()), name, nil
}

func encodingNamed(name string) (encoding.Encoding, error) {
	if e, err := htmlindex.Get(name); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("--encoding %q is unknown; use a name such as windows-1252, windows-1251, macintosh, gbk, shift_jis or euc-kr", name)
}

// CheckUTF8 names the flag for text that is in a code page.
func CheckUTF8(text string) error {
	if utf8.ValidString(text) {
		return nil
	}
	return fmt.Errorf("is not UTF-8: pass --encoding windows-1252 if it is %.64q, or else the file's code page, such as windows-1251, gbk or shift_jis",
		asWestern(text))
}

func asWestern(text string) string {
	western, _ := charmap.Windows1252.NewDecoder().String(text) // it maps every byte
	return western
}
