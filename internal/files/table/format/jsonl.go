package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/jsontext"
	"github.com/squintstream/squintstream/internal/wire/spelling"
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

func (j *jsonLines) parse(text string, line int) error {
	if err := spelling.CheckUTF8(text); err != nil {
		return fmt.Errorf("the line %w", err)
	}
	if strings.HasPrefix(text, "[") || text == "{" {
		return errors.New(`write JSON as an array of objects or as one object a line, each object a row, as pandas does with orient="records"`)
	}
	value, err := jsontext.Parse([]byte(text))
	if syntax, ok := errors.AsType[*jsontext.SyntaxError](err); ok {
		err = fmt.Errorf("%s, at character %d", syntax.What, syntax.Column)
	}
	if err != nil || value.Kind() != jsontext.Object {
		return fmt.Errorf("the line is not a JSON object: %w; it must hold one object and nothing else", cmp.Or(err, errOtherJSON))
	}
	object, err := jsonCell(value, j.cells[:0], 0)
	if err != nil {
		return err
	}
	j.cells = object.Items
	seen := make(map[*Column]bool, len(j.cells))
	for i, key := range object.Names {
		c := j.byKey[key]
		if c == nil {
			if len(j.heads) == maxKeys {
				return fmt.Errorf("the file has more than %d different keys; use the list shape, with the keys \"losses\" and \"experts\"", maxKeys)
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

var errOtherJSON = errors.New("it is another kind of value")

// jsonCell keeps the order of an object's keys, which is the order in which experts join.
func jsonCell(v jsontext.Value, items []Cell, depth int) (Cell, error) {
	const maxDepth = 100
	switch v.Kind() {
	case jsontext.Null:
		return Cell{}, nil
	case jsontext.String:
		return Cell{Kind: Written, Text: spelling.Trim(string(v.Text()))}, nil
	case jsontext.Bool:
		return Cell{Kind: Other, Text: string(v)}, nil
	case jsontext.Number:
		if number := v.Float(); !math.IsNaN(number) {
			return Cell{Kind: Number, Text: string(v), Number: number}, nil
		}
		return Cell{}, nil
	}
	if depth == maxDepth {
		return Cell{}, errors.New("the line is nested too deeply")
	}
	list := Cell{Kind: List, Items: items}
	if v.Kind() == jsontext.Object {
		list.Names = []string{}
	}
	for key, value := range v.Items() {
		item, err := jsonCell(value, nil, depth+1)
		if err != nil {
			return Cell{}, err
		}
		if list.Items = append(list.Items, item); key != nil {
			list.Names = append(list.Names, string(key.Text()))
		}
	}
	return list, nil
}
