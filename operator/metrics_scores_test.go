package operator

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/internal/stream/standing"
)

func TestScoresAreCountedOnceAndWithoutTheStreamsScale(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 1)
	r.must(r.config.Learner.Set("guard", "off"))
	replica, _ := r.serve()
	const nights = 11
	for round := range int64(nights) {
		for stream, scale := range map[string]float64{"small": 0.01, "large": 1} {
			record := r.night(stream, round, map[string]float64{"over": 3 * scale, "under": -scale})
			r.produce(record, r.night(stream, round, map[string]float64{"over": 3 * scale, "under": -scale})) // a retry
		}
	}
	replica.awaitMetric(4*nights, "squint_messages_total")
	replica.awaitMetric(2*(nights-1+nights-2), "squint_scored_total") // Round 1 was never two ahead.

	ratio := replica.metric("squint_model_scaled_loss_total", "over") / replica.metric("squint_model_scaled_loss_total", "under")
	weight := replica.metric("squint_model_weight_total")
	if math.Abs(ratio-9) > 0.01 || math.Abs(weight-2*(nights-1)) > 1e-3 || replica.metric("squint_model_forecasts_total", "over") != 2*2*nights {
		_, page := replica.get("/metrics")
		t.Errorf("one model has %v of the other's loss, and the weights sum to %v:\n%s", ratio, weight, page)
	}
	if heard := replica.metric("squint_model_last_heard_timestamp_seconds", "over"); time.Since(time.Unix(int64(heard), 0)).Abs() > time.Minute {
		t.Errorf("a model was last heard at %v", heard)
	}
}

func TestForgottenRoundsAndOutdatedForecastsAreCounted(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 1)
	replica, _ := r.serve()
	for _, issued := range []int{2, 1} { // The earlier job arrives last.
		record := r.night("shop", 0, nil)
		record.Value = fmt.Appendf(nil, `{"round":5,"issued":%d,"forecasts":{"ets":%[1]d}}`, issued)
		r.produce(record)
	}
	replica.awaitMetric(1, "squint_outdated_forecasts_total")

	// Round 5 never gets its actual, and all that follow it do.
	for round := range int64(standing.RememberedRounds + 1) {
		r.produce(r.night("shop", 10+round, map[string]float64{"ets": 1}))
	}
	replica.awaitMetric(1, "squint_forgotten_rounds_total")
}

func TestLabelsAreCappedAndTheRestSummed(t *testing.T) {
	m, now := newMetrics("test").scores, time.Now()
	var junk scorecard.Tally
	junk.Intervals = map[float64]*scorecard.Coverage{}
	junk.Model(strings.Repeat("a", maxLabelBytes+1)).Forecasts = 1
	for i := range maxModelLabels + 9 {
		junk.Model(fmt.Sprint("run-", i)).Forecasts = 1
		junk.Intervals[float64(i)/100] = &scorecard.Coverage{Scored: 1}
	}
	m.count(&junk, now)
	if testutil.CollectAndCount(m.forecasts) != maxModelLabels+1 || testutil.CollectAndCount(m.intervals) != maxLevelLabels+1 ||
		testutil.ToFloat64(m.forecasts.WithLabelValues(otherLabel)) != 10 {
		t.Errorf("there are %d models and %d levels", testutil.CollectAndCount(m.forecasts), testutil.CollectAndCount(m.intervals))
	}

	var good scorecard.Tally
	good.Model("ets").Forecasts = 1
	m.count(&good, now.Add(labelLife))
	if testutil.CollectAndCount(m.forecasts) != 2 || testutil.ToFloat64(m.forecasts.WithLabelValues("ets")) != 1 {
		t.Error("names that are long gone keep their series from a new model")
	}
}
