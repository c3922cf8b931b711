package rolling

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

// checkCounts follows each row, and so bounds the time and the memory that a
// message can take before checkRoom refuses it.
func (t *turn) checkCounts() *codec.Rejection {
	if experts := stream.ForExperts(len(t.draft.Models)); !experts.Met() {
		return experts.Rejection()
	}
	tooMuch := t.draft.Work > stream.MaxWork && len(t.message.Rows) > 1
	if !tooMuch && t.draft.Work-t.sizedAt > stream.WorkBetweenSizings {
		t.sizedAt = t.draft.Work
		tooMuch = t.draft.Room() > max(t.engine.limits.StateBytes, stream.MaxDraftBytes)
	}
	if tooMuch {
		return codec.Reject(codec.ReasonTooLarge, "the message's rows would touch too many forecasts and weights; send fewer rows in each message, with a horizon in each if that splits an issue")
	}
	return nil
}

func (t *turn) bytesBesideBook() int { return stream.RecordBytes + t.state.Learner.BinarySize() }

// checkRoom comes after older rounds have expired to make room. So it refuses only a
// message that cannot fit by itself. It allows for all that closing the open rounds
// can add, so an actual is never refused for want of room.
func (t *turn) checkRoom() *codec.Rejection {
	if open, limit := len(t.draft.Open), t.draft.Settings.OpenRounds; open > limit {
		return codec.Reject(codec.ReasonTooLarge, "the message leaves %d rounds open, and the stream has room for %d; forecast fewer rounds, or give it more (squint state change --open-rounds, or the header %sopen-rounds for a new stream)",
			open, limit, codec.HeaderPrefix)
	}
	limits := &t.engine.limits
	oneRow := t.weightsSize(1)
	oneBlend := oneRow.Plus(stream.Size{Experts: oneRow.Experts, NameBytes: oneRow.NameBytes}) // if it awaits them all
	for _, need := range [...]stream.Need{
		stream.ForNames(oneRow.NameBytes),
		{
			What: "bytes in its state record", Size: t.bytesBesideBook() + t.draft.Room(), Limit: limits.StateBytes,
			OrElse: "forecast fewer rounds or quantiles, or raise max.message.bytes on the changelog topic",
		},
		t.needForWeights(t.draft.MaxStandings()),
		{
			What: "bytes in one blend", Size: limits.Bytes(oneBlend), Limit: limits.BlendsBytes,
			OrElse: "raise max.message.bytes on the blends topic",
		},
	} {
		if !need.Met() {
			return need.Rejection()
		}
	}
	return nil
}

func (t *turn) needForWeights(rows int) stream.Need {
	limits := &t.engine.limits
	return stream.Need{
		What: "bytes in the weights of all its bands", Size: limits.Bytes(t.weightsSize(rows)), Limit: min(limits.WeightsBytes, stream.MaxWeightsBytes),
		OrElse: "raise max.message.bytes on the output topic",
	}
}

// weightsSize is the size of so many rows of weights, if each names every model.
func (t *turn) weightsSize(rows int) stream.Size {
	// The column of the median takes room in the schema, and in each row.
	const columnBytes, medianBytes = 256, 40
	nameBytes := 0
	for i := range t.draft.Models {
		nameBytes += len(t.draft.Models[i].Name)
	}
	return stream.Size{Rows: rows, Experts: rows * len(t.draft.Models), NameBytes: rows * nameBytes, OtherBytes: columnBytes + rows*medianBytes}
}
