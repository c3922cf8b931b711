package replay

import (
	"math"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
)

func forecast(round int64, lane codec.Lane, values ...float64) codec.Row {
	return codec.Row{Round: round, HasRound: true, Lane: lane, Experts: names[:len(values)], Values: values, Actual: math.NaN()}
}

func actual(round int64, value float64) codec.Row {
	return codec.Row{Round: round, HasRound: true, Actual: value}
}

func at(horizon int64, quantile float64) codec.Lane {
	return codec.Lane{Horizon: horizon, HasHorizon: true, Quantile: quantile}
}

func runLive(t *testing.T, options Options, rows ...codec.Row) *Result {
	t.Helper()
	options.Settings.OpenRounds = 3
	return run(t, &generated{rows: len(rows), forecasts: true, row: func(i int) (string, codec.Row) { return "s", rows[i] }}, options)
}

func TestScoresAreOfTheBlendThatWasIssued(t *testing.T) {
	// Round 1 shows that a is right, but only after round 2's blend is out.
	result := runLive(t, Options{Compare: true},
		forecast(1, codec.Lane{}, 0, 10), forecast(2, codec.Lane{}, 0, 10), actual(1, 0), actual(2, 0))
	p := result.Parts[0]
	expect(t, "the blend", p.Overall.Mixture, Total{50, 50, 2, 2})
	expect(t, "adaptive", p.Advice().Trials[0].Loss, 50.0)
	expect(t, "the assumption", result.Assumption(), "")

	prompt := runLive(t, Options{}, forecast(1, codec.Lane{}, 0, 10), actual(1, 0), forecast(2, codec.Lane{}, 0, 10), actual(2, 0))
	if loss := prompt.Parts[0].Overall.Mixture.Loss; loss >= 50 || prompt.Assumption() == "" {
		t.Errorf("with no delay, the loss is %v and the assumption %q", loss, prompt.Assumption())
	}
}

func TestHorizonsAndQuantilesAreScoredApart(t *testing.T) {
	// All blends are issued before any actual, so they are the plain average.
	var rows []codec.Row
	for round := range int64(2) {
		rows = append(rows,
			forecast(round, at(2, 0), 10, 10, 19), forecast(round, at(1, 0), 10, 11, 12),
			forecast(round, at(1, 0.1), 4, 10, 10), forecast(round, at(1, 0.9), 12, 12, 18),
			forecast(round, at(2, 0.1), 10, 10, 10), forecast(round, at(2, 0.9), 11, 11, 11))
	}
	result := runLive(t, Options{History: true, Values: true}, append(rows, actual(0, 10), actual(1, 13))...)
	expect(t, "extent", result.Extent(), "2 rounds of forecasts, 1 stream, 3 models, 2 horizons, 2 quantiles")
	text := regexp.MustCompile(` +`).ReplaceAllString(result.summarize(12).text.String(), " ")
	points, quantiles, _ := strings.Cut(text, "== Quantiles ==")
	for part, wants := range map[string][]string{
		points: {"\n 1 2 1.581 1.581 1.581\n 2 2 2.121 2.121 2.121\n", "\nBlend 3.500 1.871\n"},
		quantiles: {
			"in the 80% interval",
			"\n 1 4 0.3000 0.3000 0.3500 100.0% 100.0% 50.0%\n 2 4 0.5500 0.5500 0.5500 50.0% 50.0% 50.0%\n",
			"\n 0.1 4 0.2500 0.2500 0.1500 25.0% 25.0% 50.0%\n 0.9 4 0.6000 0.6000 0.7500 75.0% 75.0% 50.0%\n",
			"\nBlend 0.4250\n",
		},
	} {
		for _, want := range wants {
			if !strings.Contains(part, want) {
				t.Errorf("no %q in\n%s", want, part)
			}
		}
	}
	samples, _ := result.Parts[1].Series[0].History()
	expect(t, "the last sample", []any{len(samples), samples[1].Actual, samples[1].Blends}, []any{2, 13.0, []Blend{{0.1, 8}, {0.9, 14}}})
}

func TestTrialsOfLiveStreamsScoreAsTheirOwnReplaysDo(t *testing.T) {
	quantiles := func() *generated {
		const rows = 41 // a round: 20 quantiles of each of two streams, and then an actual
		random, values := rand.New(rand.NewPCG(7, 8)), make([]float64, 3)
		return &generated{rows: 60 * rows, forecasts: true, row: func(i int) (string, codec.Row) {
			round, k := int64(i/rows), i%rows
			if k == rows-1 {
				return names[round%2], actual(round-2, random.NormFloat64())
			}
			for e := range values {
				values[e] = float64(e*(k%20-10))/10 + random.NormFloat64()
			}
			return names[k/20], forecast(round, at(3, float64(1+k%20)/21), values...)
		}}
	}
	trials := run(t, quantiles(), Options{Settings: settingsOf(t, "--open-rounds 5"), Compare: true}).Parts[0].Advice().Trials
	want := map[string]float64{}
	for _, flags := range []string{"--algorithm adaptive", "--algorithm adaptive --debias on"} {
		want[flags] = run(t, quantiles(), Options{Settings: settingsOf(t, flags+" --open-rounds 5")}).Parts[0].Overall.Mixture.Loss
	}
	expect(t, "trials", losses(trials), want)
}

func TestRoundsThatTaughtNothingAreCounted(t *testing.T) {
	var plain codec.Lane
	result := runLive(t, Options{},
		forecast(1, plain, 1), forecast(2, plain, 1), forecast(3, plain, 1), forecast(4, plain, 1), forecast(5, plain, 1),
		actual(1, 0), actual(9, 0), actual(4, 0), actual(4, 1))
	expect(t, "rounds", result.Rounds, int64(1))
	warnings := strings.Join(result.Warnings(true), "\n")
	for _, want := range []string{
		"1 stale row whose round was closed or forgotten, as the operator would; the first is line 7.",
		"1 actual for a round with no forecasts; the first is line 8.",
		"1 row with another actual for a closed round; the first is line 10.",
		"2 rounds expired", "2 rounds stayed open",
	} {
		if !strings.Contains(warnings, want) {
			t.Errorf("no %q in\n%s", want, warnings)
		}
	}
}
