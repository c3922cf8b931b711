package stream

import (
	"cmp"
	"slices"

	"github.com/squintstream/squintstream/codec"
)

// HasForecasts reports whether a live row has any.
func HasForecasts(row *codec.Row) bool { return slices.ContainsFunc(row.Values, Given) }

// Leads returns the lead of each of a rolling message's rows: its horizon if it has
// one, and otherwise its round's place among its issue's rounds, from 1.
//
// An issue is the rows with the same stamp or, without one, those up to the next
// actual. Only the rows that count belong to it. The others get the lead 0.
func Leads(rows []codec.Row, counts func(*codec.Row) bool) []int64 {
	type issue struct {
		stamp   codec.Stamp
		actuals int // before it in the message, if it has no stamp
	}
	type place struct {
		issue
		round int64
		row   int
	}
	places := make([]place, 0, len(rows))
	actuals := 0
	for i := range rows {
		row := &rows[i]
		if round, named := RoundOf(row); named && counts(row) {
			p := place{issue: issue{stamp: row.Issued}, round: round, row: i}
			if row.Issued.Unit == 0 {
				p.actuals = actuals
			}
			places = append(places, p)
		}
		if Given(row.Actual) {
			actuals++
		}
	}
	slices.SortFunc(places, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.stamp.Unit, b.stamp.Unit), cmp.Compare(a.stamp.At, b.stamp.At), cmp.Compare(a.actuals, b.actuals), cmp.Compare(a.round, b.round))
	})

	leads := make([]int64, len(rows))
	var lead int64
	for i, p := range places {
		switch {
		case i == 0 || p.issue != places[i-1].issue:
			lead = 1
		case p.round != places[i-1].round:
			lead++
		}
		leads[p.row] = lead
		if lane := rows[p.row].Lane; lane.HasHorizon {
			leads[p.row] = lane.Horizon
		}
	}
	return leads
}
