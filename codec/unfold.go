package codec

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// A frame's row may hold several quantiles, and a long table's round may have its actual
// in several rows. This file unfolds those into the rows that a rolling stream takes.

// unfolder makes the new rows. Each has the place of the row that it came from.
type unfolder struct {
	*Decoder
	rows   []Row
	places []int
}

func (u *unfolder) add(row Row, place int) error {
	u.rows, u.places = append(u.rows, row), append(u.places, place)
	return u.spend(rowBytes)
}

// unfold replaces the decoder's rows, and returns their places unless they are as they were.
func (d *Decoder) unfold(frame columns.Frame) (places []int, err error) {
	for i := range d.rows {
		stampAsTime(&d.rows[i])
	}
	u := unfolder{Decoder: d}
	switch {
	case frame.Long:
		err = u.long(d.rows)
	case frame.Parts != nil:
		err = u.wide(d.rows, frame.Parts)
	default:
		return nil, nil
	}
	d.rows = u.rows
	return u.places, err
}

// stampAsTime takes a large number for a time where the rounds are times, as files do.
func stampAsTime(row *Row) {
	if row.Issued.Unit != StampRound || row.Issued.At < columns.LeastTime || row.HasRound {
		return
	}
	if t, ok := parseTime(strconv.FormatInt(row.Issued.At, 10)); ok {
		row.Issued = stampOf(t)
	}
}

// sharesActual reports whether a row's actual can follow its forecasts in a row of its
// own. Forecasts that were made further ahead keep it, and the stream refuses them.
func sharesActual(row *Row) bool {
	return !math.IsNaN(row.Actual) && row.Issued == Stamp{} && !row.Lane.HasHorizon
}

func actualOf(row *Row) Row {
	return Row{Round: row.Round, HasRound: row.HasRound, Time: row.Time, Actual: row.Actual}
}

// A line is the columns that hold one quantile, or the point forecasts.
type line struct {
	quantile float64
	models   []string
	columns  []int
}

func linesOf(names []string, parts map[string]columns.Part) (lines []line) {
	at := map[float64]int{}
	for column, name := range names {
		part := cmp.Or(parts[name], columns.Part{Model: name})
		if _, known := at[part.Quantile]; !known {
			at[part.Quantile], lines = len(lines), append(lines, line{quantile: part.Quantile})
		}
		l := &lines[at[part.Quantile]]
		l.models, l.columns = append(l.models, part.Model), append(l.columns, column)
	}
	return lines
}

func (u *unfolder) wide(rows []Row, parts map[string]columns.Part) error {
	var lines []line
	for i := range rows {
		whole := &rows[i]
		if i == 0 || !sameNames(whole.Experts, rows[i-1].Experts) {
			lines = linesOf(whole.Experts, parts)
		}
		if err := u.split(whole, i, lines); err != nil {
			return err
		}
	}
	return nil
}

func (u *unfolder) split(whole *Row, place int, lines []line) (err error) {
	if !slices.ContainsFunc(whole.Values, func(v float64) bool { return !math.IsNaN(v) }) {
		return u.add(actualOf(whole), place)
	}
	if whole.Lane.Quantile != 0 {
		return twoQuantiles(place)
	}
	for _, l := range lines {
		row := *whole
		row.Experts, row.Lane.Quantile = l.models, l.quantile
		if sharesActual(whole) {
			row.Actual = math.NaN()
		}
		if row.Values, err = u.floats(len(l.columns)); err != nil {
			return err
		}
		for i, column := range l.columns {
			row.Values[i] = whole.Values[column]
		}
		if err := u.add(row, place); err != nil {
			return err
		}
	}
	if sharesActual(whole) {
		return u.add(actualOf(whole), place)
	}
	return nil
}

func twoQuantiles(place int) *Rejection {
	return Reject(ReasonBadValue, `row %d has a quantile in the column "quantile" and another in a name; keep one`, place+1)
}

// long takes rows that each have one value, under their model's name.
func (u *unfolder) long(rows []Row) error {
	parts := map[string]line{}
	byRound := false // a round's actual is among its models' rows, and must come after them all
	for i := range rows {
		row := &rows[i]
		if len(row.Values) == 0 {
			continue
		}
		name := row.Experts[0]
		if _, known := parts[name]; !known {
			part := line{models: row.Experts}
			if model, quantile := columns.CutQuantile(name); model != "" && quantile > 0 {
				part = line{quantile: quantile, models: []string{model}}
			}
			parts[name] = part
		}
		switch part := parts[name]; {
		case columns.IsActual(name, true) && math.IsNaN(row.Actual):
			if row.Actual = row.Values[0]; math.Abs(row.Actual) > MaxValue {
				return Reject(ReasonBadValue, "row %d: %s", i+1, valueTooLarge("the actual", row.Actual).Detail)
			}
			*row = actualOf(row)
		case part.quantile > 0 && row.Lane.Quantile != 0:
			return twoQuantiles(i)
		default:
			row.Experts, row.Lane.Quantile = part.models, cmp.Or(part.quantile, row.Lane.Quantile)
		}
		byRound = byRound || sharesActual(row)
	}
	if !byRound {
		u.rows = rows
		return nil
	}
	return u.sortByRound(rows)
}

func (u *unfolder) sortByRound(rows []Row) error {
	type key struct {
		round  int64
		actual int // 1 for the round's actual, and 0 for its forecasts
		place  int
	}
	var keys []key
	for i := range rows {
		row := &rows[i]
		round := row.Round
		if !row.HasRound {
			round = row.Time.UnixMicro()
		}
		if row.Issued != (Stamp{}) || row.Lane.HasHorizon {
			return Reject(ReasonBadValue, "row %d says how far ahead its forecasts were made, and the message has their actuals among its models; "+
				"send a history with the Python package or `squint send`, which put it in the order in which it was known", i+1)
		}
		if len(row.Values) > 0 || math.IsNaN(row.Actual) {
			keys = append(keys, key{round, 0, i})
		}
		if !math.IsNaN(row.Actual) {
			keys = append(keys, key{round, 1, i})
		}
	}
	slices.SortStableFunc(keys, func(a, b key) int { return cmp.Or(cmp.Compare(a.round, b.round), cmp.Compare(a.actual, b.actual)) })
	for i, k := range keys {
		row := rows[k.place]
		switch {
		case k.actual == 0:
			row.Actual = math.NaN()
		case i > 0 && keys[i-1].actual == 1 && keys[i-1].round == k.round && rows[keys[i-1].place].Actual == row.Actual:
			continue
		default:
			row = actualOf(&row)
		}
		if err := u.add(row, k.place); err != nil {
			return err
		}
	}
	return nil
}
