package arrowsafe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
	"github.com/squintstream/squintstream/internal/testing/property"
)

const testLimit = 1 << 20

// show prints value i as this package reads it.
func show(c *Column, i int) (string, error) {
	switch c.shape.kind() {
	case Number, Null:
		f, err := c.Float(i)
		n, ok, _ := c.Int(i)
		if ok && float64(n) != f && c.shape.decoded().layout != decimal {
			return "", fmt.Errorf("Int gives %d and Float %g", n, f)
		}
		return showFloat(f), err
	case Text:
		text, ok, err := c.Text(i)
		if !ok {
			return "null", err
		}
		return strconv.Quote(string(text)), nil
	case Time:
		t, err := c.Time(i)
		if t.IsZero() {
			return "null", err
		}
		return t.String(), nil
	case List:
		return showList(c, i)
	}
	return "other", nil
}

func showFloat(f float64) string {
	if math.IsNaN(f) {
		return "null"
	}
	return fmt.Sprint(f)
}

// showList also checks the bulk readers against the plain ones.
func showList(c *Column, i int) (string, error) {
	items, err := c.List(i)
	if items.Column == nil {
		return "null", err
	}
	items.Len = min(items.Len, 20)
	shown := make([]string, items.Len)
	for k := range shown {
		if shown[k], err = show(items.Column, items.Start+k); err != nil {
			break
		}
	}
	var bulk []string
	var bulkErr error
	switch items.Column.shape.kind() {
	case Number:
		floats := make([]float64, items.Len)
		bulkErr = items.Floats(floats)
		for _, f := range floats {
			bulk = append(bulk, showFloat(f))
		}
	case Text:
		var texts Texts
		if bulkErr = items.Texts(&texts, math.MaxInt32); errors.Is(bulkErr, ErrValue) && slices.Contains(shown, "null") {
			return fmt.Sprint(shown), err
		}
		start := int32(0)
		for _, end := range texts.Ends {
			bulk, start = append(bulk, strconv.Quote(string(texts.Bytes[start:end]))), end
		}
	default:
		return fmt.Sprint(shown), err
	}
	if (err == nil) != (bulkErr == nil) || err == nil && !slices.Equal(shown, bulk) {
		panic(fmt.Sprintf("one by one: %v, %v; in bulk: %v, %v", shown, err, bulk, bulkErr))
	}
	return fmt.Sprint(shown), err
}

// showByLibrary prints value i as the library's own accessors read it.
func showByLibrary(a arrow.Array, i int) string {
	switch a := a.(type) {
	case *array.Boolean, *array.Struct:
		return "other"
	case *array.Null:
		return "null"
	case *array.RunEndEncoded:
		return showByLibrary(a.Values(), a.GetPhysicalIndex(i))
	}
	if a.IsNull(i) {
		return "null"
	}
	switch a := a.(type) {
	case *array.Dictionary:
		return showByLibrary(a.Dictionary(), a.GetValueIndex(i))
	case array.ListLike:
		var shown []string
		for k, end := a.ValueOffsets(i); k < end; k++ {
			shown = append(shown, showByLibrary(a.ListValues(), int(k)))
		}
		return fmt.Sprint(shown)
	case array.StringLike:
		return strconv.Quote(a.Value(i))
	case *array.Timestamp:
		return a.Value(i).ToTime(a.DataType().(*arrow.TimestampType).Unit).String()
	case *array.Date32:
		return a.Value(i).ToTime().String()
	case *array.Float32:
		return showFloat(float64(a.Value(i)))
	case *array.Decimal128:
		f, _ := new(big.Rat).SetFrac(a.Value(i).BigInt(), big.NewInt(1000)).Float64()
		return showFloat(f)
	}
	f, err := strconv.ParseFloat(a.ValueStr(i), 64)
	if err != nil {
		panic(err)
	}
	return showFloat(f)
}

func showBatch(shown []string, batch Batch) ([]string, error) {
	for i := range min(batch.Rows, 20) {
		for c := range batch.Columns {
			value, err := show(&batch.Columns[c], i)
			if err != nil {
				return nil, err
			}
			shown = append(shown, value)
		}
	}
	return shown, nil
}

func showAll(r *Reader, err error) (shown []string, _ error) {
	for err == nil && len(shown) < 10_000 {
		var batch Batch
		if batch, err = r.Next(); err == nil {
			shown, err = showBatch(shown, batch)
		}
	}
	if err == io.EOF {
		return shown, nil
	}
	return shown, err
}

func showValue(r *Reader, value []byte, shortcut bool) ([]string, error) {
	defer r.Finish()
	message, err := r.Start(value, testLimit)
	if err != nil {
		return nil, err
	}
	schema, err := parseSchema(message, shortcut)
	if err != nil {
		return nil, err
	}
	return showAll(r, r.Use(schema))
}

// flavour is a type, and a generator of its values as JSON.
type flavour struct {
	typ   arrow.DataType
	value *rapid.Generator[string]
}

func printed[T any](g *rapid.Generator[T], format string) *rapid.Generator[string] {
	return rapid.Map(g, func(v T) string { return fmt.Sprintf(format, v) })
}

func drawItems(t *rapid.T, f flavour, n int) string {
	value := f.value
	if rapid.Bool().Draw(t, "nulls") {
		value = rapid.OneOf(value, rapid.Just("null"))
	}
	return strings.Join(rapid.SliceOfN(value, n, n).Draw(t, "items"), ",")
}

func drawFlavour(t *rapid.T) flavour {
	text, p := printed(rapid.StringMatching(`[a-zé]{0,20}`), "%q"), arrow.PrimitiveTypes
	f := rapid.SampledFrom([]flavour{
		{p.Float64, printed(rapid.Float64Range(-1e300, 1e300), "%v")},
		{arrow.BinaryTypes.String, text},
		{arrow.BinaryTypes.LargeString, text},
		{arrow.BinaryTypes.StringView, text},
		{p.Float32, printed(rapid.Float32Range(-1e30, 1e30), "%v")},
		{p.Int8, printed(rapid.Int8(), "%d")},
		{p.Int16, printed(rapid.Int16(), "%d")},
		{p.Int32, printed(rapid.Int32(), "%d")},
		{p.Int64, printed(rapid.Int64(), "%d")},
		{p.Uint8, printed(rapid.Uint8(), "%d")},
		{p.Uint16, printed(rapid.Uint16(), "%d")},
		{p.Uint32, printed(rapid.Uint32(), "%d")},
		{p.Uint64, printed(rapid.Uint64(), "%d")},
		{&arrow.Decimal128Type{Precision: 38, Scale: 3}, printed(rapid.StringMatching(`-?[0-9]{1,25}\.[0-9]{3}`), "%q")},
		{arrow.FixedWidthTypes.Timestamp_s, printed(rapid.Int32(), "%d")},
		{arrow.FixedWidthTypes.Timestamp_ns, printed(rapid.Int64(), "%d")},
		{arrow.FixedWidthTypes.Date32, printed(rapid.Int16(), "%d")},
		{arrow.Null, rapid.Just("null")},
		{categories, text},
		{&arrow.DictionaryType{IndexType: p.Uint8, ValueType: p.Float64}, printed(rapid.Int8(), "%d")},
		{arrow.FixedWidthTypes.Boolean, rapid.Just("true")},
		{arrow.StructOf(arrow.Field{Name: "a", Type: p.Int8, Nullable: true}), rapid.Just(`{"a": 1}`)},
	}).Draw(t, "type")
	list := func(typ arrow.DataType, least, most int) flavour {
		return flavour{typ, rapid.Custom(func(t *rapid.T) string {
			return "[" + drawItems(t, f, rapid.IntRange(least, most).Draw(t, "length")) + "]"
		})}
	}
	return rapid.SampledFrom([]flavour{
		f, list(arrow.ListOf(f.typ), 0, 4), f, list(arrow.LargeListOf(f.typ), 0, 4), list(arrow.FixedSizeListOf(2, f.typ), 2, 2),
	}).Draw(t, "nesting")
}

func viewOf(record arrow.Record) (Batch, error) { return viewRecord(record, shapesOf(record.Schema())) }

func TestEveryWayOfReadingAgreesWithTheLibrary(t *testing.T) {
	var reused Reader
	property.Check(t, func(t *rapid.T) {
		flavours := rapid.SliceOfN(rapid.Custom(drawFlavour), 1, 3).Draw(t, "columns")
		var records []arrow.Record
		var want, viewed []string
		for _, rows := range rapid.SliceOfN(rapid.IntRange(1, 12), 1, 3).Draw(t, "batches") {
			var columns []arrowtest.Column
			for _, f := range flavours {
				columns = append(columns, col("c", f.typ, drawItems(t, f, rows)))
			}
			records = append(records, arrowtest.Record(columns...))
			for i := range rows {
				for _, c := range columns {
					want = append(want, showByLibrary(c.Array, i))
				}
			}
			// Slices have offsets, as the library's arrays may.
			cut := int64(rapid.IntRange(0, rows).Draw(t, "cut"))
			for _, span := range [][2]int64{{0, cut}, {cut, int64(rows)}} {
				batch, err := viewOf(records[len(records)-1].NewSlice(span[0], span[1]))
				if err == nil {
					viewed, err = showBatch(viewed, batch)
				}
				if err != nil {
					t.Fatal(err)
				}
			}
		}
		check := func(way string) func([]string, error) {
			return func(got []string, err error) {
				if err != nil || !slices.Equal(got, want) {
					t.Fatalf("%s: %v\n got %v\nwant %v", way, err, got, want)
				}
			}
		}
		check("viewed")(viewed, nil)

		// Compression is rare because the library is slow to start it.
		options := map[int][]ipc.Option{5: {ipc.WithLZ4()}, 6: {ipc.WithZstd()}}[rapid.IntRange(0, 7).Draw(t, "codec")]
		stream := arrowtest.Stream(records, options...)
		check("in place")(showValue(&reused, stream, true))
		check("loaded")(showValue(&reused, stream, false))
		check("without its end")(showValue(&reused, stream[:len(stream)-len(endOfStream)], true))
		check("from a reader")(showAll(OpenStream(iotest.HalfReader(bytes.NewReader(stream)), testLimit)))

		// A file may not replace a dictionary, so it gets one batch.
		want = want[:int(records[0].NumRows())*len(flavours)]
		file := arrowtest.File(records[:1], options...)
		check("file in memory")(showValue(&reused, file, true))
		check("file")(showAll(OpenFile(bytes.NewReader(file), int64(len(file)), testLimit)))
	})
}

func TestAReusedViewShowsOnlyTheNewBatch(t *testing.T) {
	// All of these have the same metadata.
	sound := arrowtest.Message(col("a", arrowtest.Floats, "[1], [2, null]"))
	var r Reader
	for _, c := range []struct {
		value []byte
		want  string
	}{
		{sound, "[[1] [2 null]] <nil>"},
		{arrowtest.Message(col("b", arrowtest.Floats, "[null, 3], [4]")), "[[null 3] [4]] <nil>"},
		{arrowtest.Message(col("a", arrow.ListOf(arrowtest.Int), "[5], [6, null]")), "[[5] [6 null]] <nil>"},
		{sound, "[[1] [2 null]] <nil>"},
		{edited(sound, func(_, b part, _ []part) { le.PutUint32(b.buffer(1)[8:], 4) }), "[] " + errOffset.Error()},
		{sound[:len(sound)-16], "[] " + errCutShort.Error()},
	} {
		if got := fmt.Sprintln(showValue(&r, c.value, true)); got != c.want+"\n" {
			t.Errorf("got %swant %s", got, c.want)
		}
	}
}

func TestTruncationIsNoticed(t *testing.T) {
	for _, text := range []arrow.DataType{arrowtest.Text, categories} {
		records := []arrow.Record{arrowtest.Record(col("experts", arrow.ListOf(text), twoNames))}
		stream := arrowtest.Stream(records)
		for _, whole := range [][]byte{stream, arrowtest.File(records)} {
			for n := range whole {
				// The format makes the end-of-stream marker optional.
				complete := bytes.Equal(whole[:n], stream[:len(stream)-len(endOfStream)])
				if shown, err := showValue(new(Reader), whole[:n], true); (err == nil && len(shown) > 0) != complete {
					t.Fatalf("%d of %d bytes give %v, %v", n, len(whole), shown, err)
				}
			}
		}
	}
}

func TestTheLimitOfAStreamIsForEachBatch(t *testing.T) {
	for _, typ := range []arrow.DataType{arrowtest.Text, arrow.StructOf(arrow.Field{Name: "a", Type: arrowtest.Text})} {
		item := strconv.Quote(strings.Repeat("x", testLimit/3))
		if typ != arrowtest.Text {
			item = `{"a": ` + item + `}`
		}
		stream := arrowtest.Stream(slices.Repeat([]arrow.Record{arrowtest.Record(col("a", typ, item))}, 5))
		if shown, err := showAll(OpenStream(bytes.NewReader(stream), testLimit)); err != nil || len(shown) != 5 {
			t.Errorf("%v: got %d rows, %v", typ, len(shown), err)
		}
		if _, err := showAll(OpenStream(bytes.NewReader(stream), testLimit/4)); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%v: with a lower limit, got %v", typ, err)
		}
		if _, err := showValue(new(Reader), stream, true); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%v: as one value, got %v", typ, err)
		}
	}
}

func TestTimesOutsideTheCalendarAreRefused(t *testing.T) {
	last := time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	batch, err := viewOf(arrowtest.Record(col("t", arrow.FixedWidthTypes.Timestamp_s, fmt.Sprint(last.Unix(), ",", last.Unix()+1, ",", math.MinInt64))))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []error{nil, ErrValue, ErrValue} {
		if got, err := batch.Columns[0].Time(i); !errors.Is(err, want) || err == nil && !got.Equal(last) {
			t.Errorf("row %d: got %v, %v", i, got, err)
		}
	}
}
