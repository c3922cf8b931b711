// Package report turns a replay into one HTML page that needs no network. The
// figures are plain HTML, and an embedded copy of uPlot draws the charts.
package report

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"path/filepath"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/replay"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
	//go:embed uplot/uPlot.iife.min.js
	uPlotJS string
	//go:embed uplot/uPlot.min.css
	uPlotCSS string
	//go:embed uplot/LICENSE
	uPlotLicence string
)

// view is what page.html shows.
type view struct {
	*replay.Result
	Title   string
	Listed  []series // those that have a history
	Charts  []chart  // of Listed
	Several bool     // series
	Style   template.CSS
	Script  template.JS
	Allowed string // the hash of Script: the page's policy lets nothing else run
}

// Page returns the report of a replay that kept its history and played at
// least one round.
func Page(result *replay.Result) ([]byte, error) {
	script := "/*! uPlot\n" + uPlotLicence + "*/\n" + uPlotJS + pageJS
	hash := sha256.Sum256([]byte(script))
	v := view{
		Result:  result,
		Title:   filepath.Base(result.File), // the page gets passed round; the author's folders stay at home
		Style:   template.CSS(uPlotCSS + pageCSS),
		Script:  template.JS(script),
		Allowed: "sha256-" + base64.StdEncoding.EncodeToString(hash[:]),
	}
	names := result.Experts()
	for _, part := range result.Parts {
		for _, s := range part.Series {
			samples, stride := s.History()
			listed := newSeries(part, s, samples, names)
			c := newChart(listed.Drawn, samples, stride)
			if result.HasValues && len(samples) > 0 {
				c.Values = newValues(samples)
			}
			c.Lanes = s.Lanes()
			v.Listed, v.Charts = append(v.Listed, listed), append(v.Charts, c)
		}
	}
	v.Several = len(v.Listed) > 1
	page, err := template.New("page").Funcs(template.FuncMap{
		"name":    shownName,
		"number":  render.Number,
		"percent": render.Percent,
		"count":   render.Count[int],
		"class":   func(g replay.Gap) string { return [...]string{"better", "same", "worse"}[g.Sign+1] },
		"capital": func(s string) string { return strings.ToUpper(s[:1]) + s[1:] },
		"scores":  func(g *replay.Group) *replay.Scores { return &g.Scores },
		"other":   otherFigure,
	}).Parse(pageHTML)
	if err != nil {
		return nil, err
	}
	var html bytes.Buffer
	err = page.Execute(&html, v)
	return html.Bytes(), err
}

func shownName(name string) string { return render.Clip(name, 80) }

// otherFigure gives whichever of t's mean loss and RMSE is not the part's Measure.
func otherFigure(p *replay.Part, t replay.Total) string {
	switch {
	case !p.HasRMSE():
		return ""
	case p.Measure() == "RMSE":
		return "Mean loss " + render.Number(p.Overall.MeanLoss(t))
	default:
		return "RMSE " + render.Number(p.Overall.RMSE(t))
	}
}
