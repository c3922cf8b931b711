package replay

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
)

const (
	nameWidth     = 32 // columns
	listedExperts = 12 // of a file's only stream
	listedWeights = 4  // of each of several streams
)

// WriteSummary writes the findings as text. The verdict comes last, where it
// stays on the screen however many streams there are.
func (r *Result) WriteSummary(w io.Writer) error {
	var s summary
	s.printf("%s: %s\nSettings: %s\n", render.Text(r.File), r.Extent(), r.Flags())
	for _, s.Part = range r.Parts {
		if title := s.Title(); title != "" {
			s.printf("\n== %s ==\n", title)
		}
		if len(s.Streams) == 1 {
			s.experts(s.Streams[0])
		} else {
			s.streams()
		}
		for _, b := range s.Breakdowns() {
			s.breakdown(b)
		}
		s.verdict()
	}
	s.printf("\n%s\n", strings.TrimSpace(r.Assumption()+"\n"+strings.Join(r.Notes(), "\n")))
	_, err := s.text.WriteTo(w)
	return err
}

type summary struct {
	*Part
	text bytes.Buffer
}

func (s *summary) printf(format string, args ...any) { fmt.Fprintf(&s.text, format, args...) }

// table takes titles in which a leading ">" aligns the column to the right.
func (s *summary) table(titles []string, rows [][]string) {
	columns := make([]render.Column, len(titles))
	for i, title := range titles {
		columns[i].Title, columns[i].Right = strings.CutPrefix(strings.ToUpper(title), ">")
	}
	s.printf("\n")
	_ = render.WriteTable(&s.text, columns, rows) // a buffer takes every write
}

// figures returns the mean losses of totals and then, for point forecasts, their RMSEs.
func (s *summary) figures(scores *Scores, totals ...Total) (cells []string) {
	for _, t := range totals {
		cells = append(cells, render.Number(scores.MeanLoss(t)))
	}
	if s.HasRMSE() {
		for _, t := range totals {
			cells = append(cells, render.Number(scores.RMSE(t)))
		}
	}
	return cells
}

// titles returns the titles that go with figures.
func (s *summary) titles(others ...string) []string {
	titles := append([]string{">" + s.LossName()}, others...)
	if s.HasRMSE() {
		titles = append(append(titles, ">RMSE"), others...)
	}
	return titles
}

func (s *summary) experts(stream *Group) {
	weights, best := stream.Weights(), stream.Best()
	var rows [][]string
	var unlisted float64
	for rank, i := range render.Heaviest(weights) {
		if e := stream.Experts[i]; rank < listedExperts || e.Name == best.Name {
			rows = append(rows, append([]string{
				render.Clip(e.Name, nameWidth), render.Percent(weights[i]), strconv.FormatInt(e.Awake, 10),
			}, s.figures(&stream.Scores, e.Total)...))
		} else {
			unlisted += weights[i]
		}
	}
	if rest := len(weights) - len(rows); rest > 0 {
		rows = append(rows, []string{fmt.Sprintf("(%d more)", rest), render.Percent(unlisted)})
	}
	s.table(append([]string{"expert", ">final weight", ">" + s.Counted()}, s.titles()...), rows)
	leader := "the leading experts"
	if stream.Lanes() == 1 {
		leader = cmp.Or(render.Clip(s.Series[0].Leader, nameWidth), leader)
	}
	regret, bound := stream.Regret()
	s.printf("\nRegret against %s is %s; the guarantee bounds it by %s.\n", leader, render.Number(regret), render.Number(bound))
}

func (s *summary) streams() {
	var scores, finals [][]string
	for _, stream := range s.Streams {
		name, best := render.Clip(stream.Name, nameWidth), stream.Best()
		scores = append(scores, slices.Concat(
			[]string{name, strconv.FormatInt(stream.Rounds, 10)},
			s.figures(&stream.Scores, stream.Mixture, stream.Average, best.Total),
			[]string{render.Clip(best.Name, nameWidth)}))

		experts := make([]string, len(stream.Experts))
		for i, e := range stream.Experts {
			experts[i] = e.Name
		}
		regret, bound := stream.Regret()
		finals = append(finals, []string{
			name, render.Number(regret), render.Number(bound), render.TopWeights(experts, stream.Weights(), listedWeights),
		})
	}
	s.table([]string{"stream", ">regret", ">bound", "final weights"}, finals)
	s.printf("\nThe mixture in each stream, beside the plain average and the best expert:\n")
	s.table(slices.Concat([]string{"stream", ">" + s.Counted()}, s.titles(">average", ">best"), []string{"best expert"}), scores)
}

func (s *summary) breakdown(b Breakdown) {
	var rows [][]string
	for _, row := range b.Rows {
		if !row.Minor {
			rows = append(rows, slices.Concat([]string{row.Name, strconv.FormatInt(row.Rounds, 10)}, row.Figures, row.Coverage))
		}
	}
	titles := []string{">" + b.By, ">forecasts", ">" + b.Measure, ">average", ">median"}
	s.printf("\nThe mixture at each %s, beside the plain average and the median.", b.By)
	if b.Coverage != "" {
		titles = append(titles, ">coverage", ">average", ">median")
		s.printf(" Coverage is %s.", b.Coverage)
	}
	s.printf("\n")
	s.table(titles, rows)
	if rest := len(b.Rows) - len(rows); rest > 0 {
		s.printf("(%d more in the report)\n", rest)
	}
}

func (s *summary) verdict() {
	all := &s.Overall.Scores
	titles := slices.Concat([]string{"overall"}, s.titles(), []string{"the mixture's " + s.Measure() + " is"})
	if len(s.Streams) > 1 {
		titles = append(titles, "geometric mean", "streams won")
	}
	rows := [][]string{append([]string{"Mixture"}, s.figures(all, all.Mixture)...)}
	add := func(prefix string, rivals []Rival) {
		for _, r := range rivals {
			row := slices.Concat([]string{prefix + r.Label}, s.figures(all, r.Total), []string{r.Pooled.Text, r.Typical.Text, r.Won})
			rows = append(rows, row[:len(titles)])
		}
	}
	add("", s.Rivals())
	advice := s.Advice()
	if advice == nil {
		s.table(titles, rows)
		return
	}
	add("With ", advice.Trials)
	s.table(titles, rows)
	which := "Best settings on this file"
	if advice.Own {
		which += " (as replayed)"
	}
	s.printf("\n%s: %s\n", which, advice.Best)
	if advice.Typical != "" {
		s.printf("Best if every stream counts equally: %s\n", advice.Typical)
	}
}
