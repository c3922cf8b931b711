package backup

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
)

func readAll(export []byte) (entries []snapshot.Entry, err error) {
	r, err := NewReader(bytes.NewReader(export))
	if err != nil {
		return nil, err
	}
	err = r.Each(func(e snapshot.Entry) error {
		entries = append(entries, e)
		return nil
	})
	return entries, err
}

// A changed export is refused, or else says the same as before.
func FuzzReader(f *testing.F) {
	export, err := os.ReadFile("../../../test/formats/testdata/v1/export.jsonl")
	if err != nil {
		f.Fatal(err)
	}
	want, err := readAll(export)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(export)
	f.Add(export[:len(export)/2])
	f.Add(bytes.ReplaceAll(export, []byte("\n"), []byte("\r\n")))
	f.Add(bytes.Replace(export, []byte(`"partition":0`), []byte(`"partition":1`), 1))
	f.Fuzz(func(t *testing.T, changed []byte) {
		if got, err := readAll(changed); err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("a changed export passed, with %d streams", len(got))
		}
	})
}
