package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/columns"
)

// checkOutputType comes before a hub's other cells are read, since what they
// hold depends on it: a pmf's output_type_id is no quantile.
func (m *recordMaker) checkOutputType(r row) error {
	c := m.single[roleType]
	if c == nil {
		return nil
	}
	m.outputType = ""
	if i := slices.Index(r.columns, c); i >= 0 {
		m.outputType = strings.ToLower(r.cells[i].Text)
	}
	switch m.outputType {
	case "quantile", "median", "mean":
		return nil
	}
	return leftOut(fmt.Sprintf("of the output type %.24q", m.outputType))
}

func (m *recordMaker) finishHub(record *Record) error {
	switch {
	case m.outputType == "median":
		record.Lane.Quantile, record.Fallback = 0.5, true
	case m.outputType == "quantile" && record.Lane.Quantile == 0:
		return leftOut("of a quantile without an output_type_id")
	}
	if m.datesByHorizon() && record.Lane.HasHorizon {
		issued := time.UnixMicro(record.Issued).UTC()
		weekday := issued.Weekday()
		m.hubWeekday = cmp.Or(m.hubWeekday, &weekday)
		if task := strings.ToLower(record.Stream); *m.hubWeekday != weekday || strings.Contains(task, "day ") || strings.Contains(task, "month") ||
			max(record.Lane.Horizon, -record.Lane.Horizon) > 10_000 {
			return errors.New("the horizons do not seem to count weeks: add the column target_end_date")
		}
		record.Time = issued.AddDate(0, 0, 7*int(record.Lane.Horizon))
	}
	if record.Time.IsZero() && m.single[columns.Round] == nil {
		return leftOut("without a target date")
	}
	return nil
}

// intervalLanes divides a Nixtla frame's row among its quantiles.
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
func (s *intervalLanes) split(records []Record, whole Record) []Record {
	if len(whole.Values) == 0 {
		return append(records, whole)
	}
	if !slices.Equal(s.of, whole.Experts) {
		s.plan(whole.Experts)
	}
	for _, lane := range s.lanes {
		for i, position := range lane.positions {
			lane.values[i] = whole.Values[position]
		}
		record := whole
		record.Lane.Quantile, record.Experts, record.Values = lane.quantile, lane.models, lane.values
		records = append(records, record)
	}
	return records
}

func (s *intervalLanes) plan(names []string) {
	s.of, s.lanes = names, nil
	for position, name := range names {
		model, quantile := cutInterval(name)
		i := slices.IndexFunc(s.lanes, func(l intervalLane) bool { return l.quantile == quantile })
		if i < 0 {
			i, s.lanes = len(s.lanes), append(s.lanes, intervalLane{quantile: quantile})
		}
		lane := &s.lanes[i]
		lane.models, lane.positions, lane.values = append(lane.models, model), append(lane.positions, position), append(lane.values, 0)
	}
}
