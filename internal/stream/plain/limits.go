package plain

import (
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

// expertBytes bounds what an expert adds to a learner of format 1, besides its name.
const expertBytes = 32

// unmetNeed returns the first limit that the stream would pass if so many more
// experts joined, with so many bytes of names. If there is none, its need is Met.
func (t *turn) unmetNeed(joining, joiningBytes int) stream.Need {
	learner, limits := t.state.Learner, &t.engine.limits
	experts := len(learner.Experts()) + joining
	nameBytes := t.nameBytes + joiningBytes
	if need := stream.ForExperts(experts); !need.Met() {
		return need
	}
	if need := stream.ForNames(nameBytes); !need.Met() {
		return need
	}

	stateBytes := stream.RecordBytes + learner.BinarySize() + joining*expertBytes + joiningBytes
	if t.format > 1 {
		stateBytes = stream.RecordBytes + learner.MaxBinarySize(experts, nameBytes)
	}
	if stateBytes > limits.StateBytes {
		return stream.Need{What: "bytes in its state record", Size: stateBytes, Limit: limits.StateBytes, OrElse: "raise max.message.bytes on the changelog topic"}
	}

	rowBytes := limits.Bytes(t.rowSize(experts, nameBytes, learner.SetAside()))
	if rowBytes > limits.WeightsBytes {
		return stream.Need{What: "bytes in one row of weights", Size: rowBytes, Limit: limits.WeightsBytes, OrElse: "raise max.message.bytes on the output topic"}
	}
	return stream.Need{}
}

// rowSize is that of one row of weights. Those who are set aside are counted on
// top of the experts, since they need not have joined.
func (t *turn) rowSize(experts, nameBytes int, setAside []string) stream.Size {
	return stream.Size{
		Rows: 1, Experts: experts + len(setAside), NameBytes: nameBytes + stream.NameBytes(setAside),
		Basic: t.extras == stream.Extras{},
	}
}

// surelyFits reports whether the stream stays within its limits whichever of a
// row's experts join it.
func (t *turn) surelyFits(experts []string) bool {
	if t.unmetNeed(len(experts), stream.NameBytes(experts)).Met() {
		return true
	}
	// A learner of format 1 grows only when someone joins.
	return t.format == 1 && slices.Equal(experts, t.state.Learner.Experts())
}

// checkLimits checks the stream as it is now, in a message of so many rows.
func (t *turn) checkLimits(rows int) *codec.Rejection {
	if need := t.unmetNeed(0, 0); !need.Met() {
		return need.Rejection()
	}
	if experts := len(t.state.Learner.Experts()); rows*experts > stream.MaxWork {
		return codec.Reject(codec.ReasonTooLarge, "the message has %d rows for a stream of %d models, and their product may be at most %d; send at most %d rows in each message",
			rows, experts, stream.MaxWork, stream.MaxWork/experts)
	}
	return nil
}
