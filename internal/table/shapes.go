package table

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/columns"
	"github.com/squintstream/squintstream/internal/table/format"
)

// A guess is what the names of a table's columns say about its shape. It only
// gives roles that no flag has given, to columns that no flag has named.
type guess struct {
	title     string // of a well-known shape
	history   bool   // the rows must be put in the order in which they were known
	intervals bool   // columns such as ETS-lo-90 are quantiles
	hub       bool

	severalSteps bool // the survey saw two rows of one series with one cutoff
}

// The names that make a role plain, in lower case and with the likeliest first.
var (
	modelNames    = []string{"model", "model_id", "model_name", "expert", "forecaster", "method"}
	forecastNames = []string{"forecast", "prediction", "predicted", "pred", "yhat", "y_hat", "y_pred"}
	valueNames    = slices.Concat(forecastNames, []string{"value", "loss"})
	outcomeNames  = []string{"y", "y_true", "actuals", "observed", "observation", "obs", "oracle_value", "target", "truth", "real"}
	issueNames    = []string{"issued", "cutoff", "reference_date", "origin_date", "forecast_date", "issue_date", "issue_time", "issued_at"}
	dateNames     = []string{"ds", "date", "datetime", "timestamp"}
	hubTimeNames  = []string{"target_end_date", "target_date"}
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
	case l.has("unique_id") && l.has("ds"):
		l.guessNixtla()
	}
	if err := l.guessLong(); err != nil {
		return err
	}
	if l.history {
		l.suggest(roleIssued, "issued")
	}
	return nil
}

// guessHub reads the model output of a hubverse hub, in which every column that
// has no other meaning tells one forecasting task from another.
func (l *layout) guessHub() {
	l.title, l.hub, l.history = "a forecast hub's model output", true, true
	l.suggest(roleType, "output_type")
	l.suggest(columns.Quantile, "output_type_id")
	l.suggest(roleValue, "value")
	l.suggest(roleModel, "model_id", "model", folderColumn)
	l.suggest(roleIssued, issueNames...)
	l.suggest(columns.Time, hubTimeNames...)
	l.suggest(columns.Horizon)
	l.suggest(columns.Actual, "oracle_value", "observation")
	if l.suggest(columns.Stream); len(l.keys) > 0 || l.options.Key {
		return
	}
	tasks := where(l.columns, func(c *column) bool {
		return c.role == "" && !c.Index && !c.dated() && c.census.fractions == 0 && columns.IsExpert(c.Name, true)
	})
	// Each team orders its columns as it likes.
	slices.SortFunc(tasks, func(a, b *column) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	for _, c := range tasks {
		l.give(c, columns.Stream, "")
	}
}

func (l *layout) guessNixtla() {
	intervals := l.options.Quantile == "" && slices.ContainsFunc(l.columns, func(c *column) bool {
		_, quantile := cutInterval(c.Name)
		return quantile > 0 && (c.role == columns.Expert || c.role == "" && len(l.options.Experts) == 0)
	})
	cutoff := l.has("cutoff")
	// A frame of plain rounds whose columns the user names needs no guess, and no live stream.
	if spelledOut := l.options.Actual != "" || !l.has("y"); spelledOut && !l.history && !intervals && (!cutoff || !l.severalSteps) {
		return
	}
	l.title, l.intervals, l.history = "a Nixtla frame", intervals, l.history || intervals || cutoff
	l.suggest(columns.Stream, "unique_id")
	l.suggest(columns.Actual, "y")
	l.suggest(roleIssued, "cutoff")
	if ds := l.free("ds"); ds != nil && ds.kind() == format.Number && l.options.Dates == "" && ds.census.most < 1e7 {
		l.suggest(columns.Round, "ds")
	} else {
		l.suggest(columns.Time, "ds")
	}
}

// Warehouses change a name's case, and they and R replace its dashes.
var intervalName = regexp.MustCompile(`(?i)^(.+?)(?:-median|[-_. ](lo|hi)[-_. ](\d\d?(?:\.\d+)?))$`)

// cutInterval reads a name such as ETS-lo-90. The quantile is 0 for any other.
func cutInterval(name string) (model string, quantile float64) {
	m := intervalName.FindStringSubmatch(name)
	if m == nil {
		return name, 0
	}
	level, _ := strconv.ParseFloat(m[3], 64) // 0 for the median
	if strings.EqualFold(m[2], "lo") {
		level = -level
	}
	return m[1], plainQuantile((100 + level) / 200)
}

// guessLong finds a table with a row for each model.
func (l *layout) guessLong() error {
	numbers := where(l.freeNumbers(), func(c *column) bool { return !c.is(outcomeNames...) && !c.is(dateNames...) })
	if l.single[roleModel] == nil && l.single[roleValue] == nil {
		model := l.free(modelNames...)
		if model == nil || len(numbers) != 1 || !numbers[0].is(valueNames...) || len(l.options.Experts) > 0 || !l.timed() {
			return nil
		}
	}
	if len(l.options.Experts) > 0 {
		return errors.New("--experts names columns, and a long table has its experts in rows: drop --experts, or --model and --value")
	}
	l.suggest(roleModel, modelNames...)
	if l.suggest(roleValue, valueNames...); l.single[roleValue] == nil && len(numbers) == 1 {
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
		l.suggest(columns.Time, dateNames...)
	}
	if outcomes := where(l.freeNumbers(), func(c *column) bool { return c.is(outcomeNames...) }); len(outcomes) == 1 && !l.single[roleValue].is("loss") {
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
			return c.role == "" && (c.is("round", "time") || c.is(dateNames...) || c.kind() == format.Date)
		})
}

// datesByHorizon reports whether a row's time must be worked out, as in a hub without target dates.
func (l *layout) datesByHorizon() bool {
	return l.hub && l.single[columns.Time] == nil && l.single[columns.Round] == nil && l.single[roleIssued] != nil && l.single[columns.Horizon] != nil
}

func (l *layout) checkLong() error {
	if l.single[columns.Round] == nil && l.single[columns.Time] == nil && !l.datesByHorizon() {
		return fmt.Errorf("a long table must say which rows are one round: name that column with --time or --round; the columns are %s", mentions(l.columns))
	}
	return nil
}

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
	take(columns.Time, of.Time)
	take(columns.Actual, l.options.Actual)
	l.suggest(columns.Stream)
	l.suggest(columns.Round)
	l.suggest(columns.Time, slices.Concat(hubTimeNames, dateNames)...)
	if dates := where(l.columns, func(c *column) bool { return c.role == "" && !c.fromPath && c.dated() }); len(dates) == 1 && l.single[columns.Time] == nil {
		l.give(dates[0], columns.Time, "")
	}
	if l.free("output_type_id") != nil {
		l.suggest(roleType, "output_type")
	}
	if numbers := l.freeNumbers(); l.options.Actual == "" || of.Actual != "" {
		outcomes := where(numbers, func(c *column) bool { return c.is(outcomeNames...) || c.is("value") })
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
		return fmt.Errorf("no column says when each actual was: call one round or time, or as in the forecasts; the columns are %s", mentions(l.columns))
	}
	for _, c := range where(l.columns, func(c *column) bool { return c.role == "" }) {
		l.give(c, roleIgnored, "not needed")
	}
	return nil
}
