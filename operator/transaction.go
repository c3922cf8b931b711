package operator

import (
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// transaction is what a run of messages has caused. The answerer fills it and
// seals it. After that it is the committer's, until its outcome is known.
type transaction struct {
	weights, deadLetters *kafka.Outbox
	blends               *kafka.Outbox // nil without --blends
	states               *kafka.Outbox // for the changelog; the committer fills it

	// hasUnknownStream says that some message was for a stream that the partition
	// does not hold. The committer must then check that the input has not grown.
	hasUnknownStream bool

	// The seal sets these. Until then the [state.Partition] has the changes.
	changes    *state.Sealed
	checkpoint changelog.Checkpoint

	// sentStateBytes is what the changes came to once compressed. The committer sets it.
	sentStateBytes int

	tally // for the metrics, which count only what is committed
}

// newTransaction makes room for so many streams.
func newTransaction(layout topics.Layout, partition int32, compression kafka.Compression, streams int) *transaction {
	txn := &transaction{
		weights:     layout.Output.Outbox(partition, compression),
		deadLetters: layout.DeadLetters.Outbox(partition, compression),
		states:      layout.Changelog.Outbox(partition, compression),
		tally:       tally{health: make([]health, 0, streams)},
	}
	if layout.Blends.Name != "" {
		txn.blends = layout.Blends.Outbox(partition, compression)
	}
	return txn
}

func (txn *transaction) outboxes() []*kafka.Outbox {
	if txn.blends == nil {
		return []*kafka.Outbox{txn.weights, txn.deadLetters, txn.states}
	}
	return []*kafka.Outbox{txn.weights, txn.blends, txn.deadLetters, txn.states}
}

// answerBytes is the size of all but the states, as they will be sent.
func (txn *transaction) answerBytes() int {
	size := txn.weights.Bytes() + txn.deadLetters.Bytes()
	if txn.blends != nil {
		size += txn.blends.Bytes()
	}
	return size
}

// sizeLimit says when a transaction is full, and must be committed before it is due.
type sizeLimit struct {
	memory    int        // the partition's share of the memory for open transactions
	allowance func() int // the bytes that the cluster takes in good time
	// stateCompression is the share of their size that the last transaction's
	// states kept when compressed. It stands in for that of the open one, whose
	// states are not compressed until it is sealed.
	stateCompression float64
}

func (l *sizeLimit) reached(answerBytes, stateBytes int) bool {
	inMemory := answerBytes + stateBytes
	toSend := answerBytes + int(l.stateCompression*float64(stateBytes))
	return inMemory >= l.memory || toSend >= l.allowance()
}

func (l *sizeLimit) learnFrom(committed *transaction) {
	if stateBytes := committed.changes.Bytes(); stateBytes > 0 {
		l.stateCompression = min(1, float64(committed.sentStateBytes)/float64(stateBytes))
	}
}
