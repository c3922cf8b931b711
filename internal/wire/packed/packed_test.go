package packed

import (
	"bytes"
	"math"
	"testing"
)

// The Writer and the Reader have short cuts for values of one byte, so each length's edges are tried.
func TestEveryLengthIsWrittenAndReadAlike(t *testing.T) {
	for bits := range 64 {
		for _, n := range []int64{1<<bits - 1, 1 << bits, -1 << bits, -1<<bits - 1} {
			count := int(n & (math.MaxInt32 >> 1))
			var w Writer
			w.Number(n)
			w.Count(count)
			w.Floats(float64(n))
			if want := AppendFloat(AppendCount(AppendNumber(nil, n), count), float64(n)); !bytes.Equal(w.Bytes, want) {
				t.Errorf("%d is written as %x, and not as %x", n, w.Bytes, want)
			}

			r := NewReader(w.Bytes)
			if r.Number() != n || r.Below(count+1) != count || r.Float() != float64(n) || !r.Done() {
				t.Errorf("%d is not read back", n)
			}
			r = NewReader(AppendCount(nil, count))
			if r.Below(count) != 0 || !r.Failed() {
				t.Errorf("%d is taken to be below itself", count)
			}
		}
	}
}

func TestReadingPastTheEndIsAFault(t *testing.T) {
	r := NewReader(nil)
	if r.Below(1000) != 0 || !r.Failed() {
		t.Error("a count was read from nothing")
	}
}
