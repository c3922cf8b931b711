package table

import (
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// vintageNames are those of a column that says when an actual was released.
var vintageNames = []string{"as_of", "vintage", "release_date", "version"}

// takeAsActuals finds the columns of a file of actuals, by the names that they
// have in the forecasts and else by the usual ones.
func (l *layout) takeAsActuals(of Shape) error {
	take := func(r role, name string) {
		if matches := named(l.columns, name); name != "" && len(matches) == 1 && matches[0].role == "" {
			l.give(matches[0], r, "")
		}
	}
	for _, name := range l.options.Ignore {
		if matches := named(l.columns, name); len(matches) > 0 {
			l.give(matches[0], roleIgnored, byFlag)
		}
	}
	for _, name := range of.Keys {
		take(columns.Stream, name)
	}
	take(columns.Round, of.Round)
	if take(columns.Time, l.options.Time); l.single[columns.Time] == nil {
		take(columns.Time, of.Time)
	}
	if c := l.free(vintageNames...); c != nil && c.dated() {
		l.give(c, roleVintage, "")
	}
	take(columns.Actual, l.options.Actual)
	l.suggest(columns.Stream)
	l.suggest(columns.Round)
	l.suggest(columns.Time, slices.Concat(hubTimeNames, columns.DateNames)...)
	if dates := where(l.columns, func(c *column) bool { return c.role == "" && !c.fromPath && c.dated() }); len(dates) == 1 && l.single[columns.Time] == nil {
		l.give(dates[0], columns.Time, "")
	}
	if l.free("output_type_id") != nil {
		l.suggest(roleType, "output_type")
	}
	if numbers := l.freeNumbers(); l.options.Actual == "" || of.Actual != "" {
		outcomes := where(numbers, func(c *column) bool { return c.is(columns.OutcomeNames...) || c.is("value") })
		if len(outcomes) > 0 {
			numbers = outcomes
		}
		if l.suggest(columns.Actual); l.single[columns.Actual] == nil && len(numbers) == 1 {
			l.give(numbers[0], columns.Actual, "")
		}
	}
	switch {
	case l.single[columns.Actual] == nil:
		return fmt.Errorf("name the column of the actuals with --actual; the columns are %s", mentions(l.columns))
	case l.single[columns.Round] == nil && l.single[columns.Time] == nil:
		return fmt.Errorf("no column says when each actual was: name it with --time, or call it round; the columns are %s", mentions(l.columns))
	}
	for _, c := range where(l.columns, func(c *column) bool { return c.role == "" }) {
		l.give(c, roleIgnored, "not needed")
	}
	return nil
}
