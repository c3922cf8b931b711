package operator

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/step"
	"github.com/squintstream/squintstream/store"
)

// task owns one input partition for one generation. It runs one epoch after
// another: any failure ends the epoch and forgets all that was not committed.
// It is the one place that knows the whole replica, and hands each part of an
// epoch what that part needs.
type task struct {
	replica   *replica
	log       *slog.Logger
	metrics   *partitionMetrics
	member    kafka.Member
	partition int32
	beat      beat
	siblings  int // how many tasks share the replica's memory

	// distrust says that the local copy held a state that did not decode.
	distrust bool
}

func newTask(r *replica, generation *kafka.Generation, partition int32, m *partitionMetrics) *task {
	rank, siblings := slices.Index(generation.Partitions, partition), len(generation.Partitions)
	return &task{
		replica: r, log: r.log.With("partition", partition), metrics: m, member: generation.Member,
		partition: partition, beat: newBeat(r.started, r.CommitInterval, rank, siblings), siblings: siblings,
	}
}

const (
	shortestPause = 20 * time.Millisecond
	longestPause  = 5 * time.Second
	// A parked partition is checked again, since a broker that was cut off
	// from the others can give answers that look like damage.
	shortestParking = 5 * time.Second
	longestParking  = 10 * time.Minute
)

// run works until ctx ends, and then commits what it has read.
func (t *task) run(ctx context.Context) {
	pause, parking := shortestPause, shortestParking
	for ctx.Err() == nil {
		started := time.Now()
		err := t.runEpoch(ctx)
		if ctx.Err() != nil || t.replica.store.Err() != nil || t.replica.quitIfRefused(err) {
			return
		}
		if p, ok := errors.AsType[*parked](err); ok {
			// To a zombie, the rightful owner's progress looks like damage.
			if err = t.replica.client.Confirm(ctx, t.member); err == nil {
				t.metrics.park(p.cause)
				t.log.Error("parked", "cause", p.cause, "detail", p.detail, "remedy", remedies[p.cause])
				kafka.Sleep(ctx, parking)
				parking = min(2*parking, longestParking)
				continue
			}
		}
		if time.Since(started) > longestPause {
			pause = shortestPause
		}
		t.metrics.enter(restoring)
		switch {
		case errors.Is(err, errNotOwner):
			t.log.Debug("waiting for the next generation", "error", err)
		case kafka.Fenced(err):
			t.metrics.fencings.Inc()
			t.log.Warn("fenced; restoring if the partition is still ours", "error", err)
		default:
			t.log.Warn("failed; restoring from the last commit", "error", err)
		}
		kafka.Sleep(ctx, pause)
		pause = min(2*pause, longestPause)
	}
}

func (t *task) runEpoch(ctx context.Context) error {
	r := t.replica
	restorer := restorer{
		client: r.client, store: r.store, names: r.names, plan: r.plan, log: t.log, metrics: t.metrics,
		member: t.member, partition: t.partition, memory: t.cacheBytes(),
		timeout: r.TransactionTimeout, skipGaps: r.SkipGaps, startAtEnd: r.StartAtEnd, distrust: t.distrust,
	}
	from, err := restorer.claim(ctx)
	if t.distrust = restorer.distrust; err != nil {
		return err
	}
	e, err := t.newEpoch(from)
	if err == nil {
		err = e.process(ctx)
	}
	t.distrust = errors.Is(err, errDamagedState)
	return err
}

func (t *task) cacheBytes() int { return t.replica.CacheMiB << 20 / t.siblings }

// A replica's open transactions share a budget, as do those in flight.
const (
	transactionBudget   = 24 << 20
	smallestTransaction = 256 << 10
	largestTransaction  = 8 << 20
)

func (t *task) newEpoch(from start) (*epoch, error) {
	r, client, input := t.replica, t.replica.client, from.layout.Input.Partition(t.partition)
	place, err := r.partitioner(input.Topic.Partitions)
	if err != nil {
		return nil, err
	}
	begin := func(streams int) *transaction { return newTransaction(from.layout, t.partition, r.codec, streams) }
	first, share := begin(0), min(max(transactionBudget/t.siblings, smallestTransaction), largestTransaction)
	first.skipped = from.skipped
	e := &epoch{
		fetcher: &fetcher{client: client, shared: r.fetches, input: input, beat: t.beat, lag: &t.metrics.lag},
		answerer: &answerer{
			partition: t.partition, placement: placement{r.Partitioner, place}, misses: t.metrics.cacheMisses, unlike: &r.unlike,
			step:  step.New(fitting(step.Options{Defaults: r.Learner, EveryRound: r.EveryRound, JSON: r.OutputFormat == "json"}, first)),
			cache: changelog.NewCache(from.local, changelog.CacheOptions{Bytes: t.cacheBytes(), SaveWithin: r.saveWithin, Split: t.reportSplit}),
			open:  first, last: &transaction{}, checkpoint: from.checkpoint,
		},
		committer: &committer{
			client: client, transactor: from.transactor, member: t.member, input: input,
			metrics: t.metrics, log: t.log, end: from.local.Offset,
		},
		metrics: t.metrics, begin: begin, budget: budget{memory: share, allowance: client.Allowance, packing: 1},
		beat: t.beat, grace: r.grace(), outcome: make(chan error, 1),
	}
	if !from.committed { // a first checkpoint pins the topics and the starting offset
		e.due = time.Now()
	}
	return e, nil
}

func (t *task) reportSplit(split store.Split) {
	if !t.replica.metrics.owns(split.Other) {
		return // what this replica holds of that partition may be out of date
	}
	t.metrics.splits.Inc()
	t.log.Error("a stream has arrived on two partitions, and each learns from its own part", "stream", split.Stream, "other_partition", split.Other,
		"remedy", "give all producers one partitioner, enforce it with --partitioner, and see docs/runbook.md")
}
