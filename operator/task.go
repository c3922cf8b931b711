package operator

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/store"
)

// task owns one input partition for one generation. It runs one epoch after
// another: any failure ends the epoch and forgets all that was not committed.
// It is the one place that knows the whole replica, and hands each part of an
// epoch what that part needs.
type task struct {
	replica   *replica
	log       *slog.Logger
	owned     *ownedPartition
	member    kafka.Member
	partition int32
	beat      beat
	siblings  int // how many tasks share the replica's memory

	// mustRebuild says that the local copy held a state that did not decode. An
	// epoch sets it, and the restore that drops the copy clears it.
	mustRebuild bool
}

func newTask(r *replica, generation *kafka.Generation, owned *ownedPartition) *task {
	rank := slices.Index(generation.Partitions, owned.number)
	siblings := len(generation.Partitions)
	return &task{
		replica:   r,
		log:       r.log.With("partition", owned.number),
		owned:     owned,
		member:    generation.Member,
		partition: owned.number,
		beat:      newBeat(r.started, r.CommitInterval, rank, siblings),
		siblings:  siblings,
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
		if ctx.Err() != nil || t.replica.store.Err() != nil || t.replica.quitIfFatal(err) {
			return
		}
		if p, ok := errors.AsType[*parked](err); ok {
			// To a replica that has lost the partition without knowing it, the new
			// owner's progress looks like damage. So it asks the group before it parks.
			err = t.replica.client.Confirm(ctx, t.member)
			if err == nil {
				t.owned.markParked(p.cause)
				t.log.Error("parked", "cause", p.cause, "detail", p.detail, "remedy", remedies[p.cause])
				if p.bySettings {
					<-ctx.Done()
				}
				kafka.Sleep(ctx, parking)
				parking = min(2*parking, longestParking)
				continue
			}
		}
		if time.Since(started) > longestPause {
			pause = shortestPause
		}
		t.owned.markRestoring()
		switch {
		case errors.Is(err, errNotOwner):
			t.log.Debug("waiting for the next generation", "error", err)
		case kafka.Fenced(err):
			t.owned.metrics.fencings.Inc()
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
		client: r.client, store: r.store, names: r.names, plan: r.plan, log: t.log, metrics: t.owned.metrics,
		member: t.member, partition: t.partition, memory: t.cacheBytes(), share: t.pageShare(),
		timeout: r.TransactionTimeout, skipGaps: r.SkipGaps, startAtEnd: r.StartAtEnd, mustRebuild: t.mustRebuild,
	}
	from, err := restorer.claim(ctx)
	t.mustRebuild = restorer.mustRebuild
	if err != nil {
		return err
	}
	e, err := t.newEpoch(from)
	if err == nil {
		err = e.process(ctx)
	}
	t.mustRebuild = errors.Is(err, state.ErrDamaged)
	return err
}

func (t *task) cacheBytes() int { return t.replica.CacheMiB << 20 / t.siblings }

func (t *task) pageShare() kafka.Share {
	return kafka.Share{Budget: t.replica.memory.pages, Own: shareOf(t.siblings)}
}

func (t *task) newEpoch(from start) (*epoch, error) {
	r := t.replica
	input := from.layout.Input.Partition(t.partition)
	place, err := r.partitioner(input.Topic.Partitions)
	if err != nil {
		return nil, err
	}
	begin := func(streams int) *transaction { return newTransaction(from.layout, t.partition, r.codec, streams) }
	first := begin(0)
	first.skipped = from.skipped

	cache := changelog.CacheOptions{Bytes: t.cacheBytes(), SaveWithin: r.saveWithin, Split: t.reportSplit}
	streams := state.Open(from.local, from.checkpoint, cache)
	options := step.Options{Defaults: r.Learner, EveryRound: r.EveryRound, Ignore: r.Ignore, JSON: r.OutputFormat == "json"}
	e := &epoch{
		fetcher: &fetcher{client: r.client, shared: r.fetches, input: input, share: t.pageShare(), beat: t.beat, lag: &t.owned.metrics.lag},
		answerer: &answerer{
			partition:   t.partition,
			step:        step.New(withTopicLimits(options, first)),
			state:       streams,
			placement:   placement{r.Partitioner, place},
			cacheMisses: t.owned.metrics.cacheMisses,
			notices:     &r.notices,
			open:        first,
		},
		committer: &committer{
			client:       r.client,
			transactor:   from.transactor,
			member:       t.member,
			input:        input,
			owned:        t.owned,
			log:          t.log,
			heaviest:     &r.heaviest,
			changelogEnd: from.local.Offset,
		},
		state:   streams,
		owned:   t.owned,
		common:  r.memory,
		begin:   begin,
		limit:   sizeLimit{memory: shareOf(t.siblings), allowance: r.client.Allowance, stateCompression: 1},
		beat:    t.beat,
		grace:   r.grace(),
		yields:  r.API != "",
		outcome: make(chan error, 1),
	}
	if !from.committed { // a first checkpoint pins the topics and the starting offset
		e.due = time.Now()
	}
	return e, nil
}

func (t *task) reportSplit(split store.Split) {
	if !t.replica.registry.owns(split.Other) {
		return // what this replica holds of that partition may be out of date
	}
	t.owned.metrics.splits.Inc()
	t.log.Error("a stream has arrived on two partitions, and each learns from its own part", "stream", split.Stream, "other_partition", split.Other,
		"remedy", "give all producers one partitioner, enforce it with --partitioner, and see docs/runbook.md")
}
