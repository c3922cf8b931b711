package operator

import (
	"math"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// partitionMetrics are the series of one partition, while this replica has it.
type partitionMetrics struct {
	replica    *metrics
	unregister func()

	lag lag

	messages, rounds, leaderChanges, exceeded prometheus.Counter
	commitFailures, fencings, restored        prometheus.Counter
	splits, skipped, cacheMisses              prometheus.Counter
	blends, expired, unmatched, setAside      prometheus.Counter
	forgotten, outdated                       prometheus.Counter
	streams, remaining, lastCommit            prometheus.Gauge
	openRounds, unsaved                       prometheus.Gauge
	deadLetters                               *prometheus.CounterVec
	parked                                    *prometheus.GaugeVec
}

func newPartitionMetrics(m *metrics, partition int32, currentPhase func() phase) *partitionMetrics {
	// A registry of its own is one collector, which can be taken out whole.
	own := prometheus.NewRegistry()
	s := series{promauto.With(prometheus.WrapRegistererWith(prometheus.Labels{"partition": strconv.Itoa(int(partition))}, own))}
	p := &partitionMetrics{
		replica:    m,
		unregister: func() { m.exported.Unregister(own) },

		messages:       s.counter("squint_messages_total", "Input messages answered and committed."),
		rounds:         s.counter("squint_rounds_total", "Rounds learned from and committed."),
		leaderChanges:  s.counter("squint_leader_changes_total", "Times that a stream's leading model changed."),
		exceeded:       s.counter("squint_guarantee_exceeded_total", "Times that a commit left a stream's regret above its guarantee. Any is a bug."),
		commitFailures: s.counter("squint_commit_failures_total", "Transactions that failed, or whose outcome was unknown."),
		fencings:       s.counter("squint_fencings_total", "Times that Kafka refused this replica's producer epoch or group generation."),
		restored:       s.counter("squint_restored_records_total", "Changelog records read to restore the state."),
		splits:         s.counter("squint_split_streams_total", "New streams that another partition on this replica already held."),
		skipped:        s.counter("squint_skipped_offsets_total", "Input offsets that expired unread and were skipped under --on-gap skip."),
		cacheMisses:    s.counter("squint_cache_misses_total", "Messages whose stream had to be looked up in Pebble."),
		blends:         s.counter("squint_blends_total", "Blended forecasts issued and committed, one for each round and lane."),
		expired:        s.counter("squint_expired_rounds_total", "Open rounds that were forgotten before their actual came."),
		forgotten:      s.counter("squint_forgotten_rounds_total", "Open rounds of rolling streams that later actuals left behind, such as a closed shop's Sundays."),
		outdated:       s.counter("squint_outdated_forecasts_total", "Forecasts that were passed over, since a later one of their model had arrived first."),
		unmatched:      s.counter("squint_unmatched_actuals_total", "Actuals that were skipped, as their round had no forecasts."),
		setAside:       s.counter("squint_set_aside_forecasts_total", "Forecasts that the guard set aside."),
		openRounds:     s.gauge("squint_open_rounds", "Rounds that wait for their actual, as of the last commit."),
		unsaved:        s.gauge("squint_unsaved_records", "Changelog offsets that Pebble is behind, which a crash would replay."),
		streams:        s.gauge("squint_streams", "Streams held, as of the last commit."),
		remaining:      s.gauge("squint_restore_remaining_records", "Changelog offsets still to be restored."),
		lastCommit:     s.gauge("squint_last_commit_timestamp_seconds", "When the partition last committed, or else was assigned."),
		deadLetters:    s.NewCounterVec(prometheus.CounterOpts{Name: "squint_dead_letters_total", Help: "Dead letters committed."}, []string{"reason"}),
		parked:         s.NewGaugeVec(prometheus.GaugeOpts{Name: "squint_partition_parked", Help: "1 while the partition is parked, with the cause."}, []string{"cause"}),
	}
	p.lastCommit.SetToCurrentTime()
	for _, reason := range codec.Reasons() {
		p.deadLetters.WithLabelValues(reason) // from 0, so that increase() sees the first
	}
	for _, which := range []phase{phaseRestoring, phaseRunning, phaseParked} {
		s.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "squint_partition_phase", Help: "1 for the phase that the partition is in.", ConstLabels: prometheus.Labels{"phase": string(which)},
		}, func() float64 { return oneIf(currentPhase() == which) })
	}
	s.gaugeFunc("squint_lag_records", "Input offsets that can be read and are not yet answered.", func() float64 {
		records, _ := p.lag.read()
		return float64(records)
	})
	s.gaugeFunc("squint_lag_seconds", "Age of the oldest input that is not yet answered; 0 if there is none.", func() float64 {
		_, age := p.lag.read()
		return age.Seconds()
	})
	m.exported.MustRegister(own)
	return p
}

// showParked shows why the partition is parked. An empty cause says that it is not.
func (p *partitionMetrics) showParked(cause string) {
	p.parked.Reset()
	if cause != "" {
		p.parked.WithLabelValues(cause).Set(1)
	}
}

// tally is what a transaction adds to the metrics and the log once it is committed.
type tally struct {
	messages, rounds, leaderChanges      int
	blends, expired, unmatched, setAside int
	forgotten, outdated                  int
	waits                                []time.Duration // for actuals
	scores                               scorecard.Tally
	skipped                              int64
	newest                               int64          // the last message's timestamp, in Unix milliseconds
	rejected                             map[string]int // by reason
	firstRejection                       []any          // as log attributes
	health                               []health       // of each stream that changed, by the index that the state gave it
}

// note counts a message that has been answered.
func (t *tally) note(record *kafka.Record, result *step.Result) {
	t.messages++
	t.newest = record.UnixMilli
	t.rounds += result.Rounds
	t.leaderChanges += result.LeaderChanges
	t.blends += result.Issued
	t.expired += result.Expired
	t.forgotten += result.Forgotten
	t.outdated += result.Outdated
	t.unmatched += result.Unmatched
	t.setAside += result.SetAside
	t.scores.Add(result.Tally)
	t.waits = append(t.waits, result.Waits...)
}

// health is how a stream's learner stands. NaN means that it has not started.
type health struct {
	regret, bound, topWeight float64
}

// noteHealth records how a stream stands after a change. A message that only
// brought forecasts says nothing of that, and leaves what an earlier one said.
func (t *tally) noteHealth(index int, h health) {
	if index == len(t.health) {
		t.health = append(t.health, h)
	} else if !math.IsNaN(h.topWeight) {
		t.health[index] = h
	}
}

// forgetHealth is for a stream that was deleted.
func (t *tally) forgetHealth(index int) {
	unknown := health{math.NaN(), math.NaN(), math.NaN()}
	t.noteHealth(index, unknown)
	t.health[index] = unknown
}

// showHeld shows what the partition holds as of a checkpoint.
func (p *partitionMetrics) showHeld(checkpoint changelog.Checkpoint) {
	p.streams.Set(float64(checkpoint.Streams))
	p.openRounds.Set(float64(checkpoint.OpenRounds))
}

func (p *partitionMetrics) count(t *tally, checkpoint changelog.Checkpoint, took time.Duration) {
	m := p.replica
	m.commitSeconds.Observe(took.Seconds())
	p.lastCommit.SetToCurrentTime()
	p.lag.commit(checkpoint.Next, t.newest)
	p.showHeld(checkpoint)
	p.rounds.Add(float64(t.rounds))
	p.leaderChanges.Add(float64(t.leaderChanges))
	p.skipped.Add(float64(t.skipped))
	p.blends.Add(float64(t.blends))
	p.expired.Add(float64(t.expired))
	p.forgotten.Add(float64(t.forgotten))
	p.outdated.Add(float64(t.outdated))
	p.unmatched.Add(float64(t.unmatched))
	p.setAside.Add(float64(t.setAside))
	m.scores.count(&t.scores, time.Now())
	for _, wait := range t.waits {
		m.actualWait.Observe(wait.Seconds())
	}
	for reason, n := range t.rejected {
		p.deadLetters.WithLabelValues(reason).Add(float64(n))
	}
	for _, h := range t.health {
		if !math.IsNaN(h.topWeight) {
			m.topWeight.Observe(h.topWeight)
		}
		if h.bound > 0 { // it is 0 while the experts have never differed
			m.ratio.Observe(max(0, h.regret/h.bound)) // a histogram's sum must not fall
			if h.regret > h.bound*(1+1e-9) {
				p.exceeded.Inc()
			}
		}
	}
	p.messages.Add(float64(t.messages)) // last, so that whoever sees it sees the rest
}
