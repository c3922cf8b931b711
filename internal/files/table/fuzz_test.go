package table

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/squintstream/squintstream/codec"
)

// checkRobust demands of any file either one line of error, or records that the
// operator would accept as a message.
func checkRobust(t *testing.T, file []byte, o Options) {
	t.Helper()
	r, err := open(bytes.NewReader(file), o)
	var decoder codec.Decoder
	for rows := 0; err == nil && rows < 100; rows++ {
		var record Record
		if record, err = r.Read(); err != nil {
			break
		}
		if r.Shape().History || r.Shape().Long { // these are not yet rows of a message
			continue
		}
		message, bad := codec.AppendInput(nil, codec.Input{Forecasts: r.Shape().HasActual, Rows: []codec.Row{record.Row}})
		if bad == nil {
			_, bad = decoder.Input(record.Stream, message)
		}
		if bad == nil && len(r.Shape().Keys) > 0 {
			bad = codec.CheckKey([]byte(record.Stream))
		}
		if bad != nil {
			t.Fatalf("the record %q would be refused: %v", show(record), bad)
		}
	}
	if r != nil {
		if told := r.Describe(); !utf8.ValidString(told) || strings.ContainsAny(told, "\r\x1b") {
			t.Fatalf("the description is not plain text: %q", told)
		}
		must(t, r.Close())
	}
	if err != nil && strings.ContainsAny(err.Error(), "\r\n\x1b") {
		t.Fatalf("the error is not one line: %q", err)
	}
}

func FuzzText(f *testing.F) {
	for _, file := range savedForms(f) {
		f.Add([]byte(file), "")
	}
	f.Add([]byte(`[{"a":1,"b":"]\""}, {"a":NaN}]`), "")
	f.Add([]byte("1 2\n3 4\n"), "none")
	f.Add([]byte("x\n# a b\n1 0\n"), "2")
	f.Add([]byte(`{"stream":"a","time":"1/13/24 2:30 PM","actual":NaN,"experts":["x"],"forecasts":[1]}`+"\n"+`{"stream":1,"forecasts":{"y":2}}`), "")
	f.Fuzz(func(t *testing.T, file []byte, header string) { checkRobust(t, file, Options{Header: header}) })
}

func FuzzBinary(f *testing.F) {
	for _, write := range binaryFormats {
		f.Add(write(f, wideTable(f)...))
		f.Add(write(f, listTable(f)...))
	}
	f.Fuzz(func(t *testing.T, file []byte) { checkRobust(t, file, Options{}) })
}
