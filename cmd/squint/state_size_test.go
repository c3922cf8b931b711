package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestStateListsSizes(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	losses := map[string]float64{}
	for i := range 500 {
		losses[fmt.Sprint("model-", i)] = 0.5
	}
	value, err := json.Marshal(losses)
	a.must(err)
	a.answer(append(forecastOn(0, "small"), &kgo.Record{Key: []byte("large"), Value: value}))

	stored := map[string]int{}
	for line := range strings.Lines(statesOf(a.state("", "export"))) {
		var entry snapshot.Entry
		a.must(json.Unmarshal([]byte(line), &entry))
		stored[entry.Stream] = len(entry.State)
	}
	for stream, size := range map[string]string{
		"small": fmt.Sprintf("%dB", stored["small"]),
		"large": fmt.Sprintf("%.1fKiB", float64(stored["large"])/1024),
	} {
		for line, pattern := range map[string]string{
			"list":                fmt.Sprintf(`\n%s .* %s *\n`, stream, size),
			"list --format jsonl": fmt.Sprintf(`"stream":%q.*"state_bytes":%d\b`, stream, stored[stream]),
			"show " + stream:      fmt.Sprintf(`\nsize +%s\n`, size),
		} {
			if text := a.state("", line); !regexp.MustCompile(pattern).MatchString(text) {
				t.Errorf("%s lacks %q:\n%s", line, pattern, text)
			}
		}
	}
}
