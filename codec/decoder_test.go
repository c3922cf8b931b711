package codec

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
)

var (
	nan     = math.NaN()
	equally = cmp.Options{cmpopts.EquateNaNs(), cmpopts.EquateEmpty()}

	col, message                        = arrowtest.Col, arrowtest.Message
	integer, float, text, floats, texts = arrowtest.Int, arrowtest.Float, arrowtest.Text, arrowtest.Floats, arrowtest.Texts
)

func row(experts string, values ...float64) Row {
	return Row{Experts: strings.Fields(experts), Values: values, Actual: nan}
}

func (r Row) numbered(round int64) Row { r.Round, r.HasRound = round, true; return r }
func (r Row) at(t time.Time) Row       { r.Time = t; return r }
func (r Row) of(actual float64) Row    { r.Actual = actual; return r }

func TestAcceptedMessages(t *testing.T) {
	losses := func(rows ...Row) Input { return Input{Rows: rows} }
	forecasts := func(rows ...Row) Input { return Input{Forecasts: true, Rows: rows} }
	var d Decoder
	for name, c := range map[string]struct {
		value []byte
		want  Input
	}{
		"default names": {message(col("losses", floats, "[0.5, null, 1], [0], [], null")),
			losses(row("0 1 2", 0.5, nan, 1), row("0", 0), row(""), row(""))},
		"names with the same bytes": {message(col("losses", floats, "[0, 1], [0, 1], [0, 1]"), col("experts", texts, `["ab", "c"], ["a", "bc"], ["ab", "c"]`)),
			losses(row("ab c", 0, 1), row("a bc", 0, 1), row("ab c", 0, 1))},
		"a list leaves other columns out": {message(col("x", float, "9"), col("losses", floats, "[0.5]")), losses(row("0", 0.5))},
		"forecasts in a list": {message(col("forecasts", floats, "[3], [4]"), col("actual", integer, "5, null")),
			forecasts(row("0", 3).of(5), row("0", 4))},
		"wide": {message(col("b", float, `0.5, "NaN"`), col("a", integer, "null, 1"), col("c", arrow.Null, "null, null")),
			losses(row("b a c", 0.5, nan, nan), row("b a c", nan, 1, nan))},
		"reserved names in any case": {message(col("Round", float, "7"), col("ACTUAL", float, "2"), col("a", float, "1")),
			forecasts(row("a", 1).numbered(7).of(2))},
		"never models": {message(col("_id", integer, "1"), col("", integer, "1"), col("note", text, `"x"`), col("a", float, "0")), losses(row("a", 0))},
		"pandas index": {arrowtest.WithPandasIndex(`"line", "round", {"kind": "range"}`, col("a", float, "0"), col("line", integer, "4"), col("round", integer, "9")),
			losses(row("a", 0).numbered(9))},
		"pandas range": {arrowtest.WithPandasIndex(`{"kind": "range", "name": "round", "start": 10, "stop": 13, "step": 2}`, col("a", float, "0, 1")),
			losses(row("a", 0).numbered(10), row("a", 1).numbered(12))},
		"a slice keeps the whole frame's range": {arrowtest.WithPandasIndex(`{"kind": "range", "name": "round", "start": 10, "stop": 20, "step": 1}`, col("a", float, "0")),
			losses(row("a", 0))},
		"a saved index":  {message(col("Unnamed: 0", integer, "1"), col("a", float, "0")), losses(row("a", 0))},
		"the only dates": {message(col("a", float, "0, 0"), col("day", arrow.FixedWidthTypes.Date32, "-1, 2000000000")), losses(row("a", 0).at(time.Unix(-86400, 0)), row("a", 0))},
		"all null": {message(col("losses", arrow.ListOf(arrow.Null), "[null]"), col("experts", arrow.Null, "null"),
			col("round", arrow.Null, "null"), col("time", arrow.Null, "null"), col("stream", arrow.Null, "null")), losses(row("0", nan))},
		"exact rounds": {message(col("a", float, "0, 0, 0"), col("round", integer, "-9223372036854775808, null, 9223372036854775807")),
			losses(row("a", 0).numbered(math.MinInt64), row("a", 0), row("a", 0).numbered(math.MaxInt64))},
		"date":             {message(col("a", float, "0"), col("time", arrow.FixedWidthTypes.Date32, "-1")), losses(row("a", 0).at(time.Unix(-86400, 0)))},
		"stream":           {message(col("a", float, "1e100"), col("stream", text, `"17"`)), losses(row("a", 1e100))},
		"stream as number": {message(col("a", float, "0"), col("stream", integer, "17")), losses(row("a", 0))},
		"batches": {arrowtest.Stream([]arrow.Record{arrowtest.Record(col("a", float, "1")), arrowtest.Record(col("a", float, "")), arrowtest.Record(col("a", float, "2, 3"))}),
			losses(row("a", 1), row("a", 2), row("a", 3))},
	} {
		got, err := d.Input("17", c.value)
		clear(c.value) // nothing may refer to it
		if diff := cmp.Diff(c.want, got, equally); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func repeated(item string, n int) string { return strings.Repeat(item+",", n-1) + item }

func TestRejectedMessages(t *testing.T) {
	a, pair, long := col("a", float, "0"), col("losses", floats, "[0, 1]"), strings.Repeat("é", 100_000)
	wide := make([]arrowtest.Column, MaxExperts+1)
	for i := range wide {
		wide[i] = arrowtest.Column{Name: strconv.Itoa(i), Array: a.Array}
	}
	zeros := array.NewInt8Data(array.NewData(arrow.PrimitiveTypes.Int8, 1<<20, []*memory.Buffer{nil, memory.NewBufferBytes(make([]byte, 1<<20))}, nil, 0, 0))
	for _, c := range []struct {
		value          []byte
		reason, detail string
	}{
		{[]byte("\"a\":\n1"), ReasonBadArrow, `starts with "\"a\":\n1"`},
		{message(col("a", float, "")), ReasonBadArrow, "no rows"},
		{message(col("loss", floats, "[0]")), ReasonBadSchema, `["loss: list"]`},
		{message(col("losses", float, "0")), ReasonBadSchema, `column "losses" has type "float64"; make it a list of numbers`},
		{message(col("losses", texts, `["0"]`)), ReasonBadSchema, "list of numbers"},
		{message(a, col("time", integer, "0")), ReasonBadSchema, "timestamp or a date"},
		{message(a, col("round", text, `"1"`)), ReasonBadSchema, "whole number"},
		{message(a, col("round", integer, "1"), col("Round", integer, "1")), ReasonBadSchema, `two columns named "round"`},
		{message(a, a), ReasonBadSchema, `"a" appears twice`},
		{message(col("\xff", float, "0")), ReasonBadSchema, `"\xff" is not UTF-8`},
		{message(a, col("squint_"+long, text, `""`)), ReasonBadSchema, "are reserved; rename it"},
		{message(pair, col("actual", float, "1")), ReasonBadSchema, `name the list "forecasts"`},
		{message(pair, col("forecasts", floats, "[1]")), ReasonBadSchema, "send one of them"},
		{message(col("forecasts", floats, "[1]")), ReasonBadSchema, `no "actual"`},
		{message(a, col("experts", texts, `["a"]`)), ReasonBadSchema, "no list for it to name"},
		{message(pair, col("experts", texts, `["a"]`)), ReasonBadValue, `row 1, column "experts": there are 1 names for 2 values`},
		{message(pair, col("experts", texts, `["a", null]`)), ReasonBadValue, "item 2 is null"},
		{message(pair, col("experts", texts, `["a", ""]`)), ReasonBadValue, "model 2 has an empty name"},
		{message(pair, col("experts", texts, fmt.Sprintf("[%q, %q]", long, long))), ReasonBadValue, "twice; give each model its own name"},
		{message(col("a", float, "0, 0"), col("round", float, "1, 2.5")), ReasonBadValue, `row 2, column "round": 2.5 is not a whole number`},
		{message(a, col("round", float, "9223372036854775808")), ReasonBadValue, "not a whole number of 64 bits"},
		{message(a, col("round", arrow.PrimitiveTypes.Uint64, "9223372036854775808")), ReasonBadValue, "9223372036854775808 is not"},
		{message(a, col("time", arrow.FixedWidthTypes.Timestamp_s, "1700000000000")), ReasonBadValue, "time unit"},
		{message(a, col("stream", text, `"other\n"`)), ReasonBadValue, `the stream "other\n" is not the key "17"`},
		{message(a, col("b", float, `"-Inf"`)), ReasonBadValue, `row 1, column "b": the value of model "b" is -Inf`},
		{message(col("losses", floats, "[0], [0, 1.1e100]")), ReasonBadValue, `row 2, column "losses": the value of model "1" is 1.1e+100`},
		{message(a, col("actual", float, "-2e100")), ReasonBadValue, `column "actual": the actual is -2e+100`},
		{message(wide...), ReasonTooLarge, "10001 models"},
		{message(col("losses", floats, "["+repeated("0", MaxExperts+1)+"]")), ReasonTooLarge, "10001 models"},
		{message(pair, col("experts", texts, `["a", "`+strings.Repeat("b", MaxNameBytes)+`"]`)), ReasonTooLarge, "512 KiB"},
		{message(col(strings.Repeat("b", MaxNameBytes+1), float, "0")), ReasonTooLarge, "512 KiB"},
		{make([]byte, MaxMessageBytes+1), ReasonTooLarge, "16 MiB"},
		{arrowtest.Stream([]arrow.Record{arrowtest.Record(arrowtest.Column{Name: "a", Array: zeros})}, ipc.WithLZ4()), ReasonTooLarge, "64 MiB"},
	} {
		var d Decoder
		for range 2 { // the caches must not let it through
			_, err := d.Input("17", c.value)
			if r := checkRejection(t, err); r.Reason != c.reason || !strings.Contains(r.Detail, c.detail) {
				t.Errorf("got %v\nwant %s: …%s…", err, c.reason, c.detail)
			}
		}
	}
	for _, atLimit := range [][]byte{message(wide[1:]...), message(col("losses", floats, "["+repeated("0", MaxExperts)+"]"))} {
		if _, err := new(Decoder).Input("17", atLimit); err != nil {
			t.Errorf("at the limit: %v", err)
		}
	}
}

func checkRejection(t *testing.T, err error) *Rejection {
	t.Helper()
	r, ok := errors.AsType[*Rejection](err)
	if !ok || !slices.Contains(Reasons(), r.Reason) || len(r.Detail) > maxDetailBytes || !utf8.ValidString(r.Detail) || strings.ContainsAny(r.Detail, "\n\r\x1b") {
		t.Fatalf("not a proper rejection: %#v", err)
	}
	return r
}

func TestDetailsAreBoundedText(t *testing.T) {
	for pad := range 4 {
		_ = checkRejection(t, Reject(ReasonBadValue, "%*s\xff\x1b[2J\n%s", pad, "", strings.Repeat("模", 1000)))
	}
}

func TestCheckKey(t *testing.T) {
	for key, ok := range map[string]bool{"": false, "a": true, strings.Repeat("é", 128): true, strings.Repeat("a", 257): false, "\xc3": false} {
		if err := CheckKey([]byte(key)); (err == nil) != ok || err != nil && checkRejection(t, err).Reason != ReasonBadKey {
			t.Errorf("CheckKey(%q) = %v", key, err)
		}
	}
}

func TestADecoderLetsGoOfALargeMessage(t *testing.T) {
	live := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	d, before := new(Decoder), live()
	for rows, width := range map[int]int{50_000: 2, 500: 1000} {
		in := Input{Rows: slices.Repeat([]Row{{Values: make([]float64, width)}}, rows)}
		if _, err := d.Input("", encode(t, in)); err != nil {
			t.Fatal(err)
		}
		if held := live() - before; held > 1<<20 {
			t.Errorf("%d KiB are still held", held>>10)
		}
	}
	runtime.KeepAlive(d)
}

func FuzzInput(f *testing.F) {
	f.Add(message(col("losses", floats, "[0, null]"), col("experts", texts, `["a", "b"]`), col("round", float, "1"), col("stream", text, `"17"`)))
	f.Add(arrowtest.WithPandasIndex(`"i"`, col("a", integer, "1"), col("i", integer, "1"), col("actual", float, "1"), col("time", timeType, "0")))
	f.Add(arrowtest.File([]arrow.Record{arrowtest.Record(col("losses", floats, "[0]"),
		col("experts", arrow.ListOf(&arrow.DictionaryType{IndexType: integer, ValueType: text}), `["a"]`))}, ipc.WithZstd()))
	var reused Decoder
	f.Fuzz(func(t *testing.T, value []byte) {
		in, err := reused.Input("17", value)
		if fresh, freshErr := new(Decoder).Input("17", value); !cmp.Equal(err, freshErr) || len(in.Rows) < 100 && !cmp.Equal(in, fresh, equally) {
			t.Fatalf("a used Decoder gives %v, %v, and a new one %v, %v", in, err, fresh, freshErr)
		}
		if err != nil {
			_ = checkRejection(t, err)
			return
		}
		in.Rows = in.Rows[:min(len(in.Rows), 20)]
		again, err := new(Decoder).Input("17", encode(t, in))
		if diff := cmp.Diff(in, again, equally, cmp.Transformer("Micro", time.Time.UnixMicro)); err != nil || diff != "" {
			t.Errorf("written and read again: %v\n%s", err, diff)
		}
	})
}
