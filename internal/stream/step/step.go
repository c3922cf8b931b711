// Package step applies one input message to one stream's state, and returns the
// effects as data. It does no I/O, and both the operator and replay use it.
//
// Make a [Step] with [New], and give [Step.Message] each record with the state of
// its stream. The step decodes the value, checks the headers against the stream's
// settings, hands the rows or the command to the engine of the stream's kind, and
// has the answers encoded. The rules themselves are in the kinds' packages, and
// package stream has the contract with them.
//
// A message applies whole or not at all, and the same rows give the same state
// and weights, bit for bit, however they are divided among messages. There are two
// exceptions. A rolling stream counts leads within a message, and forgets old rounds only
// when the message ends. A live one that is short of room goes by the whole message
// (book/window.go).
package step

import (
	"cmp"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/wire/answer"
	"github.com/squintstream/squintstream/internal/wire/memo"
	"github.com/squintstream/squintstream/operator/squint"
)

// These let a caller of the step do without package stream.
type (
	// Header is a Kafka record's header.
	Header = stream.Header
	// Commands are what a message's headers ask of its stream, besides settings.
	Commands = stream.Commands
	// Listener receives the answers of Play.
	Listener = stream.Listener
)

// Options configure a Step.
type Options struct {
	// Defaults are the settings of a new stream, where its first message's
	// headers give none. They must be valid. Their Forecasts is ignored.
	Defaults squint.Settings
	// EveryRound gives each row a row of output, and not only a message's last.
	EveryRound bool
	// Blends says that there is a topic for them. Without one, Message holds a live
	// stream's messages, and rejects those that would make a stream live.
	Blends bool
	// Ignore names the columns that are left out of every message.
	Ignore []string
	// JSON writes the answers as JSON instead of Arrow.
	JSON bool
	// These limit a record's value. Zero is no limit.
	MaxOutputBytes, MaxBlendsBytes, MaxStateBytes int
}

func (o *Options) limits() stream.Limits {
	return stream.Limits{StateBytes: o.MaxStateBytes, WeightsBytes: o.MaxOutputBytes, BlendsBytes: o.MaxBlendsBytes, JSON: o.JSON}
}

// Result is what a message did.
type Result struct {
	// State is the stream's state now: the argument, which may have changed in
	// place, or a new one if that was nil. It is nil if there still is none.
	State *codec.State
	// Deleted says that the stream is to be deleted, which the caller does: State
	// is untouched. The only other answer is then Blends, which withdraws its blends.
	Deleted bool
	// NeedsMemory says that the message would take more than [Step.Allow] gave.
	// Nothing has happened: allow more, and pass the message again.
	NeedsMemory bool
	// Held, unless it is NotHeld, says that the Options stand in the message's way.
	// Nothing has happened: pass the message to a Step with other Options.
	Held Hold
	// FrameColumn names a column that a live stream took for an expert, though it looks
	// like part of a frame. A Step reports only one.
	FrameColumn string
	// Outputs are the values for the output topic, several if they had to be
	// split. They are valid until the Step's next call.
	Outputs [][]byte
	// Blends are the same for the blends topic.
	Blends [][]byte
	stream.Outcome
}

// Step holds the buffers and caches for applying messages, and nothing about
// any stream. One goroutine may use it at a time.
type Step struct {
	options Options
	decoder codec.Decoder
	engines [len(kinds)]stream.Engine
	encoder *answer.Encoder
	sent    int64 // from At
	allowed int   // from Allow
	frames  frameWatch

	requests *memo.Cache[*request] // by the headers that were parsed
	key      []byte                // a buffer for the keys of requests

	// An engine is behind an interface, so whatever it is given by pointer must be
	// on the heap. Keeping these here saves allocating them for every message.
	message stream.Message
	next    codec.State
}

// New returns a Step.
func New(options Options) *Step {
	for _, limit := range []*int{&options.MaxOutputBytes, &options.MaxBlendsBytes, &options.MaxStateBytes} {
		*limit = cmp.Or(*limit, math.MaxInt)
	}
	limits := options.limits()
	s := &Step{options: options, encoder: answer.NewEncoder(limits), allowed: MostMemory, requests: memo.New[*request](keptBytes)}
	s.decoder.Ignore = options.Ignore
	for i := range kinds {
		s.engines[i] = kinds[i].NewEngine(limits)
	}
	return s
}

// keptBytes bounds each buffer and cache that outlives a message.
const keptBytes = 256 << 10

// At gives the timestamp of the records from now on, in Unix milliseconds.
func (s *Step) At(unixMilli int64) { s.sent = max(unixMilli, 0) }

// MostMemory is the allowance under which no message needs more. One that would
// is refused as too large.
const MostMemory = max(stream.MaxWeightsBytes, stream.MaxBlendsBytes, codec.MaxDecodedBytes)

// Allow says how many bytes the answers to a message may take from now on. Its
// decoded rows and its stream are held in proportion. A new Step has MostMemory.
func (s *Step) Allow(bytes int) { s.allowed = min(bytes, MostMemory) }

// rowBytes returns what the allowance leaves for a message's decoded rows, or 0 for no limit.
// A value takes several times more room in a stream than in a row, and most of all
// in a rolling one, where each forecast has its own model, origin and weight.
func (s *Step) rowBytes(rolling bool) int {
	switch {
	case s.allowed == MostMemory:
		return 0
	case rolling:
		return max(s.allowed/16, 1)
	}
	return s.allowed / 4
}

// Message applies a record to the state of its stream, which is nil for a new
// one. A nil value is a deletion. The caller has checked the key and the partition.
func (s *Step) Message(state *codec.State, key string, value []byte, headers []Header) Result {
	mayNeedMore := s.allowed < MostMemory
	if mayNeedMore && state != nil && 2*StateSize(state) > s.allowed { // it may be copied
		return Result{State: state, NeedsMemory: true}
	}
	s.message = stream.Message{Sent: s.sent, EveryRound: s.options.EveryRound, To: s.encoder.Start(key, s.allowed)}
	var result Result
	switch {
	case value == nil:
		result = s.deletion(state)
	case len(value) == 0 && slices.ContainsFunc(headers, stream.IsCommand):
		result = s.command(state, headers)
	default:
		result = s.decodeAndPlay(state, key, value, headers)
	}
	overflowed := s.encoder.Overflow() != nil
	outputs, blends := s.encoder.Finish()
	s.release()
	if mayNeedMore && (result.NeedsMemory || overflowed) {
		return Result{State: state, NeedsMemory: true}
	}
	if result.Deleted && blends != nil && !s.options.Blends {
		return held(state, NoBlendsTopic) // Its blends would stay published for good.
	}
	if result.Refused && result.Rejection.Reason == codec.ReasonTooLarge && s.fitsOnlyAsArrow(state) {
		return held(state, TooLargeForJSON)
	}
	if !result.Refused && result.Held == NotHeld {
		result.Outputs, result.Blends = outputs, blends
	}
	return result
}

// Play is Message for decoded input with no headers. Its answers are not encoded,
// and go to the listener as they are. If a later row is rejected, the state is
// untouched although the listener has heard of the earlier ones.
func (s *Step) Play(state *codec.State, in codec.Input, to Listener) Result {
	s.message = stream.Message{Sent: s.sent, EveryRound: s.options.EveryRound, To: to}
	if state == nil && kinds[kindFor(&s.options.Defaults)].Live() {
		in.Live = true
	}
	const takesBlends = true // a listener needs no topic
	result := s.play(state, in, nil, takesBlends)
	s.release()
	return result
}

// release lets go of the message and its stream, either of which may be large.
func (s *Step) release() { s.message, s.next = stream.Message{}, codec.State{} }

func (s *Step) decodeAndPlay(state *codec.State, key string, value []byte, headers []Header) Result {
	s.prepareDecoder(state, headers)
	s.decoder.MaxBytes = s.rowBytes(s.decoder.Rolling)
	in, err := s.decoder.Input(key, value)
	if err != nil {
		result := refused(state, err.(*codec.Rejection))
		result.NeedsMemory = s.decoder.MaxBytes > 0 && result.Rejection.Reason == codec.ReasonTooLarge
		return result
	}
	result := s.play(state, in, headers, s.options.Blends)
	if in.Live && !s.decoder.Rolling {
		result.FrameColumn = s.frames.check(in.Rows[0].Experts)
	}
	return result
}

// play hands rows to the engine of their stream's kind.
func (s *Step) play(state *codec.State, in codec.Input, headers []Header, takesBlends bool) Result {
	commands, rejection := stream.ParseCommands(headers, true)
	if rejection != nil {
		return refused(state, rejection)
	}
	s.next, rejection = s.stateFor(state, in.Forecasts || in.Live, headers)
	if rejection != nil {
		return refused(state, rejection)
	}
	if len(in.Rows) == 0 {
		return refused(state, codec.Reject(codec.ReasonBadValue, "there are no rows; send at least one"))
	}
	kind := kindOf(&s.next)
	lacksTopic := !takesBlends && kinds[kind].Live()
	if lacksTopic && state == nil {
		return refused(state, noBlendsTopic())
	}

	s.message.Places = in.Places
	s.message.Rows, s.message.Commands, s.message.First = in.Rows, commands, state == nil
	next, outcome := s.engines[kind].Play(s.next, &s.message)
	if overflow := s.encoder.Overflow(); overflow != nil {
		return refused(state, overflow)
	}
	if lacksTopic && !outcome.Refused {
		return held(state, NoBlendsTopic)
	}
	if state == nil && !outcome.Refused {
		// The first message fixes the stream's settings, even if it played no round.
		state, outcome.Changed = new(codec.State), true
	}
	if outcome.Changed {
		*state = next
	}
	return Result{State: state, Outcome: outcome}
}

func refused(state *codec.State, why *codec.Rejection) Result {
	return Result{State: state, Outcome: stream.Refuse(why)}
}

func noBlendsTopic() *codec.Rejection {
	return codec.Reject(codec.ReasonSettingsConflict, "the stream would be live, and the operator has no topic for its blends; run it with --blends TOPIC and send again")
}
