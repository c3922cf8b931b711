package witness

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
)

// Workload makes input records: the same ones for the same seed. Its streams
// carry losses or forecasts, under several learner settings, from experts that
// sleep, join and retire. About one record in eight is a retry, a bad message
// or a deletion.
//
// Half of the streams have no round column. Nothing but the operator's own
// guarantee keeps their messages from counting twice. All write state format 1.
type Workload struct {
	random   *rand.Rand
	streams  []*stream
	commands bool
	discards bool // whether those include the one that discards rounds
}

type stream struct {
	key                 []byte
	forecasts, numbered bool
	steady              bool         // whether it is live and has no accidents
	rolling             bool         // whether its forecasts are issues of several rounds
	wild                bool         // whether a forecast is ever absurd
	lanes               []codec.Lane // nil unless it is live
	settings            []kgo.RecordHeader
	experts             []string
	joined              int // experts so far, for new names
	round               int64
	last                []codec.Row // of its last good message
}

// settings take turns among the streams. Each suits losses and forecasts alike.
var settings = [][]kgo.RecordHeader{
	nil,
	{{Key: codec.HeaderPrefix + "discount", Value: []byte("0.99")}},
	{{Key: codec.HeaderPrefix + "algorithm", Value: []byte("original")}},
	{{Key: codec.HeaderPrefix + "loss-range", Value: []byte("auto")}},
	{{Key: codec.HeaderPrefix + "prior", Value: []byte("expert-0=3")}},
}

// NewWorkload returns a workload over so many streams.
func NewWorkload(seed uint64, streams int) *Workload {
	w := &Workload{random: rand.New(rand.NewPCG(seed, 0))}
	for i := range streams {
		s := &stream{key: fmt.Appendf(nil, "stream-%d", i), numbered: i%2 == 0, forecasts: i%3 == 2, settings: settings[i%len(settings)]}
		for range 2 + w.random.IntN(7) {
			s.join()
		}
		w.streams = append(w.streams, s)
	}
	return w
}

func (s *stream) join() {
	s.experts = append(slices.Clip(s.experts), fmt.Sprintf("expert-%d", s.joined))
	s.joined++
}

// Streams returns the keys of the streams that are rolling, and of the others.
func (w *Workload) Streams() (rolling, others []string) {
	for _, s := range w.streams {
		if s.rolling {
			rolling = append(rolling, string(s.key))
		} else {
			others = append(others, string(s.key))
		}
	}
	return rolling, others
}

// Take returns the next n records.
func (w *Workload) Take(n int) []*kgo.Record {
	records := make([]*kgo.Record, n)
	for i := range records {
		records[i] = w.next(w.streams[w.random.IntN(len(w.streams))])
	}
	return records
}

func (w *Workload) next(s *stream) *kgo.Record {
	switch chance := w.random.IntN(1000); {
	case s.steady:
		return s.record(w.steadyRows(s))
	case chance < 5:
		return &kgo.Record{Key: s.key}
	case chance < 45:
		return w.spoil(s.record(w.rows(s)), s)
	case chance < 125 && (s.numbered || s.lanes != nil) && s.last != nil:
		return s.record(s.last) // wholly stale, or forecasts that are repeated
	case chance < 205 && s.numbered && s.last != nil:
		s.last = append(s.last[len(s.last)-1:], w.rows(s)...)
		return s.record(s.last) // partly stale
	case chance >= 965 && chance < 990 && w.commands:
		return w.command(s)
	case chance >= 990:
		retire := kgo.RecordHeader{Key: codec.HeaderRetire, Value: []byte(s.experts[0])}
		s.experts = s.experts[1:]
		s.join()
		s.last = w.rows(s)
		return s.record(s.last, retire)
	}
	s.last = w.rows(s)
	return s.record(s.last)
}

// rows returns a stream's next rounds: often one, and four on average.
func (w *Workload) rows(s *stream) []codec.Row {
	if s.lanes != nil {
		return w.liveRows(s)
	}
	rows := make([]codec.Row, 1+w.random.IntN(2)*w.random.IntN(13))
	for i := range rows {
		s.round += 1 + w.random.Int64N(2)
		row := codec.Row{Round: s.round, HasRound: s.numbered, Experts: s.experts, Actual: math.NaN()}
		if s.forecasts {
			row.Time, row.Actual = time.Unix(1_700_000_000+60*s.round, 0), 100+w.random.NormFloat64()
		}
		for expert := range s.experts {
			value := w.random.Float64() * float64(expert+3) / float64(len(s.experts)+2)
			if s.forecasts {
				value = w.perhapsWild(s, row.Actual+10*value-3)
			}
			if w.random.IntN(10) == 0 {
				value = math.NaN()
			}
			row.Values = append(row.Values, value)
		}
		rows[i] = row
	}
	return rows
}

func (s *stream) record(rows []codec.Row, headers ...kgo.RecordHeader) *kgo.Record {
	value, err := codec.AppendInput(nil, codec.Input{Forecasts: s.forecasts, Live: s.lanes != nil, Rows: rows})
	if err != nil {
		panic(err) // the rows are well formed
	}
	return &kgo.Record{Key: s.key, Value: value, Headers: slices.Concat(s.settings, headers)}
}

// spoil makes a good record bad, in one of several ways.
func (w *Workload) spoil(record *kgo.Record, s *stream) *kgo.Record {
	switch w.random.IntN(6) {
	case 0:
		record.Key = append(slices.Clip(s.key), 0xff)
	case 1:
		record.Value = []byte("losses: 0.1, 0.9")
	case 2:
		record.Value = record.Value[:len(record.Value)/2]
	case 3:
		record.Value = []byte{} // which is not a deletion
	case 4:
		record.Headers = []kgo.RecordHeader{{Key: codec.HeaderPrefix + "discount", Value: []byte("much")}}
	case 5: // in its last row, so the rows before must be undone
		rows := w.rows(s)
		if last := &rows[len(rows)-1]; last.Values != nil {
			last.Values[0] = 1e101
		} else {
			last.Actual = 1e101
		}
		return s.record(rows)
	}
	return record
}
