package history

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
)

// A twinKey is all that the flags say about where a row belongs.
type twinKey struct {
	stream, model int
	at, issued    int64
	lane          codec.Lane
	fallback      bool
}

// twins finds the columns that would tell apart rows which belong in one place,
// such as those of two stores that were read as one stream. It samples the rows
// of the first places, wherever in the table they come.
type twins struct {
	places map[twinKey]int
	rows   []sampledRow
	labels int

	columns numbering
	traits  []table.Label // of each column

	repeats         int
	firstLine, line int // of the first two rows in one place
}

type sampledRow struct {
	place, line int
	values      map[int]string // by column
}

const sampledPlaces, sampledLabels = 500, 100_000

// add samples the table's last record.
func (t *twins) add(key twinKey, line int, from *table.Table) {
	first, seen := t.places[key]
	if t.labels >= sampledLabels || !seen && len(t.places) == sampledPlaces {
		return
	}
	if t.places == nil {
		t.places = map[twinKey]int{}
	}
	if !seen {
		first, t.places[key] = len(t.rows), len(t.rows)
	} else if t.repeats++; t.repeats == 1 {
		t.firstLine, t.line = t.rows[first].line, line
	}
	row := sampledRow{place: first, line: line, values: map[int]string{}}
	for _, label := range from.Labels() {
		column := t.columns.of(label.Column)
		if column == len(t.traits) {
			t.traits = append(t.traits, label)
		}
		row.values[column] = label.Value
	}
	t.rows, t.labels = append(t.rows, row), t.labels+len(row.values)+4
}

// common reports whether the repeats are too many to be retries or a change of clocks.
func (t *twins) common() bool { return 3*t.repeats >= len(t.rows) }

// check returns an error if some columns tell the rows apart.
func (t *twins) check(r *Reader) error {
	if t.repeats == 0 {
		return nil
	}
	var strong, all []int
	for column, label := range t.traits {
		if !label.Weak {
			strong = append(strong, column)
		}
		if !label.Weak || t.isKey(column) {
			all = append(all, column)
		}
	}
	found := t.fewest(strong)
	if found == nil {
		found = t.fewest(all)
	}
	if found == nil {
		return nil
	}
	what := "round"
	if !r.shape.HasRound {
		what = "time"
	}
	return r.fault(t.line, "the row has the %s of %s, and %s", what, r.Where(t.firstLine), t.remedy(found, r.shape))
}

// isKey reports whether a column keeps dividing rows in the same way, which chance does not.
func (t *twins) isKey(column int) bool {
	const fewestPlaces = 8
	distinct := map[string]bool{}
	for _, row := range t.rows {
		distinct[row.values[column]] = true
	}
	perPlace := (len(t.rows) + len(t.places) - 1) / len(t.places)
	return t.common() && len(t.places) >= fewestPlaces && (len(distinct) <= perPlace || t.traits[column].Flag == "issued" && t.separate([]int{column}))
}

// fewest returns columns that tell the rows apart with none to spare, or nil.
func (t *twins) fewest(columns []int) []int {
	const most = 20
	if columns = columns[:min(len(columns), most)]; len(columns) == 0 || !t.separate(columns) {
		return nil
	}
	for i := len(columns) - 1; i >= 0; i-- {
		if others := slices.Delete(slices.Clone(columns), i, i+1); t.separate(others) {
			columns = others
		}
	}
	return columns
}

// separate reports whether these columns differ between the rows of a place,
// but for the few that a real table has twice.
func (t *twins) separate(columns []int) bool {
	seen := make(map[string]bool, len(t.rows))
	for _, row := range t.rows {
		key := strconv.Itoa(row.place)
		for _, column := range columns {
			key += "\x00" + row.values[column]
		}
		seen[key] = true
	}
	return len(t.rows)-len(seen) <= t.repeats/20
}

func (t *twins) remedy(columns []int, shape table.Shape) string {
	var names, flags []string
	keys := slices.Clone(shape.Keys)
	for _, column := range columns {
		label := t.traits[column]
		if names = append(names, label.Column); label.Flag == "stream" {
			keys = append(keys, label.Column)
		} else {
			flags = append(flags, "--"+label.Flag+" "+words(label.Column))
		}
		if label.Flag == "model" && shape.LikelyValue != "" {
			flags = append(flags, "--value "+words(shape.LikelyValue))
		}
	}
	if len(keys) > len(shape.Keys) {
		flags = slices.Insert(flags, 0, "--stream "+words(keys...))
	}
	remedy := fmt.Sprintf("only %s tells them apart: pass %s", words(names...), strings.Join(flags, " "))
	if label := t.traits[columns[0]]; len(columns) == 1 && label.Flag == "model" {
		remedy += " if the table is long, with a row for each model, or --stream " + words(append(keys, label.Column)...) + " if they are streams"
	}
	return remedy + ", or --ignore " + words(names...) + " if that does not matter"
}

// words spells columns as a flag's value, for a shell.
func words(names ...string) string {
	list := strings.Join(names, ",")
	if strings.ContainsFunc(list, func(r rune) bool {
		return r != '_' && r != ',' && r != '=' && (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z')
	}) {
		return fmt.Sprintf("%.200q", list)
	}
	return list
}
