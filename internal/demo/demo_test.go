package demo

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// play runs the demo, and checks that it logs no error and leaves no file.
func play(ctx context.Context, t *testing.T, options Options) {
	t.Helper()
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	t.Chdir(scratch)
	var log strings.Builder
	options.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
	if err := Run(ctx, options); err != nil || log.Len() > 0 {
		t.Fatalf("%v\n%s", err, &log)
	}
	if left, err := os.ReadDir(scratch); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestBlendsComeFirstAndWeightsFollowTheChangeOfRegime(t *testing.T) {
	var out strings.Builder
	play(t.Context(), t, Options{Out: &out})
	if !strings.Contains(out.String(), "simulated") || strings.Contains(out.String(), "\x1b") {
		t.Errorf("the output must be plain and say that it is simulated:\n%s", &out)
	}
	for _, scene := range []string{
		`arima +\d+  ->  \d+ \(\d+ to \d+\), awaits lightgbm and prophet\n`,
		`lightgbm +\d+000  ->  \d{3} .*, without lightgbm, awaits prophet\n`,
		`prophet +\d+  ->  \d{3} .*, without lightgbm, complete\n`,
		`the actual +\d+  ->  [\w ]+ [\d.]+%`,
		`losses +0.2, 0.9  ->  bayes [6-9]\d\.\d%, rules`,
	} {
		if !regexp.MustCompile(scene).MatchString(out.String()) {
			t.Errorf("no %q in:\n%s", scene, &out)
		}
	}
	suited := map[string]string{"a weekly pattern": "same-weekday", "a random walk": "yesterday", "steady growth": "trend"}
	for _, s := range simulated {
		weight := func(day int64, r regime) float64 {
			row := regexp.MustCompile(fmt.Sprintf(`%d +%s .*`, day, s.name)).FindString(out.String())
			cells := regexp.MustCompile(`([\d.]+)%`).FindAllStringSubmatch(row, -1)
			if len(cells) != len(forecasters) {
				t.Fatalf("no row for %s on day %d:\n%s", s.name, day, &out)
			}
			percent, _ := strconv.ParseFloat(cells[slices.Index(forecasters, suited[r.story])][1], 64)
			return percent
		}
		if weight(changeDay, s.before) < 60 || weight(changeDay, s.after) > 20 || weight(days, s.before) > 25 || weight(days, s.after) < 60 {
			t.Errorf("the weights of %s do not follow its regimes:\n%s", s.name, &out)
		}
	}
}

// interrupter cancels once it is sent some text.
type interrupter struct {
	at     string
	cancel func()
}

func (i interrupter) Write(text []byte) (int, error) {
	if strings.Contains(string(text), i.at) {
		i.cancel()
	}
	return len(text), nil
}

func TestInterruptStopsItCleanly(t *testing.T) {
	for _, at := range []string{"simulated", "message by message", "Weights, day"} {
		ctx, cancel := context.WithCancel(t.Context())
		play(ctx, t, Options{Out: interrupter{at, cancel}, Animate: true, Duration: time.Second})
		cancel()
	}
}
