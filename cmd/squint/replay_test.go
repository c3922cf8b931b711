package main

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// replayed runs squint replay, which must succeed, with stdin as standard input.
func replayed(t *testing.T, stdin string, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, log bytes.Buffer
	if code := execute(t.Context(), append([]string{"replay"}, args...), streams{strings.NewReader(stdin), &out, &log}); code != 0 {
		t.Fatalf("exit %d: %s", code, &log)
	}
	return out.String(), log.String()
}

type printedRound struct {
	Round                         int
	Weights                       map[string]float64
	Loss, Forecast, Regret, Bound *float64
}

func printedRounds(t *testing.T, jsonl string) (rounds []printedRound) {
	t.Helper()
	for line := range strings.Lines(jsonl) {
		var round printedRound
		if err := json.Unmarshal([]byte(line), &round); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		rounds = append(rounds, round)
	}
	return rounds
}

func TestReplayMatchesTheOracle(t *testing.T) {
	const folder = "../../operator/squint/testdata/vectors"
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil || len(text) == 0 {
			t.Fatalf("%s is missing or empty: %v", name, err)
		}
		return string(text)
	}
	_, cases, _ := strings.Cut(read("cases.tsv"), "\n")
	for line := range strings.Lines(cases) {
		fields := strings.Fields(line)
		t.Run(fields[0], func(t *testing.T) {
			stdout, _ := replayed(t, "", append([]string{filepath.Join(folder, fields[1]), "--format", "jsonl"}, fields[2:]...)...)
			rounds := printedRounds(t, stdout)
			for _, want := range printedRounds(t, read(fields[0]+".want.jsonl")) {
				got := rounds[want.Round-1]
				if got.Round != want.Round || len(got.Weights) != len(want.Weights) {
					t.Fatalf("got %+v, want %+v", got, want)
				}
				check := func(what string, got, want *float64, absolute float64) {
					if (got == nil) != (want == nil) {
						t.Fatalf("%s is null on one side only", what)
					}
					if got != nil && math.Abs(*got-*want) > 1e-9*math.Abs(*want)+absolute {
						t.Errorf("%s is %v, want %v", what, *got, *want)
					}
				}
				var rounding float64 // the oracle allows 1e-12 of the scale, which is not printed
				if want.Bound != nil {
					rounding = 1e-15 * *want.Bound
				}
				for name, weight := range want.Weights {
					check("the weight of "+name, new(got.Weights[name]), &weight, 0)
				}
				check("loss", got.Loss, want.Loss, rounding)
				check("regret", got.Regret, want.Regret, rounding)
				check("forecast", got.Forecast, want.Forecast, 0)
				check("bound", got.Bound, want.Bound, 0)
			}
		})
	}
}

// verdictOf reads the last figure of a row of the summary's verdict: the RMSE,
// or for quantiles the pinball loss.
func verdictOf(t *testing.T, summary, label string) float64 {
	t.Helper()
	_, verdict, _ := strings.Cut(summary, "\nOVERALL")
	match := regexp.MustCompile(`\n` + label + `(?:  +([\d.,]+))+(?:\n|  )`).FindStringSubmatch(verdict)
	if match == nil {
		t.Fatalf("no row for %s in\n%s", label, summary)
	}
	figure, err := strconv.ParseFloat(strings.ReplaceAll(match[1], ",", ""), 64)
	if err != nil {
		t.Fatal(err)
	}
	return figure
}

func TestReplayOfPublishedForecasts(t *testing.T) {
	folder := os.Getenv("SQUINT_TEST_DATA")
	if _, err := os.Stat(folder); err != nil {
		t.Skip("SQUINT_TEST_DATA does not name a folder of published forecasts, which are not ours to distribute")
	}
	labels := []string{
		"Blend", "Plain average", `Best model (?:of each stream|\(.*\))`, "Median", "Best fixed blend(?: of each stream)?",
		"With --algorithm adaptive", "With --algorithm adaptive --debias on",
	}
	for _, c := range []struct {
		args   []string
		extent string
		rmse   []float64 // by label, worked out independently: the fixed blends by SciPy's nnls
	}{
		{[]string{"prices-de.csv"}, "17,472 rounds of forecasts, 24 streams, 8 models", []float64{5.890, 5.984, 6.009, 6.040, 5.664, 5.817, 5.789}},
		{[]string{"french-load.csv"}, "398 rounds of forecasts, 1 stream, 65 models", []float64{1310, 1774, 1476, 1509, 1260, 1065, 1066}},
		{[]string{"polls.csv"}, "1,001 rounds of forecasts, 1 stream, 5 models", []float64{0.6554, 0.8414, 1.429, 0.9027, 0.7147, 0.4963, 0.4557}},
		{[]string{"Forecasts_NP_DNN_LEAR_ensembles.csv", "--actual", "Real price"}, "17,472 rounds of forecasts, 1 stream, 10 models", []float64{3.222, 3.262, 3.319}},
	} {
		t.Run(c.args[0], func(t *testing.T) {
			summary, _ := replayed(t, "", append([]string{filepath.Join(folder, c.args[0])}, c.args[1:]...)...)
			if !strings.Contains(summary, c.extent) {
				t.Errorf("no %q in\n%s", c.extent, summary)
			}
			for i, want := range c.rmse {
				if got := verdictOf(t, summary, labels[i]); got != want {
					t.Errorf("%s: got %v, want %v", labels[i], got, want)
				}
			}
		})
	}
}

func TestReplaySummary(t *testing.T) {
	// One round, so that the figures can be checked by hand: everyone forecasts (6+20)/2.
	summary, _ := replayed(t, "actual,low,high\n10,6,20\n", "-", "--discount", "0.5")
	for _, want := range []string{
		`^standard input: 1 round of forecasts, 1 stream, 2 models\nSettings: --algorithm variant --loss squared --discount 0.5\n`,
		`\nlow +5\d\.\d% +1 +16\.00 +4\.000\nhigh +4\d\.\d% +1 +100\.0 +10\.00\n`,
		`\nRegret against low is -3\.500; the guarantee bounds it by \d+`,
		`\nBlend +9\.000 +3\.000\nPlain average +9\.000 +3\.000 +the same\nMedian +9\.000 +3\.000 +the same\n`,
		`\nBest model \(low\) +16\.00 +4\.000 +25\.0% lower\nBest fixed blend +0 +0 +3\.000 higher\n`,
		`\nBest settings on this file \(as replayed\): --algorithm variant --discount 0\.5\n`,
		`discounted`,
	} {
		if !regexp.MustCompile(want).MatchString(summary) {
			t.Errorf("no match for %s in\n%s", want, summary)
		}
	}
}

func TestReplaySkipsStaleRoundsAndSaysSo(t *testing.T) {
	clean, _ := replayed(t, "round,a,b\n1,0,1\n5,1,0\n6,0,1\n", "-", "--format", "jsonl")
	got, log := replayed(t, "round,a,b\n1,0,1\n5,1,0\n5,1,1\n2,0,0\n6,0,1\n", "-", "--format", "jsonl")
	if got != clean || !strings.Contains(log, "2 stale rows") || !strings.Contains(log, "line 4") {
		t.Errorf("got\n%s%swant\n%s", got, log, clean)
	}
}

func TestReplayWarnsOfFlagsThatDidNothing(t *testing.T) {
	for _, c := range [][4]string{
		{"a,b\n0,1\n", "--loss", "absolute", "--loss had no effect"},
		{"actual,a\n0,1\n", "--loss-range", "0:5", "--loss-range had no effect"},
		{"a,b\n0,1\n", "--prior", "a=2,B=3", `--prior names "B"`},
	} {
		if _, log := replayed(t, c[0], "-", c[1], c[2]); !strings.Contains(log, c[3]) {
			t.Errorf("got %q, want %q", log, c[3])
		}
	}
}

func TestReplayKeepsNamesAsText(t *testing.T) {
	const input = "stream,a,=late\x1b[2J\n@s\a,0.5,\n@s\a,0,1\nt,1,1\n"
	for _, format := range []string{"summary", "csv", "jsonl"} {
		stdout, stderr := replayed(t, input, "-", "--format", format)
		if strings.ContainsAny(stdout+stderr, "\x1b\a") {
			t.Errorf("%s passes control characters on: %q, %q", format, stdout, stderr)
		}
		if want := "\n'@s\\a,2,,'=late\\x1b[2J,0.4"; format == "csv" && !strings.Contains(stdout, want) {
			t.Errorf("got %q, want a row that starts %q", stdout, want)
		}
	}
}

func TestReplayRefusals(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct{ input, flags, want string }{
		{"a,b\n0,1\n0.5,7\n", "", `in.csv, line 3: the loss 7 of "b" is outside the range 0:1; if the values are forecasts, name the column of actuals with --actual; if they are losses, use --loss-range auto`},
		{"a,b\n0,1\n0.5,7\n", "--report out.html", `line 3`},
		{"actual,a\n1,1\n0,1\n", "--loss percentage", `in.csv, line 3: the actual is 0, which has no percentage error; use --loss absolute`},
		{"a,b\n0,1e200\n", "--loss-range auto", `line 2`},
		{"stream,a\n" + strings.Repeat("s", 300) + ",1\n", "", `line 2`},
		{"actual,a\n,1\n", "", `no round to learn from`},
		{"a\n1\n", "--discount 2", `--discount`},
		{"a\n1\n", "--report in.csv", `overwrite the input`},
		{"a\n1\n", "--report .", `is a folder`},
		{"a\n1\n", "--report missing/out.html", `--report: stat missing`},
	} {
		if err := os.WriteFile("in.csv", []byte(c.input), 0o600); err != nil {
			t.Fatal(err)
		}
		var out, log bytes.Buffer
		code := execute(t.Context(), append([]string{"replay", "in.csv"}, strings.Fields(c.flags)...), streams{nil, &out, &log})
		if code != exitFailure || out.Len() > 0 || !strings.Contains(log.String(), c.want) {
			t.Errorf("%q %s: exit %d, %q, %q; want a failure with %q", c.input, c.flags, code, &out, &log, c.want)
		}
		if files, _ := filepath.Glob("*"); len(files) != 1 {
			t.Errorf("%q %s left %q", c.input, c.flags, files)
		}
	}
}
