package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator/client"
)

const nightsAhead = 5

// nights is a history in which two models forecast the next days each night. The table
// numbers its horizons from 0. One day's actual is moved by shift.
func nights(moved int, shift float64) string {
	random := rand.New(rand.NewPCG(5, 1))
	text := "issued,round,horizon,actual,sharp,rough\n"
	for night := range 40 {
		for horizon := range nightsAhead {
			round := night + 1 + horizon
			actual := math.Round(100 + 20*math.Sin(float64(round)))
			sharp, rough := actual+random.NormFloat64(), actual+6*random.NormFloat64()
			if round == moved {
				actual += shift
			}
			text += fmt.Sprintf("%d,%d,%d,%v,%.2f,%.2f\n", night, round, horizon, actual, sharp, rough)
		}
	}
	return text
}

var nightFlags = []string{"-", "--issued", "issued", "--horizon", "horizon", "--algorithm", "rolling", "--intervals", "80"}

type nightBlend struct {
	Round, Horizon int
	Quantile       float64
}

func replayedNights(t *testing.T, table string) map[nightBlend]float64 {
	lines, _ := replayed(t, table, append(nightFlags, "--format", "jsonl")...)
	blends := map[nightBlend]float64{}
	for line := range strings.Lines(lines) {
		var row struct {
			nightBlend
			Forecast float64
		}
		if err := json.Unmarshal([]byte(line), &row); err != nil {
			t.Fatal(err)
		}
		blends[row.nightBlend] = row.Forecast
	}
	return blends
}

func TestRollingReplayNeverLooksAhead(t *testing.T) {
	want := replayedNights(t, nights(0, 0))
	for _, moved := range []int{1, 9, 20} {
		changed := 0
		for blend, forecast := range replayedNights(t, nights(moved, 15)) {
			issued := blend.Round - 1 - blend.Horizon
			if forecast == want[blend] {
				continue
			}
			if changed++; issued < moved {
				t.Errorf("the actual of day %d has changed %+v, which was issued on night %d", moved, blend, issued)
			}
		}
		if changed == 0 {
			t.Errorf("the actual of day %d has changed no later blend either", moved)
		}
	}
}

func TestRollingReplayReports(t *testing.T) {
	report := filepath.Join(t.TempDir(), "report.html")
	summary, _ := replayed(t, nights(0, 0), append(nightFlags, "--report", report)...)
	if !strings.Contains(summary, "5 horizons") || !strings.Contains(summary, "The 80% intervals from past errors held") ||
		verdictOf(t, summary, "Blend") >= verdictOf(t, summary, "Plain average") {
		t.Errorf("the summary is:\n%s", summary)
	}
	if page, err := os.ReadFile(report); err != nil || !strings.Contains(string(page), "--algorithm rolling") {
		t.Errorf("the report does not name its settings: %v", err)
	}

	for flags, want := range map[string]string{"--format scorecard": "add --algorithm rolling", "--intervals 80": "only for the algorithm rolling"} {
		if code, _, stderr := commandLine(t, nights(0, 0), strings.Fields("replay - --issued issued "+flags)...); code != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s gave %d and %q", flags, code, stderr)
		}
	}
}

func TestSentNightsGiveReplaysBlendsAndScorecard(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	brokers := []string{"--brokers", strings.Join(a.Brokers, ",")}
	run := func(stdin string, args ...string) string {
		code, stdout, stderr := commandLine(t, stdin, append(args, brokers...)...)
		if code != 0 {
			t.Fatalf("%s: %s", args, stderr)
		}
		return stdout
	}
	want := replayedNights(t, nights(0, 0))
	card, _ := replayed(t, nights(0, 0), append(nightFlags, "--format", "scorecard")...)

	for key, flags := range map[string][]string{"whole": nil, "split": {"--rows-per-message", "2"}} {
		run(nights(0, 0), append(append([]string{"send", "--key", key, "--input", a.Input}, nightFlags...), flags...)...)
		a.must(a.Await(a.Context()))
		records, got := 0, map[nightBlend]float64{}
		a.must(a.Read(a.Context(), a.Blends, func(record *kgo.Record) {
			if string(record.Key) != key {
				return
			}
			rows, err := codec.DecodeBlends(record.Value)
			a.must(err)
			records++
			for _, b := range rows {
				got[nightBlend{int(b.Round), int(b.Lane.Horizon) - 1, b.Lane.Quantile}] = b.Forecast
			}
		}))
		if fmt.Sprint(got) != fmt.Sprint(want) || (records == 40) != (key == "whole") {
			t.Errorf("%s: %d records have the blends %v, want %v", key, records, got, want)
		}
		if shown := a.state("", "show "+key); !strings.Contains(shown, strings.TrimSpace(strings.TrimPrefix(card, "stdin"))) {
			t.Errorf("state show lacks replay's scorecard:\n%s\n%s", shown, card)
		}
	}

	// A table with no actuals and no word of when it was made is one issue.
	for _, model := range []string{"sharp", "rough"} {
		run("round,"+model+"\n50,100\n51,101\n", "send", "-", "--key", "whole", "--input", a.Input, "--algorithm", "rolling")
	}
	a.must(a.Await(a.Context()))
	for format, phrases := range map[string][]string{
		"table": {"whole h=2 q=0.9", "waiting for rough"},
		"csv":   {",set_aside,waiting\n", "whole,51,,sharp,1,101,2,,,false,rough\n"},
		"jsonl": {`"round":51,"horizon":2,"weights":{"sharp":1},"set_aside":[],"waiting":["rough"],"forecast":101}`},
	} {
		printed := run("", "tail", "--blends", a.Blends, "--exit", "--key", "whole", "--format", format)
		for _, phrase := range phrases {
			if !strings.Contains(printed, phrase) {
				t.Errorf("as %s, tail does not print %q:\n%s", format, phrase, printed[max(len(printed)-1500, 0):])
			}
		}
	}
	if weights := run("", "tail", "--output", a.Output, "--exit", "--format", "csv"); !strings.Contains(weights, ",set_aside,median\n") {
		t.Errorf("the weights lack the median's share:\n%.300s", weights)
	}
}

func TestAnIssueThatTheClientSplitsKeepsItsLeads(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	producer, err := client.NewProducer(a.Context(), client.Cluster{Brokers: a.Brokers}, client.ProducerOptions{Topic: a.Input})
	a.must(err)
	defer producer.Close()

	// Every row names its model, and this name takes the issue past any topic's limit.
	const rounds = 200
	model := []string{strings.Repeat("m", 100_000)}
	message := client.Message{Stream: "long", Settings: map[string]string{"algorithm": "rolling"}, Input: codec.Input{Live: true}}
	for round := range int64(rounds) {
		message.Input.Rows = append(message.Input.Rows, codec.Row{Round: round, HasRound: true, Experts: model, Values: []float64{1}, Actual: math.NaN()})
	}
	a.must(producer.Send(a.Context(), message))
	a.must(a.Await(a.Context()))

	sources, blends := map[string]bool{}, 0
	a.must(a.Read(a.Context(), a.Blends, func(record *kgo.Record) {
		rows, err := codec.DecodeBlends(record.Value)
		a.must(err)
		sources[string(record.Headers[0].Value)] = true
		for _, b := range rows {
			if blends++; b.Lane.Horizon != b.Round+1 {
				t.Fatalf("round %d has the lead %d", b.Round, b.Lane.Horizon)
			}
		}
	}))
	if len(sources) < 2 || blends != rounds {
		t.Errorf("%d messages got %d blends", len(sources), blends)
	}
}

func TestTheSummaryFitsOneScreen(t *testing.T) {
	for _, shape := range [][4]int{{1, 60, 1, 2}, {3, 3, 1, 3}, {12, 2, 1, 2}, {192, 4, 1, 3}, {1, 1, 24, 40}, {13, 9, 10, 15}} {
		streams, horizons, quantiles, models := shape[0], shape[1], shape[2], shape[3]
		var table strings.Builder
		table.WriteString("stream,round,horizon,quantile,actual")
		for model := range models {
			fmt.Fprint(&table, ",m", model)
		}
		for i := range streams * horizons * quantiles * 2 {
			quantile := strings.TrimSuffix(fmt.Sprintf("%.2f", float64(i%quantiles)/25), "0.00")
			fmt.Fprintf(&table, "\n%d,%d,%d,%s,10", i/quantiles/horizons%streams, i/quantiles/horizons/streams, 1+i/quantiles%horizons, quantile)
			for model := range models {
				fmt.Fprint(&table, ",", 10+model)
			}
		}
		summary, _ := replayed(t, table.String(), "-", "--horizon", "horizon", "--quantile", "quantile", "--algorithm", "rolling", "--intervals", "50,80,90,95")
		if lines := strings.Count(summary, "\n"); lines > 50 || !strings.Contains(summary, "m0 alone would have done better") {
			t.Errorf("%v gives %d lines:\n%s", shape, lines, summary)
		}
	}
}

func TestLeaveOneOutAgreesWithAReplayOfTheRest(t *testing.T) {
	if code, _, stderr := commandLine(t, nights(0, 0), "replay", "-", "--leave-one-out"); code != 1 || !strings.Contains(stderr, "name a file") {
		t.Errorf("standard input gave %d and %q", code, stderr)
	}
	path := filepath.Join(t.TempDir(), "nights.csv")
	if err := os.WriteFile(path, []byte(nights(0, 0)), 0o600); err != nil {
		t.Fatal(err)
	}
	flags := append([]string{path}, nightFlags[1:]...)
	summary, _ := replayed(t, "", append(flags, "--leave-one-out")...)
	rest, _ := replayed(t, "", append(flags, "--ignore", "sharp")...)
	_, table, _ := strings.Cut(summary, "\nWITHOUT")
	var got float64
	_, err := fmt.Sscanf(strings.Split(table, "\n")[1], "sharp %g%% higher", &got)
	if want := 100 * (verdictOf(t, rest, "Blend")/verdictOf(t, summary, "Blend") - 1); err != nil || math.Abs(got-want) > 0.5 {
		t.Errorf("want sharp first, at %.1f%% higher, in\n%s", want, summary)
	}
}
