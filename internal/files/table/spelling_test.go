package table

import (
	"strings"
	"testing"
)

func TestDecimalMark(t *testing.T) {
	const late = surveyRows + 500
	checkAll(t, []fileCase{
		{name: "semicolons", file: "a;b\n1.234;7\n", err: `line 2, column "a": "1.234" is ambiguous: pass --decimal point if it is 1.234, or --decimal comma if it is 1234`},
		{name: "flag", file: "a;b\n1.234;7\n", options: Options{Decimal: "comma"}, want: want("a=1234 b=7")},
		{name: "a later point", file: "a;b\n1.234;7\n0.125;7\n", want: want("a=1.234 b=7", "a=0.125 b=7")},
		{name: "a much later comma", file: "a;b\n" + strings.Repeat("1.234;7\n", late) + "1;7,5\n", want: append(repeated(late, "a=1234 b=7"), "a=1 b=7.5")},
		{name: "an ignored column does not tell", file: "a;_v\n1.234;1.5\n", err: "is ambiguous"},
		{name: "commas", file: "a,b\n1.234,7\n", want: want("a=1.234 b=7")},
		{name: "commas, and decimal commas", file: "a,b\n1.234,\"7,5\"\n", want: want("a=1234 b=7.5")},
		{name: "commas, and a quoted comma", file: "a,b\n\"1,234\",7\n", err: "is ambiguous"},
		{name: "tabs", file: "a\tb\n1.234\t7\n", want: want("a=1.234 b=7"), told: "--decimal comma"},
		{name: "both marks", file: "a;b\n0.5;1\n0,5;1\n", want: want("a=0.5 b=1"), err: `line 3, column "a": "0,5" is not a number with the decimal mark '.'`},
		{name: "too large", file: "a\n1e101\n", err: "beyond the limit"},
		{name: "unknown", file: "a\n1\n", options: Options{Decimal: "dot"}, err: "--decimal"},
	})
}

func TestDateOrder(t *testing.T) {
	const late = surveyRows + 500
	checkAll(t, []fileCase{
		{name: "ambiguous", file: "time,a\n01/01/2024,1\n01/02/2024,1\n", want: want("2024-01-01 a=1"),
			err: `line 3, column "time": "01/02/2024" is ambiguous: pass --dates dmy if it is 1 February 2024, or --dates mdy if it is 2 January 2024`},
		{name: "flag", file: "time,a\n01/02/2024,1\n", options: Options{Dates: "mdy"}, want: want("2024-01-02 a=1")},
		{name: "year first", file: "time,a\n24/01/02,1\n", options: Options{Dates: "ymd"}, want: want("2024-01-02 a=1")},
		{name: "settled much later", file: "time,a\n" + strings.Repeat("01/02/2024,1\n", late) + "13/02/2024,1\n",
			want: append(repeated(late, "2024-02-01 a=1"), "2024-02-13 a=1"), told: "day first"},
		{name: "both orders", file: "time,a\n13/02/2024,1\n02/14/2024,1\n", want: want("2024-02-13 a=1"), err: `line 3, column "time": "02/14/2024" is not a date in the order dmy`},
		{name: "serial days", file: "time,a\n45322.5,1\n", err: "--dates excel"},
		{name: "serial days, said so", file: "time;a\n45322,5;1\nNaT;2\n", options: Options{Dates: "excel"}, want: want("2024-01-31T12:00:00Z a=1", "a=2")},
		{name: "early Unix time", file: "time,a\n-1500,1\n", options: Options{Dates: "ms"}, want: want("1969-12-31T23:59:58.5Z a=1")},
		{name: "unknown", file: "a\n1\n", options: Options{Dates: "us-style"}, err: "--dates"},
	})
}
