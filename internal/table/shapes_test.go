package table

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/google/go-cmp/cmp"
)

const hubHeader = "model_id,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"

func TestShapes(t *testing.T) {
	const frame = "unique_id,ds,cutoff,y,a\nA,2024-01-02,2024-01-01,5,4\n"
	spelledOut := Options{Stream: []string{"unique_id"}, Time: "ds", Actual: "y"}
	checkAll(t, []fileCase{
		{name: "keys", file: "k,l,a\nx/y,z,1\nx,y/z,2\nx\\,/z,3\n", options: Options{Stream: []string{"k", "l"}}, want: want(`x\/y/z a=1`, `x/y\/z a=2`, `x\\/\/z a=3`)},
		{name: "one key is as it is", file: "\"k,l\",a\nx/y,1\n", options: Options{Stream: []string{"k", "l"}}, want: want("x/y a=1")},
		{name: "half a key", file: "k,l,a\nx,y,1\nx,,1\n", options: Options{Stream: []string{"k", "l"}}, want: want("x/y a=1"), err: `column "l": the row has no stream`},
		{name: "a date as the round", file: "day,a\n1970-01-02,1\n", options: Options{Round: "day"}, want: want("#86400000000 1970-01-02 a=1")},
		{name: "ids that print alike", file: "stream,a\n06,1\n6,1\n", want: want("06 a=1", "6 a=1"), told: "are two streams"},
		{name: "an invisible letter", file: "stream,a\nab,1\na\u200bb,1\n", want: want("ab a=1", "a\u200bb a=1"), told: `"ab" and "a\u200bb"`},

		{name: "long", file: "round,Model,y,yhat\n1,m,5,4\n", want: want("#1 y=5 m=4"), told: "a long table"},
		{name: "long with serial days", file: "date,model,forecast\n45292,m,4\n", err: "--dates excel"},
		{name: "models that print alike", file: "round,model,value\n1,m,4\n2,M,4\n", want: want("#1 m=4", "#2 M=4"), told: "are two models"},
		{name: "long by flags", file: "round,who,n,v\n1,7,5,4\n", options: Options{Model: "who", Value: "v"}, want: want("#1 7=4"), told: `"n" (beside the values)`},
		{name: "long with lanes", file: "round,model,horizon,quantile,value\n1,m,2,90%,4\n", want: want("#1 h2 q0.9 m=4")},
		{name: "melted whole", file: "round,variable,value\n1,actual,5\n1,m,4\n", options: Options{Model: "variable"}, want: want("#1 y=5", "#1 m=4")},
		{name: "only looks long", file: "round,model,a,b\n1,m,5,4\n", want: want("#1 a=5 b=4"), told: `pass --model "model" and --value`},
		{name: "a flag says otherwise", file: "round,model,value\n1,m,4\n", options: Options{Stream: []string{"model"}}, want: want("m #1 value=4")},
		{name: "long without rounds", file: "model,value\nm,4\n", options: Options{Model: "model"}, err: "--time or --round"},
		{name: "no model", file: "round,model,value\n1,m,1\n1,,4\n", want: want("#1 m=1"), err: "a value and no model"},
		{name: "a percentile", file: "round,q,a\n1,90,4\n", options: Options{Quantile: "q"}, err: `"90" is not a quantile`},
		{name: "lanes are experts unless live", file: "horizon,a\n1,4\n", want: want("horizon=1 a=4"), told: "really an expert"},

		{name: "Nixtla", file: "unique_id,ds,cutoff,y,a,a-lo-80,a-median,a-hi-99.5\nA,7,6,5,4,3,4,9\n",
			want: want("A #7 y=5 a=4", "A #7 q0.1 y=5 a=3", "A #7 q0.5 y=5 a=4", "A #7 q0.9975 y=5 a=9")},
		{name: "its points alone", file: "unique_id,ds,cutoff,y,a,a-lo-80\nA,7,6,5,4,3\n", options: Options{Experts: []string{"a"}}, want: want("A #7 y=5 a=4")},
		{name: "one step, spelled out", file: frame, options: spelledOut, want: want("A 2024-01-02 y=5 a=4"), told: `if "cutoff" is when the forecasts were made`},
		{name: "two steps, spelled out", file: frame + "A,2024-01-03,2024-01-01,6,4\n", options: spelledOut,
			want: want("A 2024-01-02 y=5 a=4", "A 2024-01-03 y=6 a=4"), told: `issued    "cutoff"`},
		{name: "one stream by flag", file: frame, options: Options{Key: true}, want: want("2024-01-02 y=5 a=4")},

		{name: "a hub", file: hubHeader + "m,2024-01-06,hosp,1,2024-01-13,06,quantile,0.15000000000000002,4\n" + "m,2024-01-06,hosp,1,2024-01-13,06,mean,NA,5\n" +
			"m,2024-01-06,rate,1,2024-01-13,06,pmf,large_increase,0.2\n" + "m,2024-01-06,peak,NA,NA,06,quantile,0.5,9\n",
			want: want("06/hosp 2024-01-13 h1 q0.15 m=4", "06/hosp 2024-01-13 h1 m=5"), told: "Left out 1 row of the output type \"pmf\".\nLeft out 1 row without a target date."},
		{name: "a hub of days without dates", file: "model_id,origin_date,horizon,output_type,output_type_id,value\nm,2024-01-06,1,mean,,4\nm,2024-01-07,1,mean,,4\n",
			want: want("2024-01-13 h1 m=4"), err: "add the column target_end_date"},

		{name: "sales", file: "sales,a,b\n100,98.5,91.2\n", want: want("sales=100 a=98.5 b=91.2"), told: `is "sales" what the others forecast?`},
		{name: "counts among forecasts", file: "v,a,b\n9,8.5,9.2\n7,8.5,9.2\n8,8.5,7.2\n", want: want("v=9 a=8.5 b=9.2", "v=7 a=8.5 b=9.2", "v=8 a=8.5 b=7.2"), told: `is "v" what`},
		{name: "a constant", file: "actual,a\n9,8\n7,8\n8,8\n", want: want("y=9 a=8", "y=7 a=8", "y=8 a=8"), told: `"a" (constant)`},
		{name: "wild forecasts", file: "actual,a\n1,inf\n", err: "--guard on"},
		{name: "wild forecasts for the guard", file: "actual,a\n1,1e200\n1e200,1\n", options: Options{Guarded: true}, want: want("y=1 a=1e+200"), err: `line 3, column "actual"`},
	})
}

func TestAPipeThatOutrunsItsRangeIndex(t *testing.T) {
	pandas := arrow.MetadataFrom(map[string]string{"pandas": `{"index_columns":[{"kind":"range","name":"round","start":7,"stop":8,"step":1}]}`})
	stream := arrowStream(t, recordsOf(t, arrow.NewSchema([]arrow.Field{field("a", floats)}, &pandas), `[{"a":1}]`, `[{"a":2}]`)...)
	if got := read(bytes.NewBuffer(stream), Options{}); !cmp.Equal(got.records, want("#7 a=1")) || got.err == nil || !strings.Contains(got.err.Error(), "--ignore") {
		t.Errorf("got %q, %v", got.records, got.err)
	}
	if got := read(bytes.NewBuffer(stream), Options{Ignore: []string{"round"}}); !cmp.Equal(got.records, want("a=1", "a=2")) || got.err != nil {
		t.Errorf("with the remedy, got %q, %v", got.records, got.err)
	}
}

func TestFolders(t *testing.T) {
	for name, c := range map[string]struct {
		files   map[string]string
		options Options
		want    []string
		said    string // in a note or the error
	}{
		"Spark's parts": {
			files: map[string]string{"part-0.csv": "day,a\n", "part-2.csv": "day,a\n2024-01-02,1\n", "part-10.csv": "a,day\n2,2024-01-03\n", "part-11.csv": "",
				"part-12.csv": "day,a\n", "_SUCCESS": "x", ".part-2.csv.crc": "x", "_temporary/part-3.csv": "x", "README.md": "x"},
			want: want("2024-01-02 a=1", "2024-01-03 a=2"), said: `passed over 1 file not named like a table, such as "README.md"`},
		"Hive's folders": {
			files:   map[string]string{"store=a%2Fb/year=2024/date=2024-01-02/000000_0": "x\n1\n", "store=7/year=2024/date=2024-01-03/000000_0": "x\n2\n"},
			options: Options{Stream: []string{"store"}}, want: want("7 2024-01-03 x=2", "a/b 2024-01-02 x=1"), said: `"year" (a folder's name)`},
		"a file for each model": {
			files:   map[string]string{"ets.csv": "round,p\n1,4\n", "naive.csv": "round,p\n1,5\n"},
			options: Options{Model: "_file"}, want: want("#1 ets=4", "#1 naive=5")},
		"other roles":   {files: map[string]string{"1.csv": "actual,a\n1,1\n", "2.csv": "y,a\n1,1\n"}, want: want("y=1 a=1"), said: "2.csv has only experts, but"},
		"other experts": {files: map[string]string{"1.csv": "a\n1\n", "2.csv": "a,b\n1,0\n"}, want: want("a=1", "a=1 b=0"), said: `1.csv by "b"`},
		"a bad part":    {files: map[string]string{"1.csv": "a\n1\n", "2.csv": "a\n1\nx\n2\n"}, want: want("a=1", "a=1"), said: `2.csv, line 3`},
		"a Delta table": {files: map[string]string{"1.csv": "a\n1\n", "_delta_log/0.json": "{}"}, said: "keeps rows that were deleted"},
	} {
		folder := t.TempDir()
		for path, content := range c.files {
			must(t, os.MkdirAll(filepath.Dir(filepath.Join(folder, path)), 0o700))
			must(t, os.WriteFile(filepath.Join(folder, path), []byte(content), 0o600))
		}
		var said string
		var got reading
		files, err := Find([]string{folder}, func(note string) { said += note })
		if got.err = err; err == nil {
			got = readFiles(files, c.options)
		}
		if said += got.told; got.err != nil {
			said = got.err.Error()
		}
		if !cmp.Equal(got.records, c.want) || !strings.Contains(said, c.said) || got.err != nil && c.said == "" {
			t.Errorf("%s: got %q, and\n%s", name, got.records, said)
		}
		if _, err := Find([]string{folder, folder}, func(string) {}); err == nil {
			t.Errorf("%s may be named twice", name)
		}
	}
}
