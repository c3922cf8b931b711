package compat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var (
	nameInSource = regexp.MustCompile(`"(squint_\w+)"`)
	typeLine     = regexp.MustCompile(`(?m)^# TYPE (squint_\w+) (\w+)$`)
	sampleLine   = regexp.MustCompile(`(?m)^(squint_\w+)\{(.*)\} `)
	label        = regexp.MustCompile(`(\w+)=("[^"]*")`)
)

// metrics scrapes an operator that has scored a rolling stream. Some series appear
// only in trouble, so the names in its source count too.
func metrics(t *testing.T, root string) []string {
	address, broker := fmt.Sprint("127.0.0.1:", testkit.FreePort(t)), fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	operator := testkit.Launch(t, exec.Command(testkit.Binary(t), "run", "--embedded", "--partitions", "1",
		"--algorithm", "rolling", "--intervals", "80", "--brokers", broker, "--http", address, "--state-dir", t.TempDir()))
	if err := operator.WaitReady(t.Context(), address); err != nil {
		t.Fatal(err)
	}
	history := "round,a,actual\n"
	for round := range 40 {
		history += fmt.Sprintf("%d,10,%d\n", round, 8+round%5)
	}
	send := exec.Command(testkit.Binary(t), "send", "-", "--key", "shop", "--brokers", broker)
	send.Stdin = strings.NewReader(history)
	testkit.Output(t, send)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	err := operator.Await(ctx, func() error {
		if !strings.Contains(scrape(t, address), "squint_intervals_expected_total{") {
			return errors.New("no interval has been scored")
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}

	// A scrape that overlaps a commit may have only a part of it, so this takes another.
	facts := scrapeFacts(scrape(t, address))
	sources, _ := filepath.Glob(filepath.Join(root, "operator", "*.go")) // the pattern is sound
	for _, source := range sources {
		if !strings.HasSuffix(source, "_test.go") {
			for _, match := range nameInSource.FindAllStringSubmatch(read(t, source), -1) {
				facts = append(facts, match[1])
			}
		}
	}
	return facts
}

func scrape(t *testing.T, address string) string {
	response, err := http.Get("http://" + address + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func scrapeFacts(page string) (facts []string) {
	for _, match := range typeLine.FindAllStringSubmatch(page, -1) {
		facts = append(facts, match[1]+" is a "+match[2])
	}
	for _, sample := range sampleLine.FindAllStringSubmatch(page, -1) {
		for _, match := range label.FindAllStringSubmatch(sample[2], -1) {
			if sample[1] == "squint_build_info" { // whose values differ by build
				facts = append(facts, sample[1]+" has "+match[1])
			} else {
				facts = append(facts, sample[1]+" has "+match[0])
			}
		}
	}
	return facts
}

func TestBreaksOfMetricsAreNoticed(t *testing.T) {
	checkChanges(t, scrapeFacts, "# TYPE squint_lag gauge\nsquint_lag{partition=\"0\",phase=\"running\"} 1\n", []change{
		{"gauge", "counter", true},
		{"squint_lag{", "squint_lag_records{", true},
		{"partition", "shard", true},
		{"running", "active", true},
		{"} 1", "} 2", false},
	})
}
