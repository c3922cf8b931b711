package table

import (
	"errors"
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/internal/files/table/format"
	"github.com/squintstream/squintstream/internal/wire/columns"
)

// This file has the rules for the frames of forecasting libraries: Nixtla's and
// Prophet's names for the roles, and quantiles in the names of columns.

// guessFrame reads unique_id, ds, cutoff and y. A rolling stream always goes by those
// names, as it does in a message.
func (l *layout) guessFrame() error {
	intervals := l.options.Quantile == "" && slices.ContainsFunc(l.columns, func(c *column) bool {
		_, quantile := columns.CutQuantile(c.Name)
		return quantile > 0 && (c.role == columns.Expert || c.role == "" && len(l.options.Experts) == 0)
	})
	cutoff := l.has("cutoff")
	// A frame of plain rounds whose columns the user names needs no guess, and no live stream.
	spelledOut := l.options.Actual != "" || !l.has("y")
	if spelledOut && !l.options.Rolling && !l.history && !intervals && (!cutoff || !l.severalSteps) {
		return nil
	}
	if l.has("ds") && l.has("unique_id") {
		l.title, l.intervals = "a Nixtla frame", intervals
	}
	l.history = l.history || l.intervals || cutoff || l.options.Rolling && l.has("issued")
	l.suggest(columns.Stream, "unique_id")
	l.suggest(columns.Actual, "y")
	l.suggest(roleIssued, "cutoff")
	if ds := l.free("ds"); ds != nil && ds.kind() == format.Number && l.options.Dates == "" && ds.census.most < columns.LeastTime {
		l.suggest(columns.Round, "ds")
	} else {
		l.suggest(columns.Time, "ds")
	}
	if l.options.Rolling && l.options.Actual == "" && len(l.options.Experts) == 0 && l.free("y") != nil {
		return errors.New(`both "actual" and "y" could be the actual: leave one out with --ignore, or pass --actual actual if "y" is a model`)
	}
	return nil
}

// hasForecasts reports whether the values are known to be forecasts, and not losses.
func (l *layout) hasForecasts() bool {
	return l.live() || l.single[columns.Actual] != nil || l.free("actual") != nil
}

func namesOf(some []*column) (names []string) {
	for _, c := range some {
		names = append(names, c.Name)
	}
	return names
}

// guessQuantiles leaves out bounds and parameters, and finds whether some columns are quantiles.
func (l *layout) guessQuantiles() {
	if len(l.options.Experts) > 0 || l.single[roleValue] != nil || !l.hasForecasts() {
		return
	}
	numbers := slices.Concat(l.experts(), l.freeNumbers())
	parts := columns.Parts(namesOf(numbers))
	lanes := map[float64]bool{}
	for i, part := range parts {
		if part.LeftOut != "" {
			l.give(numbers[i], roleIgnored, part.LeftOut)
		} else {
			lanes[part.Quantile] = true
		}
	}
	// Columns that are all one quantile are rivals of each other, and need no lanes.
	if needsLanes := len(lanes) > 1 || l.options.Rolling && len(lanes) == 1 && !lanes[0]; !needsLanes || l.intervals {
		return
	}
	if l.timed() && l.options.Quantile == "" {
		l.intervals, l.history = true, true
		return
	}
	for i, part := range parts {
		if part.Quantile > 0 && part.LeftOut == "" && lanes[0] {
			l.give(numbers[i], roleIgnored, "a quantile, which needs a round or a time")
		}
	}
}

// cutModel reads a long table's model, which is called ETS-lo-80 if a frame was melted.
func (m *recordMaker) cutModel(record *Record) error {
	if m.model != m.cut.name {
		m.cut.name = m.model
		m.cut.Model, m.cut.Quantile = columns.CutQuantile(m.model)
	}
	m.names[0] = m.model
	switch {
	case m.cut.Model == "", m.cut.Quantile == 0, m.single[columns.Quantile] != nil, !m.hasForecasts():
	case !m.live():
		return fmt.Errorf("%.64q is a quantile, which only live streams have: pass --delay 0", m.model)
	default:
		m.names[0], record.Lane.Quantile = m.cut.Model, m.cut.Quantile
	}
	return nil
}

// intervalLanes divides a frame's row among its quantiles.
type intervalLanes struct {
	of    []string // the columns that lanes were made for
	lanes []intervalLane
}

type intervalLane struct {
	quantile  float64
	models    []string
	positions []int // of their columns among the row's values
	values    []float64
}

// split appends a record for each lane, which is valid until the next call.
func (s *intervalLanes) split(records []Record, whole Record, l *layout) []Record {
	if len(whole.Values) == 0 {
		return append(records, whole)
	}
	if !slices.Equal(s.of, whole.Experts) {
		s.plan(whole.Experts, namesOf(l.experts()))
	}
	for _, lane := range s.lanes {
		for i, position := range lane.positions {
			lane.values[i] = whole.Values[position]
		}
		record := whole
		record.Experts, record.Values = lane.models, lane.values
		if lane.quantile > 0 {
			record.Lane.Quantile = lane.quantile
		}
		records = append(records, record)
	}
	return records
}

// plan goes by all the table's experts, since a row of JSON may have only some.
func (s *intervalLanes) plan(names, all []string) {
	s.of, s.lanes = names, nil
	parts := map[string]columns.Part{}
	for i, part := range columns.Parts(all) {
		parts[all[i]] = part
	}
	for position, name := range names {
		part, isColumn := parts[name]
		if !isColumn || part.LeftOut != "" {
			part = columns.Part{Model: name}
		}
		i := slices.IndexFunc(s.lanes, func(l intervalLane) bool { return l.quantile == part.Quantile })
		if i < 0 {
			i, s.lanes = len(s.lanes), append(s.lanes, intervalLane{quantile: part.Quantile})
		}
		lane := &s.lanes[i]
		lane.models, lane.positions, lane.values = append(lane.models, part.Model), append(lane.positions, position), append(lane.values, 0)
	}
}
