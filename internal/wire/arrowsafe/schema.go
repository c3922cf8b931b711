package arrowsafe

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
)

// Kind is what a column holds, however it is encoded.
type Kind uint8

// The kinds of column.
const (
	Other  Kind = iota // cannot be read
	Null               // reads as null of any kind
	Number             // integers, floats and decimals
	Text               // strings and bytes
	Time               // timestamps and dates
	List
)

// Field describes a column.
type Field struct {
	Name  string
	Type  arrow.DataType
	Kind  Kind
	Elem  Kind // of a List's items
	Index bool // pandas wrote it from a data frame's index
	// NoAmount marks numbers that stand for something else, such as pandas' periods.
	NoAmount bool
	// UUID marks Text that is the 16 bytes of one.
	UUID bool
}

func describe(schema *arrow.Schema, shapes []*shape) ([]Field, Range) {
	text, _ := schema.Metadata().GetValue("pandas")
	pandas := ParsePandas(text)
	fields := make([]Field, len(shapes))
	for i, s := range shapes {
		f := schema.Field(i)
		fields[i] = Field{Name: f.Name, Type: f.Type, Kind: s.kind(), Index: pandas.Index[f.Name]}
		if fields[i].Kind == List {
			fields[i].Elem = s.decoded().child.kind()
		}
		switch extension, _ := f.Metadata.GetValue("ARROW:extension:name"); extension {
		case "pandas.period", "arrow.bool8", "arrow.opaque":
			fields[i].NoAmount = true
		case "arrow.uuid":
			fields[i].UUID = s.layout == fixedText && s.width == 16
		}
	}
	return fields, pandas.Range
}

// AppendUUID appends the usual spelling of a UUID's 16 bytes.
func AppendUUID(dst, id []byte) []byte {
	for i := range id {
		if i == 4 || i == 6 || i == 8 || i == 10 {
			dst = append(dst, '-')
		}
		dst = hex.AppendEncode(dst, id[i:i+1])
	}
	return dst
}

// Schema is a checked and parsed schema. It never changes, so it may be cached
// and shared.
type Schema struct {
	Fields   []Field
	Range    Range
	Metadata arrow.Metadata
	// Size estimates the bytes of memory that the Schema holds.
	Size int

	shapes []*shape
	// message is what the library needs to load batches. It is nil if every
	// column is plain, and the batches are viewed in place.
	message []byte
	needs   needs
}

// ParseSchema parses the bytes that Reader.Start returns, and keeps no
// reference to them.
func ParseSchema(message []byte) (*Schema, error) {
	return parseSchema(message, true)
}

func parseSchema(message []byte, shortcut bool) (*Schema, error) {
	message = bytes.Clone(message)
	found, err := inspect(message)
	if err != nil {
		return nil, err
	}
	numbers := found.newNumbers
	if len(numbers) > 0 {
		for _, n := range numbers {
			n.disguise(message)
		}
		// Parts of a false flatbuffer may overlap, so the edit could have changed anything.
		if found, err = inspect(message); err != nil {
			return nil, err
		}
	}
	parsed, err := librarySchema(message)
	if err != nil {
		return nil, err
	}
	s := &Schema{Metadata: parsed.Metadata(), Size: found.limit - found.left, shapes: shapesOf(parsed)}
	for _, n := range numbers {
		if n.column < len(s.shapes) {
			s.shapes[n.column].unmask(n.scale)
		}
	}
	s.Fields, s.Range = describe(parsed, s.shapes)
	if !shortcut || slices.ContainsFunc(s.shapes, func(s *shape) bool { return !s.plain() }) {
		s.message, s.needs = message, found.needs
		s.Size += len(message)
	}
	return s, nil
}
