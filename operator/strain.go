package operator

import (
	"sync"
	"time"
)

// reportStrain has the client tell of the requests that Kafka fails or slows.
func (r *replica) reportStrain() {
	var retries, throttles logRateLimit
	r.hooks.Retried = func(request string, err error) {
		r.metrics.retries.WithLabelValues(request).Inc()
		// Other requests fail as a matter of course while a topic or a coordinator starts.
		if request == "Produce" && retries.allow() {
			r.log.Warn("sending a request again", "request", request, "error", err)
		}
	}
	r.hooks.Throttled = func(request string, pause time.Duration) {
		r.metrics.throttled.WithLabelValues(request).Add(pause.Seconds())
		if !throttles.allow() {
			return
		}
		log := r.log.With("request", request, "pause", pause)
		remedy := "if the lag grows, raise the quota of this user or client id"
		if stream, bytes := r.heaviest.recent(); request == "Produce" && bytes > 0 {
			log = log.With("largest_stream", stream, "state_bytes", bytes)
			remedy += ", or make the largest states smaller: each change writes all of one, and `squint state list` shows their sizes"
		}
		log.Warn("throttled by a quota of Kafka's", "remedy", remedy)
	}
}

// heaviestState remembers the largest state that any partition has written lately.
// A write quota is shared, so one such stream delays all the others. Any
// goroutine may use it.
type heaviestState struct {
	mu      sync.Mutex
	stream  string
	bytes   int
	written time.Time
}

// heaviestFor is longer than the window over which Kafka measures a quota.
const heaviestFor = time.Minute

func (h *heaviestState) note(stream string, bytes int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if bytes >= h.bytes || time.Since(h.written) > heaviestFor {
		h.stream, h.bytes, h.written = stream, bytes, time.Now()
	}
}

func (h *heaviestState) recent() (stream string, bytes int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stream, h.bytes
}
