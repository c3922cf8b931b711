package live

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
)

// checkCounts follows each row, and so bounds the time and the memory that a
// message can take before checkRoom refuses it.
func (t *turn) checkCounts() *codec.Rejection {
	experts := stream.ForExperts(len(t.draft.Experts()))
	switch {
	case !experts.Met():
		return experts.Rejection()
	case len(t.draft.Lanes()) > codec.MaxLanes:
		return codec.Reject(codec.ReasonTooLarge, "the stream would have more than %d lanes, one for each horizon and quantile; divide them among streams", codec.MaxLanes)
	case t.draft.Work > stream.MaxWork && len(t.message.Rows) > 1:
		return codec.Reject(codec.ReasonTooLarge, "the message's rows would touch more than %d forecasts and weights; send fewer rows in each message", stream.MaxWork)
	}

	// Within a message a stream may outgrow its record, since later rows can close
	// its rounds. Sizing it takes time, so that is done now and then.
	if t.draft.Work-t.sizedAt > stream.WorkBetweenSizings {
		t.sizedAt = t.draft.Work
		if t.draft.Room() > max(t.engine.limits.StateBytes, stream.MaxDraftBytes) {
			return t.checkRoom()
		}
	}
	return nil
}

// checkRoom counts every expert in every lane. Closing a round then needs no
// more room than the stream has, so an actual is never refused for want of it.
func (t *turn) checkRoom() *codec.Rejection {
	limits := &t.engine.limits
	oneRow := t.rowsSize(1)
	allLanes := t.rowsSize(max(len(t.draft.Lanes()), 1))
	for _, need := range [...]stream.Need{
		stream.ForNames(oneRow.NameBytes),
		{
			What: "bytes in its state record", Size: stream.RecordBytes + t.state.Learner.BinarySize() + t.draft.Room(), Limit: limits.StateBytes,
			OrElse: "close open rounds with their actuals, divide its lanes among streams, or raise max.message.bytes on the changelog topic",
		},
		{
			What: "bytes in the weights of all its lanes", Size: limits.Bytes(allLanes), Limit: min(limits.WeightsBytes, stream.MaxWeightsBytes),
			OrElse: "divide its lanes among streams, or raise max.message.bytes on the output topic",
		},
		{
			What: "bytes in one blend", Size: limits.Bytes(oneRow), Limit: limits.BlendsBytes,
			OrElse: "raise max.message.bytes on the blends topic",
		},
	} {
		if !need.Met() {
			return need.Rejection()
		}
	}
	return nil
}

// rowsSize is the size of so many rows, if each names every expert of the stream.
func (t *turn) rowsSize(rows int) stream.Size {
	return stream.Size{Rows: rows, Experts: rows * len(t.draft.Experts()), NameBytes: rows * t.draft.NameBytes()}
}
