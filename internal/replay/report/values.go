package report

import (
	"math"
	"slices"
	"strconv"

	"github.com/squintstream/squintstream/internal/replay"
)

// values are a live series' blends and actuals. Nothing else on the page holds any.
type values struct {
	Actual valueLine `json:"actual"`
	Name   string    `json:"name"` // of Blend
	Blend  valueLine `json:"blend"`
	Bands  []band    `json:"bands"` // from the widest in
}

type band struct {
	Name string    `json:"name"`
	Low  valueLine `json:"low"`
	High valueLine `json:"high"`
}

// A valueLine keeps more digits than a line, since a level can dwarf its changes.
type valueLine []float64

func (l valueLine) MarshalJSON() ([]byte, error) { return marshalNumbers(l, 8), nil }

// newValues draws the point forecast, or the middle quantile with the
// intervals that are nearest to 90% and 50%.
func newValues(samples []replay.Sample) *values {
	v := &values{Name: "Blend", Bands: []band{}}
	var quantiles []float64
	for _, s := range samples {
		v.Actual = append(v.Actual, s.Actual)
		for _, b := range s.Blends {
			quantiles = append(quantiles, b.Quantile)
		}
	}
	slices.Sort(quantiles)
	quantiles = slices.Compact(quantiles)

	var drawn replay.Interval
	for _, share := range []float64{0.9, 0.5} {
		if i, ok := replay.NearestInterval(quantiles, share); ok && i != drawn {
			v.Bands, drawn = append(v.Bands, band{i.String(), blendsAt(samples, i.Low), blendsAt(samples, i.High)}), i
		}
	}
	middle := replay.Nearest(quantiles, 0.5)
	if v.Blend = blendsAt(samples, middle); middle != 0 {
		v.Name = "Blend's " + strconv.FormatFloat(middle, 'g', -1, 64) + " quantile"
	}
	return v
}

func blendsAt(samples []replay.Sample, quantile float64) (forecasts valueLine) {
	for _, s := range samples {
		forecast := math.NaN()
		if i := slices.IndexFunc(s.Blends, func(b replay.Blend) bool { return b.Quantile == quantile }); i >= 0 {
			forecast = s.Blends[i].Forecast
		}
		forecasts = append(forecasts, forecast)
	}
	return forecasts
}
