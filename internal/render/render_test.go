package render

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/property"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

var nan = math.NaN()

func TestNames(t *testing.T) {
	for _, c := range []struct{ name, text, cell string }{
		{"LEAR 56", "LEAR 56", "LEAR 56"},
		{"", "", ""},
		{"予測 é", "予測 é", "予測 é"},
		{"\x1b[2J\n", `\x1b[2J\n`, `\x1b[2J\n`},
		{"a\u009bb\u202ec\xff", `a\u009bb\u202ec\xff`, `a\u009bb\u202ec\xff`},
		{"=1+1", "=1+1", "'=1+1"},
		{"  @SUM(A1)", "  @SUM(A1)", "'  @SUM(A1)"},
		{"\t=1", `\t=1`, `\t=1`},
		{"-2+3", "-2+3", "'-2+3"},
		{"+Inf", "+Inf", "'+Inf"},
		{"＝1", "＝1", "'＝1"},
		{"-1.5", "-1.5", "-1.5"},
	} {
		if got := Text(c.name); got != c.text {
			t.Errorf("Text(%q) = %q, want %q", c.name, got, c.text)
		}
		if got := Cell(c.name); got != c.cell {
			t.Errorf("Cell(%q) = %q, want %q", c.name, got, c.cell)
		}
	}
}

func TestFigures(t *testing.T) {
	for _, c := range [][2]string{
		{Number(nan), "-"}, {Number(0), "0"}, {Number(5.8904), "5.890"}, {Number(-0.65512), "-0.6551"},
		{Number(1310.4), "1310"}, {Number(1716543.2), "1,716,543"}, {Number(-123456), "-123,456"}, {Number(9.99996), "10.00"}, {Number(0.001), "0.001000"},
		{Number(3e-7), "3.000e-07"}, {Number(1e200), "1.000e+200"}, {Number(math.Inf(1)), "+Inf"},
		{Percent(0.6149), "61.5%"}, {Count(1, "round"), "1 round"}, {Count(1234567, "round"), "1,234,567 rounds"},
		{Clip("forecast", 8), "forecast"}, {Clip("forecasts", 8), "forecas…"}, {Clip("予測予測予測", 8), "予測予…"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestTableAlignsByDisplayWidth(t *testing.T) {
	var out strings.Builder
	err := WriteTable(&out, []Column{{Title: "NAME"}, {Title: "N", Right: true}}, [][]string{{"予測", "1"}, {"a\tbcd", "100"}})
	want := "NAME      N\n予測      1\na\\tbcd  100\n"
	if err != nil || out.String() != want {
		t.Errorf("got %v and\n%swant\n%s", err, &out, want)
	}
}

func TestRounds(t *testing.T) {
	rounds := []codec.Weights{
		{Round: 1, Loss: nan, Forecast: nan, Regret: nan, Bound: nan},
		{Round: 2, Experts: []string{"z"}, Weights: []float64{1}, Loss: 0.25, Forecast: nan, Regret: 0, Bound: 6},
		{
			Round: 5, Time: time.Date(2024, 3, 1, 1, 0, 0, 0, time.FixedZone("", 3600)),
			Experts: []string{"z", "=late"}, Weights: []float64{0.25, 0.75}, Loss: 1e-9, Forecast: -3, Regret: -1, Bound: 7,
		},
	}
	for format, want := range map[Format]string{
		JSONL: `{"stream":"s","round":1,"weights":{},"loss":null,"forecast":null,"regret":null,"bound":null}
{"stream":"s","round":2,"weights":{"z":1},"loss":0.25,"forecast":null,"regret":0,"bound":6}
{"stream":"s","round":5,"time":"2024-03-01T00:00:00Z","weights":{"z":0.25,"=late":0.75},"loss":1e-09,"forecast":-3,"regret":-1,"bound":7}
{"stream":"s","deleted":true}
`,
		CSV: `stream,round,time,expert,weight,loss,forecast,regret,bound
s,1,,,,,,,
s,2,,z,1,0.25,,0,6
s,5,2024-03-01T00:00:00Z,z,0.25,1e-09,-3,-1,7
s,5,2024-03-01T00:00:00Z,'=late,0.75,1e-09,-3,-1,7
s,,,,,,,,
`,
		Table: `STREAM         ROUND  TIME       LOSS  FORECAST     REGRET     BOUND  TOP WEIGHTS
s                  1  -             -         -          -         -
s                  2  -        0.2500         -          0     6.000  z 100.0%
s                  5  2024-03-01 00:00:00  1.000e-09    -3.000     -1.000     7.000  =late 75.0%, z 25.0%
s                  -  -                            -         -          -         -  (stream deleted)
`,
	} {
		var out strings.Builder
		p := NewRounds(&out, format)
		for _, r := range rounds {
			if err := p.Write("s", r); err != nil {
				t.Fatal(err)
			}
		}
		if err := errors.Join(p.Deleted("s"), p.Flush()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, out.String()); diff != "" {
			t.Errorf("%s: %s", format, diff)
		}
	}
}

func TestDeadLetters(t *testing.T) {
	letter := DeadLetter{Key: []byte("=k\xff"), Value: []byte("abc"), Source: "3:17", Reason: "bad_key", Detail: "not\nUTF-8"}
	for format, want := range map[Format]string{
		JSONL: `{"stream":"=k` + "\ufffd" + `","source":"3:17","reason":"bad_key","detail":"not\u000aUTF-8","truncated":false,"value":"YWJj"}` + "\n",
		CSV:   "stream,source,reason,detail,bytes,truncated\n'=k\\xff,3:17,bad_key,not\\nUTF-8,3,false\n",
		Table: "STREAM        SOURCE    REASON        DETAIL\n=k\\xff        3:17      bad_key       not\\nUTF-8\n",
	} {
		var out strings.Builder
		p := NewDeadLetters(&out, format)
		if err := errors.Join(p.Write(letter), p.Flush()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, out.String()); diff != "" {
			t.Errorf("%s: %s", format, diff)
		}
	}
}

func TestAnyNameAndNumberSurvive(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		name, x := rapid.String().Draw(t, "name"), rapid.Float64().Draw(t, "x")
		printed := map[Format]string{}
		for _, format := range []Format{JSONL, CSV, Table} {
			var out strings.Builder
			p := NewRounds(&out, format)
			if err := errors.Join(p.Write(name, codec.Weights{Experts: []string{name}, Weights: []float64{x}}), p.Flush()); err != nil {
				t.Fatal(err)
			}
			if text := strings.ReplaceAll(out.String(), "\n", ""); !utf8.ValidString(text) || strings.ContainsFunc(text, jsontext.IsControl) {
				t.Fatalf("%s is not plain text: %q", format, text)
			}
			printed[format] = out.String()
		}
		var line struct {
			Stream  string
			Weights map[string]float64
		}
		if err := json.Unmarshal([]byte(printed[JSONL]), &line); err != nil || line.Stream != name || line.Weights[name] != x {
			t.Fatalf("%s reads back as %v, %v", printed[JSONL], line, err)
		}
		if rows, err := csv.NewReader(strings.NewReader(printed[CSV])).ReadAll(); err != nil || len(rows) != 2 || rows[1][3] != Cell(name) {
			t.Fatalf("%s reads back as %q, %v", printed[CSV], rows, err)
		}
	})
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestWriteErrorsSurface(t *testing.T) {
	for _, format := range []Format{JSONL, CSV, Table} {
		p := NewRounds(fullDisk{}, format)
		if errors.Join(p.Write("s", codec.Weights{}), p.Flush()) == nil {
			t.Errorf("%s: no error", format)
		}
	}
}
