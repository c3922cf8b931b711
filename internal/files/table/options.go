package table

import (
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// Options settle what a file does not say itself. All are optional, and errors
// name each by its flag.
type Options struct {
	// Key says that the user has named the one stream, so no key column is guessed.
	Key bool
	// Stream names the columns that together name a row's stream.
	Stream []string
	// These name the columns that have those roles.
	Round, Time, Actual, Issued, Horizon, Quantile, Model, Value string
	// Experts names the experts' columns, and Ignore those to leave out.
	Experts, Ignore []string
	// Where selects the rows.
	Where []Condition
	// HorizonUnit is one of HorizonUnits, for a hub without target dates.
	HorizonUnit string

	// Live says that the streams are live, and History that the rows must first
	// be put in the order in which they were known. History implies Live.
	Live, History bool
	// Rolling says that the streams are, and comes with Live.
	Rolling bool
	// Guarded lets forecasts of any size through, for the guard to set aside.
	Guarded bool
	// Joined says that one table has the forecasts and another the actuals. Either
	// may have the columns that Actual, Time, Ignore and Where name.
	Joined bool
	// ActualsOf, if set, says that this one has the actuals, for a table of that shape.
	ActualsOf *Shape

	Encoding  string // of text without a byte-order mark; UTF-8 by default
	Delimiter string // one character, or "tab" or "space"
	Header    string // the header's line number, or "none"
	Sheet     string // of a workbook
	Decimal   string // "point" or "comma"
	Dates     string // an order, "dmy", "mdy" or "ymd", or the unit of numbers: "excel", "s", "ms", "us" or "ns"

	// Note is told what Read finds after Open, such as a footer that it leaves out.
	Note func(string)
	// Progress is told, from any goroutine, the share of the files that has been read.
	Progress func(share float64)
}

// flag returns the names that the options give to the columns of a role.
func (o Options) flag(r role) []string {
	if r == columns.Stream {
		return o.Stream
	}
	name := map[role]string{
		columns.Round: o.Round, columns.Time: o.Time, columns.Actual: o.Actual, columns.Horizon: o.Horizon,
		columns.Quantile: o.Quantile, roleIssued: o.Issued, roleModel: o.Model, roleValue: o.Value,
	}[r]
	if name == "" {
		return nil
	}
	return []string{name}
}

// isName reports whether a field is a name that a header is known to hold.
func (o Options) isName(field string) bool {
	is := func(name string) bool { return strings.EqualFold(field, name) }
	for _, r := range flaggedRoles {
		names := o.flag(r)
		if names == nil && columns.Reserved(string(r), false) == r {
			names = []string{string(r)}
		}
		if slices.ContainsFunc(names, is) {
			return true
		}
	}
	return slices.Contains(o.Experts, field)
}
