//go:build external

package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

const arrowJS = "apache-arrow@21.2.0"

// scenario is a stream's rounds, as the scripts in testdata read them.
type scenario struct {
	Stream  string       `json:"stream"`
	Experts []string     `json:"experts"`
	Rounds  []int64      `json:"rounds"`
	Seconds []int64      `json:"seconds"`
	Values  [][]*float64 `json:"values"`
	Actual  []*float64   `json:"actual"`
}

// newScenario has experts that sleep, one that never wakes, and a skipped row.
// Its times are midnights, so that they can be dates, and its forecasts are
// small whole numbers, so that they can be of any numeric type.
func newScenario(forecasts bool) scenario {
	s := scenario{Stream: "zürich/7", Experts: []string{"arima", "a name too long for a view's header", "模型, β", "never awake"}}
	for i := range 9 {
		row := make([]*float64, len(s.Experts))
		for expert := range 3 {
			value := float64((i*37 + expert*expert*29 + 11) % 100)
			if !forecasts {
				value /= 100
			}
			if (i+expert)%5 != 4 && i != 6 {
				row[expert] = &value
			}
		}
		s.Rounds, s.Seconds, s.Values = append(s.Rounds, int64(10+3*i)), append(s.Seconds, int64(86400*(20000+i))), append(s.Values, row)
		if forecasts {
			s.Actual = append(s.Actual, new(40.5+float64(i)))
		}
	}
	if forecasts {
		s.Actual[2] = nil
	}
	return s
}

func orNaN(f *float64) float64 {
	if f == nil {
		return math.NaN()
	}
	return *f
}

func (s scenario) input() codec.Input {
	in := codec.Input{Forecasts: s.Actual != nil}
	for i, values := range s.Values {
		row := codec.Row{Round: s.Rounds[i], HasRound: true, Time: time.Unix(s.Seconds[i], 0), Experts: s.Experts}
		for _, value := range values {
			row.Values = append(row.Values, orNaN(value))
		}
		if in.Forecasts {
			row.Actual = orNaN(s.Actual[i])
		}
		in.Rows = append(in.Rows, row)
	}
	return in
}

func TestEveryLibrarysMessagesGiveTheSameWeights(t *testing.T) {
	for name, s := range map[string]scenario{"losses": newScenario(false), "forecasts": newScenario(true)} {
		t.Run(name, func(t *testing.T) {
			// The reference involves no decoding at all.
			var rows []codec.Weights
			step.New(step.Options{}).Play(nil, s.input(), step.Listener{Scored: func(w codec.Weights, _ codec.Row) {
				w.Weights = slices.Clone(w.Weights)
				rows = append(rows, w)
			}})
			if len(rows) != len(s.Rounds) {
				t.Fatalf("the reference has %d rows, want %d", len(rows), len(s.Rounds))
			}
			want := new(codec.Encoder).AppendWeights(nil, rows)

			file, folder := filepath.Join(t.TempDir(), "scenario.json"), t.TempDir()
			check(t, os.WriteFile(file, must(json.Marshal(s))(t), 0o600))
			testkit.Output(t, tool(t, "python", "testdata/write_messages.py", file, folder))
			testkit.Output(t, node(t, "testdata/write_messages.cjs", file, folder))

			// One Step reads them all, as the operator's would.
			shared := step.New(step.Options{EveryRound: true})
			for _, library := range []string{"pyarrow", "pandas", "polars", "arrow-js"} {
				messages := must(filepath.Glob(filepath.Join(folder, library+"-*")))(t)
				if len(messages) == 0 {
					t.Errorf("%s wrote no messages", library)
				}
				for _, message := range messages {
					result := shared.Message(nil, s.Stream, must(os.ReadFile(message))(t), nil)
					if result.Rejection != nil {
						t.Errorf("%s: %v", filepath.Base(message), result.Rejection)
					} else if !bytes.Equal(result.Outputs[0], want) {
						t.Errorf("%s:\n got %v\nwant %v", filepath.Base(message), must(codec.DecodeWeights(result.Outputs[0]))(t), rows)
					}
				}
				t.Logf("%s: %d messages", library, len(messages))
			}
		})
	}
}

// printedRow is a row of output as the readers in testdata print it.
type printedRow struct {
	Round                         int64
	Time                          *int64 // µs
	Experts                       []string
	Weights                       []float64
	Loss, Forecast, Regret, Bound *float64
}

func TestOtherLibrariesReadTheOutput(t *testing.T) {
	nan := math.NaN()
	empty := codec.Weights{Round: -1, Experts: []string{}, Weights: []float64{}, Loss: nan, Forecast: nan, Regret: nan, Bound: nan}
	full := codec.Weights{
		Round: 1 << 40, Time: time.UnixMilli(1_700_000_000_123), Experts: []string{"a", "模型, β"}, Weights: []float64{1.0 / 3, 2.0 / 3},
		Loss: 0.1, Forecast: -1e100, Regret: 5e-324, Bound: 12.5,
	}
	var files []string
	var want []printedRow
	for i, rows := range [][]codec.Weights{{full}, {empty}, {empty, full, full, empty, full, empty, empty, empty, full}} {
		files = append(files, filepath.Join(t.TempDir(), fmt.Sprint(i)))
		check(t, os.WriteFile(files[i], new(codec.Encoder).AppendWeights(nil, rows), 0o600))
		for _, w := range rows {
			row := printedRow{Round: w.Round, Experts: w.Experts, Weights: w.Weights}
			if !w.Time.IsZero() {
				row.Time, row.Loss, row.Forecast, row.Regret, row.Bound = new(w.Time.UnixMicro()), &w.Loss, &w.Forecast, &w.Regret, &w.Bound
			}
			want = append(want, row)
		}
	}

	for name, reader := range map[string]func(*testing.T) *exec.Cmd{
		"pyarrow and polars": func(t *testing.T) *exec.Cmd { return tool(t, "python", "testdata/read_weights.py") },
		"arrow-js":           func(t *testing.T) *exec.Cmd { return node(t, "testdata/read_weights.cjs") },
		"java": func(t *testing.T) *exec.Cmd {
			classpath := must(testkit.Classpath("testdata/pom.xml"))(t)
			return tool(t, "java", "--add-opens=java.base/java.nio=ALL-UNNAMED", "-cp", classpath, "testdata/ReadWeights.java")
		},
	} {
		t.Run(name, func(t *testing.T) {
			cmd := reader(t)
			cmd.Args = append(cmd.Args, files...)
			var got []printedRow
			for line := range strings.Lines(testkit.Output(t, cmd)) {
				var row printedRow
				check(t, json.Unmarshal([]byte(line), &row))
				got = append(got, row)
			}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func tool(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.Command(must(testkit.Tool(name))(t), args...)
}

// nodeHome is where arrow-js is installed for this run, outside the checkout.
var nodeHome = sync.OnceValues(func() (string, error) {
	home, _, err := testkit.TempDir("squint-node-")
	return home, err
})

// node returns a command that can load arrow-js.
func node(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	home := must(nodeHome())(t)
	modules := filepath.Join(home, "node_modules")
	if _, err := os.Stat(modules); err != nil {
		testkit.Output(t, tool(t, "npm", "install", "--prefix", home, "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", arrowJS))
	}
	cmd := tool(t, "node", args...)
	cmd.Env = append(os.Environ(), "NODE_PATH="+modules)
	return cmd
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}
