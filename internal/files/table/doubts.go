package table

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
)

var (
	// labelName matches the usual names of numeric columns that are not experts.
	labelName = regexp.MustCompile(`^(?i:index|idx|row|step|period|horizon|quantile|fold|date|datetime|timestamp|ds|cutoff|store|item|sku|` +
		`year|quarter|month|week|day|weekday|hour|minute|(.*[ _.-])?id)$|[a-z]I[dD]$`)
	// outcomeWord matches a name that hints at what is forecast.
	outcomeWord = regexp.MustCompile(`(?i)(^|[ _.-])(actuals?|real|reali[sz]ed|observed|measured|true|truth)($|[ _.-])|^(sales|demand|load|price|units|revenue)$`)
)

// doubts are about what was taken by the rules, yet may not be what was meant.
func (r *reader) doubts() (notes []string) {
	experts := r.experts()
	about := func(format string, among []*column, is func(*column) bool) {
		if found := where(among, is); len(found) > 0 {
			notes = append(notes, fmt.Sprintf(format, mentions(found)))
		}
	}
	if len(r.options.Experts) == 0 {
		if r.single[columns.Actual] == nil && !r.options.Joined {
			about("is %s what the others forecast? If so, pass --actual", experts, r.likelyActual)
		}
		about("is %s really a model? If not, pass --ignore, --round, --time or --stream", experts, isLabel)
		odd := where(experts, func(c *column) bool { return !isLabel(c) && r.oddity(c) != "" })
		if len(odd) > 0 {
			notes = append(notes, "no forecast of the actual, it seems: "+
				listed(odd, func(c *column) string { return c.mention() + " (" + r.oddity(c) + ")" })+"; if so, pass --ignore")
		}
		if model := r.likelyModel(); model != nil {
			notes = append(notes, fmt.Sprintf("if this is a long table, with a row for each model, pass --model %s --value %s",
				model.Label(), r.likelyValue().Label()))
		}
	}
	if r.single[roleIssued] == nil && r.options.ActualsOf == nil {
		about("if %s is when the forecasts were made, pass --issued", r.columns, func(c *column) bool {
			return c.role == roleIgnored && c.reason != byFlag && c.is(issueNames...)
		})
	}
	about("no values so far in %s", experts, func(c *column) bool { return c.census.total == 0 && c.kind() == format.Missing })
	if delimiter := r.file.Delimiter(); delimiter != "" && delimiter != "," && delimiter != ";" && r.numbers.InDoubt() {
		notes = append(notes, "a number like 1.234 is read with a decimal point; if the point marks thousands, pass --decimal comma")
	}
	return notes
}

func isLabel(c *column) bool { return c.census.countsRows() || labelName.MatchString(c.Name) }

// likelyActual goes by the name, or by counts among forecasts that have fractions.
func (l *layout) likelyActual(c *column) bool {
	if c.is(columns.OutcomeNames...) || outcomeWord.MatchString(c.Name) {
		return true
	}
	if !c.census.whole() || c.census.most <= 1 || c.census.total < 3 || isLabel(c) {
		return false
	}
	others := where(l.experts(), func(other *column) bool { return other != c && !isLabel(other) })
	return len(others) > 1 && !slices.ContainsFunc(others, func(other *column) bool { return other.census.whole() || farApart(c, other) })
}

// oddity says why an expert is plainly no forecast of the actual, or returns "".
func (l *layout) oddity(c *column) string {
	actual := l.single[columns.Actual]
	if _, quantile := columns.CutQuantile(c.Name); actual == nil || quantile > 0 || min(c.census.total, actual.census.total) < 3 {
		return ""
	}
	switch s, of := &c.census, &actual.census; {
	case s.least == s.most && of.least != of.most:
		return "constant"
	case s.whole() && s.least == 0 && s.most == 1 && (of.least < 0 || of.most > 1):
		return "0 or 1"
	case farApart(c, actual):
		return fmt.Sprintf("about %.3g against %.3g", s.meanSize(), of.meanSize())
	}
	return ""
}

func farApart(a, b *column) bool { return FarApart(a.census.meanSize(), b.census.meanSize()) }

// FarApart reports whether values of two mean sizes can hardly be of the same thing.
func FarApart(x, y float64) bool {
	const factor = 4
	return x > factor*y || y > factor*x
}

// likelyModel returns a column that makes a wide table look long, or nil.
func (l *layout) likelyModel() *column {
	texts := where(l.columns, func(c *column) bool { return isLabelColumn(c) && !c.hidden() && c.kind() == format.Text })
	experts := where(l.experts(), func(c *column) bool { return !isLabel(c) })
	if models := where(texts, func(c *column) bool { return c.is(columns.ModelNames...) }); len(models) > 0 && len(experts) > 0 {
		return models[0]
	}
	if len(texts) > 0 && len(experts) == 1 || len(texts) == 1 && len(experts) > 0 && l.likelyValue().is(columns.ValueNames...) {
		return texts[0]
	}
	return nil
}

// likelyValue returns the column that would have the values if the table were long, or nil.
func (l *layout) likelyValue() *column {
	experts := where(l.experts(), func(c *column) bool { return !isLabel(c) })
	if named := where(experts, func(c *column) bool { return c.is(columns.ValueNames...) }); len(named) > 0 {
		return named[0]
	}
	return cmp.Or(experts...)
}

// A Label is a row's value in a column that could tell it from another row of its round.
type Label struct {
	Column, Value string
	// Flag is the one that would make it do so, such as "stream".
	Flag string
	// Weak says that it may differ by chance, as an expert's whole numbers do.
	Weak bool
}

// isLabelColumn reports whether a column is ignored without anybody having said so.
func isLabelColumn(c *column) bool {
	private := c.reason == string(columns.Private) && !c.is(fileColumn)
	unnamed := c.reason == string(columns.Index) && !columns.IsExpert(c.Name, false)
	return (c.role == roleIgnored || c.role == roleWords) && c.reason != byFlag && !private && !unnamed
}

// Labels returns those of the last record.
func (t *Table) Labels() (labels []Label) {
	r := t.current
	add := func(c *column, value string) {
		if c.label == nil {
			c.label = r.labelOf(c)
		}
		if c.label.Flag != "" {
			labels = append(labels, Label{c.Name, strings.Clone(value), c.label.Flag, c.label.Weak})
		}
	}
	for i, c := range r.row.columns {
		add(c, cellText(&r.row.cells[i]))
	}
	for _, c := range r.fromPath {
		add(c, c.constant)
	}
	return labels
}

// labelOf returns a Label without a Flag for a column that gives none.
func (l *layout) labelOf(c *column) *Label {
	numeric, plain := c.kind() == format.Number, labelName.MatchString(c.Name)
	switch {
	case !isLabelColumn(c) && (c.role != columns.Expert || len(l.options.Experts) > 0), c.kind() == format.List:
		return &Label{}
	case c.is("quantile", "output_type_id"):
		return &Label{Flag: "quantile"}
	case numeric && !c.census.whole():
		return &Label{}
	case c.is("horizon", "h", "lead", "lead_time", "step") && numeric:
		return &Label{Flag: "horizon"}
	case c.is(issueNames...), c.dated() && !c.fromPath:
		return &Label{Flag: "issued", Weak: !c.is(issueNames...)}
	case l.single[roleModel] == nil && c == l.likelyModel():
		return &Label{Flag: "model"}
	}
	return &Label{Flag: "stream", Weak: numeric && !plain || c.hidden()}
}

// cellText spells any value that is not a list.
func cellText(c *format.Cell) string {
	switch {
	case c.Text != "":
		return c.Text
	case c.Kind == format.Number:
		return strconv.FormatFloat(c.Number, 'f', -1, 64)
	case c.Kind == format.Date:
		return c.Time.Format(time.RFC3339Nano)
	}
	return ""
}

// lookalikes finds the first two streams or models whose names may be meant as one.
type lookalikes struct {
	seen  map[string]bool
	first map[string]string // by how an id looks
	done  bool
}

func (s *lookalikes) add(id, what string, note func(string)) {
	const mostNames = 100_000
	if s.done || s.seen[id] {
		return
	}
	if s.seen == nil {
		s.seen, s.first = map[string]bool{}, map[string]string{}
	}
	look := lookOf(id)
	first, alike := s.first[look]
	if s.seen[id], s.first[look] = true, id; alike {
		note(fmt.Sprintf("%+.64q and %+.64q are spelled differently, and so are two %s", first, id, what))
	}
	if alike || len(s.seen) == mostNames {
		*s = lookalikes{done: true}
	}
}

// twins are the Cyrillic letters that print like Latin ones, and dashes.
var twins = strings.NewReplacer("а", "a", "е", "e", "о", "o", "р", "p", "с", "c", "х", "x", "у", "y", "‐", "-", "–", "-", "−", "-")

// lookOf drops the differences that a reader would overlook, or that a spreadsheet makes to a number.
func lookOf(id string) string {
	id = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || !unicode.IsGraphic(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(id))
	id = strings.TrimSuffix(twins.Replace(id), ".")
	if n, err := strconv.ParseUint(strings.TrimSuffix(id, ".0"), 10, 64); err == nil {
		return strconv.FormatUint(n, 10)
	}
	return id
}
