package history

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"
)

// A joiner takes entries by round. It makes one row of each lane's forecasts
// and one of the round's actuals, and sorts them by the moment at which they
// were known.
type joiner struct {
	*Reader
	byTime   bool
	byMoment *entrySorter

	// Of the stream in hand.
	forecast []int64 // the last rounds that had forecasts, up to the one in hand
	waiting  int     // how many of them came after the last actual
	previous entry   // the last round before it that had a number

	// Of the round in hand.
	round  entry // its first entry, with any round and time
	opened bool  // it has forecasts
	actual entry
	row    entry // without values
	cells  []cell

	closed int // rounds with forecasts and an actual
	review review
}

// A cell is one expert's value in a row.
type cell struct {
	expert   string
	value    float64
	line     int
	fallback bool
}

func (j *joiner) run(ctx context.Context, byRound *entrySorter) error {
	j.round.stream, j.actual.Actual = -1, math.NaN()
	if err := byRound.drain(ctx, j.add); err != nil {
		return err
	}
	if err := j.endRound(); err != nil {
		return err
	}
	j.endStream()
	for _, note := range j.review.notes(j.shape) {
		j.options.Note(j.options.Name + ": " + note)
	}
	if j.actuals != nil && j.closed == 0 {
		j.options.Note(fmt.Sprintf("%s has no actual for any round of %s.", j.options.Actuals[0].Name, j.options.Name))
	}
	return nil
}

func (j *joiner) add(e *entry) error {
	if e.stream != j.round.stream || e.at != j.round.at {
		if err := j.endRound(); err != nil {
			return err
		}
		if e.stream != j.round.stream {
			j.endStream()
		} else if j.round.HasRound {
			j.previous = j.round
		}
		j.round, j.opened, j.actual.Actual = *e, false, math.NaN()
	}
	if err := j.nameRound(e); err != nil {
		return err
	}
	if !e.isActual() {
		return j.addForecasts(e)
	}
	switch {
	case !j.actual.isActual():
		j.actual = *e
	case e.Actual == j.actual.Actual:
	case e.Issued > j.actual.Issued:
		j.review.revised = true
	default:
		return j.disagreement(j.streams.names[e.stream], j.actual.Line, e.Line, j.actual.Actual, e.Actual)
	}
	return nil
}

func (r *Reader) disagreement(stream string, firstLine, line int, first, second float64) error {
	return r.fault(line, "the actual is %v, but %s has %v for the same round of stream %.64q: keep one, or add the column that tells them apart to --stream",
		second, r.Where(firstLine), first, stream)
}

// nameRound sees to it that rounds which go by their time have one number each, and that the numbers rise.
func (j *joiner) nameRound(e *entry) error {
	if j.round.Time.IsZero() {
		j.round.Time = e.Time
	}
	other := &j.round
	switch {
	case !j.byTime || !e.HasRound:
		return nil
	case !j.round.HasRound:
		j.round.Round, j.round.HasRound = e.Round, true
		fallthrough
	case e.Round == j.round.Round:
		if other = &j.previous; !other.HasRound || other.Round < e.Round {
			return nil
		}
	}
	return j.fault(e.Line, "round %d is at %s, but %s has round %d at %s: correct one, or leave the rounds out with --ignore",
		e.Round, e.Time.Format(time.RFC3339), j.Where(other.Line), other.Round, other.Time.Format(time.RFC3339))
}

func (j *joiner) addForecasts(e *entry) error {
	if !j.opened {
		// No forecast may be further ahead of its actuals than a stream can wait.
		if len(j.forecast) > 2*MaxOpenRounds+1 {
			j.forecast = slices.Delete(j.forecast, 0, MaxOpenRounds)
		}
		j.opened, j.forecast = true, append(j.forecast, e.at)
		j.waiting++
	}
	if len(j.cells) > 0 && (e.Issued != j.row.Issued || e.Lane != j.row.Lane) {
		if err := j.endRow(); err != nil {
			return err
		}
	}
	if len(j.cells) == 0 {
		j.row = *e
	}
	for i, v := range e.Values {
		j.cells = append(j.cells, cell{e.Experts[i], v, e.Line, e.Fallback})
	}
	return nil
}

// endRow schedules the forecasts that one issue has for one lane.
func (j *joiner) endRow() error {
	row := j.row
	row.Round, row.HasRound, row.Time = j.round.Round, j.round.HasRound, j.round.Time
	row.Experts, row.Values, row.Fallback = nil, nil, false
	cells, err := j.merged()
	if j.cells = j.cells[:0]; err != nil {
		return err
	}
	for _, c := range cells {
		row.Experts, row.Values = append(row.Experts, c.expert), append(row.Values, c.value)
	}
	j.review.addRow(&row, j.shape)
	if !j.shape.History {
		row.Actual = j.actual.Actual
		return j.schedule(&row, row.at, false)
	}
	unknown := j.firstUnknown(&row)
	first, _ := slices.BinarySearch(j.forecast, unknown)
	open := len(j.forecast) - first
	if open > MaxOpenRounds {
		return j.fault(row.Line, "these forecasts were made more than %d rounds ahead, which is the most that a stream can keep open: check --delay, --horizon and --issued", MaxOpenRounds)
	}
	j.needed = max(j.needed, open)
	return j.schedule(&row, unknown, false)
}

// merged returns the row's cells with each expert once. A long table's are in
// the order of their names, so that the order of its rows does not matter.
func (j *joiner) merged() ([]cell, error) {
	if j.shape.Long {
		slices.SortStableFunc(j.cells, func(a, b cell) int { return cmp.Compare(a.expert, b.expert) })
	}
	if len(j.cells) == len(j.row.Values) { // they are one line's
		return j.cells, nil
	}
	cells, position := j.cells[:0], make(map[string]int, len(j.cells))
	for _, c := range j.cells {
		i, seen := position[c.expert]
		switch {
		case !seen:
			position[c.expert], cells = len(cells), append(cells, c)
		case math.IsNaN(c.value), c.fallback && !cells[i].fallback:
		case math.IsNaN(cells[i].value):
			cells[i] = c
		case c.value == cells[i].value:
			j.review.repeats++
		default:
			return nil, j.fault(c.line, "%.64q has %v, but %v on %s, for the same round of stream %.64q: keep one, "+
				"or name the column that tells them apart with --stream, --horizon, --quantile or --issued",
				c.expert, c.value, cells[i].value, j.Where(cells[i].line), j.streams.names[j.row.stream])
		}
	}
	return cells, nil
}

// firstUnknown returns the lowest round whose actual a row's forecasts did not
// know. It is never above their own.
//
// Delays and horizons count only the rounds that have forecasts. Where some are
// missing, a forecast is thus taken to know less than it did, and never more.
func (j *joiner) firstUnknown(row *entry) int64 {
	var lag int64
	if j.options.Delay != nil {
		lag = int64(*j.options.Delay)
	}
	if !j.shape.HasIssued && row.Lane.Horizon > 1 {
		lag = max(lag, row.Lane.Horizon-1)
	}
	unknown := int64(math.MinInt64)
	if i := int64(len(j.forecast)) - 1 - lag; i >= 0 {
		unknown = j.forecast[i]
	}
	if j.shape.HasIssued {
		return min(unknown, row.unknown)
	}
	return unknown
}

func (j *joiner) endRound() error {
	if len(j.cells) > 0 {
		if err := j.endRow(); err != nil {
			return err
		}
	}
	if j.review.endRound(j.actual.Actual); !j.actual.isActual() {
		return nil
	}
	if j.opened {
		j.closed++
		j.waiting = 0
	}
	// Without forecasts, an actual can only be for a round that was sent earlier.
	actual := j.actual
	actual.Issued = 0
	actual.Round, actual.HasRound, actual.Time = j.round.Round, j.round.HasRound, j.round.Time
	if j.OpenRounds() == 0 || j.opened && !j.shape.History || j.shape.HasRound && !actual.HasRound {
		return nil
	}
	return j.schedule(&actual, actual.at, true)
}

// endStream keeps the last rounds open, since their actuals may still come.
func (j *joiner) endStream() {
	j.needed = max(j.needed, j.waiting)
	j.forecast, j.waiting, j.previous = j.forecast[:0], 0, entry{}
}

// schedule puts the actual of a round after all forecasts that did not know it, and before all that did.
func (j *joiner) schedule(e *entry, moment int64, actual bool) error {
	return j.byMoment.add(e, moment, flag(actual), e.Issued, e.at, flag(e.Lane.HasHorizon), e.Lane.Horizon, int64(math.Float64bits(e.Lane.Quantile)))
}
