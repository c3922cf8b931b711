package rolling

import (
	"math"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// answer gives the listener the blends that the message withdraws or touches and, if
// it brought an actual or no forecasts, the weights. Shadows' forecasts get no answer.
func (t *turn) answer() *codec.Rejection {
	t.reportBlends()
	if t.message.EndsWithWeights(t.hadActuals, t.hadForecasts) {
		return t.reportWeights()
	}
	return nil
}

func (t *turn) reportBlends() {
	to := &t.message.To
	extras := stream.ExtrasOf(&t.draft.Settings)
	if to.Standing != nil {
		for round := range t.draft.Answered() {
			for _, blend := range viewBlends(round, extras) {
				to.Standing(blend)
			}
		}
	}
	if to.Blend == nil {
		return
	}

	for round, line := range t.draft.Withdrawn() {
		row := stream.Withdrawal(round.Number, round.Time(), laneOf(round, line), extras)
		row.Waiting = []string{}
		to.Blend(&row, stream.Size{Rows: 1})
		t.outcome.Issued++
	}
	maker := &t.engine.blends
	maker.reset(extras)
	for round := range t.draft.Answered() {
		lines := round.Current().Lines
		for i := range lines {
			row := maker.blend(round, &lines[i])
			to.Blend(row, stream.Size{
				Rows:      1,
				Experts:   len(row.Experts) + len(row.SetAside) + len(row.Waiting),
				NameBytes: stream.NameBytes(row.Experts) + stream.NameBytes(row.SetAside) + stream.NameBytes(row.Waiting),
			})
			t.outcome.Issued++
		}
	}
	// Only small buffers outlive a message.
	const keptItems = 4096
	if cap(maker.experts)+cap(maker.setAside) > keptItems {
		*maker = blendMaker{}
	}
}

func laneOf(round *standing.Round, line *squint.Line) codec.Lane {
	return codec.Lane{Horizon: round.Current().Lead, HasHorizon: true, Quantile: line.Quantile}
}

// reportWeights gives a row for every band and side, all in one record, so that the
// one which compaction keeps is whole.
func (t *turn) reportWeights() *codec.Rejection {
	if t.message.To.Weights == nil {
		return nil
	}
	standings := t.draft.Learner.Standings()
	if need := t.needForWeights(len(standings)); !need.Met() {
		return need.Rejection()
	}
	extras := stream.ExtrasOf(&t.draft.Settings)
	var setAside []string
	if extras.SetAside {
		setAside = stream.NeverNil(t.draft.LastSetAside())
	}
	rows := make([]codec.Weights, len(standings))
	for i := range standings {
		s := &standings[i]
		rows[i] = codec.Weights{
			Round: t.round, Time: t.time.Truncate(stream.TimeResolution), Live: true, Lane: laneOfStanding(s),
			Experts: s.Experts, Weights: s.Weights, Median: s.Median, HasMedian: true,
			Regret: s.Regret, Bound: s.Bound, Offset: s.Offset, HasOffset: extras.Offset, SetAside: setAside,
		}
		rows[i].Forecast, rows[i].Loss = t.scoreOf(s)
	}
	regretOf := func(i int) (regret, bound float64) { return rows[i].Regret, rows[i].Bound }
	t.outcome.NoteStanding(&rows[stream.Representative(len(rows), regretOf)])
	return t.message.To.Weights(rows, t.weightsSize(len(rows)))
}

func laneOfStanding(s *squint.Standing) codec.Lane {
	return codec.Lane{Horizon: s.Lead, HasHorizon: true, Quantile: s.Quantile}
}

// scoreOf returns what the round that has closed was last blended to in a band and on
// a side, and the loss of that. Both are NaN unless there was exactly one such blend.
func (t *turn) scoreOf(s *squint.Standing) (forecast, loss float64) {
	var only *squint.Line
	for i := range t.closed.Sheets {
		sheet := &t.closed.Sheets[i]
		for j := range sheet.Lines {
			line := &sheet.Lines[j]
			if !line.Blended() || !s.Covers(sheet.Lead, line.Quantile) {
				continue
			}
			if only != nil {
				return math.NaN(), math.NaN()
			}
			only = line
		}
	}
	if only == nil {
		return math.NaN(), math.NaN()
	}
	scoring := t.draft.Settings
	if only.Quantile > 0 {
		scoring = scoring.AtQuantile(only.Quantile)
	}
	return only.Forecast, scoring.Score(only.Forecast, t.actual)
}

// blendMaker turns lines into rows for the blends topic. The rows' lists are parts of
// its buffers, and are valid until it is reset.
type blendMaker struct {
	extras            stream.Extras
	row               codec.Blend
	experts, setAside []string
	weights           []float64
}

func (m *blendMaker) reset(extras stream.Extras) {
	m.extras = extras
	m.experts, m.setAside, m.weights = m.experts[:0], m.setAside[:0], m.weights[:0]
}

// blend returns a line's row, which the next call overwrites.
func (m *blendMaker) blend(round *standing.Round, line *squint.Line) *codec.Blend {
	sheet := round.Current()
	source := line
	if !line.Blended() && stream.Given(line.Forecast) {
		source = &sheet.Lines[0] // An interval's end that no model gave comes from the point forecast.
	}
	firstExpert, firstAside := len(m.experts), len(m.setAside)
	for column, value := range source.Values {
		switch weight := source.Weights[column]; {
		case !stream.Given(value):
		case weight < 0: // which is how the learner marks what the guard set aside
			m.setAside = append(m.setAside, round.Models[column])
		default:
			m.experts = append(m.experts, round.Models[column])
			m.weights = append(m.weights, weight)
		}
	}
	m.row = codec.Blend{
		Round: round.Number, Time: round.Time(), Lane: laneOf(round, line), Forecast: line.Forecast,
		Experts: m.experts[firstExpert:], Weights: m.weights[firstExpert:], Waiting: stream.NeverNil(round.Waiting),
		Offset: sheet.Offset, HasOffset: m.extras.Offset,
	}
	if m.extras.SetAside {
		m.row.SetAside = stream.NeverNil(m.setAside[firstAside:])
	}
	return &m.row
}
