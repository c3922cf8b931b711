package stream

import (
	"fmt"
	"math"

	"github.com/squintstream/squintstream/codec"
)

// This file has the rules for rows that every live kind shares.

// CheckLiveRow refuses a row, at this index, that has forecasts or an actual and
// cannot be placed.
func CheckLiveRow(index int, row *codec.Row) *codec.Rejection {
	if _, named := RoundOf(row); !named {
		return codec.Reject(codec.ReasonBadValue, `row %d has no "round" and no "time", and a live stream joins forecasts to their actual by one of them; add either`, index+1)
	}
	if Given(row.Actual) && row.Lane != (codec.Lane{}) {
		return codec.Reject(codec.ReasonBadValue, "row %d has an actual and also a horizon or a quantile; one actual serves all lanes, so send it in a row of its own, after the forecasts", index+1)
	}
	return nil
}

// QuantileOf rounds a row's quantile to six decimals, so that float32's 0.1,
// float64's, and 0.05 + 0.05 are one. It is 0 for a point forecast.
func QuantileOf(index int, row *codec.Row) (float64, *codec.Rejection) {
	given := row.Lane.Quantile
	quantile := math.Round(given*1e6) / 1e6
	if usable := quantile > 0 && quantile < 1; given != 0 && !usable {
		return 0, codec.Reject(codec.ReasonBadValue, `row %d, column "quantile": %g is not from 0.000001 to 0.999999; give a share such as 0.9, or null for a point forecast`, index+1, given)
	}
	return quantile, nil
}

// LeftOut counts the rows of a message that did not apply. They get one dead
// letter together, which explains one of them.
type LeftOut struct {
	Rows    int
	example LeftOutRow // the first revised actual, or else the first row
}

// LeftOutRow is a row for a round that has closed, or is forgotten.
type LeftOutRow struct {
	Index     int // in the message
	Round     int64
	Forgotten bool
	// Revised says that the row has another Actual than the one that Stands.
	Revised        bool
	Actual, Stands float64
}

// Add counts a row.
func (l *LeftOut) Add(row LeftOutRow) {
	firstRevised := row.Revised && !l.example.Revised
	if l.Rows == 0 || firstRevised {
		l.example = row
	}
	l.Rows++
}

// Rejection tells of the rows that were left out, or is nil if none was. Of a
// forgotten round, it says what the stream remembers and what else can be done.
func (l *LeftOut) Rejection(rows int, forgetting func() (remembers, remedy string)) *codec.Rejection {
	if l.Rows == 0 {
		return nil
	}
	e := &l.example
	count := fmt.Sprintf("%d of %d rows were left out, and %d applied", l.Rows, rows, rows-l.Rows)
	switch {
	case e.Revised:
		return codec.Reject(codec.ReasonRevisedActual,
			`row %d, column "actual": round %d closed with the actual %g, which stands, and this is %g; %s. Nothing needs doing: a round is learned from once`,
			e.Index+1, e.Round, e.Stands, e.Actual, count)
	case e.Forgotten:
		remembers, remedy := forgetting()
		return codec.Reject(codec.ReasonStaleRound, "row %d: round %d is below those that the stream remembers, %s; %s. After a retry nothing needs doing; otherwise%s if its highest rounds are misdated, %s",
			e.Index+1, e.Round, remembers, count, remedy, DiscardThem)
	}
	return codec.Reject(codec.ReasonStaleRound,
		"row %d: round %d has its actual, and is closed; %s. After a retry nothing needs doing; otherwise send a round's forecasts before its actual", e.Index+1, e.Round, count)
}
