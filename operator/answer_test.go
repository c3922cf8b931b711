package operator

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// live is a message for a round of stream a, sent at a second of the day. With
// no forecasts it is the actual.
func (r *rig) live(second, round int64, forecasts ...float64) *kgo.Record {
	row := codec.Row{Round: round, HasRound: true, Actual: 10}
	if forecasts != nil {
		row.Experts, row.Values, row.Actual = []string{"x", "y", "z"}, forecasts, math.NaN()
	}
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{row}, Forecasts: true, Live: true})
	r.must(err)
	return &kgo.Record{Key: []byte("a"), Value: value, Timestamp: time.Now().Truncate(24 * time.Hour).Add(time.Duration(second) * time.Second)}
}

func TestLiveStreamsAndTheirMetrics(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.config.Blends, r.config.Learner = r.app.ID+"-blends", squint.Settings{OpenRounds: 3, Guard: squint.On}
	replica := r.start()
	r.produce(r.live(0, 1, 9, 10, 11), r.live(1, 2, 9, 10, math.Inf(1)), r.live(2, 3, 9, 10, 11),
		r.live(3, 4, 9, 10, 11), // round 1 expires
		r.live(8, 2), r.live(9, 7))
	replica.awaitMetric(6, "squint_messages_total")
	for name, want := range map[string]float64{
		"squint_blends_total": 4, "squint_open_rounds": 2, "squint_expired_rounds_total": 1, "squint_unmatched_actuals_total": 1,
		"squint_set_aside_forecasts_total": 1, "squint_actual_wait_seconds_count": 1, "squint_actual_wait_seconds_sum": 7,
	} {
		if got := replica.metric(name); got != want {
			t.Errorf("%s = %v, want %v", name, got, want)
		}
	}
	if blends, weights := r.read(r.config.Blends), r.read(r.app.Output); len(blends) != 4 || len(weights) != 2 || header(blends[3], codec.HeaderSource) != "0:3" {
		t.Errorf("got %d blends and %d weights", len(blends), len(weights))
	}

	replica.stop()
	r.loseDisk()
	replica = r.start()
	if open := replica.metric("squint_open_rounds"); open != 2 {
		t.Errorf("after a restore, %v rounds are open", open)
	}
	r.produce(&kgo.Record{Key: []byte("a")})
	replica.awaitMetric(0, "squint_open_rounds")
}

func TestAnswersInJSON(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.config.OutputFormat = "json"
	r.answer(r.losses("a", 0, 1))
	if weights := r.read(r.app.Output); len(weights) != 1 || !json.Valid(weights[0].Value) {
		t.Errorf("got %v", weights)
	}
}

func TestADeletionWithAConditionLeavesTombstones(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.answer(r.losses("a", 0, 1))
	log := r.read(r.changelog())
	state, err := codec.DecodeState(log[len(log)-2].Value)
	r.must(err)
	h := step.Commands{DeleteIf: step.Fingerprint(state)}.Headers()[0]
	r.answer(&kgo.Record{Key: []byte("a"), Value: []byte{}, Headers: []kgo.RecordHeader{{Key: h.Key, Value: h.Value}}})
	log, weights := r.read(r.changelog()), r.read(r.app.Output)
	if len(weights) != 2 || weights[1].Value != nil || log[len(log)-2].Value != nil || r.start().metric("squint_streams") != 0 {
		t.Errorf("got the weights %v and the changelog %v", weights, log)
	}
}

func TestStreamsThatDifferFromTheFlagsAreNoticedOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.answer(r.losses("a", 0, 1), r.losses("b", 0, 1))
	for discount, want := range map[float64]int{1: 0, 0.9: 1} {
		r.config.Learner.Discount = discount
		log := r.answer(r.losses("a", 0, 1), r.losses("b", 0, 1)).log()
		if strings.Count(log, "squint state change") != want || strings.Count(log, "differs_in=discount") != want {
			t.Errorf("with the discount %v it logged:\n%s", discount, log)
		}
	}
}
