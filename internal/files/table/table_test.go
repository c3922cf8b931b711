package table

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/google/go-cmp/cmp"
)

// A reading is all that a Reader gave, with each record as a line of text.
type reading struct {
	records []string
	told    string // the description, and the notes after it
	err     error
}

// patience is how long a pipe may take over the rows that are looked ahead at.
const patience = 200 * time.Millisecond

func open(in io.Reader, o Options) (*Table, error) { return Open([]File{Stream("f", in)}, o) }

func read(in io.Reader, o Options) reading { return readFiles([]File{Stream("f", in)}, o) }

func readFiles(files []File, o Options) (got reading) {
	o.Note = func(note string) { got.told += "\n" + note }
	r, err := Open(files, o)
	if err != nil {
		return reading{err: err}
	}
	defer func() { _ = r.Close() }()
	got.told = r.Describe()
	for {
		record, err := r.Read()
		if err != nil {
			if err != io.EOF {
				got.err = err
			}
			return got
		}
		got.records = append(got.records, show(record))
	}
}

func show(r Record) string {
	var parts []string
	if r.Stream != "" {
		parts = append(parts, r.Stream)
	}
	if r.HasRound {
		parts = append(parts, fmt.Sprint("#", r.Round))
	}
	if !r.Time.IsZero() {
		parts = append(parts, strings.TrimSuffix(r.Time.Format(time.RFC3339Nano), "T00:00:00Z"))
	}
	if r.Lane.HasHorizon {
		parts = append(parts, fmt.Sprint("h", r.Lane.Horizon))
	}
	if r.Lane.Quantile > 0 {
		parts = append(parts, fmt.Sprint("q", r.Lane.Quantile))
	}
	if !math.IsNaN(r.Actual) {
		parts = append(parts, fmt.Sprint("y=", r.Actual))
	}
	for i, v := range r.Values {
		if !math.IsNaN(v) {
			parts = append(parts, fmt.Sprint(r.Experts[i], "=", v))
		}
	}
	return strings.Join(parts, " ")
}

// A fileCase is a file with what it must give: records, things told, an error.
type fileCase struct {
	name, file string
	options    Options
	want       []string
	told, err  string // parts of them
}

// check reads the file both whole and as a pipe would deliver it.
func (c fileCase) check(t *testing.T) {
	t.Helper()
	for how, in := range map[string]io.Reader{
		"file": strings.NewReader(c.file),
		"pipe": iotest.DataErrReader(struct{ io.Reader }{strings.NewReader(c.file)}),
	} {
		got := read(in, c.options)
		if diff := cmp.Diff(c.want, got.records); diff != "" {
			t.Errorf("%s from a %s (-want +got):\n%s", c.name, how, diff)
		}
		if (got.err != nil) != (c.err != "") || got.err != nil && !strings.Contains(got.err.Error(), c.err) {
			t.Errorf("%s from a %s: the error is %v, want %q", c.name, how, got.err, c.err)
		}
		if !strings.Contains(got.told, c.told) {
			t.Errorf("%s from a %s: told\n%s\nwant %q in it", c.name, how, got.told, c.told)
		}
	}
}

func checkAll(t *testing.T, cases []fileCase) {
	t.Helper()
	for _, c := range cases {
		c.check(t)
	}
}

func want(records ...string) []string { return records }

func repeated(n int, record string) (records []string) {
	for range n {
		records = append(records, record)
	}
	return records
}

func TestDescribe(t *testing.T) {
	got := read(strings.NewReader("\ufeffLoad\n\n;Stream;Real;a;b;Remark;_w\n13/01/2024;n;1,5;2;;fine;7\n"), Options{Actual: "real"})
	const want = `f: semicolon-separated text, header on line 3, UTF-8, decimal comma
  stream    "Stream"
  time      unnamed column 1, day first
  actual    "Real"
  forecasts "a", "b"
  ignored   "Remark" (text, such as "fine"), "_w" (starts with _)
  note      no values so far in "b"`
	if diff := cmp.Diff(want, got.told); diff != "" || got.err != nil {
		t.Errorf("error %v; (-want +got):\n%s", got.err, diff)
	}
}

func TestNamesStayTextOnATerminal(t *testing.T) {
	got := read(strings.NewReader("\x1b[2Ja,\"b\nc\",d\n1,2,\x1b]0;x\n3,\x1b[31m,\n"), Options{})
	if got.err == nil || strings.Contains(got.told+got.err.Error(), "\x1b") || strings.Contains(got.err.Error(), "\n") {
		t.Errorf("told %q, then %q", got.told, got.err)
	}
}

func TestARowFromAPipeIsNotHeldBack(t *testing.T) {
	for _, lines := range [][]string{
		{"a,b\n", "0.5,1.250\n", "1,0\n"},
		{"", `{"a":0.5,"b":1.25}` + "\n", `{"a":1,"b":0}` + "\n"},
		{"\xff\xfea\x00,\x00b\x00\r\x00", ".\x005\x00,\x001\x00.\x002\x005\x00\r\x00", "1\x00,\x000\x00\r\x00"},
	} {
		in, feed := io.Pipe()
		taken := make(chan bool)
		go func() {
			_, _ = io.WriteString(feed, lines[0])
			time.Sleep(patience + 50*time.Millisecond) // the header alone must not be taken for the file
			for _, line := range lines[1:] {
				_, _ = io.WriteString(feed, line)
				<-taken // the test hangs if the reader wants more first
			}
			_ = feed.Close()
		}()
		r, err := open(in, Options{})
		if err != nil {
			t.Fatal(err)
		}
		for _, want := range want("a=0.5 b=1.25", "a=1 b=0") {
			if record, err := r.Read(); err != nil || show(record) != want {
				t.Fatalf("got %q, %v; want %q", show(record), err, want)
			}
			taken <- true
		}
		if _, err := r.Read(); err != io.EOF {
			t.Errorf("got %v at the end", err)
		}
	}
}

func TestTotalsAreLeftOutWhenAPipeIsSlowToEnd(t *testing.T) {
	in, feed := io.Pipe()
	go func() {
		_, _ = io.WriteString(feed, "stream,a\nn,1\nTotal,1\n")
		time.Sleep(3 * patience)
		_ = feed.Close()
	}()
	if got := read(in, Options{}); !cmp.Equal(got.records, want("n a=1")) || got.err != nil {
		t.Errorf("got %q, %v", got.records, got.err)
	}
}

func TestAFailedReadIsNotTheEnd(t *testing.T) {
	got := read(io.MultiReader(strings.NewReader("a,b\n1,2\n3,4"), iotest.ErrReader(io.ErrClosedPipe)), Options{})
	if len(got.records) != 1 || got.err == nil {
		t.Errorf("got %q and %v; want one record, and no guess at the line that was cut", got.records, got.err)
	}
}

func TestProgressRisesToOne(t *testing.T) {
	var shares []float64
	file := "a,b\n" + strings.Repeat("0.25,0.5\n", 30_000)
	read(strings.NewReader(file), Options{Progress: func(share float64) { shares = append(shares, share) }})
	if len(shares) < 4 || shares[0] > 0.3 || shares[len(shares)-1] != 1 {
		t.Errorf("the shares were %v", shares)
	}
}

func TestMemoryDoesNotGrowWithTheRows(t *testing.T) {
	const rows = 30_000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	text := func(head, format string) []byte {
		file := []byte(head)
		for i := range rows {
			file = fmt.Appendf(file, format, i%7, i, i)
		}
		return file
	}
	for name, file := range map[string][]byte{
		"CSV":        text("stream,a,b\n", "s%d,0.%d,1.%de-3\n"),
		"JSON Lines": text("", `{"stream":"s%d","a":0.%d,"b":%d}`+"\n"),
		"Arrow":      arrowStream(t, longTable(t, rows, 1000)...),
		"Parquet":    parquetBytes(t, longTable(t, rows, rows)...),
	} {
		r, err := open(bytes.NewReader(file), Options{})
		if err != nil {
			t.Fatal(name, err)
		}
		early := 0
		for i := range rows {
			if _, err := r.Read(); err != nil {
				t.Fatal(name, err)
			}
			if i == rows/10 {
				early = heap()
			}
		}
		if grown := heap() - early; grown > 8*rows { // one number a row
			t.Errorf("%s: the heap grew by %d bytes", name, grown)
		}
		runtime.KeepAlive(r)
	}
}
