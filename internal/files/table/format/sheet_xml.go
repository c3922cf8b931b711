package format

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// sheetRows reads a sheet's XML.
type sheetRows struct {
	book    *workbook
	limit   io.LimitedReader // on each row's XML
	decoder *xml.Decoder

	number int         // of the row in hand, from 1
	cells  []sheetCell // those of its cells that have a value
	merges []merged
}

type sheetCell struct {
	column   int
	text     string
	isNumber bool
}

func (w *workbook) rows(sheet sheetPart) (*sheetRows, error) {
	part := w.part(sheet.path)
	if part == nil {
		return nil, damagedWorkbook(errors.New("it lacks the sheet " + sheet.name))
	}
	in, err := part.Open() // it holds only memory, and needs no closing
	if err != nil {
		return nil, damagedWorkbook(err)
	}
	r := &sheetRows{book: w, limit: io.LimitedReader{R: in}}
	r.decoder = xml.NewDecoder(&r.limit)
	return r, nil
}

type xmlRow struct {
	Number int       `xml:"r,attr"`
	Cells  []xmlCell `xml:"c"`
}

type xmlCell struct {
	Place   string    `xml:"r,attr"`
	Type    string    `xml:"t,attr"`
	Style   int       `xml:"s,attr"`
	Value   string    `xml:"v"`
	Formula *struct{} `xml:"f"`
	Inline  richText  `xml:"is"`
}

// next moves to the next row, or returns io.EOF.
func (r *sheetRows) next() error {
	for {
		r.limit.N = maxRowBytes
		token, err := r.decoder.Token()
		if err == io.EOF && r.limit.N > 0 {
			return err
		} else if err != nil {
			return damagedWorkbook(unexpectedEOF(err))
		}
		switch start, _ := token.(xml.StartElement); start.Name.Local {
		case "mergeCell":
			r.addMerge(start)
		case "row":
			var row xmlRow
			if err = r.decoder.DecodeElement(&row, &start); err == nil {
				err = r.take(row)
			}
			if err != nil {
				return damagedWorkbook(unexpectedEOF(err))
			}
			return nil
		}
	}
}

func (r *sheetRows) addMerge(start xml.StartElement) {
	for _, attribute := range start.Attr {
		from, to, _ := strings.Cut(attribute.Value, ":")
		column, top := cellPlace(from)
		if _, bottom := cellPlace(to); attribute.Name.Local == "ref" && bottom > top {
			r.merges = append(r.merges, merged{column: column, top: top, bottom: bottom})
		}
	}
}

// cellPlace reads a reference such as B7. The column is -1 if it has none.
func cellPlace(reference string) (column, row int) {
	for reference != "" && reference[0] >= 'A' && reference[0] <= 'Z' && column <= maxSheetColumns {
		column, reference = 26*column+int(reference[0]-'A'+1), reference[1:]
	}
	row, _ = strconv.Atoi(reference)
	return column - 1, row
}

func (r *sheetRows) take(row xmlRow) error {
	number := cmp.Or(row.Number, r.number+1)
	if number <= r.number || number > maxSheetRows {
		return fmt.Errorf("row %d follows row %d", number, r.number)
	}
	r.number, r.cells = number, r.cells[:0]
	column := -1
	for _, c := range row.Cells {
		previous := column
		if column, _ = cellPlace(c.Place); c.Place == "" {
			column = previous + 1
		}
		if column <= previous || column >= maxSheetColumns {
			return fmt.Errorf("the cell %s is out of place", c.Place)
		}
		text, isNumber, err := r.book.show(c)
		if err != nil {
			return err
		}
		if text != "" {
			r.cells = append(r.cells, sheetCell{column, text, isNumber})
		}
	}
	return nil
}

// uncalculated reads as a spreadsheet's error, which is refused where it matters.
const uncalculated = "#UNCALCULATED!"

var controlEscape = regexp.MustCompile(`_x00[01][0-9A-F]_`)

// show spells a cell's value in full, whatever its format rounds it to.
func (w *workbook) show(c xmlCell) (text string, isNumber bool, err error) {
	switch {
	case c.Type == "inlineStr":
		return controlEscape.ReplaceAllString(c.Inline.String(), " "), false, nil
	case c.Formula != nil && (c.Value == "" && c.Type != "str" || c.Value == "0" && w.stale): // XlsxWriter stores 0.
		return uncalculated, false, nil
	case c.Value == "":
		return "", false, nil
	case c.Type == "s":
		i, err := strconv.Atoi(c.Value)
		if err != nil || i < 0 || i >= len(w.texts) {
			return "", false, fmt.Errorf("the cell %s has a text that is not there", c.Place)
		}
		return controlEscape.ReplaceAllString(w.texts[i], " "), false, nil
	case c.Type == "b":
		return strconv.FormatBool(c.Value != "0"), false, nil
	case c.Type != "" && c.Type != "n":
		return c.Value, false, nil
	}
	v, ok := spelling.PlainNumber(c.Value)
	if !ok {
		return c.Value, false, nil
	}
	const lastDay = 2_958_466 // of the year 9999
	if c.Style < 0 || c.Style >= len(w.styles) || w.styles[c.Style] == asAmount || math.Abs(v) > lastDay {
		if v == math.Trunc(v) && strings.ContainsAny(c.Value, ".eE") { // so that the stream 7.0 is 7
			return strconv.FormatFloat(v, 'f', -1, 64), true, nil
		}
		return c.Value, true, nil
	}
	milliseconds := int64(math.Round(v * secondsPerDay * 1000))
	if w.styles[c.Style] == asDuration && v < 10_000 { // more is a date that shows only its time
		return (time.Duration(milliseconds) * time.Millisecond).String(), false, nil
	}
	epoch := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	if w.from1904 {
		epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return time.UnixMilli(epoch.UnixMilli() + milliseconds).UTC().Format(time.RFC3339Nano), false, nil
}
