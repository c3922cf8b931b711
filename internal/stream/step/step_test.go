package step

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/testing/property"
	"github.com/squintstream/squintstream/operator/squint"
)

// testStream sends messages to one state, and checks the promises of Result on each.
type testStream struct {
	t     rapid.TB
	step  *Step
	state *codec.State
	// blends are those of the last message.
	blends []codec.Blend
}

func newStream(t rapid.TB, options Options) *testStream { return &testStream{t: t, step: New(options)} }

func (s *testStream) record() []byte {
	if s.state == nil {
		return nil
	}
	return codec.AppendState(nil, s.state)
}

func encode(t rapid.TB, in codec.Input) []byte {
	t.Helper()
	value, err := codec.AppendInput(nil, in)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func (s *testStream) send(in codec.Input, headers ...Header) (result Result, rows []codec.Weights) {
	s.t.Helper()
	if len(in.Rows) == 0 {
		return s.sendValue([]byte{}, headers...)
	}
	return s.sendValue(encode(s.t, in), headers...)
}

func (s *testStream) sendValue(value []byte, headers ...Header) (result Result, rows []codec.Weights) {
	s.t.Helper()
	before := s.record()
	result = s.step.Message(s.state, "key", value, headers)
	if s.state != nil && result.State != s.state {
		s.t.Fatal("the state was replaced")
	}
	s.state = result.State
	after := s.record()
	if result.Changed == bytes.Equal(before, after) {
		s.t.Fatalf("Changed is %t, but the state went from %x to %x", result.Changed, before, after)
	}
	if after != nil && len(after) > StateSize(s.state) {
		s.t.Fatalf("the state has %d bytes, above its bound of %d", len(after), StateSize(s.state))
	}
	answered := result.Outputs != nil || result.Blends != nil || result.Deleted
	if result.Held != NotHeld {
		if answered || result.Changed || result.Rejection != nil {
			s.t.Fatalf("a message that is held has had an effect: %+v", result)
		}
		s.blends = nil
		return result, nil
	}
	needsAnswer := result.Rejection == nil || result.Changed
	if s.state != nil && len(s.state.Learner.Settings().Shadow) > 0 && len(value) > 0 {
		needsAnswer = false // Shadows' forecasts get none.
	}
	if r := result.Rejection; needsAnswer && !answered ||
		r != nil && r.Reason != codec.ReasonStaleRound && r.Reason != codec.ReasonRevisedActual && answered {
		s.t.Fatalf("the message is not answered as it should be: %+v", result)
	}
	for _, value := range result.Outputs {
		part, err := codec.DecodeWeights(value)
		if err != nil || len(value) > s.step.options.MaxOutputBytes {
			s.t.Fatalf("an output of %d bytes: %v", len(value), err)
		}
		rows = append(rows, part...)
	}
	s.blends = nil
	for _, value := range result.Blends {
		part, err := codec.DecodeBlends(value)
		if err != nil || len(value) > s.step.options.MaxBlendsBytes {
			s.t.Fatalf("blends of %d bytes: %v", len(value), err)
		}
		s.blends = append(s.blends, part...)
	}
	return result, rows
}

// parse reads a message written as rows and headers between bars. In a row, #N
// is the round, and NAME=VALUE an expert or a reserved column. A header is NAME: VALUE.
func parse(text string) (in codec.Input, headers []Header) {
	for part := range strings.SplitSeq(text, "|") {
		if key, value, ok := strings.Cut(strings.TrimSpace(part), ": "); ok {
			headers = append(headers, Header{Key: key, Value: []byte(value)})
			continue
		}
		row := codec.Row{Actual: math.NaN()}
		for word := range strings.FieldsSeq(part) {
			name, number, _ := strings.Cut(word, "=")
			switch value, _ := strconv.ParseFloat(number, 64); {
			case name[0] == '#':
				row.Round, _ = strconv.ParseInt(name[1:], 10, 64)
				row.HasRound = true
			case name == "round":
				row.Round, row.HasRound = int64(value), true
			case name == "time":
				row.Time, _ = time.Parse(time.DateOnly, number)
			case name == "horizon":
				row.Lane.Horizon, row.Lane.HasHorizon = int64(value), true
			case name == "issued":
				row.Issued = codec.Stamp{At: int64(value), Unit: codec.StampRound}
				if when, err := time.Parse(time.DateOnly, number); err == nil {
					row.Issued = codec.Stamp{At: when.UnixMicro(), Unit: codec.StampMicros}
				}
			case name == "quantile":
				row.Lane.Quantile = value
			case name == "actual":
				row.Actual, in.Forecasts = value, true
			default:
				row.Experts, row.Values = append(row.Experts, name), append(row.Values, value)
			}
		}
		in.Rows = append(in.Rows, row)
	}
	return in, headers
}

// tell plays a story. Each line is a message, "->", and the answer: each row of
// output as its round and experts, with "skipped" for a null loss, and then any
// rejection, in which "…" stands for any text.
func (s *testStream) tell(story string) {
	s.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(story)) {
		text, want, _ := strings.Cut(strings.TrimSpace(line), " -> ")
		in, headers := parse(text)
		result, rows := s.send(in, headers...)
		var answer []string
		for _, w := range rows {
			if answer = append(answer, fmt.Sprint("#", w.Round, w.Experts)); math.IsNaN(w.Loss) {
				answer = append(answer, "skipped")
			}
		}
		if result.Rejection != nil {
			answer = append(answer, result.Rejection.Error())
		}
		if got := strings.Join(answer, " "); !matches(got, want) {
			s.t.Fatalf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}

func matches(text, pattern string) bool {
	first, rest, open := strings.Cut(pattern, "…")
	text, ok := strings.CutPrefix(text, first)
	if !ok || !open {
		return ok && text == ""
	}
	for i := range len(text) + 1 {
		if matches(text[i:], rest) {
			return true
		}
	}
	return false
}

func TestStories(t *testing.T) {
	for name, story := range map[string]string{
		"numbering": `
			a=0                  -> #1 [a]
			a=0 | a=0            -> #3 [a]
			#10 a=0 | a=0        -> #11 [a]
			#9223372036854775807 a=0 -> #9223372036854775807 [a]
			a=0                  -> bad_value: row 1 has no round…squint state discard…
			squint.discard-above: 11 -> #11 [a] skipped
			a=0                  -> #12 [a]`,
		"the first round may be any number": `
			#-9223372036854775808 a=0 -> #-9223372036854775808 [a]
			#-1 a=0                   -> #-1 [a]
			a=0                       -> #0 [a]`,
		"stale rounds": `
			#1 a=0 | #2 a=0          -> #2 [a]
			#1 a=0 | #2 b=0          -> stale_round: row 1, column "round": 1 is not above the stream's last round, 2; 2 of 2 rows…
			#2 b=7 | #3 a=0          -> #3 [a] stale_round: …1 of 2 rows…
			#6 a=0 | #5 b=0          -> #6 [a] stale_round: row 2, column "round": 5 is not above the stream's last round, 6…`,
		"a skipped row does not use up its round": `
			#5 a=1 actual=NaN  -> #5 [] skipped
			#5 a=NaN actual=1  -> #5 [] skipped
			#5 a=1 actual=1    -> #5 [a]
			#6 b=1 actual=NaN  -> #6 [a] skipped
			#6 b=1 actual=2    -> #6 [a b]`,
		"a skipped row without a round takes a number but makes none stale": `
			a=NaN         -> #1 [] skipped
			a=0 | a=NaN   -> #3 [a] skipped
			a=NaN         -> #4 [a] skipped
			#3 a=0 | a=0  -> #4 [a]`,
		"whole or not at all": `
			a=0 | a=2                           -> out_of_range: row 2, model "a": the loss 2 is outside…0:1…squint state change --loss-range auto…squint.loss-range: auto
			a=0 b=1                             -> #1 [a b]
			a=1 c=0 | a=-1                      -> out_of_range: …
			squint.retire: a | b=2              -> out_of_range: …
			c=2                                 -> out_of_range: …
			a=1                                 -> #2 [a b]`,
		"a percentage of nothing": `
			squint.loss: percentage | a=1 actual=0 -> bad_value: row 1, column "actual": …actual of 0…`,
		"retiring": `
			#1 a=0 b=0 c=0 d,e=0                      -> #1 [a b c d,e]
			squint.retire: a, "d,e",nobody, | #2 a=0  -> #2 [b c a]
			squint.retire: b | squint.retire: c | #3  -> #3 [a] skipped
			squint.retire: a | #3                     -> #3 [] skipped
			squint.retire: "a | #3                    -> bad_header: header squint.retire is not understood…
			squint.retire: "a"b | #3                  -> bad_header: …`,
		"a retry does not retire again": `
			#1 a=0 b=0                              -> #1 [a b]
			squint.retire: a | #2 a=0 | #3 a=NaN    -> #3 [b a] skipped
			squint.retire: a | #2 a=0 | #3 a=NaN    -> #3 [b a] skipped stale_round: …
			squint.retire: a | #2 a=0               -> stale_round: …
			squint.retire: a | #2 a=0 | #3 b=0      -> #3 [b] stale_round: …`,
		"the first accepted message fixes the settings": `
			squint.discount: 0.5 | a=7                          -> out_of_range: …
			squint.loss-range: 0:10 | squint.prior: b=1,a=2 | a=7 -> #1 [a]
			a=8                                                 -> #2 [a]
			squint.loss-range: 0.0:1e1 | squint.discount: 1 | a=9 -> #3 [a]
			squint.prior: a=2.0, b=1 | a=9                      -> #4 [a]
			squint.discount: 0.5 | a=0                          -> settings_conflict: the header squint.discount is "0.5"…"1"…squint state change…
			squint.loss-range: 0:1 | a=0                        -> settings_conflict: …
			squint.algorithm: original | a=0                    -> settings_conflict: …
			squint.prior: a=3,b=1 | a=0                         -> settings_conflict: …
			a=0 actual=1                                        -> settings_conflict: the message has forecasts…began with losses…`,
		"a forecast stream has no loss range": `
			squint.loss-range: 0:1 | squint.loss: absolute | a=50 actual=60 -> #1 [a]
			squint.loss-range: 0:2 | a=50 actual=60  -> #2 [a]
			squint.loss: squared | a=50 actual=60    -> settings_conflict: …
			a=0                                      -> settings_conflict: the message has losses…`,
		"headers": `
			squint.discont: 1 | a=0                            -> bad_header: the header "squint.discont" is unknown…squint.discount…
			squint.discount: 2 | a=0                           -> bad_header: header squint.discount: …
			squint.discount: 1 | squint.discount: 0.5 | a=0    -> bad_header: …both "1" and "0.5"…
			squint.discount: 1 | squint.discount: 1.0 | a=0    -> #1 [a]
			squint.forecasts: yes | a=0                        -> bad_header: …
			traceparent: x | squint.reason: x | squint.detail: x | squint.source: x | squint.truncated: x | a=0 -> #2 [a]`,
	} {
		t.Run(name, func(t *testing.T) { newStream(t, Options{}).tell(story) })
	}
}

func TestChangedDefaultsApplyToNewStreamsOnly(t *testing.T) {
	s := newStream(t, Options{Defaults: squint.Settings{Range: squint.Range{Hi: 10}, Discount: 0.9}})
	s.tell(`squint.discount: 0.5 | a=7 -> #1 [a]`)
	s.step = New(Options{Defaults: squint.Settings{Algorithm: squint.Original}})
	s.tell(`a=7 -> #2 [a]
		squint.discount: 0.5 | a=7 -> #3 [a]`)
	if got := s.state.Learner.Settings(); got.Algorithm != squint.Variant || got.Discount != 0.5 {
		t.Errorf("the settings are %+v", got)
	}
	s.state = nil
	s.tell(`a=7 -> out_of_range: …`)
}

func TestResultDescribesTheMessage(t *testing.T) {
	s := newStream(t, Options{})
	s.tell(`a=0 b=0.1 -> #1 [a b]`)
	in, _ := parse("a=1 b=0 | a=NaN | a=1 b=0.9 | a=0 b=1 | a=0 b=1")
	result, rows := s.send(in)
	_, regret, bound := s.state.Learner.Regret()
	if w := rows[0]; result.Rounds != 4 || result.LeaderChanges != 2 || result.Regret != regret || result.Bound != bound ||
		w.Regret != regret || w.Bound != bound || result.TopWeight != slices.Max(w.Weights) {
		t.Errorf("got %+v with %+v", result, rows)
	}
	in, _ = parse("b=3")
	if result, _ = s.send(in); result.Cause == nil || result.Cause.Expert != "b" || !math.IsNaN(result.TopWeight) {
		t.Errorf("got %+v", result)
	}
}

func drawRows(t *rapid.T, forecasts bool) []codec.Row {
	value := rapid.OneOf(rapid.Float64Range(0, 1), rapid.Float64Range(0, 1), rapid.Just(math.NaN()))
	rows := make([]codec.Row, rapid.IntRange(1, 40).Draw(t, "rows"))
	for i := range rows {
		names := rapid.SliceOfNDistinct(rapid.StringMatching(`[a-f]`), 0, 4, rapid.ID).Draw(t, "experts")
		rows[i] = codec.Row{
			Round: int64(i + rapid.IntRange(-2, 2).Draw(t, "round")), HasRound: rapid.Bool().Draw(t, "numbered"),
			Time:    time.Unix(0, rapid.Int64().Draw(t, "time")).UTC(),
			Experts: names, Values: rapid.SliceOfN(value, len(names), len(names)).Draw(t, "values"),
		}
		if forecasts {
			rows[i].Actual = value.Draw(t, "actual")
		}
	}
	return rows
}

func TestBatchingRestartsAndSplittingChangeNothing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		in := codec.Input{Forecasts: rapid.Bool().Draw(t, "forecasts")}
		in.Rows = drawRows(t, in.Forecasts)
		options := Options{Defaults: rapid.SampledFrom([]squint.Settings{
			{}, {Algorithm: squint.Original, Prior: map[string]float64{"a": 3}}, {Range: squint.Range{Auto: true}, Discount: 0.9},
		}).Draw(t, "settings")}

		var want []string
		whole := New(options).Play(nil, in, Listener{Scored: func(w codec.Weights, _ codec.Row) { want = append(want, fmt.Sprint(w)) }})

		last := newStream(t, options)
		options.EveryRound, options.MaxOutputBytes = true, codec.WeightsSize(1, 6, 6)+rapid.IntRange(0, 500).Draw(t, "room")
		every := newStream(t, options)
		var got []string
		rounds, changes := 0, 0
		for rest := in.Rows; len(rest) > 0; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "batch")
			message := codec.Input{Forecasts: in.Forecasts, Rows: rest[:n]}
			rest = rest[n:]

			_, rows := every.send(message)
			for _, w := range rows {
				got = append(got, fmt.Sprint(w))
			}
			result, one := last.send(message)
			rounds, changes = rounds+result.Rounds, changes+result.LeaderChanges
			if tail := rows[max(0, len(rows)-1):]; fmt.Sprint(one) != fmt.Sprint(tail) {
				t.Fatalf("one row a message: %v\nevery round: %v", one, tail)
			}
			var err error
			if every.state, err = codec.DecodeState(every.record()); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(got, want) || rounds != whole.Rounds || changes != whole.LeaderChanges {
			t.Fatalf("in batches: %v\nat once: %v", got, want)
		}
		if record := codec.AppendState(nil, whole.State); !bytes.Equal(every.record(), record) || !bytes.Equal(last.record(), record) {
			t.Fatal("the states differ")
		}
	})
}

func TestCommandsCarryAnyNames(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		names := rapid.SliceOf(rapid.OneOf(rapid.StringN(1, 5, -1), rapid.StringMatching(`[a," \\\n]{1,4}`))).Draw(t, "names")
		if got, r := stream.ParseCommands(Commands{Retire: names}.Headers(), true); r != nil || !slices.Equal(got.Retire, names) {
			t.Fatalf("got %q, %v", got.Retire, r)
		}
		if len(names) < 2 || names[0] == names[1] {
			return
		}
		want := map[string]string{names[0]: names[1]}
		if got, r := stream.ParseCommands(Commands{Rename: want}.Headers(), false); r != nil || !maps.Equal(got.Rename, want) {
			t.Fatalf("got %q, %v", got.Rename, r)
		}
	})
}

func FuzzHeaders(f *testing.F) {
	f.Add("retire", `a, "b,c"`, "prior", `a=2,"b,c"=1e12`)
	f.Add("rename", `a=z, "b,c"=y`, "discount", "1")
	f.Add("change", "on", "algorithm", "adaptive")
	f.Add("loss-range", "-1:1", "loss", "pinball:0.9")
	f.Fuzz(func(t *testing.T, key1, value1, key2, value2 string) {
		headers := []Header{{Key: codec.HeaderPrefix + key1, Value: []byte(value1)}, {Key: codec.HeaderPrefix + key2, Value: []byte(value2)}}
		in, _ := parse("a=0 b,c=1")
		s := newStream(t, Options{})
		first, _ := s.send(in, headers...)
		if second, _ := s.send(in, headers...); (first.Rejection == nil) != (second.Rejection == nil) {
			t.Errorf("first %v, and then %v", first.Rejection, second.Rejection)
		}
		// As commands, to a stream of either kind, they change nothing the second time.
		for _, first := range []string{"a=0 b,c=1 actual=1", "squint.open-rounds: 2 | #1 a=0 b,c=1 actual=1 | #2 a=0"} {
			s = newStream(t, Options{Blends: true})
			in, settings := parse(first)
			s.send(in, settings...)
			s.send(codec.Input{}, headers...)
			s.restart()
			if again, _ := s.send(codec.Input{}, headers...); again.Changed {
				t.Errorf("after %s, a retry changed the state", first)
			}
		}
	})
}
