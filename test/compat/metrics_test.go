package compat

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var (
	nameInSource = regexp.MustCompile(`"(squint_\w+)"`)
	typeLine     = regexp.MustCompile(`(?m)^# TYPE (squint_\w+) (\w+)$`)
	sampleLine   = regexp.MustCompile(`(?m)^(squint_\w+)\{(.*)\} `)
	label        = regexp.MustCompile(`(\w+)=("[^"]*")`)
)

// metrics scrapes an idle operator. Some series appear only in trouble, so the
// names in its source count too.
func metrics(t *testing.T, root string) []string {
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	operator := testkit.Launch(t, exec.Command(testkit.Binary(t), "run", "--embedded", "--partitions", "1",
		"--brokers", fmt.Sprint("127.0.0.1:", testkit.FreePort(t)), "--http", address, "--state-dir", t.TempDir()))
	if err := operator.WaitReady(t.Context(), address); err != nil {
		t.Fatal(err)
	}
	response, err := http.Get("http://" + address + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}

	facts := scrapeFacts(string(page))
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
