package table

import (
	"strings"
	"testing"
)

func TestColumns(t *testing.T) {
	const late = surveyRows + 500
	checkAll(t, []fileCase{
		{name: "flags", file: "Region,t,day,Real price,a,b,c\nn,7,2024-01-02,5,1,2,3\n",
			options: Options{Stream: []string{"region"}, Round: "t", Time: "day", Actual: "Real price", Experts: []string{"a", "c"}},
			want:    want("n #7 2024-01-02 y=5 a=1 c=3"), told: `"b" (not in --experts)`},
		{name: "flag for no column", file: "a,b\n1,2\n", options: Options{Actual: "y"}, err: `--actual "y" names no column; the columns are "a", "b"`},
		{name: "two flags for one column", file: "a,b\n1,2\n", options: Options{Actual: "a", Ignore: []string{"a"}}, err: "another flag"},
		{name: "a displaced name is no model", file: "actual,y,a\n1,2,3\n", options: Options{Actual: "y"}, want: want("y=2 a=3")},
		{name: "a flag overrides a reserved name", file: "time,a\n1,2\n", options: Options{Round: "time"}, want: want("#1 a=2")},
		{name: "a model with a reserved name", file: "Actual,a\n1,2\n", options: Options{Experts: []string{"Actual", "a"}}, want: want("Actual=1 a=2")},
		{name: "ignored stream", file: "stream,a\nn,2\n", options: Options{Ignore: []string{"stream"}}, want: want("a=2")},
		{name: "private", file: "_fold,a\n1,2\n", want: want("a=2")},
		{name: "reserved prefix", file: "squint_x,a\n1,2\n", err: "squint_ are reserved"},
		{name: "no models", file: "stream,actual\nn,2\n", err: "no column holds a model's numbers"},

		{name: "an index is no round", file: ",a\n5,1\n2,0\n", want: want("a=1", "a=0"), told: "unnamed column 1 (an index)"},
		{name: "an index of dates", file: ",issued,a\n2024-01-02 03:00:00,2024-01-01,1\n", want: want("2024-01-02T03:00:00Z a=1")},
		{name: "one column of dates", file: "date,a\n2024-01-02,1\n", want: want("2024-01-02 a=1")},
		{name: "two", file: "from,to,a\n2024-01-02,2024-01-03,1\n", want: want("a=1"), told: `"from" (dates), "to" (dates)`},

		{name: "same name", file: "a,b,a\n1,2,3\n", err: `line 1: columns 1 and 3 are named "a" and "a"`},
		{name: "same name, left out", file: "a,b,a\n1,2,3\n", options: Options{Ignore: []string{"a"}}, want: want("b=2")},
		{name: "same role", file: "actual,Actual,a\n1,2,3\n", err: "have the same role"},
		{name: "same role, one chosen", file: "actual,Actual,a\n1,2,3\n", options: Options{Actual: "Actual"}, want: want("y=2 a=3")},
		{name: "names differ by case", file: "a,A\n1,2\n", want: want("a=1 A=2")},

		{name: "a counter", file: "t,a\n1,0\n2,1\n3,0\n", want: want("t=1 a=0", "t=2 a=1", "t=3 a=0"), told: `is "t" really a model?`},
		{name: "a part of a date", file: "Hour,a\n7,0\n", want: want("Hour=7 a=0"), told: `is "Hour" really a model?`},
		{name: "an outcome", file: "y,a\n7,6\n", want: want("y=7 a=6"), told: "pass --actual"},
		{name: "numbers with a unit", file: "a,b\n1,12 MW\n", want: want("a=1"), told: `"b" (text, such as "12 MW")`},
		{name: "mostly text", file: "a,b\n1,7\n2,x\n3,y\n", err: `line 3, column "b": "x" is not a number, though other values in the column are`},
		{name: "a spreadsheet error", file: "a,b\n1,#DIV/0!\n2,#DIV/0!\n", err: `line 2, column "b": "#DIV/0!" is not a number`},

		{name: "numbers come late", file: "a,b\n" + strings.Repeat("1,\n", late) + "1,2\n", want: append(repeated(late, "a=1"), "a=1 b=2")},
		{name: "text comes late", file: "a,b\n" + strings.Repeat("1,\n", late) + "1,x\n", want: repeated(late+1, "a=1"), told: `"b" (text`},
		{name: "numbers come after text", file: "a,b\n" + strings.Repeat("1,pending\n", late) + "1,2\n", want: repeated(late, "a=1"),
			err: `line 1502, column "b": "2" is a number, but line 2 has "pending"`},
	})
}

func TestTextBeyondTheLookAheadIsAnError(t *testing.T) {
	const rows = 5
	filler := "1," + strings.Repeat(" ", (4<<20)/(rows-1)) + "\n"
	fileCase{file: "a,b\n" + strings.Repeat(filler, rows) + "1,x\n", want: repeated(rows, "a=1"), err: "leave it out with --ignore"}.check(t)
}

func TestJSONLines(t *testing.T) {
	const late = surveyRows + 1
	plain := strings.Repeat(`{"a":1}`+"\n", late)
	checkAll(t, []fileCase{
		{name: "wide", file: "\ufeff// export\n" + `{"Stream":7,"round":1,"time":1704164645000,"b":1,"a":"0.5","ok":true,"tags":{"x":1}}` + "\n\n" +
			`{"a":NaN,"c":2e-1,"b":null,"round":9007199254740993,"Stream":"NaN"}`,
			want: want("7 #1 2024-01-02T03:04:05Z b=1 a=0.5", "NaN #9007199254740993 c=0.2"), told: "Unix time in ms"},
		{name: "losses", file: `{"losses":[0.5,null,1],"n":3}` + "\n" + `{"losses":null}`, want: want("0=0.5 2=1", ""), told: `"n" (beside a list)`},
		{name: "forecasts", file: `{"experts":["x","y"],"forecasts":[1,2],"actual":3}` + "\n" + `{"forecasts":[4],"experts":["y"]}`, want: want("y=3 x=1 y=2", "y=4")},
		{name: "an object of losses", file: `{"losses":{"y":1,"x":0}}`, want: want("y=1 x=0")},
		{name: "a list by another name", file: `{"errors":[1,0]}`, options: Options{Experts: []string{"errors"}}, want: want("0=1 1=0")},
		{name: "losses and actual", file: `{"losses":[1],"actual":1}`, err: "call the list forecasts"},
		{name: "forecasts alone", file: `{"forecasts":[1]}`, err: "--actual"},
		{name: "both lists", file: `{"forecasts":[1],"losses":[1]}`, err: "same role"},
		{name: "too few names", file: `{"losses":[1,2],"experts":["x"]}`, err: `line 1, column "experts": the row has 1 names for 2 values`},
		{name: "a name twice", file: `{"losses":[1,2],"experts":["x","x"]}`, err: `"x" comes twice`},
		{name: "a null name", file: `{"losses":[1],"experts":[null]}`, err: "item 1: the value is not a name"},
		{name: "a word in a list", file: `{"losses":[1,"x"]}`, err: `column "losses": item 2: "x" is not a number`},
		{name: "a key twice", file: `{"a":1,"a":2}`, err: `line 1: the key "a" comes twice`},
		{name: "infinity", file: `{"a":-Infinity}`, err: "beyond the limit"},
		{name: "cut short", file: `{"a":1}` + "\n" + `{"a":0.`, want: want("a=1"), err: "line 2: the line is not a JSON object"},
		{name: "two on a line", file: `{"a":1}{"a":2}`, err: "one object and nothing else"},
		{name: "an array", file: "\ufeff [\n {\"a\": 1,\n  \"note\": \"]},\\\"\"},\n {\"a\": NaN, \"b\": 2}\n]\n", want: want("a=1", "b=2"), told: "JSON array"},
		{name: "an array on one line", file: `[{"losses":[1,0]},{"losses":["x"]}]`, want: want("0=1 1=0"), err: `row 2, column "losses"`},
		{name: "an array cut short", file: `[{"a":1},{"a":2}`, want: want("a=1"), err: "cut short"},
		{name: "two arrays", file: `[{"a":1}] [{"a":2}]`, want: want("a=1"), err: "text follows the JSON array"},
		{name: "an empty array", file: `[]`, err: "the array is empty"},
		{name: "a header in brackets", file: "[a],b\n1,2\n", want: want("[a]=1 b=2")},
		{name: "a late model", file: plain + `{"b":2,"note":"x"}`, want: append(repeated(late, "a=1"), "b=2"), told: `line 1002 brings the model "b"`},
		{name: "a late round", file: plain + `{"a":1,"round":2000}`, want: append(repeated(late, "a=1"), "#2000 a=1")},
		{name: "a late actual", file: plain + `{"a":1,"actual":2}`, want: repeated(late, "a=1"), err: `line 1002, column "actual": the key changes the meaning`},
	})
}
