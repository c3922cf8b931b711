package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The show itself is tested in internal/demo, where it can be hurried.

func TestTheSavedDemoFeedReplays(t *testing.T) {
	feed, report := filepath.Join(t.TempDir(), "simulated.csv"), filepath.Join(t.TempDir(), "report.html")
	var out, log bytes.Buffer
	if code := execute(t.Context(), []string{"demo", "--save", feed}, streams{nil, &out, &log}); code != 0 || out.Len() > 0 {
		t.Fatalf("exit %d: %s%s", code, &out, &log)
	}
	summary, _ := replayed(t, "", feed, "--report", report)
	if !strings.Contains(summary, "2,160 rounds of forecasts, 3 streams, 4 experts") ||
		len(regexp.MustCompile(`% lower +3 of 3`).FindAllString(summary, -1)) != 5 {
		t.Errorf("the mixture should beat its five rivals on the whole feed:\n%s", summary)
	}
	if page, err := os.ReadFile(report); err != nil || !bytes.Contains(page, []byte("bakery-sales")) {
		t.Errorf("the report lacks a stream: %v", err)
	}
}
