package witness

import (
	"errors"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/step"
)

// model is an operator that nothing can disturb: its states stay in memory,
// and it writes its answers into ledgers.
type model struct {
	step     *step.Step
	states   map[home]*codec.State
	imported map[string]*codec.State // until their streams next arrive

	weights, deadLetters ledger
	counts               Report
}

// home keeps apart the halves of a stream that arrives on two partitions.
type home struct {
	partition int32
	stream    string
}

func newModel(a App) *model {
	return &model{
		step:        step.New(step.Options{Defaults: a.Learner, EveryRound: a.EveryRound}),
		states:      map[home]*codec.State{},
		weights:     newLedger(a.Output),
		deadLetters: newLedger(a.DeadLetters()),
	}
}

func (m *model) apply(in *kgo.Record) {
	m.counts.Messages++
	if rejection, bad := errors.AsType[*codec.Rejection](codec.CheckKey(in.Key)); bad {
		m.reject(in, rejection)
		return
	}
	at := home{in.Partition, string(in.Key)}
	if state, ok := m.imported[at.stream]; ok {
		m.states[at] = state
		delete(m.imported, at.stream)
	}
	if in.Value == nil {
		delete(m.states, at)
		m.counts.Deletions++
		m.weights.expect(in, nil, nil)
		return
	}

	headers := make([]step.Header, len(in.Headers))
	for i, header := range in.Headers {
		headers[i] = step.Header(header)
	}
	result := m.step.Message(m.states[at], at.stream, in.Value, headers)
	if result.State != nil {
		m.states[at] = result.State
	}
	m.counts.Rounds += result.Rounds
	for _, output := range result.Outputs { // one at most, since the step has no size limit
		m.counts.Weights++
		m.weights.expect(in, output, nil)
	}
	if result.Rejection != nil {
		m.reject(in, result.Rejection)
	}
}

func (m *model) reject(in *kgo.Record, why *codec.Rejection) {
	m.counts.DeadLetters++
	m.deadLetters.expect(in, in.Value, append(slices.Clip(in.Headers),
		kgo.RecordHeader{Key: codec.HeaderReason, Value: []byte(why.Reason)},
		kgo.RecordHeader{Key: codec.HeaderDetail, Value: []byte(why.Detail)},
	))
}

func (m *model) byStream() map[string]*codec.State {
	states := map[string]*codec.State{}
	maps.Copy(states, m.imported)
	for at, state := range m.states {
		states[at.stream] = state
	}
	return states
}
