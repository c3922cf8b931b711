package rig

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/operator/squint"
)

// A Night is the shape of a forecaster's load. Each model's job sends one message for
// every stream, with all its horizons and quantiles, and then the actuals' job does.
type Night struct {
	Name string
	// Without Quantiles, the models send point forecasts.
	Models, Horizons, Quantiles int
}

// The shapes that the benchmarks use.
var (
	Retail    = Night{Name: "Retail", Models: 6, Horizons: 28}
	Quantiles = Night{Name: "Quantiles", Models: 6, Horizons: 14, Quantiles: 9}
	Hub       = Night{Name: "Hub", Models: 30, Horizons: 4, Quantiles: 23}
)

// Jobs counts the messages that a stream gets in one night.
func (n Night) Jobs() int { return n.Models + 1 }

// Rows counts the forecasts in one model's message.
func (n Night) Rows() int { return n.Horizons * max(1, n.Quantiles) }

// AgedTurns is how many messages a stream has had once its state has stopped growing:
// every horizon has been scored, and it remembers as many closed rounds as it ever will.
func (n Night) AgedTurns() int { return (n.Horizons + 40) * n.Jobs() }

// Messages returns a function that makes a stream's message for a turn, counted from 0.
// The values are random, so that they do not compress. Each row has its horizon, which
// lanes need.
func (n Night) Messages(seed uint64) func(turn int) []byte {
	random := rand.New(rand.NewPCG(1, seed))
	field := func(name string, kind arrow.DataType) arrow.Field { return arrow.Field{Name: name, Type: kind} }
	whole, float := arrow.PrimitiveTypes.Int64, arrow.PrimitiveTypes.Float64
	templates := make([]*arrowsafe.Template, n.Jobs())
	for model := range n.Models {
		fields := []arrow.Field{field("round", whole), field("horizon", whole), field(fmt.Sprintf("model-%02d", model), float)}
		if n.Quantiles > 0 {
			fields = append(fields, field("quantile", float))
		}
		templates[model] = arrowsafe.NewTemplate(arrow.NewSchema(fields, nil))
	}
	templates[n.Models] = arrowsafe.NewTemplate(arrow.NewSchema([]arrow.Field{field("round", whole), field("actual", float)}, nil))

	return func(turn int) []byte {
		night, job, rows := turn/n.Jobs(), turn%n.Jobs(), n.Rows()
		if job == n.Models {
			rows = 1
		}
		w := templates[job].Start(nil, rows)
		column := func(bits func(row int) uint64) {
			values := w.Values(rows)
			for row := range rows {
				binary.LittleEndian.PutUint64(values[8*row:], bits(row))
			}
		}
		lines := max(1, n.Quantiles)
		quantile := func(row int) float64 { return float64(1+row%lines) / float64(1+lines) }
		column(func(row int) uint64 { return uint64(night + 1 + row/lines) })
		if job == n.Models {
			column(func(int) uint64 { return math.Float64bits(100 + 5*random.NormFloat64()) })
			return w.Finish()
		}
		column(func(row int) uint64 { return uint64(1 + row/lines) })
		bias := 2 * float64(job) / float64(n.Models)
		column(func(row int) uint64 {
			return math.Float64bits(100 + bias + 16*(quantile(row)-0.5) + 0.3*random.NormFloat64())
		})
		if n.Quantiles > 0 {
			column(func(row int) uint64 { return math.Float64bits(quantile(row)) })
		}
		return w.Finish()
	}
}

// AfterAging returns the messages of the nights after AgedTurns, for so many streams.
func (n Night) AfterAging(streams int) Values {
	message := n.Messages(0)
	return func(i int) []byte { return message(n.AgedTurns() + i/streams) }
}

// Rolling is the default settings of a rolling stream.
var Rolling = squint.Settings{Algorithm: squint.Rolling}

// Samples returns some aged streams. Their number is odd, and they fill snappy's window twice over,
// so that copies of them on two partitions compress no better than streams that all differ.
func (n Night) Samples(settings squint.Settings) (all []Aged, err error) {
	for bytes := 0; bytes < 160_000 || len(all)%2 == 0; {
		aged, err := n.Age(settings, uint64(1+len(all)))
		if err != nil {
			return nil, err
		}
		all, bytes = append(all, aged), bytes+len(aged.State)
	}
	return all, nil
}

// An Aged is a stream after AgedTurns messages.
type Aged struct {
	State []byte
	// Answers are those to its last night's jobs.
	Answers [][]byte
}

// Age plays a stream's first nights under some settings, without a broker.
func (n Night) Age(settings squint.Settings, seed uint64) (Aged, error) {
	s, message := step.New(step.Options{Defaults: settings, Blends: true}), n.Messages(seed)
	aged := Aged{Answers: make([][]byte, n.Jobs())}
	var last step.Result
	for turn := range n.AgedTurns() {
		if last = s.Message(last.State, "aged", message(turn), nil); last.Rejection != nil {
			return aged, last.Rejection
		}
		answer := append(last.Blends, last.Outputs...)[0]
		aged.Answers[turn%n.Jobs()] = append(aged.Answers[turn%n.Jobs()][:0], answer...)
	}
	aged.State = codec.AppendState(nil, last.State)
	return aged, nil
}
