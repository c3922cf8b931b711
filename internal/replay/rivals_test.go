package replay

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestTheMedianIsOfThoseAwake(t *testing.T) {
	all := run(t, file(true,
		line{"s", 0, []float64{9, 1, 2}}, line{"s", 0, []float64{9, asleep, 1}}, line{"s", 0, []float64{9, 1, 4, 2}},
	), Options{}).Parts[0].Overall
	expect(t, "the loss", all.Median.Loss, 2.0*2+5*5+3*3)
}

func TestEveryStreamCountsEquallyInTheGeometricMean(t *testing.T) {
	// In a first round the mixture is the average: it misses by 1, 1, 4000 and 0.
	median := run(t, file(true,
		line{"x", 0, []float64{-5, 4, 4}},
		line{"y", 0, []float64{-5, 4, 4}},
		line{"large", 0, []float64{2000, 2000, 8000}},
		line{"exact", 7, []float64{7, 7, 7}},
		line{"idle", asleep, []float64{1}},
	), Options{}).Parts[0].Rivals()[1]
	expect(t, "the median", []string{median.Label, median.Pooled.Text, median.Typical.Text, median.Won},
		[]string{"Median", "100.0% higher", "50.0% lower", "2 of 4 (50%)"}) // the cube root of 1/4 · 1/4 · 2

	negative := run(t, file(false, line{"x", 0, []float64{-1, -2}}, line{"y", 0, []float64{1, 2}}),
		Options{Settings: settingsOf(t, "--loss-range auto")})
	expect(t, "with negative losses", negative.Parts[0].Rivals()[0].Typical.Text, "-")
}

// noisy has three models of a level of 100, whose values edit may change.
func noisy(edit func(round int, values []float64)) *generated {
	random := rand.New(rand.NewPCG(3, 4))
	var lines []line
	for round := range 300 {
		actual := 100 + 5*random.NormFloat64()
		values := []float64{actual + random.NormFloat64(), actual + 2*random.NormFloat64(), actual + 3*random.NormFloat64()}
		edit(round, values)
		lines = append(lines, line{"s", actual, values})
	}
	return file(true, lines...)
}

func TestWhatIsSetAsideIsAsleepForTheRivals(t *testing.T) {
	replaced := func(wild, infinite float64) *Result {
		return run(t, noisy(func(round int, values []float64) {
			switch {
			case round == 0:
				values[1] = infinite
			case round%100 == 50:
				values[2] = wild
			}
		}), Options{Settings: settingsOf(t, "--algorithm adaptive"), Compare: true})
	}
	broken, sleeping := replaced(1e23, math.Inf(-1)), replaced(asleep, asleep)
	got, want := losses(broken.Parts[0].Rivals()), losses(sleeping.Parts[0].Rivals())
	for label, loss := range want {
		if !(math.Abs(got[label]-loss) <= 1e-9*loss) {
			t.Errorf("%s lost %v, want %v", label, got[label], loss)
		}
	}
	text := summaryOf(t, broken)
	for _, want := range []string{"set aside 4 forecasts (75.0% from c)", "--algorithm variant is not compared: it would refuse some rows."} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}

func TestTrialsScoreAsTheirOwnReplaysDo(t *testing.T) {
	biased := func() *generated {
		return noisy(func(_ int, values []float64) {
			for i := range values {
				values[i] += 10
			}
		})
	}
	const shared = "--discount 0.99 --loss absolute "
	advice := run(t, biased(), Options{Settings: settingsOf(t, shared+"--algorithm original"), Compare: true}).Parts[0].Advice()
	want := map[string]float64{}
	for _, flags := range []string{"--algorithm variant", "--algorithm adaptive", "--algorithm adaptive --debias on"} {
		alone := run(t, biased(), Options{Settings: settingsOf(t, shared+flags)}).Parts[0]
		if want[flags] = alone.Overall.Mixture.Loss; alone.Advice() != nil {
			t.Error("there is advice though nothing was compared")
		}
	}
	expect(t, "trials", losses(advice.Trials), want)
	expect(t, "best", advice.Best, "--algorithm adaptive --loss absolute --discount 0.99 --debias on")

	again := run(t, biased(), Options{Settings: settingsOf(t, advice.Best), Compare: true}).Parts[0].Advice()
	expect(t, "once followed", []any{again.Best, again.Own, len(again.Trials), again.Trials[1].Label},
		[]any{advice.Best, true, 2, "--algorithm adaptive --debias off"})
}

func TestAdviceSaysWhenALargeStreamDecidesIt(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var lines []line
	for range 200 {
		lines = append(lines,
			line{"large", 0, []float64{1e6 * random.NormFloat64()}}, // where an offset can only add noise
			line{"biased", 0, []float64{10 + random.NormFloat64()}})
	}
	advice := run(t, file(true, lines...), Options{Compare: true}).Parts[0].Advice()
	expect(t, "advice", []string{advice.Best, advice.Typical}, []string{"--algorithm variant", "--algorithm adaptive --debias on"})
}

func TestLossesHaveNoOffsetToTry(t *testing.T) {
	trials := run(t, wavy(20, 1, 3), Options{Compare: true}).Parts[0].Advice().Trials
	expect(t, "trials", []any{len(trials), trials[0].Label}, []any{1, "--algorithm adaptive"})
}

func TestTheBestExpertIsChosenWithEveryStreamCountingEqually(t *testing.T) {
	// In a first round the mixture is the average. It misses by 2 where a misses by 1, and by 150 where a misses by 200.
	result := run(t, file(true,
		line{"x", 0, []float64{1, 3}}, line{"y", 0, []float64{1, 3}}, line{"large", 0, []float64{200, 100}},
	), Options{})
	part := result.Parts[0]
	expect(t, "the best by pooled error", part.Overall.Best().Name, "b")
	expect(t, "the rival", part.Rivals()[3].Label, "Best model overall (a)")
	const verdict = "a alone would have done better: the blend's RMSE is 44.2% higher in the typical stream." // the cube root of 3
	if text := summaryOf(t, result); !strings.Contains(text, verdict) {
		t.Errorf("the summary is:\n%s", text)
	}
	expect(t, "with errors that cancel", run(t, file(true, line{"x", 0, []float64{-1, 2}}), Options{}).Parts[0].Verdict(), "")
}
