package operator

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (r *replica) serveHTTP() (stop func(), err error) {
	if r.HTTP == "" {
		return func() {}, nil
	}
	listener, err := net.Listen("tcp", r.HTTP)
	if err != nil {
		return nil, fmt.Errorf("--http: %w; choose a free HOST:PORT", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(r.metrics.exported, promhttp.HandlerOpts{}))
	// A restart mends no fault of Kafka's, so liveness asks nothing of it.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !r.registry.ready() {
			http.Error(w, "joining the group or restoring", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	})
	if r.Pprof {
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			r.log.Error("the HTTP server has stopped", "error", err)
		}
	}()
	r.httpAddr = listener.Addr().String()
	return func() { _ = server.Close() }, nil
}
