package view

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
)

// List prints a line for each stream. JSON lines come in the order of Add. A
// table is sorted by name, so it is held back until Close.
type List struct {
	out     *bufio.Writer
	format  render.Format
	rows    [][]string
	anyLive bool // whether the table needs the columns of live streams
}

// NewList returns an empty list.
func NewList(w io.Writer, format render.Format) *List {
	return &List{out: bufio.NewWriter(w), format: format}
}

// Add takes the next stream.
func (l *List) Add(s Stream) error {
	if l.format == render.JSONL {
		return json.NewEncoder(l.out).Encode(s)
	}
	l.anyLive = l.anyLive || s.LaneCount != nil
	l.rows = append(l.rows, []string{
		s.Stream, fmt.Sprint(s.Partition), toTheSecond(s.Changed), orDash(s.Round), fmt.Sprint(s.Rounds), fmt.Sprint(s.Experts),
		render.Clip(s.Leader, 32), s.Regret.String(), s.Bound.String(),
		orDash(s.LaneCount), orDash(s.OpenRounds), s.size(), s.finding(),
	})
	return nil
}

// Abandon ends a list that an error has cut short. It completes the JSON lines
// so far, and prints no table.
func (l *List) Abandon() { _ = l.out.Flush() }

// Close prints what was held back.
func (l *List) Close() error {
	if l.format == render.JSONL {
		return l.out.Flush()
	}
	return errors.Join(writeList(l.out, l.rows, l.anyLive), l.out.Flush())
}

func writeList(w io.Writer, rows [][]string, anyLive bool) error {
	slices.SortStableFunc(rows, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
	columns := []render.Column{
		{Title: "STREAM"}, {Title: "PARTITION", Right: true}, {Title: "CHANGED"}, {Title: "LAST ROUND", Right: true}, {Title: "ROUNDS", Right: true},
		{Title: "MODELS", Right: true}, {Title: "LEADER"}, {Title: "REGRET", Right: true}, {Title: "BOUND", Right: true},
		{Title: "LANES", Right: true}, {Title: "OPEN", Right: true}, {Title: "SIZE", Right: true}, {Title: "FINDING"},
	}
	if !anyLive {
		lanes := slices.IndexFunc(columns, func(c render.Column) bool { return c.Title == "LANES" })
		columns = slices.Delete(columns, lanes, lanes+2)
		for i, row := range rows {
			rows[i] = slices.Delete(row, lanes, lanes+2)
		}
	}
	return render.WriteTable(w, columns, rows)
}
