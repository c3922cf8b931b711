package step

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

var (
	rollingFrames = squint.Settings{Algorithm: squint.Rolling}
	liveFrames    = squint.Settings{OpenRounds: 5}
)

// lastAnswer sends values to a new stream, and sums up what the last one got.
func lastAnswer(t *testing.T, options Options, values ...string) string {
	t.Helper()
	options.Blends = true
	s := New(options)
	var result Result
	for _, value := range values {
		result = s.Message(result.State, "bounds", []byte(value), nil)
	}
	if result.Rejection != nil {
		return result.Rejection.Reason + ": " + result.Rejection.Detail
	}
	var lines []string
	for _, value := range result.Blends {
		blends, err := codec.DecodeBlends(value)
		if err != nil {
			t.Fatal(err)
		}
		for _, b := range blends {
			lines = append(lines, fmt.Sprintf("%v@%g=%.6g", b.Experts, b.Lane.Quantile, b.Forecast))
		}
	}
	if result.Rounds > 0 {
		lines = append(lines, fmt.Sprint("closed ", result.Rounds))
	}
	return strings.Join(lines, " ")
}

// savedMessages returns the values in a file of KEY|VALUE lines that have this key.
func savedMessages(t *testing.T, file, key string) (values []string) {
	text, err := os.ReadFile("testdata/messages/" + file)
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(text) {
		if value, ok := strings.CutPrefix(strings.TrimSuffix(string(line), "\n"), key+"|"); ok {
			values = append(values, value)
		}
	}
	return values
}

func TestFramesAsMessages(t *testing.T) {
	for _, c := range []struct {
		values        []string
		rolling, live string // The second is the same if it is empty.
	}{
		{savedMessages(t, "long-message.txt", "la")[:2], "[arima ets]@0=15", "[forecast]@0=20"},
		{savedMessages(t, "messages.txt", "bounds"), "[ETS]@0=100 [ETS]@0.1=80 [ETS]@0.9=150", "[ETS ETS-lo-80 ETS-hi-80]@0=110"},
		{savedMessages(t, "messages.txt", "y"), "closed 1", "[a y]@0=95"},
		{savedMessages(t, "messages.txt", "connect"), "[arima ets]@0=11", ""},
		{savedMessages(t, "messages.txt", "ksql"), "[ARIMA ETS]@0=11", ""},
		{savedMessages(t, "registry-json.bin", "ra"), "[a b]@0=15", ""},
		{[]string{`{"ds":3,"cutoff":1,"N":10,"N-loc":10,"N-scale":2}`}, "[N]@0=10", "bad_value"},
		{[]string{`{"round":1,"mean":10,"0.1":8,"p90":12}`}, "[mean]@0=10 [mean]@0.1=8 [mean]@0.9=12", "[mean 0.1 p90]@0=10"},
		{[]string{`{"round":1,"model_id":"a-hi-80","value":10}`}, "[a]@0.9=10", "[value]@0=10"},
		{[]string{`[{"round":1,"model":"a","value":1,"y":2},{"round":2,"model":"a","value":1,"y":2},{"round":1,"model":"b","value":3,"y":2}]`}, "closed 2", "[value y]@0=2.5"},
		{[]string{`{"round":1,"a":10,"a-lo-80":8,"y":9}`}, "closed 1", "[a a-lo-80 y]@0=9"},
	} {
		if got := lastAnswer(t, Options{Defaults: rollingFrames}, c.values...); got != c.rolling {
			t.Errorf("a rolling stream answers %q with\n%s, want\n%s", c.values, got, c.rolling)
		}
		if c.live == "" {
			c.live = c.rolling
		}
		if got := lastAnswer(t, Options{Defaults: liveFrames}, c.values...); !strings.HasPrefix(got, c.live) {
			t.Errorf("a live stream answers %q with\n%s, want\n%s", c.values, got, c.live)
		}
	}
}

func TestAmbiguousFramesAreRefusedWithARemedyThatWorks(t *testing.T) {
	for _, c := range []struct{ value, says, mended string }{
		{`{"round":1,"y":1,"actual":2}`, "could be the actual, or a model", `{"round":1,"y_model":1}`},
		{`{"round":1,"model":"a","forecast":1,"error":2}`, "could be long", `{"round":1,"model":"a","forecast":1}`},
		{`{"round":1,"method":"nightly","a":1}`, "or wide", `{"round":1,"a":1}`},
		{`{"round":1,"model_id":7,"value":1}`, "could be long", `{"round":1,"model_id":"m7","value":1}`},
		{`{"round":1,"a":1,"b":2,"p90":3}`, "or a quantile", `{"round":1,"a":1,"b":2,"a-q-90":3}`},
		{`{"round":1,"quantile":0.5,"a-lo-80":1}`, "keep one", `{"round":1,"a-lo-80":1}`},
		{`{"round":1,"a":1,"b":"BLA="}`, "decimal.format=NUMERIC", `{"round":1,"a":1,"b":12.00}`},
		{`{"ds":2,"cutoff":1,"a":1,"y":1}`, "a row of its own", `[{"ds":2,"cutoff":1,"a":1},{"ds":2,"y":1}]`},
		{`{"ds":2,"cutoff":1,"model":"a","value":1,"y":1}`, "a row of its own", `[{"ds":2,"cutoff":1,"model":"a","value":1},{"ds":2,"y":1}]`},
		{`[{"round":1,"a":1,"a-lo-80":0},{"a":1,"a-lo-80":0}]`, `row 2 has no "round"`, `{"round":1,"a":1,"a-lo-80":0}`},
		{"\x00\x00\x00\x00\x07\x02\x14", "Avro or Protobuf", "\x00\x00\x00\x00\x07" + `{"round":1,"a":1}`},
	} {
		options := Options{Defaults: rollingFrames}
		if got := lastAnswer(t, options, c.value); !strings.HasPrefix(got, "bad_") || !strings.Contains(got, c.says) {
			t.Errorf("%q is answered with %s, want a refusal that says %q", c.value, got, c.says)
		}
		if got := lastAnswer(t, options, c.mended); got == "" || strings.HasPrefix(got, "bad_") {
			t.Errorf("%q is answered with %q", c.mended, got)
		}
	}
}

func TestIgnoringAModelIgnoresItsIntervals(t *testing.T) {
	const value = `{"round":1,"a":10,"Old":1,"Old-lo-80":0,"old_upper":2,"price":99}`
	for _, settings := range []squint.Settings{rollingFrames, liveFrames} {
		if got := lastAnswer(t, Options{Defaults: settings, Ignore: []string{"old", "price"}}, value); got != "[a]@0=10" {
			t.Errorf("under %v the blends are %s", settings.Algorithm, got)
		}
	}
}

// The plans of Arrow messages are shared by all of a process's steps.
func TestWhatOneStepIgnoresAnotherReads(t *testing.T) {
	in := codec.Input{Forecasts: true}
	for round := range int64(20) {
		in.Rows = append(in.Rows, codec.Row{Round: round, HasRound: true, Experts: []string{"a", "b"}, Values: []float64{1, 2}})
	}
	value, err := codec.AppendInput(nil, in)
	if err != nil {
		t.Fatal(err)
	}
	for _, ignore := range [][]string{{"b"}, nil, {"a"}} {
		experts := View(New(Options{Ignore: ignore}).Message(nil, "k", value, nil).State).Experts
		if len(experts)+len(ignore) != 2 || len(ignore) > 0 && slices.Contains(experts, ignore[0]) {
			t.Errorf("ignoring %v leaves %v", ignore, experts)
		}
	}
}

func TestALiveStreamTellsOnceOfAFrame(t *testing.T) {
	s := New(Options{Defaults: liveFrames, Blends: true})
	var told []string
	for _, value := range []string{`{"round":1,"a":1}`, `{"round":1,"y":1}`, `{"round":1,"a-lo-80":1}`} {
		told = append(told, s.Message(nil, "k", []byte(value), nil).FrameColumn)
	}
	if !slices.Equal(told, []string{"", "y", ""}) {
		t.Errorf("the step tells of %q", told)
	}
}
