package check

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// ErrNotRunning is a finding of [Replicas] that a rebalance or a restore also
// gives, and so may pass by itself.
var ErrNotRunning = errors.New("not every partition is running")

// Replicas reads the metrics at the addresses, and returns the number of the
// input's partitions if each is running on one of those replicas.
func Replicas(ctx context.Context, addresses []string) (partitions int, err error) {
	seen := sightings{running: map[string]bool{}, parked: map[string]string{}}
	for _, address := range addresses {
		host, port, err := net.SplitHostPort(address)
		if err != nil {
			return 0, fmt.Errorf("%w; give each replica's --http as HOST:PORT", err)
		}
		hosts, err := net.DefaultResolver.LookupHost(ctx, host)
		seen.note(err)
		for _, host := range hosts {
			seen.note(seen.visit(ctx, net.JoinHostPort(host, port)))
		}
	}
	return seen.partitions, seen.verdict()
}

// sightings are what the replicas say together. The maps' keys are partitions.
type sightings struct {
	partitions int
	running    map[string]bool
	parked     map[string]string // the cause
	// A replica that does not answer is no fault by itself, since the others take its partitions.
	unanswered []error
}

func (s *sightings) note(err error) {
	if err != nil {
		s.unanswered = append(s.unanswered, err)
	}
}

func (s *sightings) visit(ctx context.Context, address string) error {
	metrics, err := scrape(ctx, address)
	if err != nil {
		return err
	}
	for _, metric := range metrics["squint_input_partitions"].GetMetric() {
		s.partitions = max(s.partitions, int(metric.GetGauge().GetValue()))
	}
	// A replica that has dropped out of the group goes on showing its partitions' last phases.
	if len(labelsOfOnes(metrics["squint_group_member"])) == 0 {
		return fmt.Errorf("%s is not in the consumer group", address)
	}
	for _, labels := range labelsOfOnes(metrics["squint_partition_phase"]) {
		if labels["phase"] == "running" {
			s.running[labels["partition"]] = true
		}
	}
	for _, labels := range labelsOfOnes(metrics["squint_partition_parked"]) {
		s.parked[labels["partition"]] = labels["cause"]
	}
	return nil
}

func (s *sightings) verdict() error {
	var parked, waiting []string
	for index := range s.partitions {
		partition := strconv.Itoa(index)
		if cause, ok := s.parked[partition]; ok {
			parked = append(parked, fmt.Sprintf("%s (%s)", partition, cause))
		} else if !s.running[partition] {
			waiting = append(waiting, partition)
		}
	}
	var finding error
	switch {
	case len(parked) > 0:
		return fmt.Errorf("these partitions are parked: %s; the replicas' log line `parked` has the remedy", strings.Join(parked, ", "))
	case s.partitions == 0:
		finding = fmt.Errorf("%w: no replica that answers has reached Kafka; read their logs", ErrNotRunning)
	case len(waiting) > 0:
		finding = fmt.Errorf("%w: these are restoring or have no owner: %s; read the replicas' logs", ErrNotRunning, strings.Join(waiting, ", "))
	default:
		return nil
	}
	return errors.Join(finding, errors.Join(s.unanswered...))
}

// direct uses no proxy. One that is set for a token endpoint cannot reach the replicas.
var direct = &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

func scrape(ctx context.Context, address string) (map[string]*dto.MetricFamily, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/metrics", nil)
	if err != nil {
		return nil, err
	}
	response, err := direct.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", request.URL, response.Status)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	metrics, err := parser.TextToMetricFamilies(response.Body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", request.URL, err)
	}
	return metrics, nil
}

// labelsOfOnes returns the labels of each gauge in a family that stands at 1.
func labelsOfOnes(family *dto.MetricFamily) (all []map[string]string) {
	for _, metric := range family.GetMetric() {
		if metric.GetGauge().GetValue() != 1 {
			continue
		}
		labels := map[string]string{}
		for _, label := range metric.GetLabel() {
			labels[label.GetName()] = label.GetValue()
		}
		all = append(all, labels)
	}
	return all
}
