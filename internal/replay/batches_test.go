package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/operator/squint"
)

const nightRows, storeRows = 7, 10 * nightRows

// stores has one rolling stream after another. Each night has three horizons of two quantiles,
// and then an actual. Some streams have points instead, and some never have an actual.
type stores struct {
	generated
	spoiled map[int]bool // the lines whose quantile is not valid
}

func newStores(count int, byStream bool) *stores {
	random := rand.New(rand.NewPCG(1, 2))
	row := func(i int) (string, codec.Row) {
		store, night, slot := i/storeRows, int64(i%storeRows/nightRows), i%nightRows
		name := fmt.Sprint("store ", store)
		switch {
		case slot == nightRows-1 && store%17 == 5:
			return name, actual(-1, 10)
		case slot == nightRows-1:
			return name, actual(night+1, 10+random.NormFloat64())
		}
		lane := at(int64(1+slot/2), []float64{0.1, 0.9}[slot%2])
		if store%3 == 1 {
			lane = at(int64(1+slot), 0)
		}
		values := []float64{9 + 2*lane.Quantile + random.Float64(), 8 + 4*lane.Quantile, 10 * math.Exp(random.NormFloat64())}
		return name, forecast(night+lane.Horizon, lane, values[:2+store%2]...)
	}
	return &stores{generated: generated{rows: count * storeRows, forecasts: true, byStream: byStream, row: row}}
}

func (s *stores) Read() (table.Record, error) {
	record, err := s.generated.Read()
	record.Lead, record.HasLead = record.Lane.Horizon, record.Lane.HasHorizon
	if s.spoiled[record.Line] {
		record.Lane.Quantile = 2
	}
	return record, err
}

var rollingOptions = Options{
	Settings: squint.Settings{Algorithm: squint.Rolling, OpenRounds: 100}, Delayed: true, Compare: true, Scorecards: true,
}

func TestBatchesChangeNoFinding(t *testing.T) {
	findings := func(byStream, history bool) string {
		options := rollingOptions
		options.History, options.Compare = history, !history
		result := run(t, newStores(330, byStream), options)
		var text strings.Builder
		fmt.Fprintln(&text, result.summarize(12).text.String(), result.Warnings(true), result.Cut)
		for _, part := range result.Parts {
			fmt.Fprintln(&text, part.Overall.Scores, part.Overall.Weights(), len(part.Streams))
		}
		if err := result.WriteScorecards(&text); err != nil {
			t.Fatal(err)
		}
		return text.String()
	}
	for _, history := range []bool{false, true} {
		whole := findings(false, history)
		expect(t, "the findings", findings(true, history), whole)
		for _, want := range []string{"330 streams", "== Quantiles ==", "for a round with no forecasts", "store 329\n"} {
			if !strings.Contains(whole, want) {
				t.Errorf("the findings lack %q", want)
			}
		}
	}
}

func TestTheFirstErrorInTheFileIsReported(t *testing.T) {
	// The second batch meets its error long before the first does.
	const batch = leastBatch/storeRows + 1 // streams
	const first, second = (batch-1)*storeRows + 2, batch*storeRows + 2
	file := newStores(200, true)
	file.spoiled = map[int]bool{first: true, second: true}
	if _, err := Run(t.Context(), file, rollingOptions); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("line %d:", first)) {
		t.Errorf("the error is %v", err)
	}
}

func TestLittleIsKeptOfAStreamThatHasEnded(t *testing.T) {
	const streams, mostBytes = 300, 2000
	options := rollingOptions
	options.Scorecards, options.Compare = false, false
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	result := run(t, newStores(streams, true), options)
	runtime.GC()
	runtime.ReadMemStats(&after)
	if kept := (int(after.HeapAlloc) - int(before.HeapAlloc)) / streams; kept > mostBytes {
		t.Errorf("each stream keeps %d bytes", kept)
	}
	runtime.KeepAlive(result)
}
