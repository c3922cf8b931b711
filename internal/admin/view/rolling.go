package view

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// sideNames are by the quantile that stands for a side.
var sideNames = map[float64]string{0: "point", 0.1: "low", 0.5: "middle", 0.9: "high"}

// printRolling prints a rolling stream's models, its weights, its scorecard and its
// current blends.
func (s Stream) printRolling(w io.Writer) error {
	var text bytes.Buffer // which takes every write
	table := func(rows [][]string, columns ...render.Column) {
		if len(rows) > 0 {
			_ = render.WriteTable(&text, columns, rows)
			text.WriteString("\n")
		}
	}
	left := func(title string) render.Column { return render.Column{Title: title} }
	right := func(title string) render.Column { return render.Column{Title: title, Right: true} }

	table(modelRows(&s.view), left("MODEL"), left("LAST HEARD"), right("ROUNDS SINCE"), left("ROLE"))
	table(bandRows(&s.view), right("LEADS"), left("SIDE"), right("REGRET"), right("BOUND"), right("MEDIAN"), left("WEIGHTS"))
	if len(s.view.Card.Rows) > 0 {
		_ = render.WriteScorecard(&text, s.view.Card)
		text.WriteString("\n")
	}
	table(roundRows(&s.view), right("OPEN ROUND"), left("TIME"), right("LEAD"), left("BLEND"), left("WAITING FOR"))
	_, err := w.Write(bytes.TrimSuffix(text.Bytes(), []byte("\n")))
	return err
}

func modelRows(v *stream.View) (rows [][]string) {
	for _, model := range v.Models {
		var heard time.Time
		if model.Heard != 0 {
			heard = time.UnixMilli(model.Heard).UTC()
		}
		role := "blended"
		if slices.Contains(v.Settings.Shadow, model.Name) {
			role = "shadow"
		}
		rows = append(rows, []string{render.Clip(model.Name, 64), toTheSecond(heard), fmt.Sprint(model.Silent), role})
	}
	return rows
}

func bandRows(v *stream.View) (rows [][]string) {
	for _, l := range v.Learners {
		if len(l.Experts) > 0 {
			rows = append(rows, []string{
				render.Leads(squint.Band(l.Lane.Horizon)), sideNames[l.Lane.Quantile], render.Number(l.Regret), render.Number(l.Bound),
				render.Percent(l.Median), render.TopWeights(l.Experts, l.Weights, 5),
			})
		}
	}
	return rows
}

func roundRows(v *stream.View) (rows [][]string) {
	for _, round := range v.Open {
		var figures []string
		for _, b := range round.Blends {
			figure := render.Number(b.Forecast)
			if b.Lane.Quantile > 0 {
				figure = fmt.Sprintf("q%v %s", b.Lane.Quantile, figure)
			}
			figures = append(figures, figure)
		}
		first := &round.Blends[0]
		rows = append(rows, []string{
			fmt.Sprint(round.Round), render.Time(round.Time), fmt.Sprint(first.Lane.Horizon),
			render.Clip(strings.Join(figures, ", "), 80), render.Clip(strings.Join(first.Waiting, ", "), 60),
		})
	}
	return rows
}
