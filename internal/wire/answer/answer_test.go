package answer

import (
	"math"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

func TestALargeAnswerIsNotRetained(t *testing.T) {
	e := NewEncoder(stream.Limits{WeightsBytes: math.MaxInt, BlendsBytes: math.MaxInt})
	names, size := []string{strings.Repeat("n", keptBytes)}, stream.Size{Rows: 1, Experts: 1, NameBytes: keptBytes}
	to := e.Start("key", math.MaxInt)
	if r := to.Weights([]codec.Weights{{Experts: names, Weights: []float64{1}}}, size); r != nil {
		t.Fatal(r)
	}
	to.Blend(&codec.Blend{Experts: names, Weights: []float64{1}}, size)
	weights, blends := e.Finish()
	if len(weights[0]) < keptBytes || len(blends[0]) < keptBytes {
		t.Errorf("the values have only %d and %d bytes", len(weights[0]), len(blends[0]))
	}
	if held := cap(e.weights.spare) + cap(e.blends.spare); held > 0 {
		t.Errorf("%d bytes are still held", held)
	}
}
