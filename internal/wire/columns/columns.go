// Package columns holds the one rule that gives a column its role, so that the
// same table means the same as a file and as a message.
package columns

import (
	"regexp"
	"slices"
	"strings"
)

// A Role is what a column is taken as.
type Role string

// These roles are also their columns' reserved names.
const (
	Stream    Role = "stream"
	Round     Role = "round"
	Time      Role = "time"
	Actual    Role = "actual"
	Horizon   Role = "horizon"  // only in a live stream
	Quantile  Role = "quantile" // likewise
	Losses    Role = "losses"
	Forecasts Role = "forecasts"
	Experts   Role = "experts" // the names for either list
)

// These are the roles of all other columns.
const (
	Expert     Role = "expert"
	Forbidden  Role = "forbidden" // its name starts with Prefix
	Index      Role = "an index"
	Private    Role = "starts with _"
	BesideList Role = "beside a list"
	NotNumbers Role = "not numbers"
	Timestamp  Role = "a timestamp" // numbers, under a name such as updated_at
	Ignored    Role = "ignored"
)

// Prefix starts the names that are kept for later use.
const Prefix = "squint_"

// A Kind is what a column holds, as far as its role depends on it.
type Kind uint8

// The kinds.
const (
	Other Kind = iota
	Empty      // has no type, and no value so far
	Null       // has the type that stands for any other
	Numbers
	Dates
	Lists
)

// A Column is a name and what is known of its content.
type Column struct {
	Name  string
	Kind  Kind
	Index bool // pandas' metadata lists it as an index
	Role  Role
}

// Reserved returns the role whose name this is in any letter case, or "".
func Reserved(name string, live bool) Role {
	switch role := Role(plainName(name)); role {
	case Stream, Round, Time, Actual, Losses, Forecasts, Experts:
		return role
	case Horizon, Quantile:
		if live {
			return role
		}
	}
	return ""
}

// indexName matches what an index without a name is called by pandas, readr and
// Arrow once it has been read and written again, and a heading of row numbers.
var indexName = regexp.MustCompile(`^(|#|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__)$`)

func (c Column) isIndex() bool {
	// The first test spares almost every name the second.
	return c.Index || (c.Name == "" || strings.IndexByte("#U._", c.Name[0]) >= 0) && indexName.MatchString(c.Name)
}

// Ignore leaves out the columns of these names, and those that are parts of such models.
// Call it before Assign.
func Ignore(all []Column, names []string) {
	for i, c := range all {
		if slices.ContainsFunc(names, func(name string) bool {
			return strings.EqualFold(c.Name, name) || strings.EqualFold(Owner(c.Name), name)
		}) {
			all[i].Role = Ignored
		}
	}
}

// Assign gives a role to each column that has none yet. It may give one role to
// two columns, or to a column that cannot hold it: the caller checks what it needs.
func Assign(all []Column, live bool) {
	for i, c := range all {
		if c.Role == "" {
			all[i].Role = c.reserved(live)
		}
	}
	has := func(role Role) bool { return slices.ContainsFunc(all, func(c Column) bool { return c.Role == role }) }
	if !has(Time) && !has(Step) {
		findTime(all)
	}
	hasList := has(Losses) || has(Forecasts)
	for i, c := range all {
		if c.Role == "" {
			all[i].Role = c.plain(hasList)
		}
	}
}

// IsExpert reports whether a column of numbers with this name is an expert, in
// a table that has no list.
func IsExpert(name string, live bool) bool {
	return Reserved(name, live) == "" && Column{Name: name, Kind: Numbers}.plain(false) == Expert
}

// KeepsRange reports whether an evenly spaced index with this name, which pandas
// stores only in its metadata, stands for a column. Only whole numbers can.
func KeepsRange(name string) bool {
	role := Reserved(name, true)
	return role == Stream || role == Round || role == Horizon || IsExpert(name, true)
}

func (c Column) reserved(live bool) Role {
	role := Reserved(c.Name, live)
	if (role == Losses || role == Forecasts) && c.Kind != Lists && c.Kind != Null || role == Experts && c.Kind == Numbers {
		return ""
	}
	return role
}

// findTime takes an index of dates as the time, or else the only column of dates.
func findTime(all []Column) {
	var dates, indexes []int
	for i, c := range all {
		if c.Role != "" || c.Kind != Dates {
			continue
		}
		if dates = append(dates, i); c.isIndex() {
			indexes = append(indexes, i)
		}
	}
	if len(indexes) > 0 {
		dates = indexes
	}
	if len(dates) == 1 {
		all[dates[0]].Role = Time
	}
}

func (c Column) plain(hasList bool) Role {
	switch {
	case len(c.Name) >= len(Prefix) && strings.EqualFold(c.Name[:len(Prefix)], Prefix):
		return Forbidden
	case c.isIndex():
		return Index
	case c.Name[0] == '_':
		return Private
	case hasList:
		return BesideList
	case c.Kind != Numbers && c.Kind != Null && c.Kind != Empty:
		return NotNumbers
	case IsTimestamp(c.Name):
		return Timestamp
	}
	return Expert
}
