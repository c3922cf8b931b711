package live

import (
	"math"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// keptItems bounds the length of the buffers that outlive a message.
const keptItems = 1024

// answer gives the listener the blends that the message withdraws or leaves open
// and, if it brought an actual or no forecasts, the weights.
func (t *turn) answer() *codec.Rejection {
	t.reportBlends()
	if t.message.EndsWithWeights(t.hadActuals, t.hadForecasts) {
		return t.reportWeights()
	}
	return nil
}

func (t *turn) reportBlends() {
	if t.message.To.Blend == nil {
		return
	}
	extras := stream.ExtrasOf(&t.settings)
	for w := range t.draft.Withdrawals() {
		row := stream.Withdrawal(w.Round, w.Time, codec.Lane(w.Key), extras)
		t.message.To.Blend(&row, stream.Size{Rows: 1})
		t.outcome.Issued++
	}
	maker := &t.engine.blends
	maker.reset(extras)
	for round, sheet := range t.draft.Touched() {
		row := maker.blend(round, sheet, t.draft.Experts())
		nameBytes := stream.NameBytes(row.Experts) + stream.NameBytes(row.SetAside)
		t.message.To.Blend(row, stream.Size{Rows: 1, Experts: len(sheet.Entries), NameBytes: nameBytes})
		t.outcome.Issued++
	}
	if cap(maker.experts)+cap(maker.setAside) > keptItems {
		*maker = blendMaker{}
	}
}

// reportWeights gives a row for every lane, all in one record, so that the one
// which compaction keeps is whole.
func (t *turn) reportWeights() *codec.Rejection {
	if t.message.To.Weights == nil {
		return nil
	}
	lanes := t.draft.Lanes()
	if len(lanes) == 0 {
		lanes = []book.Lane{{Learner: t.state.Learner}}
	}
	rows := t.engine.weights[:0]
	scores := t.scores // in the order of the lanes, but only of those that had forecasts
	for i := range lanes {
		score := squint.Outcome{Loss: math.NaN(), Forecast: math.NaN()}
		if len(scores) > 0 && scores[0].key == lanes[i].Key {
			score, scores = scores[0].outcome, scores[1:]
		}
		rows = append(rows, t.weightsOf(&lanes[i], score))
	}
	standing := func(i int) (regret, bound float64) { return rows[i].Regret, rows[i].Bound }
	t.outcome.NoteStanding(&rows[stream.Representative(len(rows), standing)])
	rejection := t.message.To.Weights(rows, t.rowsSize(len(rows)))

	clear(rows) // or the buffer would keep the learners alive
	if cap(rows) <= keptItems {
		t.engine.weights = rows
	}
	return rejection
}

// weightsOf returns a lane's row of weights, with its score in the turn's round.
func (t *turn) weightsOf(lane *book.Lane, score squint.Outcome) codec.Weights {
	row := codec.Weights{Round: t.round, Time: t.time, Live: true, Lane: codec.Lane(lane.Key), Loss: score.Loss, Forecast: score.Forecast}
	stream.Describe(&row, lane.Learner, stream.ExtrasOf(&t.settings))
	return row
}

// blendMaker turns sheets into rows for the blends topic. The rows' lists are
// parts of its buffers, and are valid until it is reset.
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

// blend returns a sheet's row, which the next call overwrites.
func (m *blendMaker) blend(round *book.Round, sheet *book.Sheet, names []string) *codec.Blend {
	firstExpert, firstAside := len(m.experts), len(m.setAside)
	for _, entry := range sheet.Entries {
		if entry.Weight < 0 {
			m.setAside = append(m.setAside, names[entry.Seat])
		} else {
			m.experts = append(m.experts, names[entry.Seat])
			m.weights = append(m.weights, entry.Weight)
		}
	}
	m.row = codec.Blend{
		Round: round.Number, Time: round.Time(), Lane: codec.Lane(sheet.Key), Forecast: sheet.Forecast,
		Experts: m.experts[firstExpert:], Weights: m.weights[firstExpert:],
		Offset: sheet.Offset, HasOffset: m.extras.Offset,
	}
	if m.extras.SetAside {
		m.row.SetAside = stream.NeverNil(m.setAside[firstAside:])
	}
	return &m.row
}
