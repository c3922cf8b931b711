package operator

import (
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
)

// scoreMetrics say whether the rolling streams' blends are any good. They are for the
// replica as a whole, and no label names a stream.
type scoreMetrics struct {
	scored prometheus.Counter
	loss   *prometheus.CounterVec // by what was scored

	forecasts, setAside, weight            *prometheus.CounterVec // by model, as are the next
	modelScored, modelLoss, modelBlendLoss *prometheus.CounterVec
	heard                                  *prometheus.GaugeVec

	intervals, covered, expected *prometheus.CounterVec // by level

	mu     sync.Mutex
	models map[string]time.Time // those with series of their own, and when they were last counted
	levels map[float64]bool
}

// Producers choose the labels' values, so their number is capped. The rest share one.
const (
	maxModelLabels = 50
	maxLevelLabels = 16
	maxLabelBytes  = 100
	otherLabel     = "(other)"
	// A model that has been gone so long gives its series up to a new one, if need be.
	labelLife = 7 * 24 * time.Hour
)

func newScoreMetrics(s series) *scoreMetrics {
	by := func(label, name, help string) *prometheus.CounterVec {
		return s.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	}
	return &scoreMetrics{
		scored: s.counter("squint_scored_total", "Times that a rolling stream's round was scored in a band."),
		loss:   by("of", "squint_scaled_loss_total", "Losses of the blend and its rivals, each divided by the blend's recent mean loss in that stream and band."),

		forecasts:      by("model", "squint_model_forecasts_total", "New forecasts that a model sent to rolling streams."),
		setAside:       by("model", "squint_model_set_aside_total", "A model's forecasts that the guard left out of rounds that closed."),
		weight:         by("model", "squint_model_weight_total", "A model's shares of the last blends of the rounds that closed."),
		modelScored:    by("model", "squint_model_scored_total", "Times that a model was scored."),
		modelLoss:      by("model", "squint_model_scaled_loss_total", "A model's losses, each divided by the blend's recent mean loss in that stream and band."),
		modelBlendLoss: by("model", "squint_model_blend_scaled_loss_total", "The blend's scaled losses at the times that a model was scored."),
		heard: s.NewGaugeVec(prometheus.GaugeOpts{
			Name: "squint_model_last_heard_timestamp_seconds", Help: "When a new forecast of the model's was last committed.",
		}, []string{"model"}),

		intervals: by("level", "squint_intervals_total", "Intervals that were scored."),
		covered:   by("level", "squint_intervals_covered_total", "Scored intervals that held their actual."),
		expected:  by("level", "squint_intervals_expected_total", "How many of the scored intervals should have held their actual."),

		models: map[string]time.Time{}, levels: map[float64]bool{},
	}
}

// count takes the tally of a transaction that was committed.
func (m *scoreMetrics) count(t *scorecard.Tally, now time.Time) {
	if t.Models == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.scored.Add(t.Scored)
	m.loss.WithLabelValues("blend").Add(t.Blend)
	m.loss.WithLabelValues("average").Add(t.Average)
	m.loss.WithLabelValues("median").Add(t.Median)
	m.freeLabels(now)
	for _, name := range slices.Sorted(maps.Keys(t.Models)) {
		model, label := t.Models[name], m.modelLabel(name, now)
		m.forecasts.WithLabelValues(label).Add(model.Forecasts)
		m.setAside.WithLabelValues(label).Add(model.SetAside)
		m.weight.WithLabelValues(label).Add(model.Weight)
		m.modelScored.WithLabelValues(label).Add(model.Scored)
		m.modelLoss.WithLabelValues(label).Add(model.Loss)
		m.modelBlendLoss.WithLabelValues(label).Add(model.Blend)
		if model.Forecasts > 0 {
			m.heard.WithLabelValues(label).Set(float64(now.UnixMilli()) / 1000)
		}
	}
	for _, level := range slices.Sorted(maps.Keys(t.Intervals)) {
		coverage, label := t.Intervals[level], m.levelLabel(level)
		m.intervals.WithLabelValues(label).Add(coverage.Scored)
		m.covered.WithLabelValues(label).Add(coverage.Covered)
		m.expected.WithLabelValues(label).Add(level * coverage.Scored)
	}
}

func (m *scoreMetrics) modelLabel(name string, now time.Time) string {
	if _, has := m.models[name]; !has && (len(m.models) >= maxModelLabels || len(name) > maxLabelBytes) {
		return otherLabel
	}
	m.models[name] = now
	return name
}

// freeLabels keeps the names of one mistaken job from taking all the labels for good.
func (m *scoreMetrics) freeLabels(now time.Time) {
	if len(m.models) < maxModelLabels {
		return
	}
	for name, counted := range m.models {
		if now.Sub(counted) < labelLife {
			continue
		}
		delete(m.models, name)
		m.heard.DeleteLabelValues(name)
		for _, counters := range []*prometheus.CounterVec{m.forecasts, m.setAside, m.weight, m.modelScored, m.modelLoss, m.modelBlendLoss} {
			counters.DeleteLabelValues(name)
		}
	}
}

func (m *scoreMetrics) levelLabel(level float64) string {
	if !m.levels[level] && len(m.levels) >= maxLevelLabels {
		return otherLabel
	}
	m.levels[level] = true
	return strconv.FormatFloat(level, 'f', -1, 64)
}
