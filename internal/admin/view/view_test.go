package view

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // The first only moves pooled buffers aside.
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestPrintedBlendsAreNotKept(t *testing.T) {
	// Both are multiples of Parquet's row group, so that as many rows wait at each.
	const few, many = 100_000, 300_000
	for _, format := range []render.Format{render.Table, render.CSV, render.JSONL, Parquet} {
		blends, before := NewBlendWriter(io.Discard, format), 0
		for i := range many {
			if i == few {
				before = liveHeap()
			}
			blend := stream.Blend{Blend: codec.Blend{Round: int64(i), Forecast: float64(i) / 7}}
			if err := blends.Write(fmt.Sprint("stream-", i/28), &blend); err != nil {
				t.Fatal(err)
			}
		}
		// A row's round and forecast alone have 16 bytes.
		if grown := liveHeap() - before; grown > 4*(many-few) {
			t.Errorf("as %v, the heap grew by %d bytes over %d rows", format, grown, many-few)
		}
		if err := blends.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheFleetsScoreFitsOneScreen(t *testing.T) {
	const streams, models = 20, 50
	settings := squint.Settings{Algorithm: squint.Rolling, Intervals: []float64{50, 60, 70, 80, 90, 95}, Shadow: []string{"model-49"}}
	s := step.New(step.Options{Blends: true, Defaults: settings})
	var fleet Fleet
	for i := range streams {
		var state *codec.State
		for round := range 8 {
			message := fmt.Sprintf(`[{"round":%d,"actual":100},{"round":%d`, round, round+1)
			for model := range models {
				message += fmt.Sprintf(`,"model-%d":%d`, model, 101+model)
			}
			state = s.Message(state, "key", []byte(message+"}]"), nil).State
		}
		fleet.Add(new(ScoreOf(fmt.Sprint(i), new(step.View(state)))))
	}
	var text strings.Builder
	if err := fleet.Write(&text); err != nil {
		t.Fatal(err)
	}
	// The shadow is the worst model and has no weight, and is listed all the same.
	summary := text.String()
	if strings.Count(summary, "\n") > 40 || !strings.Contains(summary, "(34 more in") || !strings.Contains(summary, "a shadow in 20 streams") {
		t.Errorf("the summary is:\n%s", summary)
	}
}
