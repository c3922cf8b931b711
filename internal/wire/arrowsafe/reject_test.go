package arrowsafe_test

import (
	"errors"
	"runtime"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
)

// These tests go through codec, so that they cover all that a message can make
// the operator allocate. Memory stands in for time, which a test cannot judge.
func TestFaultsAreRejectedWithinAMemoryCap(t *testing.T) {
	faults := arrowsafe.Faults()
	capMemory(t, 768<<20)
	for _, fault := range faults {
		t.Run(fault.Name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := new(codec.Decoder).Input("key", fault.Value)
			runtime.ReadMemStats(&after)

			want := codec.ReasonBadArrow
			if fault.TooLarge {
				want = codec.ReasonTooLarge
			}
			if r, ok := errors.AsType[*codec.Rejection](err); !ok || r.Reason != want {
				t.Errorf("got %v, want %s", err, want)
			}
			if allocated := after.TotalAlloc - before.TotalAlloc; allocated > uint64(1+fault.MiB)<<20 {
				t.Errorf("allocated %d KiB for a message of %d bytes", allocated>>10, len(fault.Value))
			}
			if _, err := codec.DecodeWeights(fault.Value); err == nil {
				t.Error("it was read as weights")
			}
			t.Log(err)
		})
	}
}
