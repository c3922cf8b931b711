package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/arrowtest"
)

// An adviceCase is a small table that draws a refusal or a doubt, and the way to follow its advice.
type adviceCase struct {
	table    string // in.csv, with a space between its lines
	actuals  string // actuals.csv, likewise
	flags    string
	advice   string
	followed string // the flags that take the place of the first ones
	want     string // in the summary then
}

var refusalsWithAdvice = []adviceCase{
	{table: "round,actual,a 1,1,2 2,1,2", flags: "--delay 1 --open-rounds 0", advice: "drop --open-rounds 0", followed: "--delay 1", want: "2 rounds"},
	{table: "actual,y,a ,1,2", advice: "choose others with --experts or --actual", followed: "--actual y", want: "1 round of forecasts"},
	{table: "actual,a 0,1", flags: "--loss percentage", advice: "use --loss absolute", followed: "--loss absolute", want: "1 round"},
	{table: "actual,a,b 1,inf,3", advice: "set aside with --guard on", followed: "--guard on", want: "1 round"},
	{table: "1,0,1 0,1,0", advice: "pass --header none", followed: "--header none", want: "2 rounds of losses, 1 stream, 3 models"},

	// Streams
	{table: "stream,actual,a x,1,2 y,1,2", flags: "--key k", advice: "drop --key", want: "2 streams"},
	{table: "stream,actual,a x,1,2 y,1,2", flags: "--key k", advice: "out with --ignore", followed: "--key k --ignore stream", want: "2 rounds of forecasts, 1 stream"},
	{table: "stream,shop,actual,a " + strings.Repeat("s", 300) + ",x,1,2", advice: "another column with --stream", followed: "--stream shop", want: "1 stream"},
	{table: "shop,round,actual,a x,1,1,2 y,1,1,2", advice: "--stream shop if they are streams", followed: "--stream shop", want: "2 streams, 1 model"},
	{table: "shop,round,actual,a x,1,1,2 y,1,1,2", advice: "--model shop --value a", followed: "--model shop --value a", want: "1 stream, 2 models"},
	{table: "round,h,shop,actual,a 1,1,x,1,2 1,2,y,3,2", flags: "--horizon h", advice: "tells them apart to --stream", followed: "--horizon h --stream shop", want: "2 streams"},

	// Rounds and times
	{table: "round,actual,a 1.5,1,2", advice: "out with --ignore", followed: "--ignore round", want: "1 round"},
	{table: "h,n,actual,a 1,1,1,2", flags: "--horizon h", advice: "with --time or --round", followed: "--horizon h --round n", want: "1 model"},
	{table: "round,horizon,actual,a 1,1,1,2", flags: "--open-rounds 5", advice: "name those columns with --horizon", followed: "--open-rounds 5 --horizon horizon", want: "1 model"},
	{
		table: "made,day,seen,actual,a 2026-01-01,2026-01-02,2026-01-03,1,2", flags: "--issued made",
		advice: "name that column with --time", followed: "--issued made --time day", want: "1 round",
	},
	{
		table: "round,time,made,actual,a 1,2026-01-02,2025-12-01,1,2 2,2026-01-01,2025-12-01,3,2", flags: "--issued made",
		advice: "leave the rounds out with --ignore", followed: "--issued made --ignore round", want: "2 rounds",
	},

	// Actuals
	{table: "round,a 1,2", actuals: "round,actual 1,2", flags: "--delay 1", advice: "its file with --actuals", followed: "--delay 1 --actuals actuals.csv", want: "1 round of forecasts"},
	{table: `{"sold":1,"forecasts":[1,0]}`, advice: "name their column with --actual", followed: "--actual sold", want: "1 round of forecasts, 1 stream, 2 models"},
	{table: `{"actual":1,"losses":[1,0]}`, advice: "out with --ignore", followed: "--ignore actual", want: "1 round of losses"},
	{
		table: "round,a 1,2", actuals: "round,sold,price 1,2,3", flags: "--actuals actuals.csv",
		advice: "the actuals with --actual", followed: "--actuals actuals.csv --actual sold", want: "1 round of forecasts",
	},
	{
		table: "time,a 2026-01-01,2", actuals: "day,seen,actual 2026-01-01,2026-01-05,3", flags: "--actuals actuals.csv",
		advice: "name it with --time", followed: "--actuals actuals.csv --time day", want: "1 round of forecasts",
	},

	// Columns
	{table: "actual,a,a,b 1,2,3,4", advice: "leave both out with --ignore", followed: "--ignore a", want: "1 model"},
	{table: "actual,squint_a,b 1,2,3", advice: "leave it out with --ignore", followed: "--ignore squint_a", want: "1 model"},
	{table: "round,Round,actual,b 1,1,2,3", advice: "leave it out with --ignore", followed: "--ignore Round", want: "1 model"},
	{table: "actual,a,b 1,2,3 1,x,3", advice: "leave it out with --ignore", followed: "--ignore a", want: "2 rounds of forecasts, 1 stream, 1 model"},

	// Long tables
	{table: "round,actual,model,value 1,1,a,2 1,1,b,2", flags: "--model model --experts value", advice: "drop --experts", followed: "--model model", want: "2 models"},
	{table: "round,actual,team,f 1,1,a,2 1,1,b,2", flags: "--value f", advice: "with --model", followed: "--value f --model team", want: "2 models"},
	{table: "round,actual,team,f,g 1,1,a,2,3 1,1,b,2,3", flags: "--model team", advice: "with --value", followed: "--model team --value f", want: "2 models"},
	{table: "n,actual,team,f 1,1,a,2 1,1,b,2", flags: "--model team --value f", advice: "with --time or --round", followed: "--model team --value f --round n", want: "2 models"},
}

var doubtsWithAdvice = []adviceCase{
	{table: "sales,a,b 1,0.5,0.2", advice: "If so, pass --actual", followed: "--actual sales", want: "1 round of forecasts, 1 stream, 2 models"},
	{table: "y,a 0.1,0.2", flags: "--loss absolute", advice: "name the column of actuals with --actual", followed: "--loss absolute --actual y", want: "1 round of forecasts"},
	{table: "week,actual,a 1,5,4 2,6,5", advice: "pass --ignore, --round", followed: "--round week", want: "1 model"},
	{table: "round,team,actual,guess 1,x,5,4 2,y,6,5", advice: `pass --model "team" --value "guess"`, followed: "--model team --value guess", want: "2 models"},
	{table: "time,issue_date,actual,a 2026-01-02,2026-01-01,5,4", advice: "made, pass --issued", followed: "--issued issue_date", want: "1 round"},
	{table: "actual\ta 1.234\t1.250", advice: "pass --decimal comma", followed: "--decimal comma", want: "256.0"}, // 16 squared
}

func (c adviceCase) follow(t *testing.T, wantCode int) {
	t.Helper()
	for name, lines := range map[string]string{"in.csv": c.table, "actuals.csv": c.actuals} {
		if err := os.WriteFile(name, []byte(strings.ReplaceAll(lines, " ", "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	replay := func(flags string) (code int, stdout, stderr string) {
		return commandLine(t, "", strings.Fields("replay in.csv --no-compare "+flags)...)
	}
	if code, _, said := replay(c.flags); code != wantCode || !strings.Contains(said, c.advice) {
		t.Errorf("%q with %q exits with %d, want %d and %q:\n%s", c.table, c.flags, code, wantCode, c.advice, said)
	}
	if code, summary, said := replay(c.followed); code != 0 || strings.Contains(said, c.advice) || !strings.Contains(summary, c.want) {
		t.Errorf("%q with %q exits with %d, want %q and no more advice:\n%s%s", c.table, c.followed, code, c.want, said, summary)
	}
}

func TestTheAdviceOfARefusalWorks(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range refusalsWithAdvice {
		c.follow(t, exitFailure)
	}
}

func TestTheAdviceOfADoubtWorks(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range doubtsWithAdvice {
		c.follow(t, 0)
	}
}

func TestChoosingFewerModelsWorks(t *testing.T) {
	for _, c := range []struct{ models, code int }{{codec.MaxExperts + 1, exitFailure}, {501, 0}} {
		header := "actual"
		for model := range c.models {
			header += fmt.Sprint(",m", model)
		}
		table := header + "\n1" + strings.Repeat(",2", c.models) + "\n"
		const advice = "with --experts"
		if code, summary, said := commandLine(t, table, "replay", "-"); code != c.code || !strings.Contains(summary+said, advice) {
			t.Errorf("%d models exit with %d, want %d and advice:\n%s", c.models, code, c.code, said)
		}
		code, summary, said := commandLine(t, table, "replay", "-", "--experts", "m0,m1")
		if code != 0 || strings.Contains(summary+said, advice) || !strings.Contains(summary, "2 models") {
			t.Errorf("two of %d models exit with %d:\n%s%s", c.models, code, said, summary)
		}
	}
}

// A slice of a pandas frame keeps the whole frame's range, which a pipe shows only at its end.
func TestTheAdviceForASlicedRangeIndexWorks(t *testing.T) {
	piped := func(table []byte, flags string) (code int, summary, said string) {
		var out, log bytes.Buffer
		code = execute(t.Context(), strings.Fields("replay - "+flags), streams{bytes.NewBuffer(table), &out, &log})
		return code, out.String(), log.String()
	}
	losses := arrowtest.Col("a", arrow.PrimitiveTypes.Float64, "0, 1")
	sliced := arrowtest.WithPandasIndex(`{"kind": "range", "name": "round", "start": 10, "stop": 20, "step": 1}`, losses)
	if code, _, said := piped(sliced, ""); code != exitFailure || !strings.Contains(said, "preserve_index=True") {
		t.Errorf("it exits with %d:\n%s", code, said)
	}

	preserved := arrowtest.WithPandasIndex(`"round"`, losses, arrowtest.Col("round", arrow.PrimitiveTypes.Int64, "14, 15"))
	for flags, table := range map[string][]byte{"": preserved, "--ignore round": sliced} {
		code, summary, said := piped(table, flags)
		if code != 0 || !strings.Contains(summary, "2 rounds of losses, 1 stream, 1 model") {
			t.Errorf("with %q it exits with %d:\n%s%s", flags, code, said, summary)
		}
	}
}
