package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
)

// A Condition is one --where: COLUMN=VALUE, or COLUMN!=VALUE.
type Condition struct {
	Column, Value string
	Not           bool
}

// ParseCondition reads the flag's value.
func ParseCondition(text string) (Condition, error) {
	column, value, ok := strings.Cut(text, "=")
	column, not := strings.CutSuffix(column, "!")
	if !ok || column == "" {
		return Condition{}, fmt.Errorf("--where %.64q is not COLUMN=VALUE or COLUMN!=VALUE", text)
	}
	return Condition{column, value, not}, nil
}

// A filter has all the conditions on one column.
type filter struct {
	column           *column
	wanted, unwanted []string
}

const unselected = leftOut("that --where does not select")

// findFilters comes once the columns have their roles. With two tables, each takes
// the conditions on the columns that it has.
func (l *layout) findFilters() error {
	for _, condition := range l.options.Where {
		matches := named(l.columns, condition.Column)
		if len(matches) == 0 && l.options.Joined {
			continue
		} else if len(matches) == 0 {
			return l.noColumn("where", condition.Column)
		}
		c := matches[0]
		if c.Use == format.Unused {
			c.Use = format.Glanced
		}
		i := slices.IndexFunc(l.filters, func(f filter) bool { return f.column == c })
		if i < 0 {
			i, l.filters = len(l.filters), append(l.filters, filter{column: c})
		}
		values := &l.filters[i].wanted
		if condition.Not {
			values = &l.filters[i].unwanted
		}
		*values = append(*values, condition.Value, condition.Value+"T00:00:00Z") // as cellText spells a date
	}
	return nil
}

func (l *layout) selects(r row) bool {
	for _, f := range l.filters {
		text := f.column.constant
		if i := slices.Index(r.columns, f.column); i >= 0 {
			text = cellText(&r.cells[i])
		}
		if slices.Contains(f.unwanted, text) || f.wanted != nil && !slices.Contains(f.wanted, text) {
			return false
		}
	}
	return true
}
