package step

import (
	"math"
	"slices"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// The reference program has none of these settings, so the vectors say nothing of them.

// blendAfter has the model "low" forecast 10 and "high" 20 in every round of a rolling
// stream. It closes a round with each actual, and returns the blend of the next.
func blendAfter(t *testing.T, setting, value string, actuals []float64) float64 {
	t.Helper()
	settings := squint.Settings{Algorithm: squint.Rolling}
	if err := settings.Set(setting, value); err != nil {
		t.Fatal(err)
	}
	s := newStream(t, Options{Blends: true, Defaults: settings})
	forecast := func(round int) {
		s.send(liveInput(codec.Row{Round: int64(round), HasRound: true, Experts: []string{"low", "high"}, Values: []float64{10, 20}, Actual: nan}))
	}
	for round, actual := range actuals {
		forecast(round)
		s.send(liveInput(codec.Row{Round: int64(round), HasRound: true, Actual: actual}))
		s.restart()
	}
	forecast(len(actuals))
	return s.blends[0].Forecast
}

func TestARollingStreamStartsFromItsPrior(t *testing.T) {
	even, leaning := blendAfter(t, "prior", "", nil), blendAfter(t, "prior", "low=9", nil)
	if math.Abs(even-15) > 1e-9 || leaning > 13 {
		t.Errorf("the first blend is %v, and %v with most of the prior on 10", even, leaning)
	}
}

func TestARollingStreamLearnsByItsLoss(t *testing.T) {
	// The mean of these is 14, their median is 11, and their 0.9 quantile is 20.
	actuals := slices.Repeat([]float64{11, 11, 20}, 200)
	for loss, want := range map[string]float64{"squared": 14, "absolute": 11, "pinball:0.9": 20} {
		if got := blendAfter(t, "loss", loss, actuals); math.Abs(got-want) > 1.2 {
			t.Errorf("under the loss %s the blend is %v, want about %v", loss, got, want)
		}
	}
}

func TestADiscountShortensARollingStreamsMemory(t *testing.T) {
	actuals := append(slices.Repeat([]float64{10}, 200), slices.Repeat([]float64{20}, 3)...)
	long, short := blendAfter(t, "discount", "1", actuals), blendAfter(t, "discount", "0.7", actuals)
	if short < long+1 {
		t.Errorf("soon after the actuals rose to 20 the blend is %v, and %v with a discount", long, short)
	}
}

func TestTheOffsetTakesARollingBlendBeyondItsModels(t *testing.T) {
	actuals := slices.Repeat([]float64{24, 26}, 50)
	plain, corrected := blendAfter(t, "debias", "off", actuals), blendAfter(t, "debias", "on", actuals)
	if plain > 20 || math.Abs(corrected-25) > 1.5 {
		t.Errorf("with actuals near 25 the blend is %v, and %v with the offset", plain, corrected)
	}
}
