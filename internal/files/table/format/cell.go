package format

import (
	"fmt"
	"math"
	"time"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// A Kind is what a cell or a column holds.
type Kind uint8

// The kinds.
const (
	Missing Kind = iota
	Number
	Date
	List
	Text
	Other
	Mixed   // a column with some numbers among other things
	Written // text from a format without types, which may spell any kind
)

// KindOf tells what a Written cell spells.
func KindOf(text string) Kind {
	switch {
	case spelling.IsMissing(text):
		return Missing
	case spelling.IsNumber(text):
		return Number
	case spelling.IsDate(text):
		return Date
	}
	return Text
}

// A Row is the cells of one line. A column may have none.
type Row struct {
	Line  int // from 1
	Cells []Cell
}

// A Cell is one value. Its Kind says which fields are set.
type Cell struct {
	Column *Column
	Kind   Kind
	Text   string // also for a number that must be read exactly
	Number float64
	Time   time.Time
	Items  []Cell
	Names  []string // of the items, if the list is a JSON object
}

// IsText reports whether the value is in Text alone.
func (c *Cell) IsText() bool { return c.Kind == Written || c.Kind == Text }

// IsMissing reports whether the cell says, in any way, that it has no value.
func (c *Cell) IsMissing() bool {
	return c.Kind == Missing || c.IsText() && spelling.IsMissing(c.Text) || c.Kind == Number && math.IsNaN(c.Number)
}

// A Column is what a format says of one.
type Column struct {
	Name     string
	Group    string // the name above it, in a header of two rows
	Position int    // from 1
	Line     int    // where the name is written; 0 in a format without lines
	Declared Kind   // Written if the format does not say
	NoAmount bool   // its numbers stand for something else, such as durations
	Index    bool   // pandas' metadata lists it as an index

	Use Use // set by the reader of the rows
}

// A Use tells a format how much of a column is needed.
type Use uint8

// The uses.
const (
	Glanced  Use = iota // a value that cannot be read is missing, and lists are not read
	Unused              // cells may be left empty
	AsNumber            // numbers need no Text
	AsName
	AsKey // as AsName, and a row without it cannot be a round
)

// Label names the column in a message, after the word "column".
func (c *Column) Label() string {
	if c.Name == "" {
		return fmt.Sprintf("%d (no name)", c.Position)
	}
	return fmt.Sprintf("%.64q", c.Name)
}
