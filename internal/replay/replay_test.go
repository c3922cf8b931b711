package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/operator/squint"
)

var (
	asleep = math.NaN()
	names  = []string{"a", "b", "c", "d", "e", "f"}
)

// generated is a file whose rows are made as they are read.
type generated struct {
	rows, read int
	forecasts  bool
	byStream   bool
	row        func(i int) (stream string, row codec.Row)
}

func (g *generated) Name() string          { return "f.csv" }
func (g *generated) Forecasts() bool       { return g.forecasts }
func (g *generated) ByStream() bool        { return g.byStream }
func (g *generated) Where(line int) string { return fmt.Sprint("line ", line) }
func (g *generated) Read() (table.Record, error) {
	if g.read == g.rows {
		return table.Record{}, io.EOF
	}
	stream, row := g.row(g.read)
	g.read++
	return table.Record{Stream: stream, Line: g.read + 1, Row: row}, nil
}

type line struct {
	stream string
	actual float64
	values []float64 // of names
}

func file(forecasts bool, lines ...line) *generated {
	return &generated{rows: len(lines), forecasts: forecasts, row: func(i int) (string, codec.Row) {
		l := lines[i]
		return l.stream, codec.Row{Experts: names[:len(l.values)], Values: l.values, Actual: l.actual}
	}}
}

func run(t *testing.T, file File, options Options) *Result {
	t.Helper()
	result, err := Run(t.Context(), file, options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func settingsOf(t *testing.T, flags string) (settings squint.Settings) {
	t.Helper()
	for pair := range slices.Chunk(strings.Fields(flags), 2) {
		if err := settings.Set(strings.TrimPrefix(pair[0], "--"), pair[1]); err != nil {
			t.Fatal(err)
		}
	}
	return settings
}

func summaryOf(t *testing.T, result *Result) string {
	t.Helper()
	var text strings.Builder
	if err := result.WriteSummary(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func expect(t *testing.T, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateApprox(0, 1e-12), cmp.AllowUnexported(Total{})); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func TestAnExpertCannotWinBySleepingThroughHardRounds(t *testing.T) {
	result := run(t, file(false,
		line{"s", 0, []float64{0.5, 0.9, asleep}},
		line{"s", 0, []float64{0.1, 0.2, 0}},
		line{"s", 0, []float64{0.6, 1, asleep}},
	), Options{})
	s := result.Parts[0].Streams[0]
	expect(t, "average", s.Average.Loss, 0.7+0.1+0.8)
	expect(t, "experts", s.Experts, []Expert{
		{"a", 3, Total{Loss: 1.2}}, {"b", 3, Total{Loss: 2.1}}, {"c", 1, Total{Loss: 0.7 + 0 + 0.8}},
	})
	expect(t, "best", s.Best().Name, "a")
	if notes := strings.Join(result.Notes(), " "); !strings.Contains(notes, "slept") {
		t.Errorf("the notes do not mention sleep: %s", notes)
	}
}

func TestForecastsAreAveragedBeforeTheyAreScored(t *testing.T) {
	result := run(t, file(true, line{"s", 10, []float64{6, 20}}, line{"s", asleep, []float64{1, 2}}), Options{Settings: settingsOf(t, "--loss absolute")})
	s := result.Parts[0].Overall
	expect(t, "rounds", s.Rounds, int64(1))
	expect(t, "totals", []Total{s.Mixture, s.Average, s.Best().Total}, []Total{{3, 9, 1, 1}, {3, 9, 1, 1}, {4, 16, 0, 0}})
	expect(t, "measure", result.Parts[0].Measure(), "mean loss")
	expect(t, "warnings", result.Warnings(true), []string{"Skipped 1 row with no actual or no forecast; the first is line 3."})
}

func losses(rivals []Rival) map[string]float64 {
	byLabel := map[string]float64{}
	for _, r := range rivals {
		byLabel[r.Label] = r.Loss
	}
	return byLabel
}

func TestStreamsArePooled(t *testing.T) {
	result := run(t, file(false,
		line{"x", 0, []float64{0.1, 0.5}},
		line{"y", 0, []float64{0.9, 0.3, 0.01}},
		line{"idle", 0, []float64{asleep}},
	), Options{})
	expect(t, "rivals", losses(result.Parts[0].Rivals()), map[string]float64{
		"Plain average": 0.3 + 1.21/3, "Best model of each stream": 0.1 + 0.01, "Best model overall (c)": 0.3 + 0.01,
	})
	expect(t, "streams", len(result.Parts[0].Streams), 3)
}

func TestGapAvoidsMisleadingPercentages(t *testing.T) {
	for _, c := range []struct {
		ours, theirs float64
		want         string
	}{
		{0.9, 1, "10.0% lower"}, {3, 2, "50.0% higher"}, {1, 1.0001, "the same"}, {0, 0, "the same"},
		{0.5, 0, "0.5000 higher"}, {-2, -1, "1.000 lower"}, {1, 1e-9, "1.000 higher"},
	} {
		expect(t, fmt.Sprint(c.ours, " against ", c.theirs), gap(c.ours, c.theirs).Text, c.want)
	}
}

// wavy is a file of losses that takes its streams in turn.
func wavy(rows, streams, experts int) *generated {
	row := codec.Row{Values: make([]float64, experts)}
	for e := range experts {
		row.Experts = append(row.Experts, fmt.Sprint("e", e))
	}
	return &generated{rows: rows, row: func(i int) (string, codec.Row) {
		for e := range row.Values {
			row.Values[e] = math.Abs(math.Sin(float64(i * (e + 1))))
		}
		return fmt.Sprint(i % streams), row
	}}
}

func TestHistoryIsAnEvenSampleWithBothEnds(t *testing.T) {
	for _, rows := range []int{1, 2, maxSamples, maxSamples + 1, 5000} {
		published := map[int64][]float64{}
		result := run(t, wavy(rows, 1, 3), Options{History: true, Each: func(_ string, w codec.Weights) error {
			published[w.Round] = append([]float64(nil), w.Weights...)
			return nil
		}})
		samples, stride := result.Parts[0].Series[0].History()
		if len(samples) < min(rows, maxSamples/2) || len(samples) > maxSamples+1 {
			t.Errorf("%d rows gave %d samples", rows, len(samples))
		}
		for i, s := range samples {
			if want := min(1+int64(i)*stride, int64(rows)); s.Round != want || !cmp.Equal(s.Weights, published[want]) {
				t.Fatalf("%d rows: sample %d is %+v, want round %d with %v", rows, i, s, want, published[want])
			}
		}
		last := samples[len(samples)-1]
		expect(t, "the last sample", []float64{float64(last.Round), last.Mixture}, []float64{float64(rows), result.Parts[0].Overall.Mixture.Loss})
	}
}

func TestManyStreamsShareTheSampleBudget(t *testing.T) {
	weights := 0
	for _, s := range run(t, wavy(20*300, 20, 50), Options{History: true}).Parts[0].Series {
		samples, _ := s.History()
		weights += (len(samples) - 1) * len(s.Experts)
	}
	if weights > sampleBudget || weights < sampleBudget/2 {
		t.Errorf("the histories hold %d weights; the budget is %d", weights, sampleBudget)
	}
}

func TestMemoryDoesNotGrowWithTheRounds(t *testing.T) {
	const few, many = 4 * maxSamples, 24 * maxSamples
	live := &generated{rows: 2 * many, forecasts: true, row: func(i int) (string, codec.Row) {
		round := int64(i/2 + 1)
		if i%2 == 0 {
			return "s", forecast(round, codec.Lane{}, math.Sin(float64(i)), 1)
		}
		return "s", actual(round, math.Cos(float64(i)))
	}}
	for flags, file := range map[string]File{"": wavy(many, 1, 4), "--open-rounds 5": live} {
		heap := map[int64]int64{}
		run(t, file, Options{Settings: settingsOf(t, flags), Compare: true, History: true, Values: true, Each: func(_ string, w codec.Weights) error {
			if w.Round == few || w.Round == many {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				heap[w.Round] = int64(stats.HeapAlloc)
			}
			return nil
		}})
		if grown := heap[many] - heap[few]; len(heap) != 2 || grown > 2*(many-few) {
			t.Errorf("%q: the heap grew by %d bytes over %d rounds", flags, grown, many-few)
		}
	}
}

func TestRunStopsEarly(t *testing.T) {
	closed := errors.New("closed pipe")
	rows := wavy(10, 1, 2)
	_, err := Run(t.Context(), rows, Options{Each: func(string, codec.Weights) error { return closed }})
	if !errors.Is(err, closed) || rows.read != 1 {
		t.Errorf("got %v after %d rows, want the writer's error after 1", err, rows.read)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, wavy(10, 1, 2), Options{}); err == nil {
		t.Error("an interrupted replay passed for a whole one")
	}
}

func TestSummaryOfManyExpertsStaysShort(t *testing.T) {
	text := summaryOf(t, run(t, wavy(50, 1, 65), Options{Compare: true}))
	if lines := strings.Count(text, "\n"); lines > 30 || !strings.Contains(text, " more)") {
		t.Errorf("%d lines:\n%s", lines, text)
	}
}
