package step

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// The vectors are the answers of rolling.py, beside them, which shares no code with the learner.
const vectorsFolder = "testdata/rolling-vectors/"

type vector struct {
	Message int
	Round   int64
	Horizon int64
	Waiting []string
	Blends  map[string]float64
}

// vectorMessages reads a log, whose columns are message, round, quantile, model and value.
func vectorMessages(t *testing.T, name string) (messages [][]codec.Row, size float64) {
	text, err := os.ReadFile(vectorsFolder + name + ".csv")
	if err != nil {
		t.Fatal(err)
	}
	lines, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, cells := range lines[1:] {
		number := func(i int) float64 { x, _ := strconv.ParseFloat(cells[i], 64); return x }
		row := codec.Row{Round: int64(number(1)), HasRound: true, Lane: codec.Lane{Quantile: number(2)}, Actual: nan}
		if cells[3] == "actual" {
			row.Actual = number(4)
			size += (math.Abs(row.Actual) - size) / 10
		} else {
			row.Experts, row.Values = []string{cells[3]}, []float64{number(4)}
		}
		for len(messages) < int(number(0)) {
			messages = append(messages, nil)
		}
		messages[len(messages)-1] = append(messages[len(messages)-1], row)
	}
	return messages, size
}

// asVectors gathers a message's blends by round.
func asVectors(message int, blends []codec.Blend) (vectors []vector) {
	for i, b := range blends {
		if i == 0 || b.Round != blends[i-1].Round {
			vectors = append(vectors, vector{message, b.Round, b.Lane.Horizon, b.Waiting, map[string]float64{}})
		}
		name := "point"
		if b.Lane.Quantile > 0 {
			name = fmt.Sprint(b.Lane.Quantile)
		}
		if !math.IsNaN(b.Forecast) {
			vectors[len(vectors)-1].Blends[name] = b.Forecast
		}
	}
	return vectors
}

func TestRollingVectors(t *testing.T) {
	for name, intervals := range map[string][]float64{"one-step": nil, "points": nil, "intervals": {80, 95}, "quantiles": nil, "untidy": {80}} {
		t.Run(name, func(t *testing.T) {
			s := newStream(t, Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling, Intervals: intervals}})
			messages, size := vectorMessages(t, name)
			var got []vector
			for i, rows := range messages {
				if len(rows) > 0 {
					s.send(liveInput(rows...))
					got = append(got, asVectors(i+1, s.blends)...)
					s.restart()
				}
			}

			text, err := os.ReadFile(vectorsFolder + name + ".want.jsonl")
			if err != nil {
				t.Fatal(err)
			}
			lines := slices.Collect(strings.Lines(string(text)))
			worst := 0.0
			for i, line := range lines[:min(len(lines), len(got))] {
				var want vector
				if err := json.Unmarshal([]byte(line), &want); err != nil {
					t.Fatal(err)
				}
				g := got[i]
				same := g.Message == want.Message && g.Round == want.Round && g.Horizon == want.Horizon &&
					slices.Equal(g.Waiting, want.Waiting) && len(g.Blends) == len(want.Blends)
				for quantile, forecast := range want.Blends {
					off := math.Abs(g.Blends[quantile]-forecast) / size
					worst, same = max(worst, off), same && off <= 1e-6
				}
				if !same {
					t.Fatalf("got %+v\nwant %+v", g, want)
				}
			}
			if t.Logf("%d answers, within %.1e of the series' size", len(lines), worst); len(got) != len(lines) {
				t.Errorf("there are %d answers, want %d", len(got), len(lines))
			}
		})
	}
}
