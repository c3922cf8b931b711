package main

import (
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// Pooled RMSEs from elsewhere: MLpol's from opera 1.2.2, and adaptive's from a
// trial that shares no code with the learner.
var published = map[string]struct{ average, mlPol, variant, adaptive, debiased float64 }{
	"prices-de":   {5.984, 5.803, 5.890, 5.817, 5.789},
	"french-load": {1774, 1057, 1310, 1065, 1066},
	"polls":       {0.8414, 0.6257, 0.6554, 0.4963, 0.4557},
	"groundwater": {0.8479, 0.1674, 0.2519, 0.1375, 0.0858},
	"innsbruck":   {9.805, 9.819, 9.810, 9.807, 4.038},
}

func dataFolder(t *testing.T) string {
	folder := os.Getenv("SQUINT_TEST_DATA")
	if folder == "" {
		t.Skip("SQUINT_TEST_DATA is not set; docs/accuracy.md lists the files that belong there")
	}
	return folder
}

func checkRMSE(t *testing.T, set, method string, got, want float64) {
	t.Helper()
	if t.Logf("%s, %s: %.6g", set, method, got); !(math.Abs(got-want) <= 0.001*want) {
		t.Errorf("%s, %s: the RMSE is %.5g, want %v", set, method, got, want)
	}
}

func TestTheBenchmarkMatchesPublishedScores(t *testing.T) {
	folder := dataFolder(t)
	for name, want := range published {
		s, err := plain(name).read(folder)
		if err != nil {
			t.Fatal(err)
		}
		for m, rmse := range map[*method]float64{&plainAverage: want.average, &rival: want.mlPol, &variant: want.variant, &adaptive: want.adaptive, &debiased: want.debiased} {
			checkRMSE(t, name, m.name, scoreOf(s, *m).pooled, rmse)
		}
	}
}

func TestReplayMatchesPublishedScores(t *testing.T) {
	folder := dataFolder(t)
	for name, want := range published {
		for debias, rmse := range map[string]float64{"off": want.adaptive, "on": want.debiased} {
			replay := exec.CommandContext(t.Context(), testkit.Binary(t), "replay", filepath.Join(folder, name+".csv"), "--algorithm", "adaptive", "--debias", debias, "--format", "jsonl")
			var sum, count float64
			for line := range strings.Lines(testkit.Output(t, replay)) {
				var row struct{ Loss float64 }
				if err := json.Unmarshal([]byte(line), &row); err != nil {
					t.Fatal(err)
				}
				sum, count = sum+row.Loss, count+1
			}
			checkRMSE(t, name, "debias "+debias, math.Sqrt(sum/count), rmse)
		}
	}
}

// An actual may move only the forecasts that were issued after it was known.
func TestNoMethodSeesAnActualEarly(t *testing.T) {
	const changed = 50
	history := func(shift float64) *set {
		s := madeUp("late", func(number int, _ []float64, actual *float64) {
			if number == changed {
				*actual += shift
			}
		})
		for i := range s.streams[0].rounds {
			s.streams[0].rounds[i].known = covid("", "").known("loc01_h3", i)
		}
		return s
	}
	for _, m := range []method{rival, variant, debiased} {
		var issued [2][][]float64
		for i, s := range []*set{history(0), history(5)} {
			var err error
			if issued[i], err = m.issue(s, s.streams[0]); err != nil {
				t.Fatal(err)
			}
		}
		first := 0
		for first < len(issued[0]) && slices.Equal(issued[0][first], issued[1][first]) {
			first++
		}
		if first != changed+3 {
			t.Errorf("%s: the actual of round %d first moved the forecast of round %d", m.name, changed, first)
		}
	}
}

// These figures are those of the reference program, rolling.py, which shares no code with the learner.
func TestRollingMatchesTheReferencesScores(t *testing.T) {
	folder := dataFolder(t)
	for name, want := range map[string]figures{
		"daily": {0.994, 0.971, 0.82}, "covid": {0.946, 0.939, 0.78}, "intraday": {0.973, 0.821, 0.81}, "m4-hourly": {0.686, 0.850, 0.77},
		"m4-weekly": {0.998, 1.000, 0.73}, "aus-retail": {0.992, 0.954, 0.79}, "car-parts": {0.866, 0.894, 0.87},
	} {
		_, all, err := rollingFigures(folder, name)
		if err != nil {
			t.Fatal(err)
		}
		got := all[0]
		if !(math.Abs(got[0]/want[0]-1) <= 0.005 && math.Abs(got[1]/want[1]-1) <= 0.005 && math.Abs(got[2]-want[2]) <= 0.005) {
			t.Errorf("%s: got %.4f, want %v", name, got, want)
		}
	}
}
