package witness

import (
	"errors"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	streams "github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// model is an operator that nothing can disturb: its states stay in memory,
// and it tells its answers to a function.
type model struct {
	step     *step.Step
	states   map[home]*codec.State
	imported map[string]*codec.State // until their streams next arrive

	answer func(in *kgo.Record, on kind, value []byte, headers []kgo.RecordHeader)
	// before, unless nil, is called ahead of each message.
	before func(in *kgo.Record)
	counts Report
}

// A kind of answer has a topic of its own.
type kind string

const (
	weights     kind = "weights"
	blends      kind = "blends"
	deadLetters kind = "dead letters"
)

// topics returns where the application answers.
func (a App) topics() map[kind]string {
	topics := map[kind]string{weights: a.Output, deadLetters: a.DeadLetters()}
	if a.Blends != "" {
		topics[blends] = a.Blends
	}
	return topics
}

// home keeps apart the halves of a stream that arrives on two partitions.
type home struct {
	partition int32
	stream    string
}

func newModel(a App) *model {
	return &model{
		step:   step.New(step.Options{Defaults: a.Learner, EveryRound: a.EveryRound, Blends: a.Blends != "", JSON: a.JSON}),
		states: map[home]*codec.State{},
		answer: func(*kgo.Record, kind, []byte, []kgo.RecordHeader) {},
	}
}

func (m *model) apply(in *kgo.Record) {
	if m.before != nil {
		m.before(in)
	}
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

	headers := make([]step.Header, len(in.Headers))
	for i, header := range in.Headers {
		headers[i] = step.Header(header)
	}
	m.step.At(in.Timestamp.UnixMilli())
	result := m.step.Message(m.states[at], at.stream, in.Value, headers)
	if result.Deleted {
		m.delete(at, in)
	} else if result.State != nil {
		m.states[at] = result.State
	}
	m.count(headers, &result)
	for _, output := range result.Blends {
		m.counts.Blends++
		m.answer(in, blends, output, nil)
	}
	for _, output := range result.Outputs { // one at most, since the step has no size limit
		m.counts.Weights++
		m.answer(in, weights, output, nil)
	}
	if result.Rejection != nil {
		m.reject(in, result.Rejection)
	}
}

// count notes what a message exercises.
func (m *model) count(headers []step.Header, result *step.Result) {
	m.counts.Rounds += result.Rounds
	m.counts.Expired += result.Expired
	m.counts.Unmatched += result.Unmatched
	m.counts.SetAside += result.SetAside
	if result.Changed && result.State.Standing != nil {
		m.counts.Rolling++
	}
	for _, header := range headers {
		if !streams.IsCommand(header) || result.Refused {
			continue
		}
		if m.counts.Commands == nil {
			m.counts.Commands = map[string]int{}
		}
		m.counts.Commands[header.Key]++
	}
}

func (m *model) delete(at home, in *kgo.Record) {
	delete(m.states, at)
	m.counts.Deletions++
	m.answer(in, weights, nil, nil)
}

func (m *model) reject(in *kgo.Record, why *codec.Rejection) {
	m.counts.DeadLetters++
	m.answer(in, deadLetters, in.Value, append(slices.Clip(in.Headers),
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
