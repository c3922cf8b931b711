//go:build external

package report

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/demo"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// seen is what browser.py prints.
type seen struct {
	Errors, Requests          []string
	Ink                       map[string]float64
	Text, LastStream, LastTip string
	Tips                      map[string]string // by chart
	Legend, Tags              []string
	Scripts                   int
	Responds                  map[string]bool
	Overflows                 bool
}

// browse replays input, opens its report, and checks what holds for every report.
func browse(t *testing.T, input string, flags ...string) seen {
	t.Helper()
	tool := func(name string) string {
		path, err := testkit.Tool(name)
		if err != nil {
			t.Fatal(err)
		}
		return path
	}
	page := filepath.Join(t.TempDir(), "report.html")
	testkit.Output(t, exec.Command(testkit.Binary(t), append([]string{"replay", input, "--report", page}, flags...)...))
	if info, err := os.Stat(page); err != nil || info.Size() > 3<<20 {
		t.Fatalf("the page is missing or too large to pass round: %v, %v", info, err)
	}
	var s seen
	if err := json.Unmarshal([]byte(testkit.Output(t, exec.Command(tool("python"), "browser.py", tool("chromium"), page))), &s); err != nil {
		t.Fatal(err)
	}
	if len(s.Errors)+len(s.Requests) > 0 {
		t.Fatalf("console: %q; requests: %q", s.Errors, s.Requests)
	}
	charts := []string{"weights", "loss", "regret"}
	if strings.Contains(s.Text, "This page holds actuals") {
		charts = append(charts, "values")
	}
	if len(s.Ink) != len(charts) {
		t.Errorf("the charts are %v, want %q", s.Ink, charts)
	}
	for _, chart := range charts {
		if s.Ink[chart] < 0.003 { // about one thin line from side to side
			t.Errorf("the %s chart is blank: ink covers %.2g of it", chart, s.Ink[chart])
		}
	}
	for _, text := range s.texts() {
		if text == "" || strings.Contains(text, "NaN") || strings.Contains(text, "undefined") {
			t.Errorf("the page shows %q", text)
		}
	}
	if s.Overflows {
		t.Error("the page is wider than the window")
	}
	return s
}

func (s seen) texts() []string { return append(slices.Collect(maps.Values(s.Tips)), s.Text) }

func (s seen) shows(t *testing.T, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(strings.Join(s.texts(), "\n"), want) {
			t.Errorf("the page lacks %q:\n%s\n%q", want, s.Text, s.Tips)
		}
	}
}

func writeCSV(t *testing.T, name string, records [][]string) string {
	t.Helper()
	var text strings.Builder
	if err := csv.NewWriter(&text).WriteAll(records); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// forecasts writes hourly forecasts by experts who get noisier down the list.
// The last of them joins half way.
func forecasts(t *testing.T, streams, experts []string, rounds int) string {
	random := rand.New(rand.NewPCG(1, 2))
	records := [][]string{append([]string{"stream", "time", "actual"}, experts...)}
	for round := range rounds {
		for _, stream := range streams {
			actual := 100 + 10*math.Sin(float64(round)/9)
			record := []string{stream, time.Unix(1704067200+3600*int64(round), 0).UTC().Format(time.DateTime), fmt.Sprint(actual)}
			for i := range experts {
				record = append(record, fmt.Sprintf("%.2f", actual+float64(1+i)*random.NormFloat64()))
			}
			if round < rounds/2 {
				record[len(record)-1] = ""
			}
			records = append(records, record)
		}
	}
	return writeCSV(t, "forecasts.csv", records)
}

func names(prefix string, n int) (all []string) {
	for i := range n {
		all = append(all, fmt.Sprint(prefix, i+1))
	}
	return all
}

func TestTheDemoFeedCanBeExplored(t *testing.T) {
	feed := filepath.Join(t.TempDir(), "simulated.csv")
	testkit.Output(t, exec.Command(testkit.Binary(t), "demo", "--save", feed))
	s := browse(t, feed, strings.Fields(demo.ReplayFlags)...)
	s.shows(t, "simulated.csv", "Plain average", "Median", "Best model of each stream", "Best fixed blend", "Streams won",
		"Best settings on this file", "--algorithm variant", "Guarantee", "2024-12-2", "This page holds actuals")
	for _, control := range []string{"total", "lines", "expert", "zoom"} {
		if !s.Responds[control] {
			t.Errorf("the charts ignore the %s control", control)
		}
	}
	if s.Ink["weights"] < 0.98 {
		t.Errorf("the stacked weights fill %.2f of their chart", s.Ink["weights"])
	}
	if s.LastStream != "Models of stream web-visits" {
		t.Errorf("clicking the last stream shows %q", s.LastStream)
	}
}

func TestManyExperts(t *testing.T) {
	s := browse(t, forecasts(t, []string{"load"}, names("model-", 65), 400))
	s.shows(t, "55 others", "model-65", "slept")
	if len(s.Legend) != 10 || s.Legend[0] != "model-1" {
		t.Errorf("the legend is %q, want ten models from the best", s.Legend)
	}
}

func TestManyStreams(t *testing.T) {
	s := browse(t, forecasts(t, names("hour-", 24), names("model-", 8), 728))
	if s.LastStream != "Models of stream hour-24" {
		t.Errorf("clicking the last stream shows %q", s.LastStream)
	}
}

func TestManyRounds(t *testing.T) {
	browse(t, forecasts(t, []string{"price"}, names("model-", 10), 17_000)).shows(t, "17,000 rounds", "one round in 32")
}

func TestExtremeFiles(t *testing.T) {
	for name, records := range map[string][][]string{
		"one round":     {{"a"}, {"0.5"}},
		"huge and tiny": {{"actual", "a", "b"}, {"1e-90", "2e-90", "0"}, {"1e90", "-1e99", "3e90"}, {"1", "2", "3"}},
		"tiny":          {{"actual", "a", "b"}, {"1e-90", "2e-90", "5e-90"}, {"1e-90", "-1e-90", "3e-90"}},
		"huge rounds":   {{"round", "a", "b"}, {"1700000000000000001", "0", "1"}, {"1700000000000000002", "0", "1"}},
	} {
		t.Run(name, func(t *testing.T) { browse(t, writeCSV(t, "f.csv", records)).shows(t, "Guarantee") })
	}
	// With no guard, the blend goes wherever one wild forecast takes it.
	browse(t, writeCSV(t, "f.csv", [][]string{{"actual", "a", "b"}, {"1", "2", "0"}, {"2", "1e99", "1"}, {"3", "2", "3"}}), "--delay", "0")
}

// quantiles writes a history of two models' point forecasts and quantiles at two
// horizons. Now and then a third model sends nonsense.
func quantiles(t *testing.T) string {
	random := rand.New(rand.NewPCG(3, 4))
	records := [][]string{{"time", "h", "q", "actual", "narrow", "wide", "broken"}}
	for day := range 120 {
		level := 100 + 20*math.Sin(float64(day)/9)
		when, actual := time.Unix(1704067200+86400*int64(day), 0).UTC().Format(time.DateOnly), fmt.Sprint(level+5*random.NormFloat64())
		for _, horizon := range []string{"1", "7"} {
			for _, lane := range []struct {
				q string
				z float64
			}{{"", 0}, {"0.05", -1.64}, {"0.25", -0.67}, {"0.5", 0}, {"0.75", 0.67}, {"0.95", 1.64}} {
				broken := []string{"", "", "", "", "1e23", "inf"}[day%6]
				records = append(records, []string{when, horizon, lane.q, actual, fmt.Sprint(level + 1 + 2*lane.z), fmt.Sprint(level - 1 + 9*lane.z), broken})
			}
		}
	}
	return writeCSV(t, "quantiles.csv", records)
}

func TestHorizonsAndQuantiles(t *testing.T) {
	flags := []string{"--horizon", "h", "--quantile", "q", "--algorithm", "adaptive"}
	s := browse(t, quantiles(t), flags...)
	s.shows(t, "Point forecasts by horizon", "Quantiles by horizon", "Quantiles by quantile", "Coverage", "pinball loss", "% from broken)")
	if s.LastStream != "Models of stream quantiles, horizon 7, quantiles" {
		t.Errorf("clicking the last stream shows %q", s.LastStream)
	}
	if !regexp.MustCompile(`(?s)^2024-0.*Actual.*0.5 quantile.*90% interval\s+[\d.]+ to [\d.]+\s+50% interval`).MatchString(s.LastTip) {
		t.Errorf("its forecasts' tip is %q", s.LastTip)
	}
	if strings.Contains(s.Text, "e+") {
		t.Errorf("a wild forecast reached the scores:\n%s", s.Text)
	}
	if bare := browse(t, quantiles(t), append(flags, "--no-values")...); bare.Tips["values"] != "" {
		t.Error("the forecasts are still drawn")
	}
}

func TestHostileNamesStayText(t *testing.T) {
	hostile := []string{
		`</script><script>alert(1)</script>`, `<img src=x onerror=alert(2)>`, `" onmouseover="alert(3)`,
		`<!--<script>`, `{{.Script}} &amp; __proto__`, "a\u202eb\x1b[2J", strings.Repeat("long", 60),
	}
	s := browse(t, forecasts(t, hostile, hostile, 20), "--prior", `<b>x</b>=2`)
	s.shows(t, hostile[:5]...)
	s.shows(t, `a\u202eb\x1b[2J`, `<b>x</b>`)
	if s.Scripts != 2 || slices.Contains(s.Tags, "img") {
		t.Errorf("a name became markup: %d scripts, tags %q", s.Scripts, s.Tags)
	}
	if !strings.Contains(s.Tips["weights"], hostile[1]) {
		t.Errorf("the tip does not spell out a name: %q", s.Tips["weights"])
	}
}
