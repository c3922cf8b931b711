package main

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/demo"
)

// The show itself is tested in internal/demo, where it can be hurried.

func TestTheSavedDemoFeedReplaysToTheDemosResult(t *testing.T) {
	feed, report := filepath.Join(t.TempDir(), "simulated.csv"), filepath.Join(t.TempDir(), "report.html")
	var out, log bytes.Buffer
	if code := execute(t.Context(), []string{"demo", "--save", feed}, streams{nil, &out, &log}); code != 0 || out.Len() > 0 {
		t.Fatalf("exit %d: %s%s", code, &out, &log)
	}
	var show strings.Builder
	if err := demo.Run(t.Context(), demo.Options{Out: &show, Logger: slog.New(slog.DiscardHandler)}); err != nil {
		t.Fatal(err)
	}
	summary, _ := replayed(t, "", append([]string{feed, "--report", report}, strings.Fields(demo.ReplayFlags)...)...)
	mixture, average := verdictOf(t, summary, "Blend"), verdictOf(t, summary, "Plain average")
	if want := fmt.Sprintf("RMSE of %.2f, where the plain average had %.2f.", mixture, average); !strings.Contains(show.String(), want) {
		t.Errorf("no %q in\n%s", want, &show)
	}
	if !strings.Contains(summary, "2,160 rounds of forecasts, 3 streams, 4 models") ||
		mixture >= verdictOf(t, summary, "Best fixed blend of each stream") {
		t.Errorf("the blend should beat any fixed blend on the whole feed:\n%s", summary)
	}
	if page, err := os.ReadFile(report); err != nil || !bytes.Contains(page, []byte("bakery-sales")) {
		t.Errorf("the report lacks a stream: %v", err)
	}
}
