package arrowsafe

import (
	"errors"
	"sort"
	"time"
)

var (
	errOffset = errors.New("an Arrow offset points outside its data")
	errIndex  = errors.New("an Arrow index points outside its dictionary")
	errKind   = errors.New("the Arrow column holds another kind of value")
)

// Column reads values of one Kind in any of their encodings. The index given
// to its methods must be below its batch's Rows, or among a list's Items.
//
// Its buffers are known to be long enough for its length, and nothing is known
// about their content.
type Column struct {
	shape          *shape
	length, offset int
	validity       []byte   // nil if nothing is null
	values         []byte   // or offsets, views, indices or run ends
	second         []byte   // the bytes of offsetText, or the sizes of a viewList
	data           [][]byte // the bytes of viewText
	child          *Column
}

// fits reports whether the buffers are long enough.
func (c *Column) fits(hasNulls bool) bool {
	s, end := c.shape, c.offset+c.length
	if c.length == 0 {
		return true
	}
	if end > maxLength || hasNulls && len(c.validity)*8 < end {
		return false
	}
	switch s.layout {
	case offsetText, offsetList:
		end++
	case viewList:
		return min(len(c.values), len(c.second)) >= end*s.width
	case fixedList:
		return within(0, end*s.items, c.child.length)
	case runs:
		return len(c.values)/s.width <= c.child.length
	}
	return len(c.values) >= end*s.width
}

// locate follows dictionaries and runs to the column that holds value i, and
// returns the value's position in that column's buffers. The column is nil for
// a null.
func (c *Column) locate(i int) (*Column, int, error) {
	for {
		s := c.shape
		i += c.offset
		if s.layout == nulls || c.validity != nil && c.validity[i>>3]&(1<<(i&7)) == 0 {
			return nil, 0, nil
		}
		switch {
		case s.layout == dictionary && s.unsignedIndex:
			i = int(unsignedAt(c.values, s.width, i))
		case s.layout == dictionary:
			i = int(signedAt(c.values, s.width, i))
		case s.layout == runs:
			n, at := len(c.values)/s.width, int64(i)
			if i = sort.Search(n, func(run int) bool { return signedAt(c.values, s.width, run) > at }); i == n {
				return nil, 0, errOffset
			}
		default:
			return c, i, nil
		}
		if c = c.child; uint(i) >= uint(c.length) {
			return nil, 0, errIndex
		}
	}
}

// bounds returns the start and the length that offsets give to position i.
func (c *Column) bounds(i int) (start, n int) {
	start = int(signedAt(c.values, c.shape.width, i))
	return start, int(signedAt(c.values, c.shape.width, i+1)) - start
}

// Text returns the bytes of value i, or false for a null. They belong to the
// batch, and need not be UTF-8.
func (c *Column) Text(i int) (text []byte, ok bool, err error) {
	c, i, err = c.locate(i)
	if c == nil {
		return nil, false, err
	}
	var start, n int
	switch width := c.shape.width; c.shape.layout {
	case fixedText:
		text, start, n = c.values, i*width, width
	case offsetText:
		text = c.second
		start, n = c.bounds(i)
	case viewText:
		// A view is a length and then either the bytes, or a prefix, a buffer and an offset.
		const inline = 12
		view := c.values[i*width:][:width]
		text, start, n = view, 4, int(signedAt(view, 4, 0))
		if n > inline {
			buffer := unsignedAt(view, 4, 2)
			if buffer >= uint64(len(c.data)) {
				return nil, false, errOffset
			}
			text, start = c.data[buffer], int(signedAt(view, 4, 3))
		}
	default:
		return nil, false, errKind
	}
	if !within(start, n, len(text)) {
		return nil, false, errOffset
	}
	return text[start : start+n], true, nil
}

// The seconds from 1970 to the years 1 and 10000, between which most languages
// can hold a date.
const firstSecond, endSecond = -62_135_596_800, 253_402_300_800

// CheckTime returns an ErrValue unless t is in the years 1 to 9999.
func CheckTime(t time.Time) error { return checkSeconds(t.Unix()) }

func checkSeconds(seconds int64) error {
	if seconds < firstSecond || seconds >= endSecond {
		return marked(ErrValue, "%d seconds from 1970 is outside the years 1 to 9999", seconds)
	}
	return nil
}

// Time returns value i in UTC, or the zero time for a null. A timestamp without
// a zone is taken as UTC, and a date as its midnight.
func (c *Column) Time(i int) (time.Time, error) {
	c, i, err := c.locate(i)
	if c == nil {
		return time.Time{}, err
	}
	if c.shape.layout != instant {
		return time.Time{}, errKind
	}
	ticks, tick := signedAt(c.values, c.shape.width, i), c.shape.tick
	var seconds, nanoseconds int64
	if tick >= time.Second {
		seconds = ticks * int64(tick/time.Second) // days have only 32 bits
	} else {
		perSecond := int64(time.Second / tick)
		seconds, nanoseconds = ticks/perSecond, ticks%perSecond*int64(tick)
	}
	if err := checkSeconds(seconds); err != nil {
		return time.Time{}, err
	}
	return time.Unix(seconds, nanoseconds).UTC(), nil
}

// Items is one list: Len values of Column from Start. Column is nil for a null.
type Items struct {
	Column     *Column
	Start, Len int
}

// List returns the items of list i.
func (c *Column) List(i int) (Items, error) {
	c, i, err := c.locate(i)
	if c == nil {
		return Items{}, err
	}
	items := Items{Column: c.child}
	switch s := c.shape; s.layout {
	case offsetList:
		items.Start, items.Len = c.bounds(i)
	case viewList:
		items.Start, items.Len = int(signedAt(c.values, s.width, i)), int(signedAt(c.second, s.width, i))
	case fixedList:
		items.Start, items.Len = i*s.items, s.items
	default:
		return Items{}, errKind
	}
	if !within(items.Start, items.Len, c.child.length) {
		return Items{}, errOffset
	}
	return items, nil
}

// Texts is a list of strings laid end to end, which is cheap to compare and to
// look up.
type Texts struct {
	Bytes []byte
	Ends  []int32 // where each string ends in Bytes
}

// Texts copies a list of strings into dst's room. It returns an ErrValue for a
// null among them, and ErrTooLarge if they have more than limit bytes.
func (l Items) Texts(dst *Texts, limit int) error {
	dst.Bytes, dst.Ends = dst.Bytes[:0], dst.Ends[:0]
	if l.Len == 0 || l.adjacentTexts(dst, limit) {
		return nil
	}
	for i := range l.Len {
		text, ok, err := l.Column.Text(l.Start + i)
		switch {
		case err != nil:
			return err
		case !ok:
			return marked(ErrValue, "item %d is null", i+1)
		case len(dst.Bytes)+len(text) > limit:
			return marked(ErrTooLarge, "the strings have more than %d KiB", limit>>10)
		}
		dst.Bytes = append(dst.Bytes, text...)
		dst.Ends = append(dst.Ends, int32(len(dst.Bytes)))
	}
	return nil
}

// adjacentTexts does the work of Texts with one copy, if the strings are sound
// and already lie end to end.
func (l Items) adjacentTexts(dst *Texts, limit int) bool {
	c := l.Column
	if c.shape.layout != offsetText || c.shape.width != 4 || c.validity != nil {
		return false
	}
	offsets := c.values[4*(c.offset+l.Start):][:4*(l.Len+1)]
	first := le.Uint32(offsets)
	last, ends := first, dst.Ends
	for offsets = offsets[4:]; len(offsets) >= 4; offsets = offsets[4:] {
		end := le.Uint32(offsets)
		if end < last {
			return false
		}
		last, ends = end, append(ends, int32(end-first))
	}
	if int(last) > len(c.second) || int(last-first) > limit {
		return false
	}
	dst.Bytes, dst.Ends = append(dst.Bytes, c.second[first:last]...), ends
	return true
}
