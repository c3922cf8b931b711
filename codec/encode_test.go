package codec

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
	"github.com/squintstream/squintstream/internal/testing/property"
)

func encode(t rapid.TB, in Input) []byte {
	t.Helper()
	value, err := AppendInput(nil, in)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

var (
	anyValue = rapid.OneOf(rapid.Float64Range(-MaxValue, MaxValue), rapid.Just(nan))
	anyTime  = rapid.OneOf(rapid.Just(time.Time{}), rapid.Map(rapid.Int64Range(-1<<55, 1<<57), time.UnixMicro))
	anyNames = rapid.SliceOfNDistinct(rapid.OneOf(
		rapid.StringN(1, 6, -1), rapid.StringN(1, 20, -1), rapid.SampledFrom([]string{"0", "1", "Round", "_a", "squint_a"}),
	), 0, 5, rapid.ID)
)

// dirty returns an empty slice over old bytes, which must not show in a message.
func dirty(prefix int) []byte { return bytes.Repeat([]byte{0xee}, 1<<14)[:prefix] }

// rewritten passes a message through the library's reader and writer.
func rewritten(t *rapid.T, value []byte) []byte {
	r, err := ipc.NewReader(bytes.NewReader(value))
	if err != nil || !r.Next() {
		t.Fatalf("the library cannot read it: %v", err)
	}
	return arrowtest.Stream([]arrow.Record{r.Record()})
}

func TestInputSurvivesTheLibrary(t *testing.T) {
	var d Decoder
	property.Check(t, func(t *rapid.T) {
		in, names := Input{Forecasts: rapid.Bool().Draw(t, "forecasts")}, anyNames.Draw(t, "names")
		vary, optional := rapid.Bool().Draw(t, "vary"), rapid.Bool().Draw(t, "optional")
		for range rapid.SampledFrom([]int{1, 3, minWideRows, minWideRows + 1}).Draw(t, "rows") {
			if vary {
				names = anyNames.Draw(t, "names")
			}
			r := Row{Experts: slices.Clone(names), Values: rapid.SliceOfN(anyValue, len(names), len(names)).Draw(t, "values"), Actual: nan}
			if in.Forecasts {
				r.Actual = anyValue.Draw(t, "actual")
			}
			if optional && rapid.Bool().Draw(t, "numbered") {
				r = r.numbered(rapid.Int64().Draw(t, "round")).at(anyTime.Draw(t, "time"))
			}
			in.Rows = append(in.Rows, r)
		}
		value := encode(t, in)
		if appended, _ := AppendInput(dirty(3), in); !bytes.Equal(appended, append(dirty(3), value...)) {
			t.Fatal("the message depends on what dst held")
		}
		for _, value := range [][]byte{value, rewritten(t, value)} {
			got, err := d.Input("key", value)
			if diff := cmp.Diff(in, got, equally); err != nil || diff != "" {
				t.Fatalf("%v\n%s", err, diff)
			}
		}
	})
}

func TestInputTakesTheSmallerShape(t *testing.T) {
	for name, r := range map[string]Row{"named": row("arima prophet theta", 0, 0, 0), "default": {Values: make([]float64, 3)}} {
		if size := len(encode(t, Input{Rows: slices.Repeat([]Row{r}, 1000)})); size > 1000*(3*8+4)+600 {
			t.Errorf("%s: 1000 rows take %d bytes", name, size)
		}
	}
}

func TestInputThatCannotBeWritten(t *testing.T) {
	for want, rows := range map[string][]Row{
		"no rows":                        nil,
		"row 2 has 2 names for 1 values": {row("a", 0), row("a b", 0)},
		"row 1: there are 10001 models":  {{Values: make([]float64, MaxExperts+1)}},
		"is outside the years 1 to 9999": {row("a", 0).at(time.Unix(1<<50, 0))},
	} {
		if out, err := AppendInput([]byte("kept"), Input{Rows: rows}); err == nil || !strings.Contains(err.Error(), want) || string(out) != "kept" {
			t.Errorf("got %q, %v; want …%s…", out, err, want)
		}
	}
}

var weightsSchema = layout(0).schema()

// weightsByLibrary builds an output message's batch the slow way.
func weightsByLibrary(rows []Weights) arrow.Record {
	b := array.NewRecordBuilder(memory.DefaultAllocator, weightsSchema)
	experts, weights := b.Field(outExperts).(*array.ListBuilder), b.Field(outWeights).(*array.ListBuilder)
	for _, w := range rows {
		b.Field(outRound).(*array.Int64Builder).Append(w.Round)
		b.Field(outTime).(*array.TimestampBuilder).AppendValues([]arrow.Timestamp{arrow.Timestamp(w.Time.UnixMicro())}, []bool{!w.Time.IsZero()})
		experts.Append(true)
		experts.ValueBuilder().(*array.StringBuilder).AppendValues(w.Experts, nil)
		weights.Append(true)
		weights.ValueBuilder().(*array.Float64Builder).AppendValues(w.Weights, nil)
		for column, f := range map[int]float64{outLoss: w.Loss, outForecast: w.Forecast, outRegret: w.Regret, outBound: w.Bound} {
			b.Field(column).(*array.Float64Builder).AppendValues([]float64{f}, []bool{!math.IsNaN(f)})
		}
	}
	return b.NewRecord()
}

func TestWeightsEqualTheLibrarys(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var weights, nameBytes int
		rows := make([]Weights, rapid.IntRange(1, 20).Draw(t, "rows"))
		for i := range rows {
			names, f := anyNames.Draw(t, "names"), rapid.SliceOfN(anyValue, 4, 4).Draw(t, "figures")
			rows[i] = Weights{
				Round: rapid.Int64().Draw(t, "round"), Time: anyTime.Draw(t, "time"), Experts: names,
				Weights: rapid.SliceOfN(rapid.Float64Range(0, 1), len(names), len(names)).Draw(t, "weights"),
				Loss:    f[0], Forecast: f[1], Regret: f[2], Bound: f[3],
			}
			weights, nameBytes = weights+len(names), nameBytes+len(strings.Join(names, ""))
		}
		var e Encoder
		value, want := e.AppendWeights(nil, rows), weightsByLibrary(rows)
		if !bytes.Equal(e.AppendWeights(dirty(3), rows), append(dirty(3), value...)) {
			t.Fatal("the message depends on what dst held")
		}
		if bound := WeightsSize(len(rows), weights, nameBytes); len(value) > bound || len(value) < bound-256 {
			t.Fatalf("%d bytes, with a bound of %d", len(value), bound)
		}
		r, err := ipc.NewReader(bytes.NewReader(value), ipc.WithSchema(weightsSchema))
		if err != nil || !r.Next() || !array.RecordEqual(r.Record(), want) || r.Next() || r.Err() != nil {
			t.Fatalf("the library does not read %v: %v", want, err)
		}

		first, err := DecodeWeights(value)
		second, secondErr := DecodeWeights(arrowtest.Stream([]arrow.Record{want, want}))
		if diff := cmp.Diff(slices.Repeat(rows, 3), append(first, second...), equally); err != nil || secondErr != nil || diff != "" {
			t.Fatalf("%v, %v\n%s", err, secondErr, diff)
		}
	})
}

func TestAnEncodersHistoryDoesNotShow(t *testing.T) {
	var used Encoder
	names := make([]string, 2) // reused, as a caller may
	property.Check(t, func(t *rapid.T) {
		for range 20 {
			n := copy(names, rapid.SampledFrom([][]string{{"ab", "c"}, {"a", "bc"}, {"a"}, {}}).Draw(t, "names"))
			number := rapid.Float64Range(0, 1)
			rows := []Weights{{
				Round: rapid.Int64().Draw(t, "round"), Time: anyTime.Draw(t, "time"),
				Experts: names[:n], Weights: rapid.SliceOfN(number, n, n).Draw(t, "weights"),
				Loss: anyValue.Draw(t, "loss"), Forecast: number.Draw(t, "forecast"), Regret: number.Draw(t, "regret"), Bound: number.Draw(t, "bound"),
			}}
			prefix := rapid.IntRange(0, 9).Draw(t, "prefix")
			if got, want := used.AppendWeights(dirty(prefix), rows), new(Encoder).AppendWeights(dirty(prefix), rows); !bytes.Equal(got, want) {
				t.Fatalf("got %x\nwant %x", got, want)
			}
		}
	})
}

func TestDecodeWeightsChecksTheFormat(t *testing.T) {
	record := weightsByLibrary([]Weights{{Round: 7, Experts: []string{"a"}, Weights: []float64{1}}})
	relabelled := func(format string, fields []arrow.Field, columns []arrow.Array) []byte {
		schema := arrow.NewSchema(fields, new(arrow.MetadataFrom(map[string]string{formatKey: format})))
		return arrowtest.Stream([]arrow.Record{array.NewRecord(schema, columns, 1)})
	}
	fields, columns := weightsSchema.Fields(), record.Columns()
	if _, err := DecodeWeights(relabelled("2", fields, columns)); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("format 2: %v", err)
	}
	for want, value := range map[string][]byte{
		"squint.format = 1":       message(col("losses", floats, "[0]")),
		`no column "round"`:       relabelled("1", fields[1:], columns[1:]),
		"a weight for each model": arrowtest.Stream([]arrow.Record{weightsByLibrary([]Weights{{Experts: []string{"a"}}})}),
		"no rows":                 new(Encoder).AppendWeights(nil, nil),
	} {
		if _, err := DecodeWeights(value); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want …%s…", err, want)
		}
	}
	extra := relabelled("1", append([]arrow.Field{{Name: "new", Type: text}}, fields...), append([]arrow.Array{col("", text, `"x"`).Array}, columns...))
	if rows, err := DecodeWeights(extra); err != nil || rows[0].Round != 7 {
		t.Errorf("with a new column: %v, %v", rows, err)
	}
}

func FuzzWeights(f *testing.F) {
	f.Add(new(Encoder).AppendWeights(nil, []Weights{{Experts: []string{"a", "b"}, Weights: []float64{0.25, 0.75}, Loss: nan}, {Time: time.Unix(1, 0)}}))
	f.Fuzz(func(t *testing.T, value []byte) {
		rows, err := DecodeWeights(value)
		if err != nil {
			return
		}
		again, err := DecodeWeights(new(Encoder).AppendWeights(nil, rows))
		if diff := cmp.Diff(rows, again, equally); err != nil || diff != "" {
			t.Errorf("written and read again: %v\n%s", err, diff)
		}
	})
}
