package stream

import "github.com/squintstream/squintstream/codec"

const (
	// MaxWork limits the values and weights that one message may touch. A round
	// takes time for sleeping experts too, so a small message of many short rows
	// could otherwise hold up its partition for minutes.
	MaxWork = 10_000_000
	// MaxWeightsBytes limits all the weights for one message, which must fit in one
	// transaction. Every row of them names every expert, so they can dwarf the input.
	MaxWeightsBytes = codec.MaxDecodedBytes
	// MaxBlendsBytes does the same for its blends, each of which names its models.
	MaxBlendsBytes = codec.MaxDecodedBytes
	// MaxDraftBytes limits what a stream's record would be in the middle of a
	// message. An engine checks it after each WorkBetweenSizings of work.
	MaxDraftBytes      = 32 << 20
	WorkBetweenSizings = 100_000
	// RecordBytes bounds the part of a state record that every kind has: its
	// header and its checksum.
	RecordBytes = 32
)

// Limits are the longest values that the topics take. An engine refuses a
// message after which its stream's records might not fit.
type Limits struct {
	StateBytes, WeightsBytes, BlendsBytes int
	// JSON says that the answers are JSON, which takes more room than Arrow.
	JSON bool
}

// Size counts what some rows of weights or of blends hold together.
type Size struct {
	Rows int
	// Experts counts the names in the rows' lists, and NameBytes is their length.
	Experts, NameBytes int
	// Basic says that the rows are weights with no lane and no Extras.
	Basic bool
	// OtherBytes bounds the room for any columns that only one kind has.
	OtherBytes int
}

// Plus returns the size of both sets of rows, which must have the same columns.
func (s Size) Plus(more Size) Size {
	more.Rows += s.Rows
	more.Experts += s.Experts
	more.NameBytes += s.NameBytes
	more.OtherBytes += s.OtherBytes
	return more
}

// Bytes returns an upper bound on the length of a value that holds such rows.
func (l *Limits) Bytes(s Size) int {
	switch {
	case l.JSON:
		return codec.JSONSize(s.Rows, s.Experts, s.NameBytes) + s.OtherBytes
	case s.Basic:
		return codec.WeightsSize(s.Rows, s.Experts, s.NameBytes) + s.OtherBytes
	}
	return codec.AnswerSize(s.Rows, s.Experts, s.NameBytes) + s.OtherBytes
}

// NameBytes returns the length of the names together.
func NameBytes(names []string) (n int) {
	for _, name := range names {
		n += len(name)
	}
	return n
}

// Need is how much of something a stream would have, beside its limit.
type Need struct {
	What        string // in the plural, such as "experts"
	Size, Limit int
	OrElse      string // a remedy besides having fewer experts
}

// ForExperts is the need of a stream with so many experts.
func ForExperts(count int) Need {
	return Need{"models", count, codec.MaxExperts, "divide them among streams"}
}

// ForNames is the need of a stream whose experts' names have so many bytes.
func ForNames(bytes int) Need {
	return Need{"bytes of models' names", bytes, codec.MaxNameBytes, "shorten the names"}
}

// Met reports whether the stream stays within the limit.
func (n Need) Met() bool { return n.Size <= n.Limit }

// Rejection explains a need that is not met.
func (n Need) Rejection() *codec.Rejection {
	return codec.Reject(codec.ReasonTooLarge, "the stream would have %d %s, and the limit is %d; retire some models with the header %s, or %s",
		n.Size, n.What, n.Limit, codec.HeaderRetire, n.OrElse)
}
