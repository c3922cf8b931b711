package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// randomWalk forecasts a random walk so many steps ahead: by its last known
// value, which nothing can beat, and by that value raised and lowered. A learner
// that has seen the last round's actual knows which of those two is nearer.
func randomWalk(steps int) string {
	random := rand.New(rand.NewPCG(24, 1))
	walk := []float64{1000}
	text := "round,actual,last,raised,lowered\n"
	for round := 1; round <= 3000; round++ {
		walk = append(walk, walk[round-1]+random.NormFloat64())
		if round >= steps {
			last := walk[round-steps]
			text += fmt.Sprintf("%d,%.3f,%.3f,%.3f,%.3f\n", round, walk[round], last, last+5, last-5)
		}
	}
	return text
}

func TestReplayDoesNotLookAheadOnceItIsToldTheDelay(t *testing.T) {
	const assumption = "assumes that each actual was known before the next forecast. If not, give --delay, --horizon or --issued.\n"
	walk := randomWalk(24)
	untold, _ := replayed(t, walk, "-", "--algorithm", "adaptive")
	best := verdictOf(t, untold, `Best model \(last\)`)
	if verdictOf(t, untold, "Blend") > 0.9*best || !strings.Contains(untold, assumption) {
		t.Errorf("with no delay the blend should seem better than is possible, and the summary say why:\n%s", untold)
	}
	if _, log := replayed(t, walk, "-", "--format", "csv"); strings.Count(log, assumption) != 1 {
		t.Errorf("printed rounds come with %q", log)
	}

	told, log := replayed(t, walk, "-", "--algorithm", "adaptive", "--delay", "23")
	for _, label := range []string{"Blend", "With --algorithm variant", "With --algorithm adaptive --debias on"} {
		if verdictOf(t, told, label) < best {
			t.Errorf("%s beats the best possible forecast:\n%s", label, told)
		}
	}
	if strings.Contains(told+log, assumption) || verdictOf(t, told, `Best model \(last\)`) != best {
		t.Errorf("the delay is still assumed, or changed a model's score:\n%s%s", log, told)
	}

	// Each round's blend has the weights that were published 24 rounds before it.
	lines, _ := replayed(t, walk, "-", "--format", "jsonl", "--delay", "23")
	rounds, rows := printedRounds(t, lines), strings.Split(walk, "\n")[1:]
	for i := 24; i < len(rounds); i++ {
		var round, actual, last, raised, lowered float64
		if _, err := fmt.Sscanf(rows[i], "%g,%g,%g,%g,%g", &round, &actual, &last, &raised, &lowered); err != nil {
			t.Fatal(err)
		}
		w := rounds[i-24].Weights
		if want := w["last"]*last + w["raised"]*raised + w["lowered"]*lowered; math.Abs(*rounds[i].Forecast-want) > 1e-9 {
			t.Fatalf("round %v has the forecast %v, want %v", round, *rounds[i].Forecast, want)
		}
	}
	if len(rounds) != len(rows)-1 {
		t.Errorf("%d lines for %d rounds", len(rounds), len(rows)-1)
	}
}

func TestFollowingTheAdviceGivesTheScoreThatWasPromised(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	cold := "actual,a,b\n"
	for range 200 {
		cold += fmt.Sprintf("20,%.2f,%.2f\n", 12+random.NormFloat64(), 13+random.NormFloat64())
	}
	for _, history := range [][]string{{"-"}, {"-", "--delay", "2"}} {
		summary, _ := replayed(t, cold, history...)
		advice := regexp.MustCompile(`\nBest settings on this file: (--algorithm adaptive --debias on.*)\n`).FindStringSubmatch(summary)
		if advice == nil {
			t.Fatalf("models that all run cold need the offset:\n%s", summary)
		}
		followed, _ := replayed(t, cold, append(append(history, "--no-compare"), strings.Fields(advice[1])...)...)
		if verdictOf(t, followed, "Blend") != verdictOf(t, summary, "With --algorithm adaptive --debias on") {
			t.Errorf("promised\n%sand got\n%s", summary, followed)
		}
		if strings.Contains(followed, "With --") || strings.Contains(followed, "Best settings") || strings.Contains(followed, "fixed blend") {
			t.Errorf("--no-compare still compares:\n%s", followed)
		}
	}
}

func TestReplayPrintsALineForEachClosedRoundAndLane(t *testing.T) {
	const history = `round,h,q,actual,a
1,1,0.1,5,4
1,1,0.9,5,7
2,2,0.1,6,3
3,1,0.1,,2
`
	lines, log := replayed(t, history, "-", "--horizon", "h", "--quantile", "q", "--format", "jsonl")
	got := regexp.MustCompile(`,"weights".*("forecast":\d).*`).ReplaceAllString(lines, " $1")
	want := `{"stream":"stdin","round":1,"horizon":1,"quantile":0.1 "forecast":4
{"stream":"stdin","round":1,"horizon":1,"quantile":0.9 "forecast":7
{"stream":"stdin","round":2,"horizon":2,"quantile":0.1 "forecast":3
`
	if got != want || !strings.Contains(log, "1 round stayed open") {
		t.Errorf("got\n%s%swant\n%s", log, got, want)
	}
}

func TestRemediesOfReplayWork(t *testing.T) {
	for _, c := range []struct{ input, flags, complaint, remedy string }{
		{"sales,a,b\n10,12,13\n", "", "--actual", "--actual sales"},
		{"a,b\n12,13\n", "", "--loss-range auto", "--loss-range auto"},
		{"round,actual,a\n1,,1\n2,,1\n3,1,1\n1,1,\n2,1,\n", "--open-rounds 2", "1 round expired", "--open-rounds 3"},
	} {
		var out, log bytes.Buffer
		execute(t.Context(), append([]string{"replay", "-"}, strings.Fields(c.flags)...), streams{strings.NewReader(c.input), &out, &log})
		_, after := replayed(t, c.input, append([]string{"-"}, strings.Fields(c.remedy)...)...)
		if !strings.Contains(log.String(), c.complaint) || strings.Contains(after, c.complaint) {
			t.Errorf("%q: got %q, and then %q", c.input, &log, after)
		}
	}
}

func TestTheReportKeepsFoldersToItself(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "private")
	actuals, report := filepath.Join(folder, "actuals.csv"), filepath.Join(folder, "report.html")
	if err := errors.Join(os.Mkdir(folder, 0o700), os.WriteFile(actuals, []byte("round,actual\n1,5\n2,6\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
	_, log := replayed(t, "round,a,b\n2,1,2\n", "-", "--actuals", actuals, "--report", report)
	page, err := os.ReadFile(report)
	const skipped = "Skipped 1 actual for a round with no forecasts"
	if err != nil || bytes.Contains(page, []byte("private")) || !bytes.Contains(page, []byte(skipped)) || !strings.Contains(log, skipped+"; the first is line 2 of "+actuals) {
		t.Errorf("the page names the folder or lacks the warning: %v, %s", err, log)
	}
}

func TestOnlyALiveReportHoldsValuesAndItSaysSo(t *testing.T) {
	// The blends are 71828.5, 71900.5 and then near 71930. The digits of none of
	// these, nor of an actual or a forecast, may reach a page without values.
	const input = "round,actual,a,b\n1,71234.25,71827,71830\n2,71456.75,71899,71902\n3,71678.5,71929,71932\n"
	values := regexp.MustCompile(`\b7[.,]?1[.,]?(23[45]|45[67]|67[89]|8[23]\d|899|90\d|9[23]\d)`)
	for flags, holds := range map[string]bool{"--delay 1": true, "--delay 1 --no-values": false, "--algorithm adaptive --debias on": false} {
		path := filepath.Join(t.TempDir(), "report.html")
		replayed(t, input, append([]string{"-", "--report", path}, strings.Fields(flags)...)...)
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		found := values.FindAllString(string(page), -1)
		if len(found) != map[bool]int{true: 6}[holds] || bytes.Contains(page, []byte("This page holds actuals")) != holds {
			t.Errorf("%s: the page has the values %q, or misstates that", flags, found)
		}
	}
}

func TestReplaySetsAsideAWildForecastOfAnIdleSeries(t *testing.T) {
	table := "round,actual,a,b,c\n1,0,0,0,0\n2,0,0,0,0\n3,0,0,0,0\n4,0,0,0,0\n5,0,0,0,0\n6,0,0,0,2000000000\n"
	lines, _ := replayed(t, table, "-", "--algorithm", "adaptive", "--format", "jsonl")
	if last := printedRounds(t, lines)[5]; *last.Forecast != 0 || !strings.Contains(lines, `"set_aside":["c"]`) {
		t.Errorf("the blend is %v:\n%s", *last.Forecast, lines)
	}
}

func TestTheOffsetTakesNoBlendBelowZeroOnASeriesThatNeverWas(t *testing.T) {
	table := "round,actual,a,b\n"
	for round := 1; round <= 16; round++ {
		actual := max(8-round, 0)
		model := actual + 6
		if round > 12 { // the models stop overshooting
			model = 1
		}
		table += fmt.Sprintf("%d,%d,%d,%d\n", round, actual, model, model-1)
	}
	lines, _ := replayed(t, table, "-", "--algorithm", "adaptive", "--debias", "on", "--format", "jsonl")
	rounds := printedRounds(t, lines)
	for _, round := range rounds {
		if *round.Forecast < 0 {
			t.Errorf("round %d has the blend %v", round.Round, *round.Forecast)
		}
	}
	if corrected := *rounds[11].Forecast; corrected > 4 {
		t.Errorf("the offset has left the blend at %v, so it was never large enough to matter", corrected)
	}
}
