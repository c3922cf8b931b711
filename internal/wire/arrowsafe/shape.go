package arrowsafe

import (
	"time"

	"github.com/apache/arrow/go/v17/arrow"
)

// layout is a family of Arrow types that are stored and read alike.
type layout uint8

const (
	opaque layout = iota
	nulls
	signed
	unsigned
	floating
	decimal
	instant
	fixedText
	offsetText
	viewText
	offsetList
	viewList
	fixedList
	dictionary
	runs
)

// shape is an Arrow type, reduced to what reading it takes.
type shape struct {
	layout layout
	width  int           // bytes of a value, an offset, an index or a run end
	scale  int           // a decimal's
	items  int           // a fixedList's
	tick   time.Duration // an instant's unit
	child  *shape        // a list's items, or the values of a dictionary or of runs
	// unsignedIndex tells how to read a dictionary's indices.
	unsignedIndex bool
}

func shapesOf(schema *arrow.Schema) []*shape {
	shapes := make([]*shape, schema.NumFields())
	for i := range shapes {
		shapes[i] = shapeOf(schema.Field(i).Type)
	}
	return shapes
}

func shapeOf(typ arrow.DataType) *shape {
	switch t := typ.(type) {
	case arrow.ExtensionType:
		return shapeOf(t.StorageType())
	case *arrow.NullType:
		return &shape{layout: nulls}
	case *arrow.TimestampType:
		return &shape{layout: instant, width: 8, tick: t.Unit.Multiplier()}
	case *arrow.Date32Type:
		return &shape{layout: instant, width: 4, tick: 24 * time.Hour}
	case *arrow.Date64Type:
		return &shape{layout: instant, width: 8, tick: time.Millisecond}
	case *arrow.Decimal128Type:
		return &shape{layout: decimal, width: 16, scale: int(t.Scale)}
	case *arrow.Decimal256Type:
		return &shape{layout: decimal, width: 32, scale: int(t.Scale)}
	case *arrow.StringType, *arrow.BinaryType:
		return &shape{layout: offsetText, width: 4}
	case *arrow.LargeStringType, *arrow.LargeBinaryType:
		return &shape{layout: offsetText, width: 8}
	case *arrow.StringViewType, *arrow.BinaryViewType:
		return &shape{layout: viewText, width: arrow.ViewHeaderSizeBytes}
	case *arrow.FixedSizeBinaryType:
		if t.ByteWidth > 0 {
			return &shape{layout: fixedText, width: t.ByteWidth}
		}
	case *arrow.ListType:
		return &shape{layout: offsetList, width: 4, child: shapeOf(t.Elem())}
	case *arrow.LargeListType:
		return &shape{layout: offsetList, width: 8, child: shapeOf(t.Elem())}
	case *arrow.ListViewType:
		return &shape{layout: viewList, width: 4, child: shapeOf(t.Elem())}
	case *arrow.LargeListViewType:
		return &shape{layout: viewList, width: 8, child: shapeOf(t.Elem())}
	case *arrow.FixedSizeListType:
		return &shape{layout: fixedList, items: int(t.Len()), child: shapeOf(t.Elem())}
	case *arrow.DictionaryType:
		index := shapeOf(t.IndexType)
		return &shape{layout: dictionary, width: index.width, unsignedIndex: index.layout == unsigned, child: shapeOf(t.ValueType)}
	case *arrow.RunEndEncodedType:
		return &shape{layout: runs, width: shapeOf(t.RunEnds()).width, child: shapeOf(t.Encoded())}
	case arrow.FixedWidthDataType:
		switch {
		case arrow.IsSignedInteger(t.ID()):
			return &shape{layout: signed, width: t.Bytes()}
		case arrow.IsUnsignedInteger(t.ID()):
			return &shape{layout: unsigned, width: t.Bytes()}
		case t.ID() == arrow.FLOAT16, t.ID() == arrow.FLOAT32, t.ID() == arrow.FLOAT64:
			return &shape{layout: floating, width: t.Bytes()}
		}
	}
	return &shape{layout: opaque}
}

func (s *shape) equal(other *shape) bool {
	a, b := *s, *other
	a.child, b.child = nil, nil
	return a == b && (s.child == nil || s.child.equal(other.child))
}

// decoded returns the shape of the values behind any dictionary or runs.
func (s *shape) decoded() *shape {
	for s.layout == dictionary || s.layout == runs {
		s = s.child
	}
	return s
}

func (s *shape) kind() Kind {
	switch s.decoded().layout {
	case nulls:
		return Null
	case signed, unsigned, floating, decimal:
		return Number
	case instant:
		return Time
	case fixedText, offsetText, viewText:
		return Text
	case offsetList, viewList, fixedList:
		return List
	}
	return Other
}

// plain reports whether a column of this shape can be viewed in place.
func (s *shape) plain() bool {
	return s.layout != opaque && s.decoded() == s && (s.child == nil || s.child.plain())
}

// unmask undoes newNumber.disguise.
func (s *shape) unmask(scale int) {
	for s.child != nil {
		s = s.child
	}
	if s.layout == fixedText && (s.width == 4 || s.width == 8 || s.width == 16) {
		s.layout, s.scale = decimal, scale
	}
}
