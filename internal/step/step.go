// Package step applies one input message to one stream's state, and returns the
// effects as data. It does no I/O, and both the operator and replay use it.
//
// A message applies whole or not at all, and the same rows give the same state
// and weights, bit for bit, however they are divided among messages.
package step

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/segmentio/kafka-go/protocol"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/book"
	"github.com/squintstream/squintstream/internal/memo"
	"github.com/squintstream/squintstream/operator/squint"
)

// Header is a Kafka record's header.
type Header = protocol.Header

// Options configure a Step.
type Options struct {
	// Defaults are the settings of a new stream, where its first message's
	// headers give none. They must be valid. Their Forecasts is ignored.
	Defaults squint.Settings
	// EveryRound gives each row a row of output, and not only a message's last.
	EveryRound bool
	// Blends says that there is a topic for them. Without one, Message rejects
	// a live stream's messages.
	Blends bool
	// JSON writes the answers as JSON instead of Arrow.
	JSON bool
	// These limit a record's value. Zero is no limit.
	MaxOutputBytes, MaxBlendsBytes, MaxStateBytes int
}

// Result is what a message did.
type Result struct {
	// State is the stream's state now: the argument, which may have changed in
	// place, or a new one if that was nil. It is nil if there still is none.
	State *codec.State
	// Changed is false if the argument is untouched, bit for bit.
	Changed bool
	// Deleted says that the stream is to be deleted, as by a null value. There is
	// then no other answer, and State is untouched.
	Deleted bool
	// Outputs are the values for the output topic, several if they had to be
	// split. They are valid until the Step's next call.
	Outputs [][]byte
	// Blends are the same for the blends topic.
	Blends [][]byte
	// Rejection calls for a dead letter. A message has an answer as well only if
	// some of its rows were left out, as stale or as revised actuals.
	Rejection *codec.Rejection
	// Cause is the learner's own error, if that is behind the Rejection.
	Cause *squint.RoundError
	// Rounds counts the rounds played, and LeaderChanges those of them after
	// which another expert led.
	Rounds, LeaderChanges int
	// SetAside counts the forecasts that the guard left out of those rounds.
	SetAside int
	// In a live stream, Issued counts the rows of Blends, Expired the open rounds
	// that were forgotten, and Unmatched the actuals for rounds with no forecasts.
	Issued, Expired, Unmatched int
	// Waits are the times from first forecast to actual of the rounds that closed.
	Waits []time.Duration
	// Regret, Bound and TopWeight describe the stream after the message. They
	// are NaN if it has no experts, or if no weights were reported.
	Regret, Bound, TopWeight float64

	refused bool // no row applied
}

// Step holds the buffers and caches for applying messages, and nothing about
// any stream. One goroutine may use it at a time.
type Step struct {
	options  Options
	decoder  codec.Decoder
	requests *memo.Cache[*request]
	key      []byte // of requests
	output   output
	blends   blendOutput
	draft    book.Draft
}

// New returns a Step.
func New(options Options) *Step {
	for _, limit := range []*int{&options.MaxOutputBytes, &options.MaxBlendsBytes, &options.MaxStateBytes} {
		*limit = cmp.Or(*limit, math.MaxInt)
	}
	s := &Step{options: options, requests: memo.New[*request](keptBytes)}
	s.output.limit, s.blends.limit = options.MaxOutputBytes, options.MaxBlendsBytes
	s.output.json, s.blends.json = options.JSON, options.JSON
	return s
}

// keptBytes bounds each buffer and cache that outlives a message.
const keptBytes = 256 << 10

// At says when the messages from now on were sent. It only serves Result.Waits.
func (s *Step) At(unixMilli int64) { s.draft.Now = max(unixMilli, 0) }

// Message applies a message to the state of its stream, which is nil for a new
// one. The caller has checked the key and the partition, and handles deletions.
func (s *Step) Message(state *codec.State, stream string, value []byte, headers []Header) Result {
	s.output.reset(stream)
	s.blends.reset(stream)
	to := sink{output: &s.output, blends: &s.blends, everyRound: s.options.EveryRound}
	var result Result
	if len(value) == 0 && slices.ContainsFunc(headers, isCommand) {
		result = s.command(state, headers, to)
	} else {
		s.decoder.Live, s.decoder.Guarded = s.reading(state, headers)
		in, err := s.decoder.Input(stream, value)
		if err != nil {
			return refused(state, err.(*codec.Rejection))
		}
		result = s.apply(state, in, headers, to)
	}
	outputs, blends := s.output.finish(), s.blends.finish()
	if !result.refused {
		result.Outputs, result.Blends = outputs, blends
	}
	return result
}

// Play is Message for decoded input with no headers. Instead of returning
// answers, it calls each with the weights after every row that is not stale, and
// that row. In a live stream it does so for each lane of a round that closes,
// with the lane's forecasts and the actual joined in one row. The arguments are
// valid during the call. If a later row is rejected, the state is untouched
// although each has seen the earlier ones.
func (s *Step) Play(state *codec.State, in codec.Input, each func(codec.Weights, codec.Row)) Result {
	in.Live = in.Live || state == nil && s.options.Defaults.OpenRounds > 0
	return s.apply(state, in, nil, sink{each: each, everyRound: each != nil})
}

func refused(state *codec.State, r *codec.Rejection) Result {
	return Result{State: state, Rejection: r, refused: true, Regret: math.NaN(), Bound: math.NaN(), TopWeight: math.NaN()}
}

func (s *Step) apply(state *codec.State, in codec.Input, headers []Header, to sink) (result Result) {
	var next codec.State
	commands, rejection := parseCommands(headers, true)
	if rejection == nil {
		next, rejection = s.stateFor(state, in.Forecasts || in.Live, headers)
	}
	switch {
	case rejection != nil:
		return refused(state, rejection)
	case len(in.Rows) == 0:
		return refused(state, codec.Reject(codec.ReasonBadValue, "there are no rows; send at least one"))
	case next.Book == nil:
		next, result = s.applyJoined(next, state != nil, in.Rows, commands.Retire, to)
	case to.blends != nil && !s.options.Blends:
		return refused(state, noBlendsTopic())
	default:
		next, result = s.applyLive(next, in.Rows, commands.Retire, to)
	}

	if state == nil && !result.refused {
		state, result.Changed = new(codec.State), true
	}
	if result.State = state; result.Changed {
		*state = next
	}
	return result
}

func noBlendsTopic() *codec.Rejection {
	return codec.Reject(codec.ReasonSettingsConflict, "the stream is live, and the operator has no topic for its blends; run it with --blends TOPIC and send again")
}

func top(weights []float64) float64 {
	if len(weights) == 0 {
		return math.NaN()
	}
	most := weights[0]
	for _, w := range weights {
		if w > most { // cheaper than max, which must order NaN and −0
			most = w
		}
	}
	return most
}
