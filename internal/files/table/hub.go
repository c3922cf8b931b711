package table

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// This file has the rules for a forecast hub's model output.

// guessHub reads the hubverse's format, in which every column that has no other
// meaning tells one forecasting task from another.
func (l *layout) guessHub() {
	l.title, l.hub, l.history = "a forecast hub's model output", true, true
	l.suggest(roleType, "output_type")
	l.suggest(columns.Quantile, "output_type_id")
	l.suggest(roleValue, "value")
	l.suggest(roleModel, "model_id", "model", folderColumn)
	l.suggest(roleIssued, issueNames...)
	l.suggest(columns.Time, hubTimeNames...)
	l.suggest(columns.Horizon)
	l.suggest(columns.Actual, "oracle_value", "observation")
	if l.suggest(columns.Stream); len(l.keys) > 0 || l.options.Key {
		return
	}
	tasks := where(l.columns, func(c *column) bool {
		return c.role == "" && !c.Index && !c.dated() && c.census.fractions == 0 && columns.IsExpert(c.Name, true)
	})
	// Each team orders its columns as it likes.
	slices.SortFunc(tasks, func(a, b *column) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	for _, c := range tasks {
		l.give(c, columns.Stream, "")
	}
}

// guessLegacyHub reads the format of the COVID-19 hubs, from before the hubverse.
func (l *layout) guessLegacyHub() {
	l.legacyHub = true
	l.suggest(roleType, "type")
	l.suggest(columns.Quantile)
	if c := l.free("location_name"); c != nil { // Only some teams have it.
		l.give(c, roleIgnored, "not needed")
	}
	l.guessHub()
}

// withoutHorizon makes one stream of the targets "1 wk ahead inc case" and "2 wk ahead inc case".
func withoutHorizon(target string) string {
	if steps, rest, _ := strings.Cut(target, " "); strings.Trim(steps, "0123456789") == "" && strings.Contains(rest, " ahead ") {
		return rest
	}
	return target
}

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
	case "quantile", "median", "mean", "point":
		return nil
	}
	return leftOut(fmt.Sprintf("of the output type %.24q", m.outputType))
}

func (m *recordMaker) finishHub(record *Record) error {
	switch {
	case m.outputType == "median":
		record.Lane.Quantile, record.Fallback = 0.5, true
	case m.outputType == "point":
		record.Lane.Quantile = 0
	case m.outputType == "quantile" && record.Lane.Quantile == 0:
		return leftOut("of a quantile without an output_type_id")
	}
	if m.datesByHorizon() && record.Lane.HasHorizon {
		if err := m.dateByHorizon(record); err != nil {
			return err
		}
	}
	if record.Time.IsZero() && m.single[columns.Round] == nil {
		return leftOut("without a target date")
	}
	return nil
}

// datesByHorizon reports whether a row's time must be worked out, as in a hub without target dates.
func (l *layout) datesByHorizon() bool {
	return l.hub && l.single[columns.Time] == nil && l.single[columns.Round] == nil && l.single[roleIssued] != nil && l.single[columns.Horizon] != nil
}

// HorizonUnits are what a hub's horizons may count.
var HorizonUnits = []string{"day", "week", "month"}

// AskForUnit ends an error that doubts the presumption that horizons count weeks.
const AskForUnit = "the horizons may not count weeks: pass --horizon-unit day, week or month"

func (m *recordMaker) dateByHorizon(record *Record) error {
	issued, steps := time.UnixMicro(record.Issued).UTC(), record.Lane.Horizon
	if max(steps, -steps) > 10_000 {
		return errors.New("the horizon is more than 10,000 steps: correct it, or add the column target_end_date")
	}
	switch m.options.HorizonUnit {
	case "day":
		record.Time = issued.AddDate(0, 0, int(steps))
		return nil
	case "month":
		record.Time = addMonths(issued, int(steps))
		return nil
	case "":
		weekday, task := issued.Weekday(), strings.ToLower(record.Stream)
		m.hubWeekday = cmp.Or(m.hubWeekday, &weekday)
		if *m.hubWeekday != weekday || strings.Contains(task, "day ") || strings.Contains(task, "daily") || strings.Contains(task, "month") {
			return errors.New(AskForUnit)
		}
	}
	record.Time = issued.AddDate(0, 0, 7*int(steps))
	return nil
}

// addMonths keeps the end of a month at the end, and never runs over into the next.
func addMonths(t time.Time, months int) time.Time {
	end := t.AddDate(0, 0, 1-t.Day()).AddDate(0, months+1, -1)
	if isEnd := t.AddDate(0, 0, 1).Day() == 1; isEnd || t.Day() > end.Day() {
		return end
	}
	return t.AddDate(0, months, 0)
}

// unitOfHub returns the one time_unit of the hub that holds a file, or "".
func unitOfHub(path string) string {
	var config struct {
		Rounds []struct {
			Tasks []struct {
				Targets []struct {
					Unit string `json:"time_unit"`
				} `json:"target_metadata"`
			} `json:"model_tasks"`
		}
	}
	whole, _ := filepath.Abs(path) // HUB/model-output/MODEL/FILE
	text, err := os.ReadFile(filepath.Join(whole, "..", "..", "..", "hub-config", "tasks.json"))
	if path == "" || err != nil || json.Unmarshal(text, &config) != nil {
		return ""
	}
	unit := ""
	for _, round := range config.Rounds {
		for _, task := range round.Tasks {
			for _, target := range task.Targets {
				if unit = cmp.Or(unit, target.Unit); target.Unit != "" && target.Unit != unit {
					return ""
				}
			}
		}
	}
	if !slices.Contains(HorizonUnits, unit) {
		return ""
	}
	return unit
}
