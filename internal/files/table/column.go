package table

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// A role is what a column is taken as. The zero role is that of a JSON key that
// came after the survey.
type role = columns.Role

// Files give these roles whatever the kind of their streams.
const (
	roleIssued       = columns.Issued
	roleModel        = columns.Model
	roleValue   role = "value"
	roleType    role = "type"    // a forecast hub's output_type
	roleVintage role = "vintage" // when an actual was released
	roleWords   role = "words"   // ignored as long as it holds no number
	roleIgnored      = columns.Ignored
)

// flaggedRoles are described in this order. All but the vintage are named like their flags.
var flaggedRoles = []role{
	columns.Stream, columns.Round, columns.Time, roleIssued, columns.Horizon, columns.Quantile, columns.Actual, roleVintage, roleModel, roleValue,
}

type column struct {
	*format.Column
	census census

	constant string // the value in every row, if fromPath
	fromPath bool

	role   role
	reason string // why it is ignored
	label  *Label // nil until it is first asked for
}

// is reports whether the column has one of these names, which are in lower case.
func (c *column) is(names ...string) bool {
	return slices.Contains(names, strings.ToLower(spelling.Trim(c.Name)))
}

// hidden reports whether the column is one that every file has, and is not in use.
func (c *column) hidden() bool {
	return c.fromPath && c.is(fileColumn, folderColumn) && (c.role == "" || c.role == roleIgnored)
}

// kind is what the column is declared to hold, or else what it has been seen to hold.
func (c *column) kind() format.Kind {
	if c.Declared != format.Written {
		return c.Declared
	}
	counts, total := c.census.kinds, c.census.total
	switch {
	case total == 0:
		return format.Missing
	case 2*counts[format.Number] >= total:
		return format.Number
	case counts[format.List] > 0:
		return format.List
	case counts[format.Number] > 0:
		return format.Mixed
	case counts[format.Date] == total:
		return format.Date
	}
	return format.Text
}

// dated reports whether the column holds dates, even if their type is text.
func (c *column) dated() bool {
	k := c.kind()
	return k == format.Date || k == format.Text && spelling.IsDate(c.census.word)
}

// undecided reports whether more rows could tell if the column is an expert.
func (c *column) undecided() bool {
	return c.Declared == format.Written && c.census.total == 0 && c.Name != "" && !c.fromPath
}

// mention is Label for a place where the word "column" does not come before it.
func (c *column) mention() string {
	if c.Name == "" {
		return fmt.Sprintf("unnamed column %d", c.Position)
	}
	return c.Label()
}

// named returns the columns with a name, in another letter case if need be.
func named(all []*column, name string) []*column {
	plain := func(name string) string { return spelling.Name(spelling.Trim(name)) }
	name = plain(name)
	if exact := where(all, func(c *column) bool { return plain(c.Name) == name }); len(exact) > 0 {
		return exact
	}
	return where(all, func(c *column) bool { return strings.EqualFold(plain(c.Name), name) })
}

func where(all []*column, keep func(*column) bool) []*column {
	return slices.DeleteFunc(slices.Clone(all), func(c *column) bool { return !keep(c) })
}

// A census sums up the cells of a column that are not missing.
type census struct {
	kinds [format.Mixed]int
	total int

	word     string // the first cell that is no number
	wordLine int

	last, least, most float64
	size              float64 // the sum of the numbers' sizes
	counted           int     // numbers that are 1 above the one before
	fractions         int     // numbers that are not whole
}

func (s *census) count(c format.Cell, line int) {
	k := c.Kind
	if k == format.Written {
		if k = format.KindOf(c.Text); k == format.Text && spelling.IsFailedNumber(c.Text) {
			k = format.Number // so that it is refused, and its column not passed over
		}
		if k == format.Number {
			c.Number = spelling.RoughNumber(c.Text)
		}
	}
	switch {
	case k == format.Missing:
		return
	case k == format.Number:
		s.number(c.Number)
	case s.wordLine == 0:
		s.word, s.wordLine = strings.Clone(c.Text), line
	}
	s.kinds[k]++
	s.total++
}

func (s *census) number(v float64) {
	if s.kinds[format.Number] == 0 {
		s.least, s.most = v, v
	} else if v == s.last+1 {
		s.counted++
	}
	if v != math.Trunc(v) {
		s.fractions++
	}
	s.last, s.least, s.most, s.size = v, min(s.least, v), max(s.most, v), s.size+math.Abs(v)
}

// countsRows reports whether the column has gone 1, 2, 3, from any start.
func (s *census) countsRows() bool { return s.total >= 3 && s.counted == s.total-1 }

func (s *census) whole() bool { return s.kinds[format.Number] > 0 && s.fractions == 0 }

func (s *census) meanSize() float64 { return s.size / float64(s.kinds[format.Number]) }
