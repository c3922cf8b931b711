package step

import (
	"math"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/operator/squint"
)

// answer writes the blends that the message leaves open and, if it brought an
// actual or no forecasts, the weights.
func (t *liveTurn) answer() *codec.Rejection {
	if t.sink.blends != nil {
		names := t.draft.Experts()
		for round, sheet := range t.draft.Touched() {
			t.sink.blends.add(round, sheet, names, &t.settings)
			t.result.Issued++
		}
	}
	if t.actuals && !t.sink.everyRound || !t.actuals && !t.forecasts {
		return t.reportWeights()
	}
	return nil
}

// reportWeights gives a row for every lane, all in one record, so that the one
// which compaction keeps is whole.
func (t *liveTurn) reportWeights() *codec.Rejection {
	out, lanes := t.sink.output, t.draft.Lanes()
	if out == nil {
		return nil
	}
	if len(lanes) == 0 {
		lanes = []book.Lane{{Learner: t.state.Learner}}
	}
	n := len(lanes)
	if r := out.makeRoom(sizerFor(out.json, false), n, n*len(t.draft.Experts()), n*t.draft.NameBytes()); r != nil {
		return r
	}
	scores, nearest := t.scores, math.Inf(-1)
	for i := range lanes {
		outcome := squint.Outcome{Loss: math.NaN(), Forecast: math.NaN()}
		if len(scores) > 0 && scores[0].key == lanes[i].Key {
			outcome, scores = scores[0].outcome, scores[1:]
		}
		row := t.weights(&lanes[i], outcome)
		out.add(&row)
		// The lane that is nearest its bound speaks for the stream.
		if share := row.Regret / max(row.Bound, math.SmallestNonzeroFloat64); share > nearest {
			nearest, t.result.Regret, t.result.Bound, t.result.TopWeight = share, row.Regret, row.Bound, top(row.Weights)
		}
	}
	return nil
}

func (t *liveTurn) weights(lane *book.Lane, outcome squint.Outcome) codec.Weights {
	w := codec.Weights{Round: t.round, Time: t.time, Live: true, Lane: codec.Lane(lane.Key), Loss: outcome.Loss, Forecast: outcome.Forecast}
	describe(&w, lane.Learner, extrasOf(&t.settings))
	return w
}

// blendOutput packs blends into as few values as their limit allows.
type blendOutput struct {
	values

	// The rows of the value that is being filled, and what they refer to.
	rows               []codec.Blend
	experts, aside     []string
	weights            []float64
	entries, nameBytes int
}

func (o *blendOutput) add(round *book.Round, sheet *book.Sheet, names []string, settings *squint.Settings) {
	size := 0
	for _, e := range sheet.Entries {
		size += len(names[e.Seat])
	}
	if sizerFor(o.json, false)(len(o.rows)+1, o.entries+len(sheet.Entries), o.nameBytes+size) > o.limit {
		o.flush()
	}
	o.entries, o.nameBytes = o.entries+len(sheet.Entries), o.nameBytes+size

	firstExpert, firstAside := len(o.experts), len(o.aside)
	for _, e := range sheet.Entries {
		if e.Weight < 0 {
			o.aside = append(o.aside, names[e.Seat])
		} else {
			o.experts, o.weights = append(o.experts, names[e.Seat]), append(o.weights, e.Weight)
		}
	}
	blend := codec.Blend{
		Round: round.Number, Time: round.Time(), Lane: codec.Lane(sheet.Key), Forecast: sheet.Forecast,
		Experts: o.experts[firstExpert:], Weights: o.weights[firstExpert:], Offset: sheet.Offset, HasOffset: settings.Debiased(),
	}
	if settings.Guarded() {
		blend.SetAside = orNobody(o.aside[firstAside:])
	}
	o.rows = append(o.rows, blend)
}

func (o *blendOutput) flush() {
	if len(o.rows) == 0 {
		return
	}
	if o.json {
		o.end(appendJSON(o.encoded, o.stream, o.rows))
	} else {
		o.end(o.encoder.AppendBlends(o.encoded, o.rows))
	}
	clear(o.rows)
	o.rows, o.experts, o.aside, o.weights = o.rows[:0], o.experts[:0], o.aside[:0], o.weights[:0]
	o.entries, o.nameBytes = 0, 0
}

// finish returns the values, which are valid until the next reset.
func (o *blendOutput) finish() [][]byte {
	o.flush()
	values, large := o.split()
	if large {
		*o = blendOutput{values: o.emptied()}
	}
	return values
}
