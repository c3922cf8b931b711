package render

import (
	"fmt"
	"io"
	"strings"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
)

// WriteScorecard prints a rolling stream's recent mean losses, band by band.
func WriteScorecard(w io.Writer, card *scorecard.Card) error {
	var rows [][]string
	for _, row := range card.Rows {
		kind := "point"
		if row.Quantiles {
			kind = "quantiles"
		}
		cells := []string{Leads(row.Band), kind, fmt.Sprintf("%.0f", row.Rounds)}
		for _, sum := range []float64{row.Blend, row.Average, row.Median} {
			cells = append(cells, Number(sum/row.Rounds))
		}
		var intervals, models []string
		for _, i := range row.Intervals {
			intervals = append(intervals, fmt.Sprintf("%.4g%%: %.0f%%", 100*scorecard.Level(i.Low), 100*i.Covered/i.Rounds))
		}
		for _, model := range row.Models {
			models = append(models, Clip(model.Name, 32)+" "+Number(model.Loss/model.Rounds))
		}
		rows = append(rows, append(cells, strings.Join(intervals, ", "), strings.Join(models, ", ")))
	}
	return WriteTable(w, []Column{
		{Title: "LEADS", Right: true}, {Title: "OF"}, {Title: "ROUNDS", Right: true},
		{Title: "BLEND", Right: true}, {Title: "AVERAGE", Right: true}, {Title: "MEDIAN", Right: true},
		{Title: "COVERAGE"}, {Title: "MODELS"},
	}, rows)
}

// Leads names the leads in a band.
func Leads(band int) string {
	if band <= 1 {
		return fmt.Sprint(band)
	}
	nearest := uint64(1) << (band - 1)
	return fmt.Sprintf("%d-%d", nearest, 2*nearest-1)
}
