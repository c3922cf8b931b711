package format

import (
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/columns"
)

// A rangeIndex is the column for an evenly spaced index, which pandas keeps
// only in its metadata. A nil one adds nothing.
type rangeIndex struct {
	arrowsafe.Range
	head *Column
}

func withRange(heads []*Column, r arrowsafe.Range) ([]*Column, *rangeIndex) {
	if !columns.KeepsRange(r.Name) || slices.ContainsFunc(heads, func(c *Column) bool { return strings.EqualFold(strings.TrimSpace(c.Name), strings.TrimSpace(r.Name)) }) {
		return heads, nil
	}
	index := &rangeIndex{r, &Column{Name: r.Name, Position: len(heads) + 1, Declared: Number, Index: true}}
	return append(heads, index.head), index
}

// add appends the index's cell to those of a line.
func (r *rangeIndex) add(cells []Cell, line int) []Cell {
	if r == nil {
		return cells
	}
	n := r.At(line - 1)
	return append(cells, Cell{Column: r.head, Kind: Number, Number: float64(n), Text: strconv.FormatInt(n, 10)})
}
