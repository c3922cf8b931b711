package arrowsafe

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
)

// soundValues have every layout between them.
func soundValues() [][]byte {
	records := []arrow.Record{arrowtest.Record(
		col("a", arrow.ListViewOf(&arrow.Decimal128Type{Precision: 9, Scale: 2}), `["1.5", null], null`),
		col("b", arrow.FixedSizeListOf(2, arrow.BinaryTypes.StringView), twoNames),
		col("c", arrow.FixedWidthTypes.Date64, `0, null`),
	)}
	return [][]byte{
		arrowtest.Stream(records),
		arrowtest.File([]arrow.Record{arrowtest.Record(col("a", arrowtest.Texts, twoNames))}, ipc.WithLZ4()),
		arrowtest.Message(
			col("a", arrow.RunEndEncodedOf(arrow.PrimitiveTypes.Int16, arrowtest.Float), `1, 1`),
			col("b", arrow.ListOf(categories), twoNames),
		),
	}
}

// readBothWays checks that nothing panics, and that the shortcut and the library
// never read a value differently.
func readBothWays(t *testing.T, value []byte) {
	got, err := showValue(new(Reader), value, true)
	want, libraryErr := showValue(new(Reader), value, false)
	if errors.Is(err, io.EOF) || errors.Is(libraryErr, io.EOF) {
		t.Fatalf("%q: damage passes for the end: %v, %v", value, err, libraryErr)
	}
	if err == nil && libraryErr == nil && !slices.Equal(got, want) {
		t.Fatalf("%q\nin place: %v\nloaded: %v", value, got, want)
	}
}

func TestAnyOneByteMayBeWrong(t *testing.T) {
	for _, sound := range soundValues() {
		if shown, err := showValue(new(Reader), sound, true); err != nil || len(shown) == 0 {
			t.Fatalf("a sound value gives %v, %v", shown, err)
		}
		for i, b := range sound {
			for _, wrong := range []byte{b + 1, b - 1, b ^ 0x40} {
				value := bytes.Clone(sound)
				value[i] = wrong
				readBothWays(t, value)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, fault := range Faults() {
		if len(fault.Value) < 4096 {
			f.Add(fault.Value)
		}
	}
	for _, value := range soundValues() {
		f.Add(value)
	}
	f.Fuzz(readBothWays)
}
