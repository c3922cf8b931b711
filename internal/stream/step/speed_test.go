package step

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/arrowtest"
	"github.com/squintstream/squintstream/operator/squint"
)

// workload is streams of 32 experts, and a few messages for each.
type workload struct {
	name     string
	rows     int
	wide     bool // written by the library, a column for each expert
	distinct bool // each stream has its own names
	headers  []Header
}

var workloads = []workload{
	{name: "list", rows: 1},
	{name: "list-distinct-names", rows: 1, distinct: true},
	{name: "list-headers", rows: 1, headers: []Header{{Key: "squint.loss-range", Value: []byte("0:1")}, {Key: "squint.algorithm", Value: []byte("variant")}}},
	{name: "wide", rows: 1, wide: true},
	{name: "wide-distinct-names", rows: 1, wide: true, distinct: true},
	{name: "100-rounds", rows: 100},
}

func (w workload) input(random *rand.Rand, stream int) codec.Input {
	names := make([]string, 32)
	for i := range names {
		if names[i] = fmt.Sprint("model-", i); w.distinct {
			names[i] += fmt.Sprint("-", stream)
		}
	}
	in := codec.Input{Rows: make([]codec.Row, w.rows)}
	for i := range in.Rows {
		in.Rows[i] = codec.Row{Round: int64(1 + i), HasRound: true, Time: time.Unix(random.Int64N(1e9), 0), Experts: names}
		for range names {
			in.Rows[i].Values = append(in.Rows[i].Values, random.Float64())
		}
	}
	return in
}

func (w workload) encode(t testing.TB, in codec.Input) []byte {
	if !w.wide {
		return encode(t, in)
	}
	row := in.Rows[0]
	columns := []arrowtest.Column{arrowtest.Col("round", arrowtest.Int, "1"), arrowtest.Col("time", arrow.FixedWidthTypes.Timestamp_us, fmt.Sprint(row.Time.UnixMicro()))}
	for i, name := range row.Experts {
		columns = append(columns, arrowtest.Col(name, arrowtest.Float, fmt.Sprint(row.Values[i])))
	}
	return arrowtest.Message(columns...)
}

// start returns functions that each handle the next message: with a Step, and
// with the learner alone.
func (w workload) start(t testing.TB, streams int) (step, learn func()) {
	random := rand.New(rand.NewPCG(1, 2))
	inputs, values, states := make([]codec.Input, 3*streams), make([][]byte, 3*streams), make([]*codec.State, streams)
	for i := range inputs {
		inputs[i] = w.input(random, i%streams)
		values[i] = w.encode(t, inputs[i])
	}
	s, i := New(Options{}), 0
	step = func() {
		i++
		result := s.Message(states[i%streams], "key", values[i%len(values)], w.headers)
		if result.Rejection != nil {
			t.Fatal(result.Rejection)
		}
		states[i%streams] = result.State
		result.State.LastRound = 0 // so that the message can come again
	}
	learn = func() {
		i++
		for _, row := range inputs[i%len(inputs)].Rows {
			if _, err := states[i%streams].Learner.Update(squint.Round{Experts: row.Experts, Values: row.Values}); err != nil {
				t.Fatal(err)
			}
		}
	}
	for range values {
		step()
	}
	return step, learn
}

// BenchmarkMessage times decoding, learning and encoding beside learning alone.
func BenchmarkMessage(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			step, learn := w.start(b, 1000/min(w.rows, 10))
			for _, part := range []struct {
				name string
				run  func()
			}{{"step", step}, {"learner", learn}} {
				b.Run(part.name, func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						part.run()
					}
				})
			}
		})
	}
}

func BenchmarkClients(b *testing.B) {
	for _, rows := range []int{1, 100} {
		in := workload{rows: rows}.input(rand.New(rand.NewPCG(1, 2)), 0)
		value := encode(b, in)
		b.Run(fmt.Sprint("AppendInput-", rows), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				value, _ = codec.AppendInput(value[:0], in)
			}
			b.ReportMetric(float64(len(value)), "bytes")
		})
		output := New(Options{EveryRound: true}).Message(nil, "key", value, nil).Outputs[0]
		b.Run(fmt.Sprint("DecodeWeights-", rows), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := codec.DecodeWeights(output); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(len(output)), "bytes")
		})
	}
}

// BenchmarkStored times a message from one state record to the next, as the
// operator handles it when streams are many. A live one keeps 24 rounds open.
func BenchmarkStored(b *testing.B) {
	for _, open := range []int{0, 24} {
		b.Run(fmt.Sprint("open-rounds-", open), func(b *testing.B) {
			s, in := New(Options{Blends: true, Defaults: squint.Settings{OpenRounds: open}}), workload{rows: 1}.input(rand.New(rand.NewPCG(1, 2)), 0)
			row := in.Rows[0]
			var record, value []byte
			var state *codec.State
			b.ReportAllocs()
			for i := int64(0); b.Loop(); i++ {
				in.Forecasts, in.Live, in.Rows[0] = true, open > 0, row
				switch r := &in.Rows[0]; {
				case open == 0:
					r.Round = i
				case i%2 == 0:
					r.Round, r.Actual = i/2, nan
				default:
					*r = codec.Row{Round: i/2 - int64(open) + 1, HasRound: true, Actual: 0.5}
				}
				value, _ = codec.AppendInput(value[:0], in)
				if record != nil {
					state, _ = codec.DecodeState(record)
				}
				result := s.Message(state, "key", value, nil)
				if result.Rejection != nil {
					b.Fatal(result.Rejection)
				}
				record = codec.AppendState(record[:0], result.State)
			}
			b.ReportMetric(float64(len(record)), "bytes")
		})
	}
}
