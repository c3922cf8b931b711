package step

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/testing/property"
	"github.com/squintstream/squintstream/operator/squint"
)

var nan = math.NaN()

func drawSettings(t *rapid.T, openRounds int) squint.Settings {
	settings := squint.Settings{OpenRounds: openRounds}
	for _, choice := range [][]string{
		{"algorithm", "variant", "original", "adaptive"}, {"discount", "1", "0.9"}, {"prior", "", "a=3"},
		{"loss", "squared", "absolute", "pinball:0.8"}, {"guard", "off", "on"}, {"debias", "off", "on"}, {"retire-after", "0", "2"},
	} {
		name, values := choice[0], choice[1:]
		if err := settings.Set(name, rapid.SampledFrom(values).Draw(t, name)); err != nil {
			t.Fatal(err)
		}
	}
	return settings
}

func drawLiveOptions(t *rapid.T) Options {
	return Options{Blends: true, Defaults: drawSettings(t, rapid.IntRange(1, 8).Draw(t, "open rounds"))}
}

var (
	someValue = rapid.OneOf(rapid.Float64Range(-10, 10), rapid.SampledFrom([]float64{1, 2, nan, 1e9}))
	someNames = rapid.SliceOfNDistinct(rapid.StringMatching(`[a-e]`), 0, 4, rapid.ID)
	someLane  = rapid.SampledFrom([]codec.Lane{
		{}, {}, {Horizon: -1, HasHorizon: true}, {Quantile: 0.5}, {HasHorizon: true, Quantile: 0.1}, {HasHorizon: true, Quantile: 0.5}, {HasHorizon: true, Quantile: 0.9},
	})
)

// drawLiveRows gives forecasts, actuals and both, for rounds that drift upwards.
func drawLiveRows(t *rapid.T) []codec.Row {
	rows := make([]codec.Row, rapid.IntRange(1, 60).Draw(t, "rows"))
	for i := range rows {
		row := codec.Row{Round: int64(i/4 + rapid.IntRange(-2, 2).Draw(t, "round")), HasRound: true, Actual: nan}
		kind := rapid.SampledFrom([]string{"forecasts", "forecasts", "forecasts", "actual", "both"}).Draw(t, "kind")
		if kind != "actual" {
			row.Experts = someNames.Draw(t, "experts")
			row.Values = rapid.SliceOfN(someValue, len(row.Experts), len(row.Experts)).Draw(t, "values")
		}
		if kind == "forecasts" {
			row.Lane = someLane.Draw(t, "lane")
		} else {
			row.Actual = rapid.SampledFrom([]float64{1, 2.5, -4}).Draw(t, "actual")
		}
		rows[i] = row
	}
	return rows
}

func liveInput(rows ...codec.Row) codec.Input { return codec.Input{Live: true, Rows: rows} }

func divide(t *rapid.T, rows []codec.Row) (messages [][]codec.Row) {
	for len(rows) > 0 {
		n := rapid.IntRange(1, min(len(rows), 12)).Draw(t, "batch")
		messages, rows = append(messages, rows[:n]), rows[n:]
	}
	return messages
}

func (s *testStream) restart() {
	if s.state != nil {
		var err error
		if s.state, err = codec.DecodeState(s.record()); err != nil {
			s.t.Fatal(err)
		}
	}
}

// withoutCrowding drops the forecasts that contend with misdated rounds for a
// place. The other rows of their message decide what becomes of those.
func withoutCrowding(t *rapid.T, options Options, rows []codec.Row) []codec.Row {
	s := newStream(t, options)
	return slices.DeleteFunc(rows, func(row codec.Row) bool {
		if s.state != nil && slices.ContainsFunc(row.Values, stream.Given) {
			v := View(s.state)
			awaited := func(round int64) bool { return !v.HasRound || round > v.LastRound }
			isOpen := slices.ContainsFunc(v.Open, func(r stream.OpenRound) bool { return r.Round == row.Round })
			forgotten := v.HasFloor && row.Round <= v.Floor
			pushesOut := v.ExpiresNext != nil && awaited(*v.ExpiresNext) && row.Round < v.Open[len(v.Open)-1].Round
			if !isOpen && awaited(row.Round) && (forgotten || pushesOut) {
				return true
			}
		}
		s.send(liveInput(row))
		return false
	})
}

func TestAnyDivisionIntoMessagesGivesTheSameLiveState(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options, rows := drawLiveOptions(t), drawLiveRows(t)
		options.EveryRound = true
		rows = withoutCrowding(t, options, rows)
		// play returns the weights that were learned, and the blends of the rounds still open.
		play := func(messages [][]codec.Row, restarts bool) (record []byte, answers []string) {
			s, latest := newStream(t, options), map[string]codec.Blend{}
			for _, message := range messages {
				_, weights := s.send(liveInput(message...))
				for _, w := range weights {
					if !math.IsNaN(w.Loss) {
						answers = append(answers, fmt.Sprint(w))
					}
				}
				for _, b := range s.blends {
					latest[fmt.Sprint(b.Round, b.Lane)] = b
				}
				if restarts {
					s.restart()
				}
			}
			for _, round := range s.state.Book.Rounds() {
				for _, sheet := range round.Sheets {
					answers = append(answers, fmt.Sprint(latest[fmt.Sprint(round.Number, codec.Lane(sheet.Key))]))
				}
			}
			return s.record(), answers
		}
		wantRecord, want := play(slices.Collect(slices.Chunk(rows, 1)), false)
		for _, messages := range [][][]codec.Row{{rows}, divide(t, rows)} {
			if record, got := play(messages, true); !bytes.Equal(record, wantRecord) || !slices.Equal(got, want) {
				t.Fatalf("in %d messages: %v\nrow by row: %v", len(messages), got, want)
			}
		}
	})
}

// overrules reports whether a message changes its own forecast, or brings a
// round's actual before its forecasts. Sent twice, its rows mean something else
// than once, in one message or in two.
func overrules(message []codec.Row) bool {
	for i, early := range message {
		for _, late := range message[i+1:] {
			shared := slices.ContainsFunc(late.Experts, func(name string) bool { return slices.Contains(early.Experts, name) })
			if early.Round == late.Round && (stream.Given(early.Actual) && len(late.Experts) > 0 || early.Lane == late.Lane && shared) {
				return true
			}
		}
	}
	return false
}

func TestARepeatedLiveMessageChangesNothing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := newStream(t, drawLiveOptions(t))
		type message struct {
			rows    []codec.Row
			headers []Header
		}
		var sent []message
		again := func(m message, when string) {
			if result, _ := s.send(liveInput(m.rows...), m.headers...); result.Changed {
				t.Fatalf("repeated %s, this changed the state: %v", when, m)
			}
		}
		for _, rows := range divide(t, drawLiveRows(t)) {
			if overrules(rows) {
				rows = rows[:1]
			}
			m := message{rows: rows}
			if rapid.IntRange(0, 5).Draw(t, "retires") == 0 {
				m.headers = Commands{Retire: []string{"a"}}.Headers()
			}
			s.send(liveInput(m.rows...), m.headers...)
			again(m, "at once")
			sent = append(sent, m)
		}

		// Forecasts for a round that retirement emptied open it again, so each gets some first.
		for round := int64(-2); round < 20; round++ {
			s.send(liveInput(codec.Row{Round: round, HasRound: true, Experts: []string{"z"}, Values: []float64{1}, Actual: 1}))
		}
		for _, m := range sent {
			says := func(r codec.Row) bool { return stream.Given(r.Actual) || slices.ContainsFunc(r.Values, stream.Given) }
			if m.headers == nil || slices.ContainsFunc(m.rows, says) { // a bare retirement names no round
				again(m, "after its rounds closed")
			}
		}
	})
}

func TestWholeRowsLearnAsInAStreamThatIsNotLive(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options := drawLiveOptions(t)
		apart := newStream(t, options)
		options.Defaults.OpenRounds = 0
		joined := newStream(t, options)
		for round := range int64(rapid.IntRange(1, 40).Draw(t, "rounds")) {
			row := codec.Row{Round: round, HasRound: true, Experts: someNames.Draw(t, "experts"), Actual: rapid.Float64Range(-10, 10).Draw(t, "actual")}
			row.Values = rapid.SliceOfN(someValue, len(row.Experts), len(row.Experts)).Draw(t, "values")
			_, want := joined.send(codec.Input{Forecasts: true, Rows: []codec.Row{row}})
			_, got := apart.send(liveInput(row))
			if got[0].Live = false; fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("live: %v\n not: %v", got, want)
			}
		}
	})
}

func TestAnActualChangesNoBlendIssuedBeforeIt(t *testing.T) {
	changed := 0
	property.Check(t, func(t *rapid.T) {
		options, rows := drawLiveOptions(t), drawLiveRows(t)
		at := rapid.IntRange(0, len(rows)-1).Draw(t, "from")
		for at < len(rows) && !stream.Given(rows[at].Actual) {
			at++
		}
		if at == len(rows) {
			return
		}
		other := slices.Clone(rows)
		other[at].Actual += 7

		// One message holds it all, so nothing but the order of its rows keeps the
		// actual from the blends. The rounds that later rows touch are left out.
		blends := func(rows []codec.Row, beforeOnly bool) (texts []string) {
			s := newStream(t, options)
			s.send(liveInput(rows...))
			for _, b := range s.blends {
				if !beforeOnly || !slices.ContainsFunc(rows[at:], func(r codec.Row) bool { return r.Round == b.Round }) {
					texts = append(texts, fmt.Sprint(b))
				}
			}
			return texts
		}
		end := min(at+rapid.IntRange(1, 6).Draw(t, "more"), len(rows))
		if got, want := blends(other[:end], true), blends(rows[:end], true); !slices.Equal(got, want) {
			t.Fatalf("with another actual in row %d: %v\nwant %v", at+1, got, want)
		}
		if !slices.Equal(blends(other, false), blends(rows, false)) {
			changed++
		}
	})
	if changed == 0 {
		t.Error("no actual changed any later blend either")
	}
}

// The test keeps its own account from the blends that users were given.
func TestLiveRegretIsThatOfTheIssuedBlendsAndStaysUnderItsBound(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		delay := rapid.IntRange(0, 12).Draw(t, "delay")
		settings := drawSettings(t, delay+1)
		settings.Guard = squint.Off // a forecast set aside is not counted
		s, random := newStream(t, Options{Blends: true, Defaults: settings}), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		settings.Forecasts = true
		experts, lanes := []string{"a", "b", "c"}, []codec.Lane{{}, {Quantile: 0.4}, {Quantile: 0.6}}
		type issue struct {
			values   []float64
			forecast float64
		}
		issued, regrets := map[int64][]issue{}, [3][3]float64{}
		for round := range int64(120) {
			var rows []codec.Row
			for _, lane := range lanes {
				rows = append(rows, codec.Row{Round: round, HasRound: true, Lane: lane, Experts: experts, Actual: nan,
					Values: []float64{random.NormFloat64() - 2, random.NormFloat64(), random.NormFloat64() + 2}})
			}
			s.send(liveInput(rows...))
			for i, b := range s.blends {
				issued[round] = append(issued[round], issue{rows[i].Values, b.Forecast})
			}
			if s.blends[1].Forecast > s.blends[2].Forecast {
				t.Fatalf("the quantiles cross: %v", s.blends)
			}
			closing := round - int64(delay)
			if closing < 0 {
				continue
			}
			// The actual swings about as fast as the delay, which is the worst for late weights.
			actual := 3 * float64(1-2*(closing/int64(delay+1)%2))
			_, weights := s.send(liveInput(codec.Row{Round: closing, HasRound: true, Actual: actual}))
			for i, w := range weights {
				scoring, given := settings, issued[closing][i]
				if w.Lane.Quantile > 0 {
					scoring = settings.AtQuantile(w.Lane.Quantile)
				}
				loss := scoring.Score(given.forecast, actual)
				for e, value := range given.values {
					regrets[i][e] = settings.Discount * (regrets[i][e] + loss - scoring.Score(value, actual))
				}
				want := slices.Max(regrets[i][:])
				if w.Forecast != given.forecast || math.Abs(w.Loss-loss) > 1e-9 || math.Abs(w.Regret-want) > 1e-6 || w.Regret > w.Bound {
					t.Fatalf("got %+v, want the forecast %v, loss %v and regret %v", w, given.forecast, loss, want)
				}
			}
		}
	})
}

func TestALiveStreamStaysWithinItsLimitsAndTakesEveryActual(t *testing.T) {
	refusals := 0
	property.Check(t, func(t *rapid.T) {
		options := drawLiveOptions(t)
		options.MaxStateBytes, options.MaxOutputBytes = rapid.IntRange(1000, 6000).Draw(t, "state"), rapid.IntRange(2400, 3500).Draw(t, "output")
		options.MaxBlendsBytes = rapid.IntRange(2300, 2800).Draw(t, "blends")
		s := newStream(t, options)
		for _, row := range drawLiveRows(t) {
			result, _ := s.send(liveInput(row))
			if r := result.Rejection; r != nil && r.Reason == codec.ReasonTooLarge {
				if refusals++; s.state != nil && !slices.ContainsFunc(row.Values, stream.Given) {
					t.Fatalf("an actual was refused: %v", r)
				}
			}
			if size := len(s.record()); size > options.MaxStateBytes || s.state != nil && len(s.state.Book.Rounds()) > options.Defaults.OpenRounds {
				t.Fatalf("the state has %d bytes and %d rounds", size, len(s.state.Book.Rounds()))
			}
		}
	})
	if refusals == 0 {
		t.Error("no limit was reached")
	}
}

func TestALiveMessagesWorkIsBounded(t *testing.T) {
	wide := crowd(codec.MaxExperts, 4)
	wide.Round, wide.HasRound, wide.Actual = 1, true, nan
	one := codec.Row{Round: 1, HasRound: true, Experts: wide.Experts[:1], Values: []float64{1}, Actual: nan}
	many := make([]codec.Row, codec.MaxLanes+1)
	for i := range many {
		many[i] = codec.Row{Round: 1, HasRound: true, Lane: codec.Lane{Horizon: int64(i), HasHorizon: true}, Values: []float64{1}, Actual: nan}
	}
	for want, rows := range map[string][]codec.Row{
		"too_large: …send fewer rows in each message": append([]codec.Row{wide}, slices.Repeat([]codec.Row{one}, 2000)...),
		"too_large: …more than 10000 lanes…":          many,
		"too_large: …10001 models…":                   {wide, many[0]},
	} {
		result, _ := newStream(t, Options{Blends: true, Defaults: squint.Settings{OpenRounds: 1}}).send(liveInput(rows...))
		if got := fmt.Sprint(result.Rejection); !matches(got, want) {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}

func TestAnyChangeIsSafeToRetryAndLeavesEveryActualWelcome(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		s := newStream(t, drawLiveOptions(t))
		for _, rows := range divide(t, drawLiveRows(t)) {
			for _, row := range rows {
				if i := slices.Index(row.Values, 1e9); i >= 0 && s.state != nil && s.state.Learner.Settings().Guarded() {
					row.Values[i] = math.Inf(1)
				}
			}
			if result, _ := s.send(liveInput(rows...)); result.Rejection != nil && result.Rejection.Reason == codec.ReasonBadValue {
				t.Fatal(result.Rejection)
			}
			headers := Commands{Rename: map[string]string{rapid.StringMatching(`[ab]`).Draw(t, "old"): rapid.StringMatching(`[cz]`).Draw(t, "new")}}.Headers()
			if rapid.Bool().Draw(t, "changes") {
				headers = Commands{Change: true}.Headers()
				to := drawSettings(t, rapid.IntRange(1, 8).Draw(t, "open rounds"))
				for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(squint.SettingNames()), 1, 4, rapid.ID).Draw(t, "settings") {
					headers = append(headers, Header{Key: codec.HeaderPrefix + name, Value: []byte(to.Get(name))})
				}
			}
			if result, _ := s.send(codec.Input{}, headers...); result.Rejection != nil {
				t.Fatal(result.Rejection)
			}
			s.restart()
			if again, _ := s.send(codec.Input{}, headers...); again.Changed || again.Blends != nil {
				t.Fatalf("a retry did something: %s", headers)
			}
		}
	})
}

func TestJSONAnswersSayWhatArrowOnesDo(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		options := drawLiveOptions(t)
		options.EveryRound = rapid.Bool().Draw(t, "every round")
		arrow := newStream(t, options)
		options.JSON, options.MaxOutputBytes, options.MaxBlendsBytes = true, codec.JSONSize(7, 35, 35), codec.JSONSize(2, 10, 10)
		json := newStream(t, options)
		for _, rows := range divide(t, drawLiveRows(t)) {
			_, want := arrow.send(liveInput(rows...))
			_, got := json.send(liveInput(rows...))
			for i := range got {
				got[i].Live = true
			}
			if fmt.Sprint(got, json.blends) != fmt.Sprint(want, arrow.blends) {
				t.Fatalf("JSON: %v %v\nArrow: %v %v", got, json.blends, want, arrow.blends)
			}
		}
	})
}
