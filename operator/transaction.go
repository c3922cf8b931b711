package operator

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/topics"
)

// transaction is what a run of messages has caused. The answerer fills it and
// seals it. After that the outboxes are the committer's, and the rest is read-only.
type transaction struct {
	weights, deadLetters, states *kafka.Outbox
	blends                       *kafka.Outbox // nil without --blends

	// records has the new state of each stream that changed, and places finds it.
	// Most are packed at once, while they are in the CPU's cache. One that changes
	// again is busy: it is packed by the seal, however many rounds it sees, and
	// stays decoded for as long as each transaction changes it.
	records        []changelog.Record
	extents        []extent
	places         map[string]int
	decoded        map[int]*codec.State // by place; the answerer's alone, even after the seal
	stateBytes     int                  // a bound on those records
	sentStateBytes int                  // what they came to in their outbox; set by the committer

	// strangers says that some message was for no stream that the partition holds.
	strangers  bool
	checkpoint changelog.Checkpoint // set by the seal

	tally // for the metrics, which count only what is committed
}

// newTransaction makes room for so many streams.
func newTransaction(layout topics.Layout, partition int32, compression kafka.Compression, streams int) *transaction {
	txn := &transaction{
		weights:     layout.Output.Outbox(partition, compression),
		deadLetters: layout.DeadLetters.Outbox(partition, compression),
		states:      layout.Changelog.Outbox(partition, compression),
		records:     make([]changelog.Record, 0, streams),
		extents:     make([]extent, 0, streams),
		places:      make(map[string]int, streams),
		decoded:     map[int]*codec.State{},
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

// budget says when a transaction must be committed before it is due.
type budget struct {
	memory    int
	allowance func() int // the bytes that the cluster takes in good time
	// packing is how far the last transaction's states were compressed. Those of
	// the open one are not until it is sealed.
	packing float64
}

func (b *budget) exceeded(txn *transaction) bool {
	answers := txn.answerBytes()
	return answers+txn.stateBytes >= b.memory || answers+int(b.packing*float64(txn.stateBytes)) >= b.allowance()
}

func (b *budget) learnFrom(txn *transaction) {
	if txn.stateBytes > 0 {
		b.packing = min(1, float64(txn.sentStateBytes)/float64(txn.stateBytes))
	}
}
