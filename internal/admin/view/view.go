// Package view describes streams, for people and for programs. It takes a
// decoded state and does not care where that came from, so it must import
// neither snapshots nor Kafka.
//
// [Describe] and [Summarize] give a [Stream], which marshals to JSON.
// [Stream.Write] prints one in full, and a [List] prints a line for each of many.
package view

import (
	"encoding/json"
	"math"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// Stream describes one stream. Its JSON is a public format, which may only gain fields.
type Stream struct {
	Stream    string  `json:"stream"`
	Partition int32   `json:"partition"`
	Round     *int64  `json:"round"`  // the last one's number
	Rounds    int64   `json:"rounds"` // how many were played
	Experts   int     `json:"experts"`
	Leader    string  `json:"leader,omitempty"`
	Regret    number  `json:"regret"`
	Bound     number  `json:"bound"`
	Split     []int32 `json:"split,omitempty"` // all the partitions that hold the stream

	StateBytes int `json:"state_bytes,omitempty"` // the size of its state record

	Changed  time.Time `json:"changed,omitzero"`
	SetAside []string  `json:"set_aside,omitempty"`

	// Only a live stream has these.
	LaneCount  *int   `json:"lane_count,omitempty"`
	OpenRounds *int   `json:"open_rounds,omitempty"`
	Expiring   *int64 `json:"expires_next,omitempty"`

	// Only [Describe] gives these.
	Weights  map[string]float64 `json:"weights,omitempty"`
	Settings map[string]string  `json:"settings,omitempty"`
	Quantile *quantile          `json:"quantile,omitempty"`
	Offset   *number            `json:"offset,omitempty"`
	Lanes    []lane             `json:"lanes,omitempty"`
	Open     []openRound        `json:"open,omitempty"`

	view stream.View // from which the rest was taken
}

type quantile struct {
	Epsilon float64 `json:"epsilon"`
	Regret  number  `json:"regret"`
	Bound   number  `json:"bound"`
}

// number is null in JSON where it is not finite.
type number float64

func (n number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

func (n number) String() string { return render.Number(float64(n)) }

// Record is what is known of a stream's state record, besides the state in it.
type Record struct {
	Stream    string
	Partition int32
	Split     []int32   // all the partitions that hold the stream, if there are several
	Changed   time.Time // zero if unknown
	Bytes     int       // its size before any compression; 0 if unknown
}

// Summarize gives what a list says of a stream.
func Summarize(r Record, state *codec.State) Stream {
	v := step.View(state)
	s := Stream{
		Stream: r.Stream, Partition: r.Partition, Split: r.Split, Changed: r.Changed, StateBytes: r.Bytes,
		Rounds: v.Rounds, Experts: len(v.Experts), SetAside: v.SetAside,
		Leader: v.Representative.Leader, Regret: number(v.Representative.Regret), Bound: number(v.Representative.Bound),
		view: v,
	}
	if v.HasRound {
		s.Round = new(v.LastRound)
	}
	if v.Live {
		s.LaneCount, s.OpenRounds, s.Expiring = new(len(v.Learners)), new(len(v.Open)), v.ExpiresNext
	}
	return s
}

// Describe gives all about a stream. An epsilon above 0 adds the regret against
// that top share of the experts.
func Describe(r Record, state *codec.State, epsilon float64) Stream {
	s := Summarize(r, state)
	s.addDetail(epsilon)
	return s
}

func weightsOf(l *stream.Learner) map[string]float64 {
	weights := map[string]float64{}
	for i, name := range l.Experts {
		weights[name] = l.Weights[i]
	}
	return weights
}

func offsetOf(l *stream.Learner) *number {
	if !l.HasOffset {
		return nil
	}
	return new(number(l.Offset))
}

func (s *Stream) addDetail(epsilon float64) {
	learner := &s.view.Representative
	if s.view.Live {
		s.addLanes()
	} else {
		s.Weights, s.Offset = weightsOf(learner), offsetOf(learner)
	}
	settings := s.view.Settings
	s.Settings = map[string]string{"values": "forecasts"}
	for _, name := range squint.SettingNames() {
		s.Settings[name] = settings.Get(name)
	}
	if !settings.Forecasts {
		s.Settings["values"] = "losses"
		for _, name := range []string{"loss", "guard", "debias", "open-rounds"} {
			delete(s.Settings, name)
		}
	}
	if settings.Algorithm != squint.Rolling {
		delete(s.Settings, "intervals")
		delete(s.Settings, "shadow")
	}
	if epsilon > 0 && learner.Squint != nil {
		regret, bound := learner.Squint.QuantileRegret(epsilon)
		s.Quantile = &quantile{epsilon, number(regret), number(bound)}
	}
}
