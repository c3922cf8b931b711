package replay

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
)

const (
	nameWidth     = 32 // columns
	listedWeights = 4  // of each of several streams
	screenLines   = 50
)

// WriteSummary writes the findings as text. Its tables are as long as one screen has
// room for, and the report has them whole.
func (r *Result) WriteSummary(w io.Writer) error {
	var s *summary
	for _, rows := range []int{12, 9, 7, 5, 3, 0} {
		if s = r.summarize(rows); bytes.Count(s.text.Bytes(), []byte("\n")) <= screenLines {
			break
		}
	}
	_, err := s.text.WriteTo(w)
	return err
}

func (r *Result) summarize(maxRows int) *summary {
	s := &summary{maxRows: maxRows}
	s.printf("%s: %s\nSettings: %s\n", render.Text(r.File), r.Extent(), r.Flags())
	for _, s.Part = range r.Parts {
		if title := s.Title(); title != "" {
			s.printf("\n== %s ==\n", title)
		}
		if maxRows > 0 {
			s.details()
		}
		s.verdict()
	}
	notes := r.Notes()
	if maxRows == 0 || r.streams > maxRows {
		notes = append(notes, "--report FILE.html has each stream, horizon and model.")
	}
	s.printf("\n%s\n", strings.TrimSpace(r.Assumption()+"\n"+strings.Join(notes, "\n")))
	return s
}

// WriteScorecards writes each rolling stream's scorecard, as the operator would have it
// after the file's last row. It needs the option Scorecards.
func (r *Result) WriteScorecards(w io.Writer) error {
	_, err := w.Write(r.scorecards)
	return err
}

func appendScorecard(text []byte, name string, view *stream.View) []byte {
	buffer := bytes.NewBuffer(fmt.Appendf(text, "%s\n", render.Text(name)))
	_ = render.WriteScorecard(buffer, view.Card) // a buffer takes every write
	return append(buffer.Bytes(), '\n')
}

type summary struct {
	*Part
	maxRows int // of a table of experts, streams, horizons or quantiles
	text    bytes.Buffer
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

func (s *summary) details() {
	switch streams := len(s.Streams); {
	case streams == 1:
		s.experts()
		s.regret(s.Streams[0])
	case streams <= s.maxRows:
		s.streams()
	default:
		s.experts()
	}
	for _, b := range s.Breakdowns() {
		s.breakdown(b)
	}
}

// experts lists the heaviest, and the best.
func (s *summary) experts() {
	weights, best := s.Overall.Weights(), s.bestExpert().Label
	titles := append([]string{"model", ">final weight", ">" + s.Counted()}, s.titles()...)
	if len(s.Streams) > 1 {
		titles = append(titles, "the blend's, by geometric mean")
	}
	var rows [][]string
	var unlisted float64
	for rank, i := range render.Heaviest(weights) {
		e := s.Overall.Experts[i]
		if rank >= s.maxRows && e.Name != best {
			unlisted += weights[i]
			continue
		}
		row := []string{render.Clip(e.Name, nameWidth), render.Percent(weights[i]), strconv.FormatInt(e.Awake, 10)}
		row = append(append(row, s.figures(&s.Overall.Scores, e.Total)...), s.alone(e.Name).Typical.Text)
		rows = append(rows, row[:len(titles)])
	}
	if rest := len(weights) - len(rows); rest > 0 {
		rows = append(rows, []string{fmt.Sprintf("(%d more)", rest), render.Percent(unlisted)})
	}
	s.table(titles, rows)
}

func (s *summary) regret(stream *Group) {
	leader := "the leading models"
	if stream.Lanes() == 1 {
		leader = cmp.Or(render.Clip(s.leader, nameWidth), leader)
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
	s.printf("\nThe blend in each stream, beside the plain average and the best model:\n")
	s.table(slices.Concat([]string{"stream", ">" + s.Counted()}, s.titles(">average", ">best"), []string{"best model"}), scores)
}

func (s *summary) breakdown(b Breakdown) {
	var rows [][]string
	shown := min(len(b.Rows), s.maxRows)
	for i := range shown {
		// They are evenly spaced, from the first to the last.
		row := b.Rows[int(math.Round(float64(i*(len(b.Rows)-1))/float64(max(shown-1, 1))))]
		rows = append(rows, slices.Concat([]string{row.Name, strconv.FormatInt(row.Rounds, 10)}, row.Figures, row.Coverage))
	}
	titles := []string{">" + b.By, ">forecasts", ">" + b.Measure, ">average", ">median"}
	s.printf("\nThe blend at each %s, beside the plain average and the median.", b.By)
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
	titles := slices.Concat([]string{"overall"}, s.titles(), []string{"the blend's " + s.Measure() + " is"})
	if len(s.Streams) > 1 {
		titles = append(titles, "geometric mean", "streams won")
	}
	rows := [][]string{append([]string{"Blend"}, s.figures(all, all.Mixture)...)}
	add := func(prefix string, rivals []Rival) {
		for _, r := range rivals {
			row := slices.Concat([]string{prefix + r.Label}, s.figures(all, r.Total), []string{r.Pooled.Text, r.Typical.Text, r.Won})
			rows = append(rows, row[:len(titles)])
		}
	}
	add("", s.Rivals())
	advice := s.Advice()
	if advice != nil {
		add("With ", advice.Trials)
	}
	s.table(titles, rows)

	var conclusions []string
	if verdict := s.Verdict(); verdict != "" {
		conclusions = append(conclusions, verdict)
	}
	if advice != nil {
		conclusions = append(conclusions, advice.lines()...)
	}
	if conclusions != nil {
		s.printf("\n%s\n", strings.Join(conclusions, "\n"))
	}
}

func (a *Advice) lines() []string {
	which := "Best settings on this file"
	if a.Own {
		which += " (as replayed)"
	}
	lines := []string{which + ": " + a.Best}
	if a.Typical != "" {
		lines = append(lines, "Best if every stream counts equally: "+a.Typical)
	}
	return lines
}
