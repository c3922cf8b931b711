package table

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/property"
)

// A sample is a column of two rows.
type sample struct {
	typ       arrow.DataType
	extension string
	values    [2]string // in JSON
	arrowOnly bool      // JSON has no such type
}

var (
	amounts = sample{typ: floats, values: [2]string{"0.25", "null"}}
	counts  = sample{typ: ints, values: [2]string{"3", "4"}}
	days    = sample{typ: arrow.FixedWidthTypes.Date32, values: [2]string{`"2024-01-02"`, `"2024-01-03"`}}
	words   = sample{typ: texts, values: [2]string{`"k"`, `"k"`}}
	lists   = sample{typ: arrow.ListOf(floats), values: [2]string{"[0.5,1]", "[0,null]"}}
	samples = []sample{
		amounts, amounts, counts, days, words, lists,
		{typ: arrow.Null, values: [2]string{"null", "null"}, arrowOnly: true},
		{typ: arrow.FixedWidthTypes.Boolean, values: [2]string{"true", "false"}},
		{typ: arrow.FixedWidthTypes.Duration_s, values: [2]string{"60", "120"}, arrowOnly: true},
		{typ: ints, extension: "pandas.period", values: [2]string{"648", "649"}, arrowOnly: true},
	}
	usualSamples = map[string]sample{
		"round": counts, " Round": counts, "ACTUAL": amounts, "time": days, "stream": words, "horizon": counts, "quantile": amounts,
		"losses": lists, "forecasts": lists, "experts": {typ: arrow.ListOf(texts), values: [2]string{`["x","y"]`, `["y","z"]`}},
	}
	columnNames = []string{
		"a", "b", "c", "d", "day", "", "#", "Unnamed: 0", "...1", "__index_level_0__", "_fold", "squint_x",
		"round", " Round", "ACTUAL", "time", "stream", "horizon", "quantile", "losses", "forecasts", "experts",
	}
	pandasIndexes = []string{
		``, `"a"`, `"day"`, `"round"`, `{"kind":"range","name":null,"start":0,"stop":2,"step":1}`, `{"kind":"range","name":"round","start":5,"stop":9,"step":2}`,
		`{"kind":"range","name":"round","start":5,"stop":9,"step":1}`, `{"kind":"range","name":"horizon","start":1,"stop":3,"step":1}`,
		`{"kind":"range","name":"time","start":0,"stop":2,"step":1}`, `{"kind":"range","name":"id","start":0,"stop":2,"step":1}`,
	}
)

// agree demands that a table which the operator accepts as a message has the same rows as a file.
func agree(t *rapid.T, message, file []byte, live, nullStream bool) (accepted bool) {
	decoder := codec.Decoder{Live: live}
	in, err := decoder.Input("k", message)
	if err != nil {
		return false // a file may be spelled more freely
	}
	var want []string
	for _, row := range in.Rows {
		want = append(want, show(Record{Row: row}))
	}
	got := read(bytes.NewReader(file), Options{Live: live})
	if nullStream {
		// A null stream in a message stands for its key. A file has no key, and must not guess.
		if got.err == nil || !strings.Contains(got.err.Error(), "the row has no stream") {
			t.Fatalf("a file with a null stream gave %q, %v", got.records, got.err)
		}
		return false
	}
	for i := range got.records {
		got.records[i] = strings.TrimSpace(strings.TrimPrefix(got.records[i], "k"))
	}
	if diff := cmp.Diff(want, got.records); diff != "" || got.err != nil {
		t.Fatalf("%v\n%s\n(-message +file):\n%s", got.err, got.told, diff)
	}
	return true
}

func TestFilesAndMessagesAgree(t *testing.T) {
	accepted := map[string]int{}
	property.Check(t, func(rt *rapid.T) {
		for range 10 {
			var fields []arrow.Field
			var rows [2][]string
			inJSON, nullStream, live := true, false, rapid.Bool().Draw(rt, "live")
			for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(columnNames), 1, 5, rapid.ID).Draw(rt, "names") {
				s, usual := usualSamples[name]
				if !usual || rapid.IntRange(0, 5).Draw(rt, "odd") == 5 {
					s = samples[rapid.IntRange(0, len(samples)-1).Draw(rt, "sample")]
				}
				nullStream = nullStream || name == "stream" && slices.Contains(s.values[:], "null")
				f := field(name, s.typ)
				if inJSON = inJSON && !s.arrowOnly; s.extension != "" {
					f.Metadata = arrow.MetadataFrom(map[string]string{"ARROW:extension:name": s.extension})
				}
				key, _ := json.Marshal(name)
				for i := range rows {
					rows[i] = append(rows[i], fmt.Sprintf("%s:%s", key, s.values[i]))
				}
				fields = append(fields, f)
			}
			first, second := "{"+strings.Join(rows[0], ",")+"}", "{"+strings.Join(rows[1], ",")+"}"
			array := "[" + first + "," + second + "]"
			pandas := arrow.MetadataFrom(map[string]string{"pandas": `{"index_columns":[` + rapid.SampledFrom(pandasIndexes).Draw(rt, "index") + `]}`})
			message := arrowStream(t, recordsOf(t, arrow.NewSchema(slices.Clip(fields), &pandas), array)...)
			if agree(rt, message, message, live, nullStream) {
				accepted["Arrow"]++
			}
			if inJSON && agree(rt, []byte(array), []byte(array), live, nullStream) && agree(rt, []byte(array), []byte(first+"\n"+second), live, nullStream) {
				accepted["JSON"]++
			}
		}
	})
	if accepted["Arrow"] < 100 || accepted["JSON"] < 100 {
		t.Errorf("too few tables were compared: %v", accepted)
	}
}
