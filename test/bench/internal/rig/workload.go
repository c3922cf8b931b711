package rig

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
)

// A Workload is a set of streams that take turns.
type Workload struct {
	Streams, Experts, Partitions int
	// Open, unless 0, makes the streams live. Each forecasts so many rounds, and
	// from then on sends the oldest one's actual and the next one's forecasts in turn.
	Open int
	// Horizons, unless 0, gives each round that many, with 23 quantiles for each.
	Horizons int
}

// Values returns the value of the message with a number.
type Values func(message int) []byte

// Values returns input messages of so many rounds, to be sent again and again.
// They are too many for a batch to hold one twice, which would flatter the
// compression, and their count is prime, so that each stream meets them all.
func (w Workload) Values(rounds int) (Values, error) {
	count := 4099
	if rounds*w.Experts > 1000 {
		count = 251
	}
	experts := make([]string, w.Experts)
	for i := range experts {
		experts[i] = fmt.Sprintf("model-%02d", i)
	}
	random := rand.New(rand.NewPCG(1, uint64(rounds)))
	if w.Open > 0 {
		return w.liveValues(experts, random), nil
	}
	values := make([][]byte, count)
	for i := range values {
		rows := make([]codec.Row, rounds)
		for j := range rows {
			losses := make([]float64, w.Experts)
			for rank := range losses {
				losses[rank] = 0.9*random.Float64() + 0.1*float64(rank)/float64(w.Experts)
			}
			rows[j] = codec.Row{Experts: experts, Values: losses, Actual: math.NaN()}
		}
		var err error
		if values[i], err = codec.AppendInput(nil, codec.Input{Rows: rows}); err != nil {
			return nil, err
		}
	}
	return func(message int) []byte { return values[message%count] }, nil
}

// liveValues encodes each message anew, since it must name its round.
func (w Workload) liveValues(experts []string, random *rand.Rand) Values {
	lanes := []codec.Lane{{}}
	if w.Horizons > 0 {
		lanes = nil
		for i := range 23 * w.Horizons {
			lanes = append(lanes, codec.Lane{Horizon: int64(1 + i/23), HasHorizon: true, Quantile: float64(1+i%23) / 24})
		}
	}
	return func(message int) []byte {
		turn := message / w.Streams
		past := max(0, turn-w.Open+1) // turns since the first forecasts
		var rows []codec.Row
		if past%2 == 1 {
			rows = []codec.Row{{Round: int64(1 + past/2), HasRound: true, Actual: 100 + random.NormFloat64()}}
		} else {
			for _, lane := range lanes {
				forecasts := make([]float64, len(experts))
				for rank := range forecasts {
					forecasts[rank] = 100 + random.NormFloat64() + float64(rank)/float64(len(experts))
				}
				rows = append(rows, codec.Row{Round: int64(1 + turn - past/2), HasRound: true, Lane: lane, Experts: experts, Values: forecasts, Actual: math.NaN()})
			}
		}
		value, err := codec.AppendInput(nil, codec.Input{Rows: rows, Forecasts: true, Live: true})
		if err != nil {
			panic(err) // these rows can always be written
		}
		return value
	}
}

// keys names the streams so that murmur2 deals them round the partitions.
// Their turns are not in the keys' order, which would spare a store its seeks.
func (w Workload) keys() ([][]byte, error) {
	if w.Streams < 1 || w.Streams%w.Partitions != 0 {
		return nil, fmt.Errorf("%d streams do not divide among %d partitions", w.Streams, w.Partitions)
	}
	place, err := kafka.NewPartitioner("murmur2", int32(w.Partitions))
	if err != nil {
		return nil, err
	}
	keys, dealt := make([][]byte, w.Streams), make([]int, w.Partitions)
	for n, named := uint32(0), 0; named < w.Streams; n++ {
		key := fmt.Appendf(nil, "stream-%08x", n*0x9e3779b1) // odd, so no two collide
		p := int(place(key))
		if i := dealt[p]*w.Partitions + p; i < w.Streams {
			keys[i] = key
			dealt[p]++
			named++
		}
	}
	return keys, nil
}
