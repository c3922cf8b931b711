package operator

import (
	"runtime"
	"sync"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/store"
)

// metrics are the series of the replica as a whole. They only observe: nothing
// that the replica does depends on them. docs/monitoring.md lists the series.
type metrics struct {
	exported *prometheus.Registry

	inputPartitions                   prometheus.Gauge
	rebalances, storeErrors, rebuilds prometheus.Counter
	commitSeconds, ratio, topWeight   prometheus.Histogram
	actualWait                        prometheus.Histogram
	retries, throttled                *prometheus.CounterVec // by request
	scores                            *scoreMetrics

	storeMu sync.Mutex // held while the store is asked, so that it is not closed meanwhile
	store   *store.Store
	dir     string
}

func newMetrics(version string) *metrics {
	m := &metrics{exported: prometheus.NewRegistry()}
	m.exported.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s := series{promauto.With(m.exported)}

	s.NewGauge(prometheus.GaugeOpts{
		Name: "squint_build_info", Help: "Always 1; the labels say which build runs.",
		ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
	}).Set(1)
	m.inputPartitions = s.gauge("squint_input_partitions", "Partitions of the input topic, on all replicas together.")
	m.rebalances = s.counter("squint_rebalances_total", "Generations of the group that this replica has joined.")
	m.commitSeconds = s.histogram("squint_commit_duration_seconds", "Time that a successful Kafka transaction took.",
		.0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30)
	m.ratio = s.histogram("squint_regret_bound_ratio", "Regret as a share of its guarantee, for each stream that a commit changed.",
		0, .1, .25, .5, .75, .9, 1)
	m.topWeight = s.histogram("squint_top_weight", "The largest weight, for each stream that a commit changed.",
		.1, .25, .5, .75, .9, .99)
	const minute, hour, day = 60, 3600, 86400
	m.actualWait = s.histogram("squint_actual_wait_seconds", "Time from a live round's first forecast to its actual, by the messages' timestamps.",
		1, 10, minute, 10*minute, hour, 6*hour, day, 3*day, 7*day, 30*day)
	m.retries = s.byRequest("squint_kafka_retries_total", "Requests to Kafka that failed and were sent again.")
	m.throttled = s.byRequest("squint_kafka_throttled_seconds_total", "Pauses that Kafka's quotas asked for.")

	m.scores = newScoreMetrics(s)

	m.storeErrors = s.counter("squint_store_errors_total", "Times that the state folder failed, by damage or a disk error.")
	m.rebuilds = s.counter("squint_store_rebuilds_total", "Times that local state was discarded and read again from the changelog.")
	s.gaugeFunc("squint_store_size_bytes", "Size of the Pebble folder.", m.storeSize)
	s.gaugeFunc("squint_store_disk_available_bytes", "Free space on the state folder's disk.", func() float64 { return float64(m.disk().AvailBytes) })
	s.gaugeFunc("squint_store_disk_capacity_bytes", "Size of the state folder's disk.", func() float64 { return float64(m.disk().TotalBytes) })
	return m
}

// series shortens the declarations.
type series struct{ promauto.Factory }

func (s series) counter(name, help string) prometheus.Counter {
	return s.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
}

func (s series) byRequest(name, help string) *prometheus.CounterVec {
	counters := s.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{"request"})
	for _, request := range []string{"Produce", "Fetch"} {
		counters.WithLabelValues(request) // from 0, so that increase() sees the first
	}
	return counters
}

func (s series) gauge(name, help string) prometheus.Gauge {
	return s.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
}

func (s series) gaugeFunc(name, help string, value func() float64) {
	s.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
}

func (s series) histogram(name, help string, buckets ...float64) prometheus.Histogram {
	return s.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (m *metrics) watchMembership(isMember func() bool) {
	series{promauto.With(m.exported)}.gaugeFunc("squint_group_member", "1 while this replica has a place in the group's current generation.",
		func() float64 { return oneIf(isMember()) })
}

func (m *metrics) watchAllowance(client *kafka.Client) {
	series{promauto.With(m.exported)}.gaugeFunc("squint_transaction_limit_bytes", "The most that a transaction may hold now. It falls while Kafka is slow or throttles.",
		func() float64 { return float64(min(client.Allowance(), largestTransaction)) })
}

// watchStore sets the store to report on. Pass nil before closing it.
func (m *metrics) watchStore(s *store.Store, dir string) {
	m.storeMu.Lock()
	defer m.storeMu.Unlock()
	m.store, m.dir = s, dir
}

func (m *metrics) storeSize() float64 {
	m.storeMu.Lock()
	defer m.storeMu.Unlock()
	if m.store == nil {
		return 0
	}
	size, _ := m.store.Size() // the replica hears of a failure from the store
	return float64(size)
}

// disk is zero until the folder exists.
func (m *metrics) disk() vfs.DiskUsage {
	m.storeMu.Lock()
	defer m.storeMu.Unlock()
	usage, _ := vfs.Default.GetDiskUsage(m.dir)
	return usage
}
