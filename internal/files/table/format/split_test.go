package format

import (
	"encoding/csv"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/wire/spelling"
)

// FuzzSplit holds split to encoding/csv, on whatever that package accepts.
func FuzzSplit(f *testing.F) {
	f.Add("a, b ,\"c,\"\"d\"\"\ne\",\n\"\",f")
	f.Fuzz(func(t *testing.T, text string) {
		reader := csv.NewReader(strings.NewReader(text))
		reader.FieldsPerRecord = -1
		rows, err := reader.ReadAll()
		if err != nil || strings.ContainsAny(text, "\r\ufeff") {
			return
		}
		l := &lines{in: strings.NewReader(text), buffer: make([]byte, 3)}
		for i := 0; ; {
			if line, err := l.get(i); err == io.EOF {
				break
			} else if line == "" {
				i++
				continue
			}
			var fields []string
			fields, i, err = split(nil, l.get, i, ",")
			if err != nil || len(rows) == 0 || !slices.EqualFunc(fields, rows[0], func(got, want string) bool { return got == spelling.Trim(want) }) {
				t.Fatalf("got %q, %v; want the first of %q", fields, err, rows)
			}
			rows = rows[1:]
		}
		if len(rows) > 0 {
			t.Fatalf("missed %q", rows)
		}
	})
}
