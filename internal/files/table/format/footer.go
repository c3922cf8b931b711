package format

import (
	"io"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

const maxFooterRows = 20

var summaryLabels = []string{
	"total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median",
	"summe", "gesamt", "ergebnis", "totaal", "totale", "somme", "moyenne", "итого", "合计", "合計",
}

// summaryLabel returns the word, such as "total", with which a row begins, if
// it is one that heads a summary.
func summaryLabel(fields []string) string {
	label := strings.ToLower(strings.TrimSuffix(firstFilled(fields), ":"))
	if !slices.Contains(summaryLabels, label) || slices.ContainsFunc(fields, spelling.IsDate) {
		return ""
	}
	return label
}

// startsFooter reports whether the file ends with this row and those from line
// next on, each a summary or a caption. A label that comes twice in the file is
// a name and not a summary.
func (d *delimited) startsFooter(fields []string, next int) bool {
	labels := slices.Clip(d.labels)
	for range maxFooterRows {
		switch label := summaryLabel(fields); {
		case label != "" && !slices.Contains(labels, label):
			labels, d.lines.patience = append(labels, label), longPatience
		case label != "" || !d.isCaption(fields):
			return false
		case !d.fits(fields):
			d.lines.patience = longPatience
		}
		var err error
		if fields, next, err = d.filledRow(next); err != nil {
			return err == io.EOF
		}
	}
	return false
}

// isCaption reports whether a row is a line of text, such as a source or a code fence.
func (d *delimited) isCaption(fields []string) bool {
	return fields[0] == "```" || len(d.heads) > 1 && filled(fields[1:]) == 0 && KindOf(fields[0]) == Text
}

// filledRow peeks at the first row from line i on that is not empty.
func (d *delimited) filledRow(i int) (fields []string, next int, err error) {
	for err == nil && filled(fields) == 0 {
		fields, i, err = split(nil, d.lines.peek, i, d.delimiter)
	}
	return fields, i, err
}

// atEnd reports whether no round follows the row that next returned.
func (d *delimited) atEnd() bool {
	d.lines.patience = longPatience
	fields, next, err := d.filledRow(0)
	return err == io.EOF || err == nil && d.startsFooter(fields, next)
}

func firstFilled(fields []string) string {
	for _, field := range fields {
		if field != "" {
			return field
		}
	}
	return ""
}
