package step

import (
	"slices"

	"github.com/squintstream/squintstream/codec"
)

// maxWork limits a message's rows times its stream's experts. A round takes
// time for sleeping experts too, so a small message of many short rows could
// otherwise hold up its partition for minutes.
const maxWork = 10_000_000

// Upper bounds on parts of a state record.
const (
	recordBytes      = 32 // around the learner
	expertStateBytes = 32 // that an expert adds to a learner of format 1, besides its name
)

// StateSize returns an upper bound on the size of a state's record.
func StateSize(state *codec.State) int {
	size := recordBytes + state.Learner.BinarySize()
	if state.Book != nil {
		size += state.Book.Size()
	}
	return size
}

func nameBytes(names []string) (n int) {
	for _, name := range names {
		n += len(name)
	}
	return n
}

// excess is a limit that a stream would pass.
type excess struct {
	what        string
	size, limit int
	orElse      string // a remedy besides having fewer experts
}

func (e excess) rejection() *codec.Rejection {
	return codec.Reject(codec.ReasonTooLarge, "the stream would have %d %s, and the limit is %d; retire some experts with the header %s, or %s",
		e.size, e.what, e.limit, codec.HeaderRetire, e.orElse)
}

// exceeded returns the first limit that the stream would pass if so many more
// experts joined, with so many bytes of names. Its what is "" if there is none.
func (t *turn) exceeded(joining, joiningBytes int) excess {
	experts, names := len(t.state.Learner.Experts())+joining, t.nameBytes+joiningBytes
	if experts > codec.MaxExperts {
		return excess{"experts", experts, codec.MaxExperts, "divide them among streams"}
	}
	if names > codec.MaxNameBytes {
		return excess{"bytes of experts' names", names, codec.MaxNameBytes, "shorten the names"}
	}
	size := StateSize(&t.state) + joining*expertStateBytes + joiningBytes
	if t.format > 1 {
		size = recordBytes + t.state.Learner.MaxBinarySize(experts, names)
	}
	if size > t.options.MaxStateBytes {
		return excess{"bytes in its state record", size, t.options.MaxStateBytes, "raise max.message.bytes on the changelog topic"}
	}
	aside := t.state.Learner.SetAside() // who need not have joined
	if size := t.sizer()(1, experts+len(aside), names+nameBytes(aside)); size > t.options.MaxOutputBytes {
		return excess{"bytes in one row of weights", size, t.options.MaxOutputBytes, "raise max.message.bytes on the output topic"}
	}
	return excess{}
}

func (t *turn) sizer() sizer { return sizerFor(t.options.JSON, t.extras == extras{}) }

// surelyFits reports whether the stream stays within its limits whichever of a
// row's experts join it.
func (t *turn) surelyFits(experts []string) bool {
	return t.exceeded(len(experts), nameBytes(experts)).what == "" || t.format == 1 && slices.Equal(experts, t.state.Learner.Experts())
}

// checkLimits checks the stream as it is now, in a message of so many rows.
func (t *turn) checkLimits(rows int) *codec.Rejection {
	if e := t.exceeded(0, 0); e.what != "" {
		return e.rejection()
	}
	if experts := len(t.state.Learner.Experts()); rows*experts > maxWork {
		return codec.Reject(codec.ReasonTooLarge, "the message has %d rows for a stream of %d experts, and their product may be at most %d; send at most %d rows in each message",
			rows, experts, maxWork, maxWork/experts)
	}
	return nil
}

// checkCounts follows each row of a live stream, and so bounds the time and the
// memory that a message can take before checkRoom refuses it.
func (t *liveTurn) checkCounts() *codec.Rejection {
	switch d := t.draft; {
	case len(d.Experts()) > codec.MaxExperts:
		return excess{"experts", len(d.Experts()), codec.MaxExperts, "divide them among streams"}.rejection()
	case len(d.Lanes()) > codec.MaxLanes:
		return codec.Reject(codec.ReasonTooLarge, "the stream would have more than %d lanes, one for each horizon and quantile; divide them among streams", codec.MaxLanes)
	case d.Work > maxWork && len(t.rows) > 1:
		return codec.Reject(codec.ReasonTooLarge, "the message's rows would touch more than %d forecasts and weights; send fewer rows in each message", maxWork)
	}
	return nil
}

// checkRoom counts every expert in every lane. Closing a round then needs no
// more room than the stream has, so an actual is never refused for want of it.
func (t *liveTurn) checkRoom() *codec.Rejection {
	lanes, experts, names := max(len(t.draft.Lanes()), 1), len(t.draft.Experts()), t.draft.NameBytes()
	size := sizerFor(t.options.JSON, false)
	for _, e := range [...]excess{
		{"bytes of experts' names", names, codec.MaxNameBytes, "shorten the names"},
		{"bytes in its state record", recordBytes + t.state.Learner.BinarySize() + t.draft.Room(), t.options.MaxStateBytes,
			"close open rounds with their actuals, divide its lanes among streams, or raise max.message.bytes on the changelog topic"},
		{"bytes in the weights of all its lanes", size(lanes, lanes*experts, lanes*names), min(t.options.MaxOutputBytes, maxOutputBytes),
			"divide its lanes among streams, or raise max.message.bytes on the output topic"},
		{"bytes in one blend", size(1, experts, names), t.options.MaxBlendsBytes, "raise max.message.bytes on the blends topic"},
	} {
		if e.size > e.limit {
			return e.rejection()
		}
	}
	return nil
}
