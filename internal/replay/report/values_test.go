package report

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/replay"
)

func TestValuesDrawTheMiddleAndTheUsualIntervals(t *testing.T) {
	for want, quantiles := range map[string][]float64{
		`"name":"Blend","blend":[1000000,null],"bands":[]`:                                                                                  {0},
		`"name":"Blend's 0.9 quantile","blend":[1000090,null],"bands":[]`:                                                                   {0.9, 0.99},
		`"name":"Blend's 0.5 quantile","blend":[1000050,null],"bands":[{"name":"80% interval","low":[1000010,null],"high":[1000090,null]}]`: {0.1, 0.5, 0.9},
		`"name":"Blend's 0.5 quantile","blend":[1000050,null],"bands":[{"name":"90% interval","low":[1000005,null],"high":[1000095,null]},` +
			`{"name":"50% interval","low":[1000025,null],"high":[1000075,null]}]`: {0.01, 0.05, 0.25, 0.4, 0.5, 0.6, 0.75, 0.95, 0.99},
	} {
		samples := []replay.Sample{{Actual: 374.54321}, {Actual: 2}}
		for _, q := range quantiles {
			samples[0].Blends = append(samples[0].Blends, replay.Blend{Quantile: q, Forecast: 1e6 + math.Round(100*q)})
		}
		got, err := json.Marshal(newValues(samples))
		if diff := cmp.Diff(`{"actual":[374.54321,2],`+want+`}`, string(got)); err != nil || diff != "" {
			t.Errorf("%v: %v %s", quantiles, err, diff)
		}
	}
}
