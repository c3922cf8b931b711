package step

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/testing/property"
	"github.com/squintstream/squintstream/operator/squint"
)

func drawRollingSettings(t *rapid.T) squint.Settings {
	settings := drawSettings(t, 0)
	settings.Algorithm, settings.RetireAfter = squint.Rolling, 3*settings.RetireAfter
	settings.Intervals = rapid.SampledFrom([][]float64{nil, {80}, {50, 95}}).Draw(t, "intervals")
	return settings
}

func drawRollingOptions(t *rapid.T) Options {
	return Options{Blends: true, JSON: rapid.Bool().Draw(t, "json"), Defaults: drawRollingSettings(t)}
}

// drawNights returns untidy nights. Each model's job is a message, and may be missing
// or late, cover other rounds, or be wild. An actual may be late or never come.
func drawNights(t *rapid.T, models ...string) (messages [][]codec.Row) {
	quantiles := rapid.SampledFrom([][]float64{{0}, {0, 0.1, 0.9}, {0.1, 0.5, 0.9}, {0, 0.25}}).Draw(t, "quantiles")
	value := rapid.OneOf(rapid.Float64Range(-10, 10), rapid.Float64Range(0, 5), rapid.SampledFrom([]float64{1, 2, 2, 1e9}))
	small := rapid.IntRange(0, 5)
	for night := range rapid.Int64Range(1, 14).Draw(t, "nights") {
		for _, model := range models {
			late := int64(small.Draw(t, "lateness") / 5)
			var rows []codec.Row
			for ahead := range int64(small.Draw(t, "rounds")) {
				for _, quantile := range quantiles {
					rows = append(rows, codec.Row{
						Round: night - late + ahead, HasRound: true, Lane: codec.Lane{Quantile: quantile}, Actual: nan,
						Experts: []string{model}, Values: []float64{value.Draw(t, "value")},
					})
				}
			}
			if rows != nil {
				messages = append(messages, rows)
			}
		}
		round := night - int64(small.Draw(t, "delay")/4)
		messages = append(messages, []codec.Row{{Round: round, HasRound: true, Actual: rapid.Float64Range(-1, 6).Draw(t, "actual")}})
	}
	return messages
}

func TestRollingQuantilesNeverCrossAndTheRegretStaysUnderItsBound(t *testing.T) {
	pairs, bounded := 0, 0
	property.Check(t, func(t *rapid.T) {
		s := newStream(t, drawRollingOptions(t))
		for _, rows := range drawNights(t, "a", "b", "c") {
			_, weights := s.send(liveInput(rows...))
			issued := slices.DeleteFunc(s.blends, func(b codec.Blend) bool { return b.Lane.Quantile == 0 || math.IsNaN(b.Forecast) })
			for i := 1; i < len(issued); i++ {
				if low, high := issued[i-1], issued[i]; low.Round == high.Round {
					if pairs++; low.Lane.Quantile >= high.Lane.Quantile || low.Forecast > high.Forecast {
						t.Fatalf("these cross: %v and %v", low, high)
					}
				}
			}
			for _, w := range weights {
				if w.Bound > 0 {
					bounded++
				}
				total := w.Median
				for _, weight := range w.Weights {
					total += weight
				}
				if w.Regret > w.Bound*(1+1e-9) || len(w.Weights) > 0 && math.Abs(total-1) > 1e-9 {
					t.Fatalf("the weights are %+v", w)
				}
			}
			s.restart()
		}
	})
	if pairs == 0 || bounded == 0 {
		t.Errorf("only %d pairs of quantiles and %d bounds were checked", pairs, bounded)
	}
}

// The test keeps its own account, from the blend that each round had last. With one
// round in each message there is one band, so that is the one which was learned from.
func TestRollingRegretIsThatOfTheIssuedBlends(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		settings := squint.Settings{Algorithm: squint.Rolling, Guard: squint.Off, Debias: rapid.Bool().Draw(t, "debias")}
		s := newStream(t, Options{Blends: true, Defaults: settings})
		delay := rapid.IntRange(0, 4).Draw(t, "delay")
		var sent [][]float64
		var issued []float64
		var regrets [3]float64
		for round := range 40 {
			values := rapid.SliceOfN(rapid.Float64Range(-10, 10), 3, 3).Draw(t, "values")
			s.send(liveInput(codec.Row{Round: int64(round), HasRound: true, Experts: []string{"a", "b", "c"}, Values: values, Actual: nan}))
			sent, issued = append(sent, values), append(issued, s.blends[0].Forecast)
			closing := round - delay
			if closing < 0 {
				continue
			}
			actual := rapid.Float64Range(-10, 10).Draw(t, "actual")
			_, weights := s.send(liveInput(codec.Row{Round: int64(closing), HasRound: true, Actual: actual}))
			loss := (issued[closing] - actual) * (issued[closing] - actual)
			for i, value := range sent[closing] {
				regrets[i] += loss - (value-actual)*(value-actual)
			}
			if w := weights[0]; math.Abs(w.Loss-loss) > 1e-9 || math.Abs(w.Regret-slices.Max(regrets[:])) > 1e-6 || w.Regret > w.Bound*(1+1e-9)+1e-9 {
				t.Fatalf("got %+v, want the loss %v and the regret %v", w, loss, slices.Max(regrets[:]))
			}
		}
	})
}

func TestAShadowChangesNoBlendOrWeight(t *testing.T) {
	scored := 0
	property.Check(t, func(t *rapid.T) {
		options := drawRollingOptions(t)
		without := newStream(t, options)
		options.Defaults.Shadow = []string{"b"}
		with := newStream(t, options)
		for _, rows := range drawNights(t, "a", "b", "c") {
			_, got := with.send(liveInput(rows...))
			var want []codec.Weights
			without.blends = nil
			if !slices.Contains(rows[0].Experts, "b") {
				_, want = without.send(liveInput(rows...))
			}
			if fmt.Sprint(got, with.blends) != fmt.Sprint(want, without.blends) {
				t.Fatalf("with the shadow: %v %v\nwithout: %v %v", got, with.blends, want, without.blends)
			}
			with.restart()
		}
		for _, row := range View(with.state).Card.Rows {
			for _, model := range row.Models {
				if model.Name == "b" {
					scored++
				}
			}
		}
	})
	if scored == 0 {
		t.Error("the shadow was never scored")
	}
}

func TestARollingRetryChangesNothing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options := drawRollingOptions(t)
		options.Defaults.RetireAfter = 0 // A retired model's old job is news.
		options.Defaults.Shadow = rapid.SampledFrom([][]string{nil, {"b"}}).Draw(t, "shadow")
		s, stamped := newStream(t, options), rapid.Bool().Draw(t, "stamped")
		var issues [][]codec.Row
		for i, rows := range drawNights(t, "a", "b", "c") {
			var headers []Header
			if stamped && stream.HasForecasts(&rows[0]) {
				for j := range rows {
					rows[j].Issued = codec.Stamp{At: int64(i), Unit: codec.StampRound}
				}
				issues = append(issues, rows)
			} else if !stamped && rapid.IntRange(0, 9).Draw(t, "retires") == 0 {
				headers = Commands{Retire: []string{"a"}}.Headers()
			}
			s.send(liveInput(rows...), headers...)
			// Only the first answer has the withdrawals.
			first := slices.DeleteFunc(s.blends, func(b codec.Blend) bool { return len(b.Experts)+len(b.SetAside) == 0 })
			if result, _ := s.send(liveInput(rows...), headers...); result.Changed {
				t.Fatalf("an immediate retry changed the state: %v", rows)
			}
			if headers == nil && stream.HasForecasts(&rows[0]) && fmt.Sprint(first) != fmt.Sprint(s.blends) {
				t.Fatalf("a retry was answered with %v, and the first with %v", s.blends, first)
			}
			if len(issues) == 0 {
				continue
			}
			old := issues[rapid.IntRange(0, len(issues)-1).Draw(t, "old issue")]
			if result, _ := s.send(liveInput(old...)); result.Changed {
				t.Fatalf("a late retry with a stamp changed the state: %v", old)
			}
		}
	})
}

func TestAnIssueThatIsSplitWithHorizonsEndsWithTheSameBlends(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options := drawRollingOptions(t)
		whole, split := newStream(t, options), newStream(t, options)
		for i, rows := range drawNights(t, "a", "b", "c") {
			if !stream.HasForecasts(&rows[0]) {
				whole.send(liveInput(rows...))
				split.send(liveInput(rows...))
				continue
			}
			for j := range rows { // A late job's longer horizons would otherwise lose.
				rows[j].Issued = codec.Stamp{At: int64(i), Unit: codec.StampRound}
			}
			// The models that are awaited are as of each message, so they are left out.
			note := func(latest map[string]string, blends []codec.Blend) {
				for _, b := range blends {
					if b.Waiting = nil; len(b.Experts)+len(b.SetAside) > 0 {
						latest[fmt.Sprint(b.Round, b.Lane.Quantile)] = fmt.Sprint(b)
					} else {
						delete(latest, fmt.Sprint(b.Round, b.Lane.Quantile))
					}
				}
			}
			want, got := map[string]string{}, map[string]string{}
			whole.send(liveInput(rows...))
			note(want, whole.blends)
			for j, lead := range stream.Leads(rows, stream.HasForecasts) {
				rows[j].Lane.Horizon, rows[j].Lane.HasHorizon = lead, true
			}
			for _, part := range divide(t, rows) {
				split.send(liveInput(part...))
				note(got, split.blends)
			}
			if !maps.Equal(got, want) {
				t.Fatalf("split: %v\nwhole: %v", got, want)
			}
		}
	})
}

func drawRollingCommand(t *rapid.T) []Header {
	name := rapid.SampledFrom([]string{"a", "b", "z"})
	switch rapid.IntRange(0, 4).Draw(t, "command") {
	case 0:
		return Commands{Retire: []string{name.Draw(t, "retired")}}.Headers()
	case 1:
		return Commands{Rename: map[string]string{name.Draw(t, "old"): rapid.SampledFrom([]string{"c", "y"}).Draw(t, "new")}}.Headers()
	case 2:
		return Commands{DiscardAbove: new(rapid.Int64Range(0, 14).Draw(t, "above"))}.Headers()
	}
	to := drawRollingSettings(t)
	to.Shadow = rapid.SliceOfN(name, 0, 2).Draw(t, "shadow")
	to.OpenRounds = rapid.SampledFrom([]int{6, 1000}).Draw(t, "open rounds")
	headers := append(Commands{Change: true}.Headers(), Header{Key: algorithmHeader, Value: []byte("rolling")})
	for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(squint.SettingNames()), 1, 4, rapid.ID).Draw(t, "settings") {
		headers = append(headers, Header{Key: codec.HeaderPrefix + name, Value: []byte(to.Get(name))})
	}
	return headers
}

// The stream may begin as a live one, which a change then moves over.
func TestAfterAnyCommandsTheTopicHasTheStatesBlends(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options := drawRollingOptions(t)
		if rapid.Bool().Draw(t, "begins live") {
			options.Defaults = drawSettings(t, 20)
		}
		s, latest := newStream(t, options), map[string]string{}
		check := func() {
			for _, b := range s.blends {
				latest[fmt.Sprint(b.Round, b.Lane.Quantile)] = fmt.Sprint(b)
			}
			before := s.record()
			if s.restart(); !bytes.Equal(before, s.record()) {
				t.Fatal("the state record does not survive decoding")
			}
			if s.state == nil || s.state.Standing == nil {
				return
			}
			for _, round := range View(s.state).Open {
				for _, b := range round.Blends {
					if published := latest[fmt.Sprint(b.Round, b.Lane.Quantile)]; published != fmt.Sprint(b.Blend) {
						t.Fatalf("the state has %v, and the topic %s", b.Blend, published)
					}
				}
			}
		}
		for _, rows := range drawNights(t, "a", "b", "c") {
			if result, _ := s.send(liveInput(rows...)); result.Refused && result.Rejection.Reason != codec.ReasonStaleRound && result.Rejection.Reason != codec.ReasonRevisedActual {
				t.Fatal(result.Rejection)
			}
			if check(); rapid.IntRange(0, 3).Draw(t, "commands") > 0 {
				continue
			}
			headers := drawRollingCommand(t)
			if result, _ := s.send(codec.Input{}, headers...); result.Rejection != nil {
				t.Fatal(result.Rejection)
			}
			check()
			if again, _ := s.send(codec.Input{}, headers...); again.Changed || again.Blends != nil {
				t.Fatalf("a retry did something: %s", headers)
			}
		}
	})
}

func TestARollingStreamStaysWithinItsLimitsAndTakesEveryActual(t *testing.T) {
	refusals, expired := 0, 0
	property.Check(t, func(t *rapid.T) {
		options := drawRollingOptions(t)
		options.JSON = false
		options.MaxStateBytes, options.MaxOutputBytes = rapid.IntRange(5000, 20_000).Draw(t, "state"), rapid.IntRange(3000, 20_000).Draw(t, "output")
		options.MaxBlendsBytes = rapid.IntRange(2900, 4000).Draw(t, "blends")
		s := newStream(t, options)
		for _, rows := range drawNights(t, "a", "b", "c") {
			result, _ := s.send(liveInput(rows...))
			expired += result.Expired
			if r := result.Rejection; r != nil && r.Reason == codec.ReasonTooLarge {
				if refusals++; s.state != nil && !stream.HasForecasts(&rows[0]) {
					t.Fatalf("an actual was refused: %v", r)
				}
			}
			if size := len(s.record()); size > options.MaxStateBytes {
				t.Fatalf("the state has %d bytes", size)
			}
		}
	})
	if refusals == 0 || expired == 0 {
		t.Errorf("%d messages were refused and %d rounds expired, so a limit was never reached", refusals, expired)
	}
}
