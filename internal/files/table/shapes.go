package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
)

// A guess is what the names of a table's columns say about its shape. It only
// gives roles that no flag has given, to columns that no flag has named.
type guess struct {
	title     string // of a well-known shape
	history   bool   // the rows must be put in the order in which they were known
	intervals bool   // columns such as ETS-lo-90 are quantiles
	hub       bool
	legacyHub bool // its targets are called "1 wk ahead inc case"

	severalSteps bool // the survey saw two rows of one series with one cutoff
}

// The names that make a role plain, in lower case and with the likeliest first.
var (
	issueNames   = []string{"issued", "cutoff", "reference_date", "origin_date", "forecast_date", "issue_date", "issue_time", "issued_at"}
	hubTimeNames = []string{"target_end_date", "target_date"}
)

// free returns the column without a role that has the earliest of these names, or nil.
func (l *layout) free(names ...string) *column {
	for _, name := range names {
		if i := slices.IndexFunc(l.columns, func(c *column) bool { return c.role == "" && c.is(name) }); i >= 0 {
			return l.columns[i]
		}
	}
	return nil
}

// has reports whether a column has one of these names, and was not left out.
func (l *layout) has(names ...string) bool {
	return slices.ContainsFunc(l.columns, func(c *column) bool { return c.role != roleIgnored && c.is(names...) })
}

// suggest gives a role to a column of one of these names, unless it is taken.
// A column with the role's reserved name comes first.
func (l *layout) suggest(r role, names ...string) {
	if r == columns.Stream && l.options.Key || len(l.having(r)) > 0 {
		return
	}
	if columns.Reserved(string(r), true) == r {
		names = slices.Insert(slices.Clone(names), 0, string(r))
	}
	if c := l.free(names...); c != nil {
		l.give(c, r, "")
	}
}

// freeNumbers returns the columns that would be experts.
func (l *layout) freeNumbers() []*column {
	return where(l.columns, func(c *column) bool {
		return c.role == "" && !c.fromPath && !c.Index && !c.NoAmount && c.kind() == format.Number && columns.IsExpert(c.Name, true)
	})
}

func (l *layout) guessShape() error {
	switch {
	case l.has("output_type") && l.has("output_type_id") && l.has("value") && len(l.options.Experts) == 0:
		l.guessHub()
	case l.has("type") && l.has("quantile") && l.has("value") && l.has("target") && l.has("forecast_date") && len(l.options.Experts) == 0:
		l.guessLegacyHub()
	case l.has("ds") && l.has("unique_id", "cutoff"), l.options.Rolling:
		if err := l.guessFrame(); err != nil {
			return err
		}
	}
	if err := l.guessLong(); err != nil {
		return err
	}
	if l.history {
		l.suggest(roleIssued, "issued")
	}
	l.guessQuantiles()
	return nil
}

// guessLong finds a table with a row for each model.
func (l *layout) guessLong() error {
	numbers := where(l.freeNumbers(), func(c *column) bool { return !c.is(columns.OutcomeNames...) && !c.is(columns.DateNames...) })
	if l.single[roleModel] == nil && l.single[roleValue] == nil {
		model := l.free(columns.ModelNames...)
		if model == nil || len(numbers) != 1 || !numbers[0].is(columns.ValueNames...) || len(l.options.Experts) > 0 || !l.timed() {
			return nil
		}
	}
	if len(l.options.Experts) > 0 {
		return errors.New("--experts names columns, and a long table has its models in rows: drop --experts, or --model and --value")
	}
	l.suggest(roleModel, columns.ModelNames...)
	if l.suggest(roleValue, columns.ValueNames...); l.single[roleValue] == nil && len(numbers) == 1 {
		l.give(numbers[0], roleValue, "")
	}
	switch {
	case l.single[roleModel] == nil:
		return fmt.Errorf("name the column that says whose value each row has with --model; the columns are %s", mentions(l.columns))
	case l.single[roleValue] == nil:
		return fmt.Errorf("name the column of the models' values with --value; the columns are %s", mentions(l.columns))
	}
	l.title = cmp.Or(l.title, "a long table")
	if l.single[columns.Round] == nil && l.free("round") == nil {
		l.suggest(columns.Time, columns.DateNames...)
	}
	if outcomes := where(l.freeNumbers(), func(c *column) bool { return c.is(columns.OutcomeNames...) }); len(outcomes) == 1 && !l.single[roleValue].is("loss") {
		l.suggest(columns.Actual, strings.ToLower(outcomes[0].Name))
	}
	if !l.options.Live && l.free("horizon", "quantile", "issued") != nil {
		l.history = true
	}
	return nil
}

// timed reports whether some column could say which rows are one round.
func (l *layout) timed() bool {
	return l.single[columns.Round] != nil || l.single[columns.Time] != nil ||
		slices.ContainsFunc(l.columns, func(c *column) bool {
			return c.role == "" && (c.is("round", "time") || c.is(columns.DateNames...) || c.kind() == format.Date)
		})
}

func (l *layout) checkLong() error {
	if l.single[columns.Round] == nil && l.single[columns.Time] == nil && !l.datesByHorizon() {
		return fmt.Errorf("a long table must say which rows are one round: name that column with --time or --round; the columns are %s", mentions(l.columns))
	}
	return nil
}
