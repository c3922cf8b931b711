package witness

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
)

func setting(name, value string) kgo.RecordHeader {
	return kgo.RecordHeader{Key: codec.HeaderPrefix + name, Value: []byte(value)}
}

var (
	laterSettings = [][]kgo.RecordHeader{
		{setting("algorithm", "adaptive")},
		{setting("algorithm", "adaptive"), setting("debias", "on")},
		{setting("guard", "on")},
		nil,
		{setting("debias", "on"), setting("discount", "0.99")},
	}
	rollingSettings = [][]kgo.RecordHeader{
		{setting("intervals", "80,95")},
		{setting("shadow", "expert-1"), setting("debias", "on")},
		{setting("open-rounds", "4")},
	}
	rollingLanes = [][]codec.Lane{{{}}, {{}, {Quantile: 0.1}, {Quantile: 0.9}}}
	laneSets     = [][]codec.Lane{
		{{}},
		{{Horizon: 1, HasHorizon: true}, {Horizon: 2, HasHorizon: true}},
		{{}, {Horizon: 1, HasHorizon: true, Quantile: 0.1}, {Horizon: 1, HasHorizon: true, Quantile: 0.5}, {Horizon: 1, HasHorizon: true, Quantile: 0.9}},
	}
)

// NewMixedWorkload is [NewWorkload] and then [Workload.Mix].
func NewMixedWorkload(seed uint64, streams int) *Workload {
	w := NewWorkload(seed, streams)
	w.Mix()
	return w
}

// Mix adds what the first release lacks. It replaces half of the streams with
// ones that are adaptive, guarded or debiased, and in which a forecast is now
// and then wild. Half of those are live, and half of these rolling, so the
// application needs Blends. Any stream may get a command.
func (w *Workload) Mix() {
	w.commands = true
	for i, s := range w.streams {
		if i%8 < 4 || s.steady {
			continue
		}
		if s.round > 0 { // its key has settings already
			s.key, s.last = append(slices.Clip(s.key), "-mixed"...), nil
		}
		s.settings, s.wild = laterSettings[i%len(laterSettings)], true
		if i%8 == 7 {
			s.forecasts, s.rolling, s.lanes, s.round = true, true, rollingLanes[i/8%len(rollingLanes)], 10
			s.settings = append(slices.Clip(rollingSettings[i/8%len(rollingSettings)]), setting("algorithm", "rolling"))
		}
		if i%8 == 6 {
			s.forecasts, s.lanes, s.round = true, laneSets[i%len(laneSets)], 10
			s.settings = append(slices.Clip(s.settings), setting("open-rounds", "4"))
		}
	}
}

// AddDiscards lets a command discard a stream's latest rounds, from now on.
func (w *Workload) AddDiscards() { w.discards = true }

// AddSteadyLive adds a live stream for every four others. Their forecasts and
// actuals come in order and nothing goes wrong, so every release that has live
// streams gives them the same answers. The application needs Blends.
func (w *Workload) AddSteadyLive() {
	for i := range len(w.streams) / 4 {
		s := &stream{
			key: fmt.Appendf(nil, "steady-%d", i), steady: true, forecasts: true, numbered: true, lanes: laneSets[i%len(laneSets)],
			settings: []kgo.RecordHeader{setting("open-rounds", "4"), setting("algorithm", "adaptive"), setting("guard", "off")},
		}
		for range 4 {
			s.join()
		}
		w.streams = append(w.streams, s)
	}
}

// steadyRows opens a stream's next round, and closes the one before.
func (w *Workload) steadyRows(s *stream) []codec.Row {
	s.round++
	return append(w.forecasts(s, s.round), s.actual(s.round-1))
}

// command returns a message with no rows, which asks something of a stream.
func (w *Workload) command(s *stream) *kgo.Record {
	var commands step.Commands
	record := &kgo.Record{Key: s.key, Value: []byte{}}
	switch w.random.IntN(4) {
	case 0:
		commands.Publish = true
	case 1:
		old := s.experts[0]
		s.experts = s.experts[1:]
		s.join()
		commands.Rename = map[string]string{old: s.experts[len(s.experts)-1]}
	case 2: // some in place, and some with a new learner
		changed := []kgo.RecordHeader{setting("discount", "0.9"), setting("retire-after", "3"), setting("algorithm", "adaptive")}[w.random.IntN(3)]
		if s.rolling && changed.Key == setting("algorithm", "").Key {
			changed = setting("intervals", "90")
		}
		s.settings = append(slices.DeleteFunc(slices.Clone(s.settings), func(h kgo.RecordHeader) bool { return h.Key == changed.Key }), changed)
		commands.Change, record.Headers = true, []kgo.RecordHeader{changed}
	case 3:
		if w.discards && w.random.IntN(2) == 0 {
			record.Headers = []kgo.RecordHeader{{Key: codec.HeaderDiscardAbove, Value: []byte(s.spell(s.round - 2))}}
		} else {
			commands.DeleteIf = "an earlier state"
		}
	}
	for _, header := range commands.Headers() {
		record.Headers = append(record.Headers, kgo.RecordHeader(header))
	}
	return record
}

// spell names a round as the stream's rows do.
func (s *stream) spell(round int64) string {
	if s.lanes != nil && !s.numbered {
		return s.actual(round).Time.UTC().Format(time.RFC3339)
	}
	return fmt.Sprint(round)
}

// liveRows returns what one of a live stream's producers sends next. Rounds
// are picked at random near the latest, so some get no actual and expire, some
// get an actual and no forecasts, and some get rows after they have closed.
func (w *Workload) liveRows(s *stream) []codec.Row {
	switch chance := w.random.IntN(100); {
	case chance < 25:
		s.round++
		return w.forecasts(s, s.round)
	case chance < 60:
		return w.forecasts(s, s.round-w.random.Int64N(2))
	case chance < 80:
		return []codec.Row{s.actual(s.round - w.random.Int64N(3))}
	case chance < 88: // answered on both topics
		s.round++
		return append(w.forecasts(s, s.round), s.actual(s.round-2))
	case chance < 91:
		return []codec.Row{s.actual(s.round + 1)}
	case chance < 95:
		revised := s.actual(s.round - 2)
		revised.Actual++
		return []codec.Row{revised}
	}
	return slices.Concat(w.forecasts(s, s.round-6), w.forecasts(s, s.round)) // in part too late
}

// actual returns the row that closes a round. A stream that is not numbered
// names its rounds by their time.
func (s *stream) actual(round int64) codec.Row {
	return codec.Row{Round: round, HasRound: s.numbered, Time: time.Unix(1_700_000_000+60*round, 0), Actual: 100 + math.Sin(float64(round))}
}

// forecasts returns the rows of some of a stream's models, one for each lane. In a
// rolling stream they are an issue, which has the next two rounds as well.
func (w *Workload) forecasts(s *stream, round int64) (rows []codec.Row) {
	first := w.random.IntN(len(s.experts))
	experts := s.experts[first:min(len(s.experts), first+1+w.random.IntN(4))]
	rounds := 1
	if s.rolling {
		rounds = 3
	}
	for i := range rounds * len(s.lanes) {
		row, lane := s.actual(round+int64(i/len(s.lanes))), s.lanes[i%len(s.lanes)]
		for range experts {
			row.Values = append(row.Values, w.perhapsWild(s, row.Actual+w.random.NormFloat64()+float64(first)))
		}
		row.Experts, row.Lane, row.Actual = experts, lane, math.NaN()
		rows = append(rows, row)
	}
	return rows
}

func (w *Workload) perhapsWild(s *stream, forecast float64) float64 {
	if s.wild && w.random.IntN(25) == 0 {
		return 1e6 * forecast
	}
	return forecast
}
