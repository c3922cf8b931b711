package squint

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func readVector(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func readTable(t testing.TB, name string, comma rune) (header []string, rows [][]string) {
	t.Helper()
	r := csv.NewReader(bytes.NewReader(readVector(t, name)))
	r.Comma = comma
	rows, err := r.ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("%s: %d rows, %v", name, len(rows), err)
	}
	return rows[0], rows[1:]
}

// numbers parses cells; an empty one is NaN.
func numbers(t testing.TB, cells []string) []float64 {
	t.Helper()
	values := make([]float64, len(cells))
	for i, cell := range cells {
		var err error
		if cell == "" {
			values[i] = math.NaN()
		} else if values[i], err = strconv.ParseFloat(cell, 64); err != nil {
			t.Fatal(err)
		}
	}
	return values
}

// An answer is a line of the oracle's output.
type answer struct {
	Round                                 int
	Loss, Forecast, Regret, Bound, Offset *float64
	Weights                               map[string]float64
}

func TestOracleCases(t *testing.T) {
	// Fast Squints magnify rounding errors.
	for folder, tolerance := range map[string]float64{"vectors/": 1e-9, "adaptive/": 1e-7} {
		_, cases := readTable(t, folder+"cases.tsv", '\t')
		eachKernel(t, func(t *testing.T) {
			for _, c := range cases {
				t.Run(folder+c[0], func(t *testing.T) { replayCase(t, folder+c[0], folder+c[1], c[2], tolerance) })
			}
		})
	}
}

func replayCase(t *testing.T, name, input, flags string, tolerance float64) {
	header, rows := readTable(t, input, ',')
	s := Settings{Forecasts: slices.Contains(header, "actual")}
	for _, flag := range strings.Split(flags, "--")[1:] {
		cut := strings.IndexAny(flag, " =")
		if err := s.Set(flag[:cut], flag[cut+1:]); err != nil {
			t.Fatal(err)
		}
	}
	l := mustNew(t, s)

	played := 0
	for line := range bytes.Lines(readVector(t, name+".want.jsonl")) {
		var want answer
		if err := json.Unmarshal(line, &want); err != nil {
			t.Fatal(err)
		}
		var outcome Outcome
		for ; played < want.Round; played++ {
			round := Round{Experts: header, Values: numbers(t, rows[played])}
			if last := len(header) - 1; s.Forecasts {
				round = Round{Experts: header[:last], Values: round.Values[:last], Actual: round.Values[last]}
			}
			outcome = mustUpdate(t, l, round)
		}
		compareAnswer(t, l, outcome, want, tolerance)
	}
	if played != len(rows) {
		t.Errorf("compared up to round %d of %d", played, len(rows))
	}
}

func compareAnswer(t *testing.T, l *Learner, outcome Outcome, want answer, tolerance float64) {
	t.Helper()
	compare := func(what string, got float64, expected *float64, absolute float64) {
		t.Helper()
		if expected == nil && !math.IsNaN(got) {
			t.Fatalf("round %d: %s is %v, want none", want.Round, what, got)
		}
		if expected != nil && !near(got, *expected, tolerance, absolute) {
			t.Fatalf("round %d: %s is %v, want %v", want.Round, what, got, *expected)
		}
	}
	_, regret, bound := l.Regret()
	compare("loss", outcome.Loss, want.Loss, 1e-12*l.scale)
	compare("forecast", outcome.Forecast, want.Forecast, 0)
	compare("regret", regret, want.Regret, 1e-12*l.scale)
	compare("bound", bound, want.Bound, 0)
	if l.Settings().Debiased() {
		compare("offset", l.Offset(), want.Offset, 0)
	}
	if len(l.Experts()) != len(want.Weights) {
		t.Fatalf("round %d: models are %v, want those of %v", want.Round, l.Experts(), want.Weights)
	}
	for i, name := range l.Experts() {
		weight := want.Weights[name]
		compare("the weight of "+name, l.Weights()[i], &weight, 0)
	}
}
