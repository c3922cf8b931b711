package rig

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// StartSquint runs the squint binary, with its defaults except for flags.
func (a *App) StartSquint(flags ...string) error {
	current, err := testkit.Build()
	if err != nil {
		return err
	}
	if a.Input.Open > 0 {
		flags = append([]string{"--blends", a.Blends(), "--open-rounds", strconv.Itoa(a.Input.Open)}, flags...)
	}
	port, err := testkit.NextPort()
	if err != nil {
		return err
	}
	a.http = fmt.Sprintf("127.0.0.1:%d", port)
	return a.Start(exec.Command(cmp.Or(a.Binary, current), append([]string{
		"run", "--brokers", a.rig.Addr, "--app-id", a.ID, "--input", a.Input.Topic, "--output", a.Output,
		"--state-dir", a.StateDir, "--http", a.http, "--pprof",
	}, flags...)...))
}

// CacheFor512MiB is the cache that the chart gives a pod with that memory limit.
var CacheFor512MiB = []string{"--cache-mib", "192"}

// WaitReady waits until squint has joined its group and restored its state.
func (a *App) WaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	defer cancel()
	return a.Process.WaitReady(ctx, a.http)
}

// Metric returns the sum of a metric of squint's over its partitions.
func (a *App) Metric(ctx context.Context, name string) (float64, error) {
	page, err := a.get(ctx, "/metrics")
	if err != nil {
		return 0, err
	}
	sum, found := 0.0, false
	for line := range strings.Lines(string(page)) {
		if fields := strings.Fields(line); strings.HasPrefix(line, name+"{") {
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			if err != nil {
				return 0, err
			}
			sum, found = sum+value, true
		}
	}
	if !found {
		return 0, fmt.Errorf("squint has no metric %s", name)
	}
	return sum, nil
}

func (a *App) get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+a.http+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}
