// Package codec reads and writes what squintstream keeps in Kafka: the input
// message of losses or forecasts, the output messages of weights and of blends,
// and a stream's state record. The messages are Arrow IPC or JSON, and
// docs/messages.md is their reference.
package codec

import (
	"time"
)

// Kafka headers. A stream's learner settings are headers too: HeaderPrefix
// followed by one of squint.SettingNames.
const (
	// HeaderPrefix starts every header that squintstream reads or writes.
	HeaderPrefix = "squint."
	// HeaderRetire, on an input, lists experts to drop before its rows.
	HeaderRetire = HeaderPrefix + "retire"
	// HeaderRename, on an empty input, lists experts' names as OLD=NEW.
	HeaderRename = HeaderPrefix + "rename"
	// HeaderChange, as "on" on an empty input, makes the settings in its other
	// headers the stream's.
	HeaderChange = HeaderPrefix + "change"
	// HeaderPublish, as "on" on an empty input, asks for the weights again.
	HeaderPublish = HeaderPrefix + "publish"
	// HeaderDeleteIf, on an empty input, deletes the stream if its state has
	// this fingerprint.
	HeaderDeleteIf = HeaderPrefix + "delete-if"
	// HeaderDiscardAbove, on an empty input, is a round or a time. The stream drops
	// its rounds above that, open or closed, and accepts them again.
	HeaderDiscardAbove = HeaderPrefix + "discard-above"
	// HeaderSource, on an output or a dead letter, is the input's PARTITION:OFFSET.
	HeaderSource = HeaderPrefix + "source"
	// HeaderPart, on an output that was split, is I/N, counted from 1.
	HeaderPart = HeaderPrefix + "part"
	// HeaderReason, on a dead letter, is one of Reasons.
	HeaderReason = HeaderPrefix + "reason"
	// HeaderDetail, on a dead letter, gives the cause and the remedy.
	HeaderDetail = HeaderPrefix + "detail"
	// HeaderTruncated marks a dead letter that was cut to fit its topic.
	HeaderTruncated = HeaderPrefix + "truncated"
)

// Limits on input.
const (
	MaxKeyBytes     = 256       // of a stream's id
	MaxExperts      = 10_000    // in a stream
	MaxLanes        = 10_000    // in a live stream
	MaxNameBytes    = 512 << 10 // of a stream's expert names together
	MaxMessageBytes = 16 << 20  // of a message as it is sent
	MaxDecodedBytes = 64 << 20  // of a message once it is decoded
	MaxValue        = 1e100     // the size of a loss, a forecast or an actual
)

// Input is the content of an input message.
type Input struct {
	// Forecasts says that the values are forecasts of each row's Actual
	// rather than losses.
	Forecasts bool
	// Live says that the rows are for a live stream: each has forecasts, an
	// actual or both. It implies Forecasts.
	Live bool
	Rows []Row
	// Places, unless it is nil, has the index in the message of each of the Rows. A Decoder
	// sets it where it has made several of one, as for a frame with intervals.
	Places []int
}

// Lane is one horizon and quantile of a live stream, with a learner of its own.
// The zero value is the plain lane.
type Lane struct {
	// Horizon is how far ahead the forecasts look, if HasHorizon.
	Horizon    int64
	HasHorizon bool
	// Quantile is above 0 and below 1, or 0 for a point forecast.
	Quantile float64
}

// Row is one round of input.
type Row struct {
	// Round is the producer's number for the round, if HasRound.
	Round    int64
	HasRound bool
	// Time is passed through to the output. The zero time means unknown.
	Time time.Time
	// Experts names the Values. Rows may share one slice, so it is read-only.
	Experts []string
	// Values are losses or forecasts. NaN means that the expert is asleep.
	Values []float64
	// Actual is the value that was forecast, or NaN if there is none.
	Actual float64
	// Lane is where a live stream's forecasts belong. An actual has none.
	// In a rolling stream, its horizon is the forecasts' lead.
	Lane Lane
	// Issued is when a rolling stream's forecasts were made. Other streams ignore it.
	Issued Stamp
}

// Stamp says when forecasts were made. The zero value means unknown.
type Stamp struct {
	At   int64
	Unit StampUnit
}

// StampUnit says what a Stamp counts. Only stamps of one unit can be compared.
type StampUnit uint8

// The units are stored in state records, so their values never change.
const (
	StampRound  StampUnit = iota + 1 // the number of a round
	StampMicros                      // a time, in microseconds since 1970
)

// stampOf returns the stamp of a time, which may be unknown.
func stampOf(t time.Time) Stamp {
	if t.IsZero() {
		return Stamp{}
	}
	return Stamp{t.UnixMicro(), StampMicros}
}

// Weights is one row of an output message: a stream just after a round.
type Weights struct {
	Round int64
	// Time is the input row's. The zero time means unknown.
	Time time.Time
	// Experts names the Weights. Rows may share one slice, so it is read-only.
	Experts []string
	// Weights are the weights to use next.
	Weights []float64
	// Loss and Forecast are the mixture's in this round. Regret is against the
	// leading expert, and Bound is its guarantee. NaN stands for null.
	Loss, Forecast, Regret, Bound float64
	// Lane is the row's, if Live. A live stream's answer has a row for each.
	Lane Lane
	Live bool
	// Offset, if HasOffset, is to be added to the next weighted mean.
	Offset    float64
	HasOffset bool
	// SetAside names the experts whose last forecasts the guard left out. It is
	// nil in a stream without the guard, and never nil in one with it.
	SetAside []string
	// Median, if HasMedian, is the share of the experts' median, and the Weights sum
	// to the rest. Only a rolling stream has one. Its rows are for bands and sides,
	// which the Lane names as a squint.Standing does.
	Median    float64
	HasMedian bool
}

// Blend is one row of a message on the blends topic: a live stream's forecast
// for a round whose actual is still to come.
type Blend struct {
	Round int64
	// Time is the first that a row gave for the round. The zero time means unknown.
	Time time.Time
	Lane Lane
	// Forecast is NaN if there is no forecast to blend: the guard has set all of
	// them aside or, if SetAside is empty, the blend is withdrawn.
	Forecast float64
	// Experts are those that went into the blend. Their Weights sum to 1.
	Experts []string
	Weights []float64
	// Offset, if HasOffset, has been added to the weighted mean.
	Offset    float64
	HasOffset bool
	// SetAside is as in Weights.
	SetAside []string
	// Waiting names the models that usually forecast at this lead, and have not yet.
	// It is never nil in a rolling stream, where the Lane's horizon is the round's
	// lead, and is nil in any other.
	Waiting []string
}
