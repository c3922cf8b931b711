package history

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/files/table"
)

func records(t *testing.T, r *Reader) (all []table.Record) {
	t.Helper()
	for {
		record, err := r.Read()
		if err == io.EOF {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		record.Values = slices.Clone(record.Values)
		all = append(all, record)
	}
}

// show leaves out the stream if it is "s", and the year of a date in 2024.
func show(r table.Record) string {
	var parts []string
	add := func(has bool, values ...any) {
		if has {
			parts = append(parts, fmt.Sprint(values...))
		}
	}
	add(r.Stream != "s", r.Stream)
	add(r.HasRound, "#", r.Round)
	add(!r.Time.IsZero(), strings.TrimPrefix(r.Time.Format(time.DateOnly), "2024-"))
	add(r.Lane.HasHorizon, "h", r.Lane.Horizon)
	add(r.Lane.Quantile > 0, "q", r.Lane.Quantile)
	add(!math.IsNaN(r.Actual), "y=", r.Actual)
	for i, v := range r.Values {
		add(!math.IsNaN(v), r.Experts[i], "=", v)
	}
	return strings.Join(parts, " ")
}

// A story is a table, or several between form feeds, with what it must give.
type story struct {
	name, table, actuals string
	flags                table.Options
	delay                *int
	openRounds           int
	want                 string // the records, between bars
	said, err            string // parts of them
}

func (s story) play(t *testing.T, piped bool) (got, said string, err error) {
	o := Options{Options: s.flags, Name: "f", Default: "s", Delay: s.delay, OpenRounds: s.openRounds, sortBytes: 200}
	o.Note = func(note string) { said += note + "\n" }
	var files []table.File
	for part := range strings.SplitSeq(s.table, "\f") {
		var in io.Reader = strings.NewReader(part)
		if piped && !strings.Contains(s.table, "\f") {
			in = struct{ io.Reader }{in}
		}
		files = append(files, table.Stream(fmt.Sprint("f", len(files)), in))
	}
	if s.actuals != "" {
		o.Actuals = []table.File{table.Stream("truth", strings.NewReader(s.actuals))}
	}
	r, err := Open(t.Context(), files, o)
	if err != nil {
		return "", said, err
	}
	defer func() { _ = r.Close() }()
	var shown []string
	for len(shown) < 1000 {
		record, err := r.Read()
		if err == io.EOF {
			break
		} else if err != nil {
			return strings.Join(shown, " | "), said, err
		}
		shown = append(shown, show(record))
	}
	return strings.Join(shown, " | "), said, nil
}

func tell(t *testing.T, stories []story) {
	t.Helper()
	for _, s := range stories {
		for _, piped := range []bool{false, true} {
			got, said, err := s.play(t, piped)
			if diff := cmp.Diff(s.want, got); diff != "" || !strings.Contains(said, s.said) || (err != nil) != (s.err != "") || err != nil && !strings.Contains(err.Error(), s.err) {
				t.Errorf("%s (piped: %t): got %s\n%s%v", s.name, piped, got, said, err)
			}
		}
	}
}

func TestTimes(t *testing.T) {
	const stores = "time,store,a,b\n2024-01-01,x,1,0\n2024-01-02,x,1,0\n2024-01-01,y,0,1\n2024-01-02,y,0,1\n"
	numbered := "time,branch,a\n"
	for i := range 20 {
		numbered += fmt.Sprintf("2024-01-%02d,%d,0.5\n", 1+i%10, i/10)
	}
	tell(t, []story{
		{name: "each stream by itself", table: "stream,time,a\nx,2024-01-01,1\ny,2024-01-02,2\nx,2024-01-02,3\ny,2024-01-01,4\n",
			want: "x 01-01 a=1 | x 01-02 a=3 | y 01-01 a=4 | y 01-02 a=2", said: "1 stream are put in rising order"},
		{name: "falling, with repeats", table: "time,a\n2024-01-02,3\n2024-01-02,2\n2024-01-01,1\n", want: "01-01 a=1 | 01-02 a=2 | 01-02 a=3", said: "repeats in 1 row"},
		{name: "rounds win", table: "round,time,a\n1,2024-01-02,1\n2,2024-01-01,2\n", want: "#1 01-02 a=1 | #2 01-01 a=2"},
		{name: "mixed", table: "time,a\n2024-01-02,1\n2024-01-03,2\n2024-01-01,3\n", want: "01-02 a=1 | 01-03 a=2 | 01-01 a=3", said: "falls in 1 row (first on line 4)"},
		{name: "parts", table: "round,a\n2,1\n4,1\n\fround,a\n3,0\n1,0\n", want: "#1 a=0 | #2 a=1 | #3 a=0 | #4 a=1"},
		{name: "parts that overlap", table: "time,a\n2024-01-01,1\n2024-01-02,1\n\ftime,a\n2024-01-01,0\n", want: "01-01 a=1 | 01-01 a=0 | 01-02 a=1", said: "repeats in 1 row (first on line 2 of f1)"},

		{name: "a restart", table: stores, err: "line 4: the row has the time of line 2, and only store tells them apart: pass --stream store, or --ignore store"},
		{name: "one remedy", table: stores, flags: table.Options{Stream: []string{"store"}}, want: "x 01-01 a=1 b=0 | x 01-02 a=1 b=0 | y 01-01 a=0 b=1 | y 01-02 a=0 b=1"},
		{name: "the other", table: stores, flags: table.Options{Ignore: []string{"store"}}, want: "01-01 a=1 b=0 | 01-02 a=1 b=0 | 01-01 a=0 b=1 | 01-02 a=0 b=1", said: "falls in 1 row"},
		{name: "a key of numbers", table: numbered, err: "pass --stream branch"},
		{name: "losses that differ by chance", table: "time,a,b\n2024-01-01,0,1\n2024-01-01,1,0\n", want: "01-01 a=0 b=1 | 01-01 a=1 b=0", said: "repeats in 1 row"},
		{name: "models", table: "round,who,p\n1,x,1\n1,y,2\n", err: "pass --model who --value p if the table is long"},
		{name: "that remedy", table: "round,who,p\n1,y,2\n1,x,1\n", flags: table.Options{Model: "who"}, want: "#1 x=1 y=2"},
		{name: "quantiles", table: "round,quantile,actual,a\n1,0.1,5,4\n1,0.9,5,6\n", err: "pass --quantile quantile"},
		{name: "issues", table: "time,issued,actual,a\n2024-01-03,2024-01-01,5,4\n2024-01-03,2024-01-02,5,6\n", err: "pass --issued issued"},
		{name: "a retry", table: "round,host,a,b\n1,x,1,0\n2,x,1,0\n3,x,1,0\n3,y,1,0\n", want: "#1 a=1 b=0 | #2 a=1 b=0 | #3 a=1 b=0 | #3 a=1 b=0"},
	})
}

func TestARestartFarIntoATable(t *testing.T) {
	text := []byte("time,store,a,b\n")
	for i := range 4000 {
		text = fmt.Appendf(text, "%d,s%d,0.5,0.5\n", 1_700_000_000+i%2000, i/2000)
	}
	for piped, in := range map[bool]io.Reader{false: strings.NewReader(string(text)), true: struct{ io.Reader }{strings.NewReader(string(text))}} {
		r, err := Open(t.Context(), []table.File{table.Stream("f", in)}, Options{})
		for piped && err == nil { // a file is refused before its first row
			_, err = r.Read()
		}
		if err == nil || !strings.Contains(err.Error(), "line 2002: the row has the time of line 2") {
			t.Errorf("piped %t: %v", piped, err)
		}
	}
}

func TestHistories(t *testing.T) {
	const hub = "model_id,reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
	const nowcasts = hub + "m,2024-01-13,hosp,-1,2024-01-06,06,mean,,1\nm,2024-01-13,hosp,0,2024-01-13,06,mean,,2\nm,2024-01-20,hosp,-1,2024-01-13,06,mean,,3\n"
	const twoTargets = hub + "m,2024-01-13,hosp,0,2024-01-13,06,mean,,1\nm,2024-01-13,visits,0,2024-01-13,06,mean,,2\n"
	tell(t, []story{
		{name: "a delay", table: "actual,a\n5,1\n6,2\n7,3\n", delay: new(1), want: "#1 a=1 | #2 a=2 | #1 y=5 | #3 a=3 | #2 y=6 | #3 y=7"},
		{name: "only open rounds", table: "round,horizon,actual,a\n2,,5,1\n1,3,,2\n1,,6,\n", openRounds: 5, want: "#2 y=5 a=1 | #1 h3 a=2 | #1 y=6"},
		{name: "a history needs its flag", table: "round,horizon,actual,a\n1,3,5,1\n", openRounds: 5, err: "name those columns with --horizon"},
		{name: "horizons are counted", table: "unique_id,ds,cutoff,y,a\ns,4,2,9,2\ns,3,2,8,1\ns,4,3,9,3\n", want: "#3 h1 a=1 | #4 h2 a=2 | #3 y=8 | #4 h1 a=3 | #4 y=9"},
		{name: "nowcasts", table: nowcasts, actuals: "state,date,value,location\nCA,2024-01-06,5,06\nCA,2024-01-13,6,06\nTX,2024-01-13,7,48\n",
			want: "06/hosp 01-06 h-1 m=1 | 06/hosp 01-13 h0 m=2 | 06/hosp 01-06 y=5 | 06/hosp 01-13 h-1 m=3 | 06/hosp 01-13 y=6"},
		{name: "a median gives way", table: hub + "m,2024-01-13,t,0,2024-01-13,l,median,,1\nm,2024-01-13,t,0,2024-01-13,l,quantile,0.5,2\nn,2024-01-13,t,0,2024-01-13,l,median,,3\n",
			want: "l/t 01-13 h0 q0.5 m=2 n=3"},
		{name: "actuals of which target", table: twoTargets, actuals: "date,value,location\n2024-01-13,5,06\n", err: `give it the columns of the forecasts, ["target"]`},
		{name: "of this one", table: twoTargets, actuals: "date,observation,location,target\n2024-01-13,5,06,hosp\n",
			want: "06/hosp 01-13 h0 m=1 | 06/hosp 01-13 y=5 | 06/visits 01-13 h0 m=2", said: `no actuals for 1 stream, such as "06/visits"`},
		{name: "a lost zero", table: nowcasts, actuals: "date,value,location\n2024-01-06,5,6\n", err: `such as "06/hosp", though it has "6"`},
		{name: "joined on time, named by round", table: "round,time,a\n7,2024-01-02,1\n", actuals: "day,sold\n2024-01-02,5\n2024-01-03,6\n", want: "#7 01-02 a=1 | #7 01-02 y=5"},
		{name: "rounds against time", table: "round,time,a\n7,2024-01-02,1\n6,2024-01-03,1\n", actuals: "day,sold\n2024-01-02,5\n", err: "but line 2 has round 7"},
		{name: "no way to join", table: "round,a\n7,1\n", actuals: "day,sold\n2024-01-02,5\n", err: "cannot be joined"},
		{name: "which actual", table: "round,a\n7,1\n", actuals: "round,u,v\n7,5,6\n", err: "name the column of the actuals with --actual"},
		{name: "that one", table: "round,a\n7,1\n", actuals: "round,u,v\n7,5,6\n", flags: table.Options{Actual: "v"}, want: "#7 a=1 | #7 y=6"},
		{name: "two actuals", table: "round,model,actual,forecast\n1,a,5,1\n2,a,5,1\n1,b,6,1\n", err: "f, line 4: the actual is 6, but line 2 has 5"},
		{name: "two actuals in two files", table: "round,actual,a\n1,5,1\n", actuals: "round,actual\n1,6\n", err: "of truth"},
		{name: "two forecasts", table: "round,model,actual,forecast\n1,a,5,1\n1,a,5,2\n", err: `line 3: "a" has 2, but 1 on line 2`},
		{name: "one forecast twice", table: "round,model,actual,forecast\n1,a,5,1\n1,a,5,1\n", want: "#1 y=5 a=1", said: "left out 1 value"},
		{name: "a forgotten key", table: "round,shop,model,loss\n1,x,a,1\n1,y,a,1\n", err: "pass --stream shop"},
		{name: "forecasts are not losses", table: "round,model,forecast\n1,a,0.5\n", err: "name that column with --actual"},
		{name: "melted whole", table: "round,model,forecast\n1,a,4\n1,actual,5\n", want: "#1 y=5 a=4"},
	})
}

func TestOpenRoundsAreEnough(t *testing.T) {
	for want, c := range map[int]struct{ delay, actuals int }{100: {99, 150}, 1000: {0, 40}} {
		text := "round,actual,a\n"
		for round := range 150 {
			text += fmt.Sprintf("%d,%s,1\n", round, map[bool]string{true: "1"}[round < c.actuals])
		}
		r, err := Open(t.Context(), []table.File{table.Stream("f", strings.NewReader(text))}, Options{Delay: &c.delay})
		if err != nil || r.OpenRounds() != want {
			t.Errorf("%+v: %v, %d open rounds; want %d", c, err, r.OpenRounds(), want)
		}
	}
}

func TestAHistoryOnAPipeIsNotHeldBack(t *testing.T) {
	in, feed := io.Pipe()
	write := func(text string) { go func() { _, _ = io.WriteString(feed, text) }() }
	write("round,actual,a\n1,5,1\n")
	r, err := Open(t.Context(), []table.File{table.Stream("f", in)}, Options{Default: "s", Delay: new(1)})
	if err != nil {
		t.Fatal(err)
	}
	expect := func(want string) {
		t.Helper()
		if record, err := r.Read(); !strings.Contains(fmt.Sprint(show(record), " ", err), want) {
			t.Fatalf("got %s, %v; want %s", show(record), err, want)
		}
	}
	expect("#1 a=1")
	write("2,6,2\n")
	expect("#2 a=2")
	expect("#1 y=5")
	write("1,5,1\n")
	expect("line 4: the row's round is not after that of line 3")
}

// FuzzHistory demands of any tables one line of error, or each round's actual once and after its forecasts.
func FuzzHistory(f *testing.F) {
	f.Add("unique_id,ds,cutoff,y,a,a-lo-90\ns,4,2,9,2,1\ns,3,2,8,1,0\n", "", uint8(0))
	f.Add("model_id,reference_date,horizon,location,output_type,output_type_id,value\nm,2024-01-13,1,06,quantile,0.5,1\n", "date,value,location\n2024-01-20,5,06\n", uint8(1))
	f.Add("round,time,quantile,actual,a\n1,2024-01-02,0.1,5,4\n2,2024-01-03,0.9,5,6\n", "", uint8(2))
	f.Fuzz(func(t *testing.T, forecasts, actuals string, delay uint8) {
		o := Options{Default: "s", Delay: new(int(delay)), sortBytes: 4000}
		if actuals != "" {
			o.Actuals = []table.File{table.Stream("truth", strings.NewReader(actuals))}
		}
		r, err := Open(t.Context(), []table.File{table.Stream("f", strings.NewReader(forecasts))}, o)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\r\n\x1b") {
				t.Fatalf("the error is not one line: %q", err)
			}
			return
		}
		defer func() { _ = r.Close() }()
		closed := map[string]bool{}
		for _, record := range records(t, r) {
			round := fmt.Sprint(record.Stream, " ", record.Round)
			if !record.HasRound {
				round += fmt.Sprint(" ", record.Time.UnixMicro())
			}
			if closed[round] {
				t.Fatalf("%s follows its round's actual", show(record))
			}
			closed[round] = !math.IsNaN(record.Actual)
		}
	})
}
