package backup

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/squint"
)

// summary is what `squint state` says of a stream. Its JSON is a public format.
type summary struct {
	Stream    string  `json:"stream"`
	Partition int32   `json:"partition"`
	Round     *int64  `json:"round"`  // the last one's number
	Rounds    int64   `json:"rounds"` // how many were played
	Experts   int     `json:"experts"`
	Leader    string  `json:"leader,omitempty"`
	Regret    number  `json:"regret"`
	Bound     number  `json:"bound"`
	Split     []int32 `json:"split,omitempty"` // all the partitions that hold the stream

	Changed  time.Time `json:"changed,omitzero"`
	SetAside []string  `json:"set_aside,omitempty"`

	// Only a live stream has these.
	LaneCount  *int   `json:"lane_count,omitempty"`
	OpenRounds *int   `json:"open_rounds,omitempty"`
	Expiring   *int64 `json:"expires_next,omitempty"`

	// Only Show gives these.
	Weights  map[string]float64 `json:"weights,omitempty"`
	Settings map[string]string  `json:"settings,omitempty"`
	Quantile *quantile          `json:"quantile,omitempty"`
	Offset   *number            `json:"offset,omitempty"`
	Lanes    []lane             `json:"lanes,omitempty"`
	Open     []openRound        `json:"open,omitempty"`

	state   *codec.State
	learner *squint.Learner // whose regret is given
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

func summarize(e Entry, split []int32) (summary, error) {
	state, err := e.decode()
	if err != nil {
		return summary{}, err
	}
	l := nearestItsBound(state)
	leader, regret, bound := l.Regret()
	s := summary{
		Stream: e.Stream, Partition: e.Partition, Rounds: played(state), Experts: len(l.Experts()),
		Leader: leader, Regret: number(regret), Bound: number(bound), Split: split, Changed: e.Changed, SetAside: setAside(state), state: state, learner: l,
	}
	if state.HasRound {
		s.Round = &state.LastRound
	}
	if b := state.Book; b != nil {
		s.Experts, s.LaneCount, s.OpenRounds, s.Expiring = len(b.Experts()), new(len(b.Lanes())), new(b.OpenRounds()), nextToExpire(state)
	}
	return s, nil
}

func toTheSecond(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return render.Time(t.Truncate(time.Second))
}

func (s summary) finding() string {
	var findings []string
	if s.Split != nil {
		findings = append(findings, fmt.Sprintf("split between partitions %v", s.Split))
	}
	if s.Expiring != nil {
		findings = append(findings, fmt.Sprintf("round %d expires next", *s.Expiring))
	}
	if len(s.SetAside) > 0 {
		findings = append(findings, "set aside "+render.Clip(strings.Join(s.SetAside, ", "), 60))
	}
	return strings.Join(findings, "; ")
}

// Listed counts the lines of a list, and the streams that are split.
type Listed struct{ Streams, Splits int }

// List prints a line for each chosen stream; for all, if which is nil.
func (s *Snapshot) List(w io.Writer, format render.Format, which func(Entry) bool) (listed Listed, err error) {
	splits, err := s.Splits()
	if err != nil {
		return listed, err
	}
	listed.Splits = len(splits)
	out := bufio.NewWriter(w)
	lines := json.NewEncoder(out)
	var rows [][]string
	anyLive := false
	err = s.Each(func(e Entry) error {
		if which != nil && !which(e) {
			return nil
		}
		listed.Streams++
		stream, err := summarize(e, splits[e.Stream])
		if err != nil {
			return err
		}
		if format == render.JSONL {
			return lines.Encode(stream)
		}
		anyLive = anyLive || stream.LaneCount != nil
		rows = append(rows, []string{
			e.Stream, fmt.Sprint(e.Partition), toTheSecond(e.Changed), orDash(stream.Round), fmt.Sprint(stream.Rounds), fmt.Sprint(stream.Experts),
			render.Clip(stream.Leader, 32), stream.Regret.String(), stream.Bound.String(),
			orDash(stream.LaneCount), orDash(stream.OpenRounds), stream.finding(),
		})
		return nil
	})
	if err == nil && format != render.JSONL {
		err = writeList(out, rows, anyLive)
	}
	return listed, errors.Join(err, out.Flush())
}

func writeList(w io.Writer, rows [][]string, anyLive bool) error {
	slices.SortStableFunc(rows, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
	columns := []render.Column{
		{Title: "STREAM"}, {Title: "PARTITION", Right: true}, {Title: "CHANGED"}, {Title: "LAST ROUND", Right: true}, {Title: "ROUNDS", Right: true},
		{Title: "EXPERTS", Right: true}, {Title: "LEADER"}, {Title: "REGRET", Right: true}, {Title: "BOUND", Right: true},
		{Title: "LANES", Right: true}, {Title: "OPEN", Right: true}, {Title: "FINDING"},
	}
	if lanes := len(columns) - 3; !anyLive {
		columns = slices.Delete(columns, lanes, lanes+2)
		for i, row := range rows {
			rows[i] = slices.Delete(row, lanes, lanes+2)
		}
	}
	return render.WriteTable(w, columns, rows)
}

// Show prints all about one stream, once for each partition that holds it. An
// epsilon above 0 adds the regret against that top share of the experts.
func (s *Snapshot) Show(w io.Writer, format render.Format, name string, epsilon float64) error {
	entries, err := s.mustFind(name)
	if err != nil {
		return err
	}
	var split []int32
	if len(entries) > 1 {
		for _, e := range entries {
			split = append(split, e.Partition)
		}
	}
	for _, e := range entries {
		stream, err := summarize(e, split)
		if err != nil {
			return err
		}
		stream.addDetail(epsilon)
		if format == render.JSONL {
			err = json.NewEncoder(w).Encode(stream)
		} else {
			err = stream.print(w)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func weightsOf(l *squint.Learner) map[string]float64 {
	weights := map[string]float64{}
	for i, name := range l.Experts() {
		weights[name] = l.Weights()[i]
	}
	return weights
}

func offsetOf(l *squint.Learner) *number {
	if !l.Settings().Debiased() {
		return nil
	}
	return new(number(l.Offset()))
}

func (s *summary) addDetail(epsilon float64) {
	if s.state.Book != nil {
		s.addLanes(s.state.Book)
	} else {
		s.Weights, s.Offset = weightsOf(s.learner), offsetOf(s.learner)
	}
	settings := s.state.Learner.Settings()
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
	if epsilon > 0 {
		regret, bound := s.learner.QuantileRegret(epsilon)
		s.Quantile = &quantile{epsilon, number(regret), number(bound)}
	}
}

func (s summary) print(w io.Writer) error {
	var text strings.Builder
	fact := func(name, value string) {
		if value != "" {
			fmt.Fprintf(&text, "%-12s %s\n", name, render.Text(value))
		}
	}
	fact("stream", s.Stream)
	fact("partition", fmt.Sprint(s.Partition))
	fact("changed", toTheSecond(s.Changed))
	fact("finding", s.finding())
	fact("rounds", fmt.Sprintf("%d, the last numbered %s", s.Rounds, orDash(s.Round)))
	if s.Leader != "" {
		fact("regret", fmt.Sprintf("%v against %s; the guarantee is %v", s.Regret, s.Leader, s.Bound))
	}
	if q := s.Quantile; q != nil {
		fact("quantile", fmt.Sprintf("%v against the top %s; the guarantee is %v", q.Regret, render.Percent(q.Epsilon), q.Bound))
	}
	if s.Offset != nil {
		fact("offset", s.Offset.String())
	}
	for _, name := range append([]string{"values"}, squint.SettingNames()...) {
		fact(name, s.Settings[name])
	}
	var rows [][]string
	for _, i := range render.Heaviest(s.learner.Weights()) {
		rows = append(rows, []string{s.learner.Experts()[i], render.Number(s.learner.Weights()[i])})
	}
	if _, err := fmt.Fprintln(w, text.String()); err != nil {
		return err
	}
	if s.state.Book != nil {
		return s.printLanes(w)
	}
	return render.WriteTable(w, []render.Column{{Title: "EXPERT"}, {Title: "WEIGHT", Right: true}}, rows)
}
