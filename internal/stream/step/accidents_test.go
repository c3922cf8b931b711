package step

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/arrowtest"
	"github.com/squintstream/squintstream/internal/testing/property"
	"github.com/squintstream/squintstream/operator/squint"
)

// nightly is ordinary traffic. Each night every model forecasts the next days of
// a series near 400, and then the first of those days has its actual.
type nightly struct {
	random *rand.Rand
	days   int64 // that each model forecasts
}

const firstDay = 20_000

var nightlyModels = []string{"sharp", "rough", "high"}

func (n nightly) messages(night int64) (messages [][]codec.Row) {
	truth := func(day int64) float64 { return 400 + 40*math.Sin(float64(day)) }
	for m, model := range nightlyModels {
		noise, bias := []float64{4, 12, 8}[m], []float64{0, 0, 10}[m]
		var rows []codec.Row
		for day := firstDay + night; day < firstDay+night+n.days; day++ {
			value := truth(day) + bias + noise*n.random.NormFloat64()
			rows = append(rows, codec.Row{Round: day, HasRound: true, Experts: []string{model}, Values: []float64{value}, Actual: nan})
		}
		messages = append(messages, rows)
	}
	actual := codec.Row{Round: firstDay + night, HasRound: true, Actual: truth(firstDay+night) + 3*n.random.NormFloat64()}
	return append(messages, []codec.Row{actual})
}

// An accident rewrites the rows of one message. The last message of a night is the actual.
type accident struct {
	name    string
	message int
	change  func(row *codec.Row)
	from    int64 // the first night on which it may happen
}

var accidents = []accident{
	{"the wrong year", 1, func(r *codec.Row) { r.Round += 36 * 365 }, 0},
	{"next month", 0, func(r *codec.Row) { r.Round += 30 }, 0},
	{"milliseconds", 2, func(r *codec.Row) { r.Round *= 1000 }, 0},
	{"times among rounds", 2, func(r *codec.Row) { r.Round, r.HasRound, r.Time = 0, false, time.Unix(r.Round*24*60*60, 0).UTC() }, 0},
	{"rounds from 1", 1, func(r *codec.Row) { r.Round -= firstDay }, 0},
	{"the night's first model overflows", 0, func(r *codec.Row) { r.Values = []float64{4.7e30} }, 0},
	{"the wrong unit", 2, func(r *codec.Row) { r.Values = []float64{1e6 * r.Values[0]} }, 0},
	{"a job that sends nothing", 1, func(r *codec.Row) { r.Values = []float64{nan} }, 0},
	{"a misdated actual", 3, func(r *codec.Row) { r.Round += 365 }, 0},
	// A stream's first actuals set its scale, so a wrong one among them does lasting harm.
	{"a wrong actual", 3, func(r *codec.Row) { r.Actual *= 1000 }, 10},
}

func TestAStreamComesBackFromAccidents(t *testing.T) {
	for _, algorithm := range []squint.Algorithm{squint.Adaptive, squint.Rolling} {
		t.Run(algorithm.String(), func(t *testing.T) { checkRecovery(t, algorithm) })
	}
}

func checkRecovery(t *testing.T, algorithm squint.Algorithm) {
	// docs/live.md states these.
	const (
		recoveryNights = 100
		tolerance      = 0.02 // of the series' level
	)
	worst := 0.0
	property.Check(t, func(t *rapid.T) {
		traffic := nightly{random: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), days: rapid.Int64Range(1, 6).Draw(t, "days")}
		settings := squint.Settings{Algorithm: algorithm, OpenRounds: int(traffic.days) + rapid.IntRange(0, 8).Draw(t, "spare rounds")}
		settings.Debias = rapid.Bool().Draw(t, "debias")
		options := Options{Blends: true, Defaults: settings}
		clean, hit := newStream(t, options), newStream(t, options)

		const calmFrom = 25
		struck := map[int64]accident{}
		for range rapid.IntRange(1, 3).Draw(t, "accidents") {
			which := accidents[rapid.IntRange(0, len(accidents)-1).Draw(t, "accident")]
			first := rapid.Int64Range(which.from, calmFrom-3).Draw(t, "first night")
			for night := range rapid.Int64Range(1, 3).Draw(t, "nights") {
				struck[first+night] = which
			}
		}

		for night := range int64(calmFrom + recoveryNights + 10) {
			for i, rows := range traffic.messages(night) {
				clean.send(liveInput(rows...))
				if a, ok := struck[night]; ok && a.message == i {
					for j := range rows {
						a.change(&rows[j])
					}
					hit.send(liveInput(rows...))
					continue
				}
				result, _ := hit.send(liveInput(rows...))
				isActual := i == len(nightlyModels)
				if !isActual && (result.Rejection != nil || len(hit.blends) != len(rows)) {
					t.Fatalf("on night %d a good message got %d blends and %v", night, len(hit.blends), result.Rejection)
				}
				if night >= calmFrom && (result.Rejection != nil || result.Unmatched > 0) {
					t.Fatalf("on night %d a real round was lost: %v", night, result.Rejection)
				}
				for j := 0; night >= calmFrom+recoveryNights && j < len(clean.blends); j++ {
					off := math.Abs(hit.blends[j].Forecast-clean.blends[j].Forecast) / 400
					if worst = max(worst, off); !(off <= tolerance) {
						t.Fatalf("on night %d the blend is %v, and %v in the clean run", night, hit.blends[j], clean.blends[j])
					}
				}
			}
		}
	})
	t.Logf("the blends came within %.2f%% of the level", 100*worst)
}

func TestTheMessageAfterAMisdatedBatchGetsItsBlend(t *testing.T) {
	for _, algorithm := range []squint.Algorithm{squint.Variant, squint.Rolling} {
		options := Options{Defaults: squint.Settings{Algorithm: algorithm, OpenRounds: 5}}
		// The average is 15, and the first actual has favoured a.
		got := lastAnswer(t, options, savedMessages(t, "far-future.txt", "fa")...)
		var blend float64
		if _, err := fmt.Sscanf(got, "[a b]@0=%g", &blend); err != nil || blend < 10 || blend >= 15 {
			t.Errorf("under %v the last message got %q", algorithm, got)
		}
	}
}

func TestTheOldestRoundsExpireWhenActualsStop(t *testing.T) {
	s := newStream(t, Options{Blends: true, Defaults: squint.Settings{OpenRounds: 5}})
	traffic := nightly{random: rand.New(rand.NewPCG(1, 0)), days: 3}
	for night := range int64(40) {
		messages := traffic.messages(night)
		if night >= 10 {
			messages = messages[:len(nightlyModels)]
		}
		for _, rows := range messages {
			s.send(liveInput(rows...))
		}
	}
	if open := View(s.state).Open; len(open) != 5 || open[0].Round != firstDay+37 {
		t.Errorf("the open rounds are %v, want the last five", open)
	}
}

func TestBlendsThatAreTooLargeAreRefusedAndBothRemediesWork(t *testing.T) {
	s := newStream(t, Options{Blends: true, MaxBlendsBytes: 4 << 20, Defaults: squint.Settings{OpenRounds: 10_000}})
	name := strings.Repeat("n", 20_000)
	refused := func(result Result, _ []codec.Weights) bool {
		return result.Refused && matches(result.Rejection.Error(), "too_large: …more than 64 MiB…send fewer rounds…shorten the longest names…")
	}
	if !refused(s.sendValue(arrowtest.Forecasts(0, 4000, name))) || s.state != nil {
		t.Fatal("80 MB of blends were not refused")
	}
	for from := 0; from < 4000; from += 2000 {
		if s.sendValue(arrowtest.Forecasts(from, from+2000, name)); len(s.blends) != 2000 {
			t.Fatalf("half as many rounds got %d blends", len(s.blends))
		}
	}

	change := append(Commands{Change: true}.Headers(), Header{Key: "squint.algorithm", Value: []byte("adaptive")})
	if !refused(s.send(codec.Input{}, change...)) {
		t.Fatal("a command that issues them all again was not refused")
	}
	s.send(codec.Input{}, Commands{Rename: map[string]string{name: "short"}}.Headers()...)
	if result, _ := s.send(codec.Input{}, change...); !result.Changed || len(s.blends) != 4000 {
		t.Fatalf("after the rename the change got %d blends and %v", len(s.blends), result.Rejection)
	}
}

func TestAnAllowanceDelaysAMessageAndChangesNoAnswer(t *testing.T) {
	delayed := 0
	property.Check(t, func(t *rapid.T) {
		options := drawLiveOptions(t)
		options.EveryRound = rapid.Bool().Draw(t, "every round")
		if rapid.Bool().Draw(t, "plain") {
			options.Defaults.OpenRounds = 0
		}
		free, held := newStream(t, options), newStream(t, options)
		for _, rows := range divide(t, drawLiveRows(t)) {
			value := encode(t, liveInput(rows...))
			want, _ := free.sendValue(value)

			before := held.record()
			held.step.Allow(rapid.IntRange(4, 8000).Draw(t, "allowance"))
			got := held.step.Message(held.state, "key", value, nil)
			if got.NeedsMemory {
				if delayed++; !slices.Equal(before, held.record()) || got.Outputs != nil || got.Blends != nil {
					t.Fatal("a message that was put off did something")
				}
				held.step.Allow(MostMemory)
				got = held.step.Message(held.state, "key", value, nil)
			}
			held.state = got.State
			same := func(a, b [][]byte) bool { return slices.EqualFunc(a, b, slices.Equal) }
			if !slices.Equal(held.record(), free.record()) || !same(got.Outputs, want.Outputs) || !same(got.Blends, want.Blends) || got.Refused != want.Refused {
				t.Fatalf("got %+v, want %+v", got, want)
			}
		}
	})
	if delayed == 0 {
		t.Error("no message was put off")
	}
}

// Many partitions work under a small allowance at once, so what each builds must be of its order.
func TestARollingStreamThatIsBuiltUnderAnAllowanceFitsInIt(t *testing.T) {
	const allowance = MostMemory / 16
	liveHeap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The first only moves pooled buffers aside.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	models := strings.Split("abcdefghijklmnopqrst", "")
	answered := 0
	for _, rounds := range []int{500, 1000, 2000, 4000} {
		s, value := New(Options{Blends: true, Defaults: squint.Settings{Algorithm: squint.Rolling, OpenRounds: rounds}}), arrowtest.Forecasts(0, rounds, models...)
		s.Allow(allowance)
		result := s.Message(nil, "key", value, nil)
		if result.NeedsMemory {
			continue
		}
		answered++
		state := result.State
		with := liveHeap()
		runtime.KeepAlive(state)
		if size := with - liveHeap(); size > allowance {
			t.Errorf("%d rounds were answered, and their stream takes %d bytes", rounds, size)
		}
	}
	if answered == 0 {
		t.Error("every message was put off")
	}
}
