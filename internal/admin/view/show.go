package view

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/squint"
)

// Write prints a stream that [Describe] gave.
func (s Stream) Write(w io.Writer, format render.Format) error {
	if format == render.JSONL {
		return json.NewEncoder(w).Encode(s)
	}
	return s.print(w)
}

func (s Stream) print(w io.Writer) error {
	var text strings.Builder
	fact := func(name, value string) {
		if value != "" {
			fmt.Fprintf(&text, "%-12s %s\n", name, render.Text(value))
		}
	}
	fact("stream", s.Stream)
	fact("partition", fmt.Sprint(s.Partition))
	fact("changed", toTheSecond(s.Changed))
	fact("size", s.size())
	fact("finding", s.finding())
	fact("rounds", fmt.Sprintf("%d, the last numbered %s", s.Rounds, orDash(s.Round)))
	if s.Leader != "" {
		fact("regret", fmt.Sprintf("%v against %s; the guarantee is %v", s.Regret, s.Leader, s.Bound))
	}
	if q := s.Quantile; q != nil {
		fact("quantile", fmt.Sprintf("%v against the top %s; the guarantee is %v", q.Regret, render.Percent(q.Epsilon), q.Bound))
	}
	if s.Offset != nil {
		fact("offset", s.Offset.String())
	}
	for _, name := range append([]string{"values"}, squint.SettingNames()...) {
		fact(name, s.Settings[name])
	}
	var rows [][]string
	learner := &s.view.Representative
	for _, i := range render.Heaviest(learner.Weights) {
		rows = append(rows, []string{learner.Experts[i], render.Number(learner.Weights[i])})
	}
	if _, err := fmt.Fprintln(w, text.String()); err != nil {
		return err
	}
	if s.view.Card != nil {
		return s.printRolling(w)
	}
	if s.view.Live {
		return s.printLanes(w)
	}
	return render.WriteTable(w, []render.Column{{Title: "MODEL"}, {Title: "WEIGHT", Right: true}}, rows)
}

func (s Stream) printLanes(w io.Writer) error {
	var lanes, rounds [][]string
	for _, l := range s.Lanes {
		lanes = append(lanes, []string{
			orDash(l.Horizon), orDash(l.Quantile), fmt.Sprint(l.Rounds), l.Regret.String(), l.Bound.String(), orDash(l.Offset),
			render.TopWeights(l.learner.Experts, l.learner.Weights, 5),
		})
	}
	for _, open := range s.Open {
		var experts []string
		for _, b := range open.Blends {
			for name := range b.Forecasts {
				experts = append(experts, name)
			}
		}
		slices.Sort(experts)
		rounds = append(rounds, []string{
			fmt.Sprint(open.Round), render.Time(open.Time), toTheSecond(open.Opened), fmt.Sprint(len(open.Blends)),
			render.Clip(strings.Join(slices.Compact(experts), ", "), 60),
		})
	}
	err := render.WriteTable(w, []render.Column{
		{Title: "HORIZON", Right: true}, {Title: "QUANTILE", Right: true}, {Title: "ROUNDS", Right: true},
		{Title: "REGRET", Right: true}, {Title: "BOUND", Right: true}, {Title: "OFFSET", Right: true}, {Title: "WEIGHTS"},
	}, lanes)
	if err != nil || len(rounds) == 0 {
		return err
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return render.WriteTable(w, []render.Column{
		{Title: "OPEN ROUND", Right: true}, {Title: "TIME"}, {Title: "OPENED"}, {Title: "LANES", Right: true}, {Title: "FORECASTS FROM"},
	}, rounds)
}

func toTheSecond(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return render.Time(t.Truncate(time.Second))
}

// size is one word, so that a table's columns can be told apart by their spaces.
func (s Stream) size() string {
	switch bytes := float64(s.StateBytes); {
	case bytes == 0:
		return "-"
	case bytes < 1<<10:
		return fmt.Sprintf("%.0fB", bytes)
	case bytes < 1<<20:
		return fmt.Sprintf("%.1fKiB", bytes/(1<<10))
	default:
		return fmt.Sprintf("%.1fMiB", bytes/(1<<20))
	}
}

func (s Stream) finding() string {
	var findings []string
	if s.Split != nil {
		findings = append(findings, fmt.Sprintf("split between partitions %v", s.Split))
	}
	if s.Expiring != nil {
		findings = append(findings, fmt.Sprintf("round %d expires next", *s.Expiring))
	}
	if len(s.SetAside) > 0 {
		findings = append(findings, "set aside "+render.Clip(strings.Join(s.SetAside, ", "), 60))
	}
	return strings.Join(findings, "; ")
}

func orDash[T any](value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprint(*value)
}
