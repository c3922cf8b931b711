package operator

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// A small message can inflate, decode or be answered to thousands of times its
// size, and all partitions work at once. So each partition has only a small share
// of memory to itself. A message that needs more is put off, unchanged, until it
// can borrow from what the replica's partitions have in common. It gives that
// back once its answers have left for Kafka.
//
// This cannot deadlock. A partition never waits for a loan while it has one, and
// one that has a loan waits only for Kafka and the disk.
type commonMemory struct {
	pages   *kafka.Budget
	answers *semaphore.Weighted
}

func newCommonMemory() *commonMemory {
	return &commonMemory{pages: kafka.NewBudget(), answers: semaphore.NewWeighted(step.MostMemory)}
}

// loans are the sizes that a message tries in turn. No message needs more than the last.
var loans = [...]int{step.MostMemory / 16, step.MostMemory}

// lend waits until there are so many bytes, and calls work with them. It returns
// errStopped if ctx ends first.
func (m *commonMemory) lend(ctx context.Context, bytes int, work func() error) error {
	if m.answers.Acquire(ctx, int64(bytes)) != nil {
		return errStopped
	}
	defer m.answers.Release(int64(bytes))
	return work()
}

// A replica's open transactions share a budget, as do those in flight.
const (
	transactionBudget   = 24 << 20
	smallestTransaction = 256 << 10
	largestTransaction  = 8 << 20
)

// shareOf returns the bytes that each of so many partitions has for its open
// transaction, and again for a page and for the message that it is answering.
func shareOf(partitions int) int {
	return min(max(transactionBudget/partitions, smallestTransaction), largestTransaction)
}
