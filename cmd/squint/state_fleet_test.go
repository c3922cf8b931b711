package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/parquet-go/parquet-go"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// send runs `squint send` on a table, and waits for its answers.
func (a application) send(table string, flags ...string) {
	a.Helper()
	args := append([]string{"send", "--input", a.Input, "--brokers", strings.Join(a.Brokers, ",")}, flags...)
	if code, _, stderr := commandLine(a.T, table, args...); code != 0 {
		a.Fatal(stderr)
	}
	a.must(a.Await(a.Context()))
}

type currentBlend struct {
	Stream   string  `parquet:"stream"`
	Round    int64   `parquet:"round"`
	Quantile float64 `parquet:"quantile,optional"`
	Forecast float64 `parquet:"forecast,optional"`
}

func TestStateBlendsAreTheTopicsLastInEveryFormat(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	a.send(nights(0, 0), append(nightFlags, "--key", "=shop")...)
	a.send("round,sharp,rough\n50,100,103\n51,101,107\n", "-", "--key", "=shop", "--algorithm", "rolling")
	a.send("round,sharp\n51,102\n", "-", "--key", "=shop", "--algorithm", "rolling")
	a.send("round,horizon,actual,a\n1,2,,20\n1,1,,10\n", "-", "--key", "lanes", "--horizon", "horizon")
	a.send("a,b\n0,1\n", "-", "--key", "plain")

	last := map[currentBlend]float64{}
	a.must(a.Read(a.Context(), a.Blends, func(record *kgo.Record) {
		rows, err := codec.DecodeBlends(record.Value)
		a.must(err)
		for _, b := range rows {
			if b.Round >= 50 {
				last[currentBlend{string(record.Key), b.Round, b.Lane.Quantile, 0}] = b.Forecast
			}
		}
	}))
	want := map[currentBlend]bool{{"lanes", 1, 0, 10}: true}
	for blend, forecast := range last {
		blend.Forecast = forecast
		want[blend] = true
	}

	got := map[string]map[currentBlend]bool{"jsonl": {}, "csv": {}, "parquet": {}}
	for line := range strings.Lines(a.state("", "blends --format jsonl")) {
		var b currentBlend
		a.must(json.Unmarshal([]byte(line), &b))
		got["jsonl"][b] = true
	}
	cells, err := csv.NewReader(strings.NewReader(a.state("", "blends --format csv"))).ReadAll()
	a.must(err)
	for _, row := range cells[1:] {
		b := currentBlend{Stream: strings.Replace(row[0], "'=", "=", 1)}
		_, err := fmt.Sscan(row[1]+" 0"+row[4]+" "+row[5], &b.Round, &b.Quantile, &b.Forecast)
		a.must(err)
		got["csv"][b] = !strings.HasPrefix(row[0], "=")
	}
	file := strings.NewReader(a.state("", "blends --format parquet"))
	rows, err := parquet.Read[currentBlend](file, file.Size())
	a.must(err)
	for _, b := range rows {
		got["parquet"][b] = true
	}
	for format, blends := range got {
		if diff := cmp.Diff(want, blends); diff != "" || len(want) != 7 {
			t.Errorf("as %s, of %d (-the topic +printed):\n%s", format, len(want), diff)
		}
	}
	if table := a.state("", "blends =shop"); !strings.Contains(table, "waiting for rough") || strings.Contains(table, "lanes") {
		t.Errorf("the table of one stream is:\n%s", table)
	}
}

func TestStateScoreNamesRivalsShadowsAndQuietModels(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	a.send("a,b\n0,1\n", "-", "--key", "plain")
	if code, _, stderr := commandLine(t, "", a.arguments("score")...); code != 1 || !strings.Contains(stderr, "--algorithm rolling") {
		t.Errorf("with no rolling stream, got %d and %q", code, stderr)
	}

	// Each model errs by a fixed share of its stream's size. One stops after ten nights.
	table := "stream,issued,round,actual,near,far,new,gone\n"
	for _, size := range []float64{1, 1000} {
		for night := range 30 {
			y, gone := size*float64(100+10*(night%5)), ""
			if night < 10 {
				gone = fmt.Sprint(y + 2*size)
			}
			table += fmt.Sprintf("%v,%d,%d,%v,%v,%v,%v,%s\n", size, night, night+1, y, y+size, y+3*size, y+size/2, gone)
		}
	}
	a.send(table, "-", "--issued", "issued", "--algorithm", "rolling", "--shadow", "new", "--intervals", "80")
	summary := a.state("", "score")
	for _, want := range []string{
		`^2 rolling streams`,
		`the plain average +0\.\d+ +2 of 2\n`,
		`\nOn point forecasts, new alone would have done better than the blend\.\n`,
		`the 80% intervals held \d`,
		`\nnear +2 +[5-9]\d\.\d% +0\.\d+ `,
		`\nnew +2 +0\.0% +0\.[34]\d+ .*a shadow in 2 streams\n`,
		`\ngone .*quiet in 2 streams\n`,
	} {
		if !regexp.MustCompile(want).MatchString(summary) {
			t.Errorf("no match for %s in\n%s", want, summary)
		}
	}

	a.send("actual,a,b\n1,1,2\n", "-", "--key", "unmoved")
	a.state("", "change unmoved --algorithm rolling")
	if cards := a.state("", "score unmoved --format jsonl"); !strings.HasPrefix(cards, `{"stream":"unmoved","loss":"squared"`) {
		t.Errorf("after the remedy, got %s", cards)
	}
}

func TestSendRefusesRollingSettingsUnderAnotherAlgorithm(t *testing.T) {
	t.Setenv("SQUINT_INTERVALS", "80")
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	if code, _, stderr := commandLine(t, "a,b\n0,1\n", "send", "-", "--algorithm", "variant"); code != 1 || !strings.Contains(stderr, "--intervals= --shadow=") {
		t.Errorf("got %d and %q", code, stderr)
	}
	a.send("a,b\n0,1\n", "-", "--key", "plain", "--algorithm", "variant", "--intervals=", "--shadow=")
	a.state("", "show plain")
}
