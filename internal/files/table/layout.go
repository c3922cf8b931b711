package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// A layout gives each column its role.
type layout struct {
	options  Options
	columns  []*column
	fromPath []*column        // those of them that the file's path gives
	keys     []*column        // together they name the stream
	single   map[role]*column // for every other role but that of an expert or an ignored column
	filters  []filter

	guess
	datedRounds, issuedInRounds bool
	lateExperts                 int
}

// assign applies the flags, then the shapes that well-known tools write, then
// the rule that files share with messages.
func (l *layout) assign() error {
	o := l.options
	l.single = map[role]*column{}
	l.history = o.History || o.Issued != "" || o.Horizon != "" || o.Quantile != ""
	if o.ActualsOf != nil {
		return l.takeAsActuals(*o.ActualsOf)
	}
	if err := l.applyFlags(); err != nil {
		return err
	}
	if err := l.guessShape(); err != nil {
		return err
	}
	if err := l.applyRule(l.columns); err != nil {
		return err
	}
	return l.check()
}

func (l *layout) live() bool { return l.history || l.options.Live }

// list returns the column of losses or forecasts, if there is one.
func (l *layout) list() *column { return cmp.Or(l.single[columns.Losses], l.single[columns.Forecasts]) }

func (l *layout) experts() []*column {
	return where(l.columns, func(c *column) bool { return c.role == columns.Expert })
}

// having returns the columns that have a role.
func (l *layout) having(r role) []*column {
	if c := l.single[r]; c != nil {
		return []*column{c}
	} else if r == columns.Stream {
		return l.keys
	}
	return nil
}

func (l *layout) applyFlags() error {
	if whole := strings.Join(l.options.Stream, ","); len(named(l.columns, whole)) > 0 && whole != "" {
		l.options.Stream = []string{whole} // one column's name has commas
	}
	isActuals := func(name string) bool { return l.options.Joined && len(named(l.columns, name)) == 0 }
	var errs []error
	for _, r := range flaggedRoles {
		for _, name := range l.options.flag(r) {
			switch {
			case r == columns.Actual && isActuals(name):
			case r == columns.Time && isActuals(name):
				l.options.Time = ""
			default:
				errs = append(errs, l.claim(string(r), name, r))
			}
		}
	}
	for _, name := range l.options.Experts {
		errs = append(errs, l.claim("experts", name, columns.Expert))
	}
	for _, name := range l.options.Ignore {
		parts := where(l.columns, func(c *column) bool { return c.role == "" && strings.EqualFold(columns.Owner(c.Name), name) })
		for _, c := range parts {
			l.give(c, roleIgnored, byFlag)
		}
		if !isActuals(name) && (len(parts) == 0 || len(named(l.columns, name)) > 0) {
			errs = append(errs, l.claim("ignore", name, roleIgnored))
		}
	}
	return cmp.Or(errs...)
}

const byFlag = "--ignore"

func (l *layout) claim(flag, name string, r role) error {
	matches := named(l.columns, name)
	switch {
	case len(matches) == 0:
		return l.noColumn(flag, name)
	case len(matches) > 1 && r != roleIgnored:
		return sameName(matches[0], matches[1])
	}
	for _, c := range matches {
		switch {
		case c.role == r:
			continue
		case c.role != "":
			return fmt.Errorf("--%s %q names a column that another flag names too", flag, name)
		case r == columns.Expert && c.kind() == format.List && l.list() == nil:
			r = columns.Losses // whichever it is, the actual tells
		}
		l.give(c, r, byFlag)
	}
	return nil
}

func (l *layout) noColumn(flag, name string) error {
	return fmt.Errorf("--%s %q names no column; the columns are %s", flag, name, mentions(l.columns))
}

// twoRowHeader explains two columns that only the line above the header tells apart, or is nil.
func twoRowHeader(a, b *column) error {
	if a.Group == b.Group {
		return nil
	}
	return &format.PlaceError{Line: b.Line, Err: fmt.Errorf("the header has two rows, with %s under both %.64q and %.64q, and only one can be read: "+
		"stack the groups, with a column named stream for their names", b.Label(), a.Group, b.Group)}
}

func sameName(a, b *column) error {
	if err := twoRowHeader(a, b); err != nil {
		return err
	}
	return &format.PlaceError{Line: b.Line, Err: fmt.Errorf("columns %d and %d are named %s and %s: rename one, or leave both out with --ignore",
		a.Position, b.Position, a.Label(), b.Label())}
}

func (l *layout) give(c *column, r role, reason string) {
	c.role, c.Use = r, format.AsName
	switch r {
	case roleIgnored, roleWords:
		if c.reason, c.Use = reason, format.Glanced; reason == byFlag {
			c.Use = format.Unused
		}
		return
	case columns.Expert:
		c.Use = format.AsNumber
		return
	case columns.Stream:
		l.keys, c.Use = append(l.keys, c), format.AsKey
		return
	case columns.Round, columns.Time, roleModel:
		c.Use = format.AsKey
	case columns.Actual, columns.Losses, columns.Forecasts, columns.Quantile, roleValue:
		c.Use = format.AsNumber
	}
	l.single[r] = c
}

var ruleKinds = map[format.Kind]columns.Kind{
	format.Missing: columns.Empty, format.Number: columns.Numbers, format.Date: columns.Dates, format.List: columns.Lists,
}

// applyRule gives a role to those of some columns that have none.
func (l *layout) applyRule(some []*column) error {
	ownDates := slices.ContainsFunc(l.columns, func(c *column) bool { return !c.fromPath && c.role == "" && c.kind() == format.Date })
	ruled := make([]columns.Column, len(some))
	for i, c := range some {
		if r := columns.Reserved(c.Name, l.live()); c.role == "" && l.options.flag(r) != nil {
			l.give(c, roleIgnored, "--"+string(r)+" names another")
		}
		ruled[i] = columns.Column{Name: c.Name, Kind: ruleKinds[c.kind()], Index: c.Index, Role: c.role}
		switch {
		case c.Declared == format.Missing && len(l.options.Experts) == 0:
			ruled[i].Kind = columns.Null
		case c.NoAmount, c.fromPath && (ownDates || c.hidden()), c.kind() == format.List && len(l.options.Experts) > 0:
			ruled[i].Kind = columns.Other
		}
	}
	columns.Assign(ruled, l.live())
	for i, c := range some {
		if c.role != "" {
			continue
		}
		if err := l.accept(c, ruled[i].Role); err != nil {
			return err
		}
	}
	return nil
}

// accept gives a column the role that the rule found, unless a flag or its content speaks against it.
func (l *layout) accept(c *column, r role) error {
	switch k := c.kind(); {
	case r == columns.Forbidden:
		return &format.PlaceError{Line: c.Line, Column: c.Column,
			Err: errors.New("names that start with " + columns.Prefix + " are reserved: rename the column, or leave it out with --ignore")}
	case r == columns.Index && c.Name == "" && k == format.Missing:
		l.give(c, roleIgnored, "empty")
	case r == columns.Index, r == columns.Private, r == columns.Timestamp:
		l.give(c, roleIgnored, string(r))
	case r != columns.Expert && r != columns.NotNumbers && r != columns.BesideList:
		return l.acceptReserved(c, r)
	case c.fromPath:
		l.give(c, roleIgnored, "a folder's name")
	case len(l.options.Experts) > 0:
		l.give(c, roleIgnored, "not in --experts")
	case l.list() != nil, r == columns.BesideList:
		l.give(c, roleIgnored, string(columns.BesideList))
	case l.single[roleValue] != nil:
		l.give(c, roleIgnored, "beside the values")
	case r == columns.Expert:
		if err := spelling.CheckUTF8(c.Name); err != nil {
			return &format.PlaceError{Line: c.Line, Column: c.Column, Err: fmt.Errorf("the name %w", err)}
		}
		l.give(c, r, "")
	case k == format.Mixed:
		return &format.PlaceError{Line: c.census.wordLine, Column: c.Column,
			Err: fmt.Errorf("%.64q is not a number, though other values in the column are: %s", c.census.word, ignoreRemedy)}
	case k == format.Text && c.Declared == format.Written:
		l.give(c, roleWords, fmt.Sprintf("text, such as %.24q", c.census.word))
	default:
		l.give(c, roleIgnored, cmp.Or(map[format.Kind]string{format.Text: "text", format.Date: "dates", format.List: "nested"}[k], string(r)))
	}
	return nil
}

func (l *layout) acceptReserved(c *column, r role) error {
	others := l.having(r)
	if list := l.list(); list != nil && (r == columns.Losses || r == columns.Forecasts) {
		others = []*column{list}
	}
	if len(others) > 0 {
		if err := twoRowHeader(others[0], c); err != nil && others[0].Name == c.Name {
			return err
		}
		return &format.PlaceError{Line: c.Line, Err: fmt.Errorf("columns %d and %d, %s and %s, have the same role: rename one, or leave it out with --ignore",
			others[0].Position, c.Position, others[0].Label(), c.Label())}
	}
	l.give(c, r, "")
	return nil
}

const ignoreRemedy = "if the column is not a model, leave it out with --ignore"

func (l *layout) check() error {
	experts, list, actual := l.experts(), l.list(), l.single[columns.Actual]
	l.checkNames()
	switch {
	case l.single[roleValue] != nil:
		return l.checkLong()
	case list == nil && len(experts) == 0 && actual != nil && l.live():
	case list == nil && len(experts) == 0 && actual != nil:
		return fmt.Errorf("no column holds a model's numbers; the columns are %s: if the file has only actuals, for live streams, pass it as --actuals; "+
			"else see --experts, --delimiter and --header", mentions(l.columns))
	case list == nil && len(experts) == 0:
		return fmt.Errorf("no column holds a model's numbers; the columns are %s: see --experts, --delimiter and --header", mentions(l.columns))
	case list == nil:
	case len(experts) > 0:
		return fmt.Errorf("--experts names the list %s and other columns; name only one list, or only columns of numbers", list.Label())
	case actual != nil && list.is("losses"):
		return fmt.Errorf("the file has both %s and %s: call the list forecasts if it forecasts that column, or else leave the column out with --ignore", list.Label(), actual.Label())
	case l.live() && list.is("losses"):
		return fmt.Errorf("a live stream takes forecasts, and not the list %s: call it forecasts if that is what it holds", list.Label())
	case actual == nil && !l.live() && list.is("forecasts"):
		return fmt.Errorf("the list %s needs the values that it forecasts: name their column with --actual, or their file with --actuals", list.Label())
	}
	byName := map[string]*column{}
	for _, c := range experts {
		if other := byName[c.Name]; other != nil {
			return sameName(other, c)
		}
		byName[c.Name] = c
	}
	return nil
}

func (l *layout) checkNames() {
	if names := l.single[columns.Experts]; names != nil && l.list() == nil {
		l.give(names, roleIgnored, "no list of values")
		delete(l.single, columns.Experts)
	}
}

// admit gives a role to c, a JSON key that first has a value, in cell, after the survey.
func (l *layout) admit(c *column, cell format.Cell, line int) error {
	if c.census.count(cell, line); c.kind() == format.Missing {
		return nil
	}
	switch r := columns.Reserved(c.Name, l.live()); {
	case l.options.ActualsOf != nil && r != columns.Actual:
		l.give(c, roleIgnored, "")
	case r == "" && c.kind() == format.Date:
		l.give(c, roleIgnored, "dates")
	case l.options.flag(r) != nil:
	case r == columns.Stream, r == columns.Actual && !l.live(), (r == columns.Horizon || r == columns.Quantile) && l.history,
		(r == columns.Losses || r == columns.Forecasts) && c.kind() == format.List && len(l.options.Experts) == 0 && (!l.live() || len(l.experts()) > 0):
		return &format.PlaceError{Line: line, Column: c.Column,
			Err: errors.New("the key changes the meaning of the lines before it: put it in the first line, as null if need be")}
	}
	err := l.applyRule([]*column{c})
	if l.checkNames(); c.role == columns.Expert && l.intervals {
		l.guessQuantiles()
	}
	if c.role == columns.Expert {
		const mostNotes = 10
		if l.lateExperts++; l.lateExperts <= mostNotes {
			l.options.Note(fmt.Sprintf("line %d brings the model %s", line, c.Label()))
		}
	}
	return err
}
