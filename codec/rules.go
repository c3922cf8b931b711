package codec

import (
	"math"

	"github.com/squintstream/squintstream/internal/wire/columns"
)

// These rules hold for a message in any format.

// checkRoles says whether a message's columns go together. found lists the first few.
func checkRoles(has func(columns.Role) bool, as reading, found func() []string) *Rejection {
	const makeLive = "to send forecasts and actuals apart, start the stream with the header " + HeaderPrefix + "open-rounds"
	live := as.live
	losses, forecasts, actual := has(columns.Losses), has(columns.Forecasts), has(columns.Actual)
	switch {
	case losses && as.rolling:
		return Reject(ReasonBadSchema, `there is a column "losses", and a rolling stream takes forecasts; name the list "forecasts" if it holds them, or start a stream of losses with the headers %[1]salgorithm: variant and %[1]sopen-rounds: 0`, HeaderPrefix)
	case losses && live:
		return Reject(ReasonBadSchema, `there is a column "losses", and a live stream takes forecasts; name the list "forecasts" if it holds them, or start a stream of losses with the header %sopen-rounds: 0`, HeaderPrefix)
	case losses && forecasts:
		return Reject(ReasonBadSchema, `there are columns "losses" and "forecasts"; send one of them`)
	case losses && actual:
		return Reject(ReasonBadSchema, `there are columns "losses" and "actual"; name the list "forecasts" if it holds forecasts, or drop "actual"`)
	case forecasts && !actual && !live:
		return Reject(ReasonBadSchema, `there is a column "forecasts" but no "actual"; add the actual, or send a list named "losses"; %s`, makeLive)
	case losses || forecasts:
		return nil
	case has(columns.Experts):
		return Reject(ReasonBadSchema, `there is a column "experts" but no list for it to name; add "losses" or "forecasts", or drop it`)
	case has(columns.Expert) || actual && live:
		return nil
	}
	remedy := `send a list named "losses" or "forecasts", or a numeric column for each model`
	if live {
		remedy = `send a list named "forecasts", a numeric column for each model, or a column "actual"`
	} else if actual {
		remedy += "; " + makeLive
	}
	return Reject(ReasonBadSchema, `no column holds models' values (the first columns are %.64q); %s`, found(), remedy)
}

// setQuantile takes NaN for none.
func (l *Lane) setQuantile(quantile float64) error {
	if quantile <= 0 || quantile >= 1 {
		return Reject(ReasonBadValue, "%g is not above 0 and below 1; give a share such as 0.9, or null for a point forecast", quantile)
	}
	if !math.IsNaN(quantile) {
		l.Quantile = quantile
	}
	return nil
}

func wrongStream(stream []byte, key string) *Rejection {
	return Reject(ReasonBadValue, "the stream %.64q is not the key %.64q; send each stream in its own messages, with its id as the key", string(stream), key)
}
