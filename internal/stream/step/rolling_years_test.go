package step

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// issueOf returns one model's forecasts of so many rounds from the first.
func issueOf(model string, first, rounds int64, quantiles []float64, value func(round int64, quantile float64) float64) codec.Input {
	var rows []codec.Row
	for round := first; round < first+rounds; round++ {
		for _, quantile := range quantiles {
			rows = append(rows, codec.Row{
				Round: round, HasRound: true, Lane: codec.Lane{Quantile: quantile}, Actual: nan,
				Experts: []string{model}, Values: []float64{value(round, quantile)},
			})
		}
	}
	return liveInput(rows...)
}

func TestIntervalsCoverWheneverTheActualsCome(t *testing.T) {
	const nights, horizons = 730, 14
	random := rand.New(rand.NewPCG(1, 2))
	walk := []float64{1000}
	for range nights + horizons {
		walk = append(walk, walk[len(walk)-1]+5*random.NormFloat64())
	}

	// play takes the rounds whose actuals come after a night's forecasts.
	play := func(t *testing.T, actuals func(night int64) (from, to int64)) (coverage float64) {
		s := newStream(t, Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling, Intervals: []float64{80}}})
		random := rand.New(rand.NewPCG(3, 4))
		var held, issued float64
		var largest [2]int // state in each year
		for night := int64(1); night <= nights; night++ {
			for m, noise := range []float64{1, 3, 6} {
				s.send(issueOf(fmt.Sprint("model-", m), night, horizons, []float64{0}, func(int64, float64) float64 {
					return walk[night-1] + noise*random.NormFloat64()
				}))
			}
			for i := 0; night > 100 && i < len(s.blends); i += 3 { // the point, and the two ends
				low, high := s.blends[i+1], s.blends[i+2]
				if issued++; low.Forecast <= walk[low.Round] && walk[low.Round] <= high.Forecast {
					held++
				}
			}
			from, to := actuals(night)
			for round := max(from, 1); round <= to; round++ {
				if result, _ := s.send(liveInput(codec.Row{Round: round, HasRound: true, Actual: walk[round]})); result.Rounds != 1 || result.Expired > 0 {
					t.Fatalf("round %d: %+v", round, result.Outcome)
				}
			}
			year := (night - 1) / 365
			largest[year] = max(largest[year], len(s.record()))
		}
		t.Logf("the 80%% intervals held %.1f%%, and the state had at most %v bytes in each year", 100*held/issued, largest)
		if largest[1] > largest[0]*101/100 {
			t.Error("the state goes on growing")
		}
		return held / issued
	}

	prompt := play(t, func(night int64) (int64, int64) { return night, night })
	if math.Abs(prompt-0.8) > 0.05 {
		t.Errorf("with prompt actuals the intervals held %.3f", prompt)
	}
	for name, actuals := range map[string]func(night int64) (from, to int64){
		"a week late": func(night int64) (int64, int64) { return night - 7, night - 7 },
		"in weekly batches": func(night int64) (int64, int64) {
			if night%7 != 0 {
				return 1, 0
			}
			return night - 6, night
		},
		"never on Sundays": func(night int64) (int64, int64) {
			if night%7 == 0 {
				return 1, 0
			}
			return night, night
		},
	} {
		t.Run(name, func(t *testing.T) {
			if got := play(t, actuals); math.Abs(got-prompt) > 0.03 {
				t.Errorf("the intervals held %.3f, and %.3f with prompt actuals", got, prompt)
			}
		})
	}
}

func TestAWeekOfHoursFitsKafkasDefaultMessageSize(t *testing.T) {
	const horizons, limit = 168, 1_000_000
	s := newStream(t, Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling}, MaxStateBytes: limit, MaxOutputBytes: limit, MaxBlendsBytes: limit})
	random := rand.New(rand.NewPCG(1, 2))
	for hour := int64(1); hour <= horizons+8; hour++ {
		var message codec.Input
		for m := range 5 {
			issue := issueOf(fmt.Sprint("model-", m), hour, horizons, []float64{0, 0.1, 0.5, 0.9}, func(_ int64, quantile float64) float64 {
				return 100 + 10*quantile + random.NormFloat64()
			})
			message.Rows = append(message.Rows, issue.Rows...)
		}
		message.Live, message.Rows = true, append(message.Rows, codec.Row{Round: hour, HasRound: true, Actual: 105})
		result := s.step.Play(s.state, message, Listener{})
		if s.state = result.State; result.Rejection != nil || result.Expired > 0 {
			t.Fatalf("in hour %d, %d rounds expired: %v", hour, result.Expired, result.Rejection)
		}
	}
	sheets := 0
	for _, round := range s.state.Standing.Open {
		sheets += len(round.Sheets)
	}
	t.Logf("%d sheets take %d bytes, and the stream keeps room for %d", sheets, len(s.record()), StateSize(s.state))

	// docs/rolling.md gives this formula.
	const models, lines = 5, 4
	estimate := horizons*(lines*(110+28*models)+23*models+100) + (math.Log2(horizons)+2)*1500*(models+1)
	if room := float64(StateSize(s.state)); room > estimate || room < 0.7*estimate {
		t.Errorf("the formula gives %.0f bytes", estimate)
	}
}

// The decoder refuses masses that no prior gives, so it must take all that one can.
func TestARollingStreamWithTheMostLopsidedPriorReadsItsOwnRecords(t *testing.T) {
	for _, prior := range []map[string]float64{
		{"a": 1e-12, "b": 1e-12, "c": 1e-12},
		{"a": 1e-12, "b": 1e12, "c": 1e12},
		{"a": 1e12, "b": 1e-12, "c": 1e-12},
	} {
		s := newStream(t, Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling, Prior: prior}})
		random := rand.New(rand.NewPCG(1, 2))
		for night := range int64(100) {
			for m, model := range []string{"a", "b", "c"} {
				quantiles := []float64{0, 0.1, 0.9}[:m+1] // A side keeps a mass of 0 for those who skip it.
				s.send(issueOf(model, night, 3, quantiles, func(int64, float64) float64 {
					return 100 + float64(m) + random.NormFloat64()
				}))
			}
			s.send(liveInput(codec.Row{Round: night, HasRound: true, Actual: 100}))
			if _, err := codec.DecodeState(s.record()); err != nil {
				t.Fatalf("with the prior %v, after night %d: %v", prior, night, err)
			}
		}
		if experts := s.state.Standing.Learner.Experts(); len(experts) != len(prior) {
			t.Errorf("with the prior %v, only %v were scored", prior, experts)
		}
	}
}

// FuzzRollingState demands that any book which decodes can go on. It takes messages
// and commands with all the promises that testStream checks, and after each its record
// decodes again, to a state that gives the same answers.
func FuzzRollingState(f *testing.F) {
	night := func(first int64) (messages []codec.Input) {
		for m, model := range []string{"a", "b", "c"} {
			messages = append(messages, issueOf(model, first, 3, []float64{0, 0.9}, func(round int64, _ float64) float64 { return float64(round + int64(m)) }))
		}
		return append(messages, liveInput(codec.Row{Round: first, HasRound: true, Actual: 2}))
	}
	seeds := newStream(f, Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling, Intervals: []float64{80}, Shadow: []string{"c"}, Debias: true}})
	for first := range int64(5) {
		for _, message := range night(first) {
			seeds.send(message)
		}
		f.Add(seeds.state.Standing.Append(nil), uint8(first))
	}
	commands := []Commands{
		{Publish: true}, {Retire: []string{"a"}}, {Rename: map[string]string{"a": "b"}}, {Rename: map[string]string{"c": "d"}}, {DiscardAbove: new(int64(3))},
	}

	// The record's checksum would turn nearly every input away, so this starts behind it.
	f.Fuzz(func(t *testing.T, data []byte, command uint8) {
		book, err := standing.Decode(data)
		if err != nil {
			return
		}
		s, restarted := newStream(t, Options{Blends: true}), newStream(t, Options{Blends: true})
		s.state = &codec.State{Learner: seeds.state.Learner, Standing: book}
		send := func(message codec.Input, headers ...Header) {
			View(s.state)
			if restarted.state, err = codec.DecodeState(s.record()); err != nil {
				t.Fatalf("the stream has written a record that it cannot read: %v", err)
			}
			got, _ := restarted.send(message, headers...)
			want, _ := s.send(message, headers...)
			if !reflect.DeepEqual(got.Blends, want.Blends) || !reflect.DeepEqual(got.Outputs, want.Outputs) || !bytes.Equal(restarted.record(), s.record()) {
				t.Fatal("the stream goes on differently after a restart")
			}
		}
		send(codec.Input{}, commands[int(command)%len(commands)].Headers()...)
		for _, message := range append(night(5), night(6)...) {
			send(message)
		}
	})
}
