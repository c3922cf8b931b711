package table

import (
	"bytes"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	cleanHeader = "stream,round,time,actual,Météo,naive\n"
	cleanRows   = "north,1,2024-01-02,1200.5,1210.25,-1.5\nnorth,2,2024-01-13,1300,,1200.5\n"
	clean       = cleanHeader + cleanRows
)

var cleanRecords = want("north #1 2024-01-02 y=1200.5 Météo=1210.25 naive=-1.5", "north #2 2024-01-13 y=1300 naive=1200.5")

func encoded(t testing.TB, e encoding.Encoding, text string) string {
	t.Helper()
	text, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text)) // a Buffer cannot fail
	_ = w.Close()
	return b.String()
}

// savedForms are the clean file as people and programs save it.
func savedForms(t testing.TB) map[string]string {
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	return map[string]string{
		"clean":                 clean,
		"byte-order mark":       "\ufeff" + clean,
		"UTF-16":                encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with(",", "\t", "\n", "\r\n")),
		"UTF-16, big-endian":    encoded(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16 without a mark": encoded(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-32":                encoded(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"separate accents":      with("é", "e\u0301"),
		"gzip":                  gzipped(clean),
		"zstd":                  string(zstd.EncodeTo(nil, []byte(clean))),
		"CR":                    with("\n", "\r"),
		"no last line end":      strings.TrimSpace(clean),
		"DOS":                   with("\n", "\r\n") + "\x1a",
		"semicolons":            with(",", ";"),
		"decimal commas":        with(",", ";", ".", ","),
		"bars":                  with(",", "|"),
		"spaces":                with(",,", "  NA  ", ",", "  "),
		"quoted":                `"` + strings.TrimSuffix(with(",", `" , "`, "\n", "\"\n\""), `"`),
		"padded":                with(",", " ,\u00a0"),
		"Excel's sep line":      "sep=;\n" + with(",", ";"),
		"thousands commas":      with("1200.5", `"1,200.5"`, "1300", `"1,300"`),
		"thousands points":      with("1200.5", "1.200,5", "1300", "1.300", ",", ";", ".", ","),
		"title":                 "Load, in \"MW\",,,,\n,,,,,\n" + clean,
		"title that is quoted":  "\"Load\" in 2024\n\n" + clean,
		"title in a code page":  "R\xe9seau\n" + clean,
		"export details":        "# Exported: 2024-02-01\nVersion,3\nTime,12:30\n" + clean,
		"group names":           "Key,,,Values,,\n" + clean,
		"units":                 cleanHeader + ",,,MW,MW,MW\n" + cleanRows,
		"dashes for units":      cleanHeader + ",-,,-,-,-\n" + cleanRows,
		"empty rows":            with("\nnorth,2", "\n\n  \n,,,,,\nnorth,2") + ",,,,,\n\n",
		"header again":          with("\nnorth,2", "\n\ufeff"+cleanHeader+"north,2"),
		"delimiter at each end": with("\n", ",\n"),
		"delimiter after rows":  cleanHeader + strings.ReplaceAll(cleanRows, "\n", ",\n"),
		"totals":                clean + "Total,3,,2500.5,1210.25,1199\n",
		"summaries and source":  clean + "\nSum:,,,2500.5,1210.25,1199\nAverage,,,1250,1210,600\nSource: the grid\n",
		"code fence":            "```csv\n" + clean + "```\n",
		"letter case":           with("stream", "STREAM", "round", "Round", "time", "Time", "actual", "ACTUAL"),
		"NA":                    with(",,", ",NA,"),
		"#N/A":                  with(",,", ",#N/A,"),
		"whole number as float": with("north,1", "north,1.0"),
		"day first":             with("2024-01-02", "02/01/2024", "2024-01-13", "13/01/2024"),
		"month first":           with("2024-01-02", "1/2/24", "2024-01-13", "1/13/24"),
		"pandas' index":         with("stream", ",stream", "north,1", "0,north,1", "north,2", "1,north,2"),
		"pandas' index twice":   with("stream", ",Unnamed: 0,stream", "north,1", "0,0,north,1", "north,2", "1,1,north,2"),
		"R's write.csv":         with("stream", `"","stream"`, "north,1", `"1","north",1`, "north,2", `"2","north",2`),
		"R's write.table":       with("stream,", `"stream" `, "north,1", `"1" "north" 1`, "north,2", `"2" "north" 2`, ",,", " NA ", ",", " "),
		"remarks":               with("naive", "naive,remark", "-1.5", `-1.5,a 5" pipe; 3`, ",,1200.5", ",,1200.5,\"two\nlines, \"\"quoted\"\"\""),
	}
}

func TestSavedFormsGiveTheCleanResult(t *testing.T) {
	for name, file := range savedForms(t) {
		fileCase{name: name, file: file, want: cleanRecords}.check(t)
	}
}

func TestEncodings(t *testing.T) {
	western := encoded(t, charmap.Windows1252, clean)
	checkAll(t, []fileCase{
		{name: "a code page is not guessed", file: western,
			err: `line 1, column "M\xe9t\xe9o": the name is not UTF-8: pass --encoding windows-1252 if it is "Météo"`},
		{name: "named", file: western, options: Options{Encoding: "cp1252"}, want: cleanRecords},
		{name: "the mark wins", file: "\ufeff" + clean, options: Options{Encoding: "cp1252"}, want: cleanRecords},
		{name: "Shift JIS", file: encoded(t, japanese.ShiftJIS, "stream|表\n東京|1\n"), options: Options{Encoding: "shift_jis"}, want: want("東京 表=1")},
		{name: "in a late stream", file: "stream,a\nx,1\nZ\xfcrich,2\n", want: want("x a=1"), err: `line 3, column "stream": "Z\xfcrich" is not UTF-8`},
		{name: "in a number", file: "a;b\n1;2\n1\xa0200,5;3\n", want: want("a=1 b=2"), err: "pass --encoding"},
		{name: "in every number of a column", file: "a;b\n1\xa0200,5;3\n", err: "pass --encoding"},
		{name: "in an ignored column", file: "a,note\n1,caf\xe9\n", want: want("a=1")},
		{name: "unknown", file: clean, options: Options{Encoding: "klingon"}, err: `--encoding "klingon" is unknown`},
		{name: "workbook", file: "PK\x03\x04....", err: "damaged or cut short"},
		{name: "gzip cut short", file: gzipped("a\n1\n")[:20], want: want("a=1"), err: "unexpected EOF"},
		{name: "names like magic numbers", file: "PAR1,ARROW1\n1,2\n", want: want("PAR1=1 ARROW1=2")},
	})
}

func TestHeaders(t *testing.T) {
	checkAll(t, []fileCase{
		{name: "empty", file: "\n \n", err: "the file is empty"},
		{name: "header only", file: "a,b\n"},
		{name: "one column", file: "My losses\n\nmodel a\n0.5\n\n\"\"\n1\n", want: want("model a=0.5", "", "model a=1")},
		{name: "no header", file: "0.5,1\n0,0.25\n", err: "line 1: no line names the 2 columns: pass --header none"},
		{name: "no header, and text", file: "n,0.5\ns,1\n", err: "pass --header none"},
		{name: "no header, said so", file: "0.5 1\n0 0.25\n", options: Options{Header: "none"}, want: want("0=0.5 1=1", "0=0 1=0.25")},
		{name: "pandas' numbered columns", file: ",0,1\n0,0.5,1\n", want: want("0=0.5 1=1")},
		{name: "quantiles", file: "actual,0.1,0.9\n5,4,6\n", want: want("y=5 0.1=4 0.9=6")},
		{name: "quantiles by date", file: ",0.1,0.9\n2024-01-02,4,6\n", want: want("2024-01-02 0.1=4 0.9=6")},
		{name: "only numbers for names", file: "x\n7,14\n1,0\n7,14\n", options: Options{Header: "2"}, want: want("7=1 14=0", "7=7 14=14")},
		{name: "numpy's header", file: "# a b\n1 0\n", want: want("a=1 b=0")},
		{name: "numpy's header with commas", file: "# a,b\n1,0\n", want: want("a=1 b=0")},
		{name: "title is told", file: "Losses\na,b\n1,0\n", want: want("a=1 b=0"), told: "header on line 2"},
		{name: "units are told", file: "a,b\nMW,MW\n1,0\n", want: want("a=1 b=0"), told: "line 2 has no numbers"},
		{name: "only dashes for units", file: "stream,a\n-,-\n7,1\n", want: want("7 a=1"), told: "line 2 has no numbers"},
		{name: "errors are not units", file: "a,b\n#REF!,#REF!\n1,0\n", err: `line 2, column "a": "#REF!" is not a number`},
		{name: "first row asleep", file: "stream,a\nn,NA\nn,1\n", want: want("n", "n a=1")},
		{name: "first row has no time", file: "time,a\n,NA\n2024-01-02,1\n", want: want("2024-01-02 a=1"), told: "line 2 has no numbers"},
		{name: "bad first row is not a header", file: ",a,b\nx,oops,1\ny,2,3\n", err: `line 2, column "a": "oops" is not a number`},
		{name: "commas in names", file: "a, MW;b, MW\n0,5;1,5\n", want: want("a, MW=0.5 b, MW=1.5")},
		{name: "decimal commas in one column", file: "a\n0,5\n0,25\n", err: "--delimiter"},
		{name: "its remedy", file: "a\n0,5\n", options: Options{Delimiter: ";"}, want: want("a=0.5")},
		{name: "other delimiter", file: "a:b\n1:0\n", options: Options{Delimiter: ":"}, want: want("a=1 b=0")},
		{name: "bad delimiter", file: clean, options: Options{Delimiter: "::"}, err: "--delimiter"},
		{name: "bad header flag", file: clean, options: Options{Header: "0"}, err: "--header"},
		{name: "header past the end", file: clean, options: Options{Header: "9"}, err: "past the end"},
	})
}

func TestRows(t *testing.T) {
	checkAll(t, []fileCase{
		{name: "short", file: "a,b,c\n1,2,3\n4,5\n6,7,8\n", want: want("a=1 b=2 c=3"), err: "line 3: the row has 2 fields and the header 3"},
		{name: "cut short at the end", file: "a,b,c\n1,2,3\n4", want: want("a=1 b=2 c=3"), err: "line 3: the row has 1 fields"},
		{name: "shifted by a thousands comma", file: "a,b\n1,2\n1,200,\n3,4\n", want: want("a=1 b=2"), err: "line 3: the row has 3 fields"},
		{name: "shifted, with delimiters at the ends", file: "a,b,\n1,2,\n1,200,3,\n", want: want("a=1 b=2"), err: "line 3: the row has 4 fields"},
		{name: "every row too long", file: "a,b\n5,1,2\n7,3,4\n", err: "line 2: the row has 3 fields"},
		{name: "open quote", file: "a,note\n1,x\n2,\"y\n3,z\n", want: want("a=1"), err: "line 3: a quote is opened and never closed"},
		{name: "lines are counted through quotes", file: "a,note\r\n1,\"x\r\ny\"\r\n2,z\r\noops,z\r\n", want: want("a=1", "a=2"), err: "line 5,"},
		{name: "nobody awake, and padding", file: "a,b\n1,2\n,\n,\n3,4\n,\n", want: want("a=1 b=2", "", "", "a=3 b=4")},
		{name: "no stream", file: "stream,a\nNA,1\n,2\n", want: want("NA a=1"), err: `line 3, column "stream": the row has no stream`},
		{name: "long stream", file: "stream,a\n" + strings.Repeat("x", 257) + ",1\n", err: "256 bytes"},
		{name: "streams that differ in case", file: "stream,a\nn,1\nN,2\n", want: want("n a=1", "N a=2"), told: "are two streams"},
		{name: "exact round", file: "round,a\n9007199254740993,1\n,2\n", want: want("#9007199254740993 a=1", "a=2")},
		{name: "fractional round", file: "round,a\n1.5,1\n", err: `line 2, column "round": "1.5" is not a whole number`},

		{name: "totals are told", file: "a,b\n1,2\nTotal,2\n", want: want("a=1 b=2"), told: `line 3, "Total", is left out`},
		{name: "totals by the index", file: ",a\n0,1\n1,1\nsum,2\n", want: want("a=1", "a=1"), told: "line 4"},
		{name: "totals without a label", file: "a,b\n1,2\n1,.5\n1,2\n3,4.5\n", want: want("a=1 b=2", "a=1 b=0.5", "a=1 b=2"), told: "line 5 holds the sums"},
		{name: "sums by chance", file: "a,b\n1,0\n0,1\n0,0\n1,1\n", want: want("a=1 b=0", "a=0 b=1", "a=0 b=0", "a=1 b=1")},
		{name: "a stream called Total", file: "stream,a\nn,1\nTotal,1\nn,2\nTotal,2\n", want: want("n a=1", "Total a=1", "n a=2", "Total a=2")},
		{name: "only that stream", file: "stream,a\ntotal,1\ntotal,2\n", want: want("total a=1", "total a=2")},
		{name: "subtotal by the index", file: ",a\n0,1\nTotal,1\n1,0\n", want: want("a=1", "a=1", "a=0"), told: `line 3, "Total", is not in the footer`},
		{name: "subtotal", file: "a,b\n1,2\nTotal,2\n3,4\n", want: want("a=1 b=2"), err: `line 3, column "a": "Total" is not a number`},
	})
}
