package format

import (
	"errors"
	"io"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// split appends to fields those of the row that starts at line i, and returns
// the index of the line after it. Fields are trimmed, quoted or not.
//
// It reads what encoding/csv reads, and also spaces around quotes and quotes
// inside an unquoted field. That package's LazyQuotes allows those too, but
// lets one unclosed quote swallow the rest of the file without an error.
func split(fields []string, get lineGetter, i int, delimiter string) ([]string, int, error) {
	line, err := get(i)
	if err != nil {
		return nil, i, err
	}
	i++
	if delimiter == " " {
		line = strings.TrimRight(line, " ")
	}
	for more := true; more; {
		var field string
		line = strings.TrimLeft(line, " ")
		if !strings.HasPrefix(line, `"`) {
			field, line, more = strings.Cut(line, delimiter)
			fields = append(fields, spelling.Trim(field))
			continue
		}
		if field, line, i, err = quoted(line[1:], get, i); err != nil {
			return nil, i, err
		}
		fields = append(fields, spelling.Trim(field))
		if field, line, more = strings.Cut(line, delimiter); spelling.Trim(field) != "" {
			return nil, i, errAfterQuote
		}
	}
	return fields, i, nil
}

var (
	errOpenQuote  = errors.New(`a quote is opened and never closed; write a quote inside a quoted field as ""`)
	errAfterQuote = errors.New(`text follows a closing quote; write a quote inside a quoted field as "", or check --delimiter`)
)

// quoted reads up to a closing quote, from line and then from line i on.
func quoted(line string, get lineGetter, i int) (field, rest string, next int, err error) {
	var b strings.Builder
	for b.Len() <= maxRowBytes {
		before, after, found := strings.Cut(line, `"`)
		b.WriteString(before)
		switch {
		case strings.HasPrefix(after, `"`):
			b.WriteByte('"')
			line = after[1:]
			continue
		case found:
			return b.String(), after, i, nil
		}
		b.WriteByte('\n')
		if line, err = get(i); err == io.EOF {
			break
		} else if err != nil {
			return "", "", i, err
		}
		i++
	}
	return "", "", i, errOpenQuote
}
