package format

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"

	"github.com/squintstream/squintstream/internal/table/spelling"
)

// maxKeys bounds the memory for a file whose keys keep changing.
const maxKeys = 100_000

// jsonLines is the source for one JSON object a line. A key is a column, and
// any line may bring a new one.
type jsonLines struct {
	format string
	lines  *lines
	heads  []*Column
	byKey  map[string]*Column
	cells  []Cell
}

// startsJSON reports whether the first line with content opens a JSON object,
// or an array of them, which gets a better message from here than from CSV.
func startsJSON(l *lines) bool {
	for i := range topRows {
		line, err := l.get(i)
		if line = spelling.Trim(line); err != nil || !isJSONFiller(line) {
			return strings.HasPrefix(line, "{") || line == "[" || strings.HasPrefix(line, "[{")
		}
	}
	return false
}

func isJSONFiller(line string) bool {
	return line == "" || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "```")
}

func openJSONLines(l *lines, format string) (*jsonLines, error) {
	j := &jsonLines{format: format, lines: l, byKey: map[string]*Column{}}
	_, _, err := j.rowFrom(l.get, 0) // a first line that is bad would otherwise look like a lack of columns
	if err == io.EOF {
		err = errors.New("the array is empty")
	}
	return j, err
}

func (j *jsonLines) columns() []*Column { return j.heads }

func (j *jsonLines) describe() (string, []string) { return j.format, nil }

func (j *jsonLines) next() (Row, error) {
	r, end, err := j.rowFrom(j.lines.get, 0)
	j.lines.drop(end)
	return r, err
}

func (j *jsonLines) ahead() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		r, i, err := j.rowFrom(j.lines.peek, 0)
		for err == nil && yield(r) {
			r, i, err = j.rowFrom(j.lines.peek, i)
		}
	}
}

func (j *jsonLines) empty() bool { return false } // it is told by its first row

// rowFrom reads the first object from line i on, and returns the index of the line after it.
func (j *jsonLines) rowFrom(get lineGetter, i int) (Row, int, error) {
	for ; ; i++ {
		text, err := get(i)
		if err != nil {
			return Row{}, i, err
		}
		if text = spelling.Trim(text); isJSONFiller(text) {
			continue
		}
		line := j.lines.dropped + i + 1
		if err := j.parse(text, line); err != nil {
			return Row{}, i + 1, &PlaceError{Line: line, Err: err}
		}
		return Row{Line: line, Cells: j.cells}, i + 1, nil
	}
}

// nonFinite matches the bare words that Python writes, and strings so as to pass over them.
var nonFinite = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|Infinity`)

var asJSON = map[string]string{"NaN": "null", "Infinity": "1e999"}

func (j *jsonLines) parse(text string, line int) error {
	if err := spelling.CheckUTF8(text); err != nil {
		return fmt.Errorf("the line %w", err)
	}
	if strings.Contains(text, "NaN") || strings.Contains(text, "Infinity") {
		text = nonFinite.ReplaceAllStringFunc(text, func(match string) string { return cmp.Or(asJSON[match], match) })
	}
	if strings.HasPrefix(text, "[") || text == "{" {
		return errors.New(`write JSON as an array of objects or as one object a line, each object a row, as pandas does with orient="records"`)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	object, err := jsonValue(decoder, j.cells[:0], 0)
	if _, after := decoder.Token(); err == nil && (after != io.EOF || object.Names == nil) {
		err = errors.New("it must hold one object and nothing else")
	}
	if err != nil {
		return fmt.Errorf("the line is not a JSON object: %w", err)
	}
	j.cells = object.Items
	seen := make(map[*Column]bool, len(j.cells))
	for i, key := range object.Names {
		c := j.byKey[key]
		if c == nil {
			if len(j.heads) == maxKeys {
				return fmt.Errorf("the file has more than %d different keys; use the list shape, with losses and experts", maxKeys)
			}
			c = &Column{Name: spelling.Name(key), Position: len(j.heads) + 1, Line: line, Declared: Written}
			j.byKey[key], j.heads = c, append(j.heads, c)
		}
		if seen[c] {
			return fmt.Errorf("the key %.64q comes twice; keep one", key)
		}
		seen[c], j.cells[i].Column = true, c
	}
	return nil
}

// jsonValue reads one value. It goes by tokens because a map would lose the
// order of the keys, which is the order in which experts join.
func jsonValue(d *json.Decoder, items []Cell, depth int) (Cell, error) {
	const maxDepth = 100
	token, err := d.Token()
	switch v := token.(type) {
	case nil:
		return Cell{}, unexpectedEOF(err)
	case string:
		return Cell{Kind: Written, Text: spelling.Trim(v)}, nil
	case bool:
		return Cell{Kind: Other, Text: fmt.Sprint(v)}, nil
	case json.Number:
		number, _ := spelling.PlainNumber(string(v))
		return Cell{Kind: Number, Text: string(v), Number: number}, nil
	}
	if depth == maxDepth {
		return Cell{}, errors.New("it is nested too deeply")
	}
	list := Cell{Kind: List, Items: items}
	if token == json.Delim('{') {
		list.Names = []string{}
	}
	for d.More() {
		if list.Names != nil {
			key, err := d.Token()
			if err != nil {
				return Cell{}, unexpectedEOF(err)
			}
			name, _ := key.(string)
			list.Names = append(list.Names, name)
		}
		item, err := jsonValue(d, nil, depth+1)
		if err != nil {
			return Cell{}, err
		}
		list.Items = append(list.Items, item)
	}
	_, err = d.Token()
	return list, unexpectedEOF(err)
}

// unexpectedEOF keeps an end in the middle of something from passing for the end of the file.
func unexpectedEOF(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}
