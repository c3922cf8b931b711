package operator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/store"
)

var errNotOwner = errors.New("the generation is over")

// restorer takes a partition over: it fences the earlier owners, brings the
// local copy up to the last commit, and works out where to go on.
type restorer struct {
	client  *kafka.Client
	store   *store.Store
	names   topics.Names
	plan    topics.Plan
	log     *slog.Logger
	metrics *partitionMetrics

	member      kafka.Member
	partition   int32
	memory      int           // for records on their way to the store
	share       kafka.Share   // for the changelog's pages
	timeout     time.Duration // of a transaction
	skipGaps    bool
	startAtEnd  bool
	mustRebuild bool // the local copy is damaged; cleared once it is dropped
}

// start is what an epoch goes on from.
type start struct {
	layout     topics.Layout
	transactor *kafka.Transactor
	local      *changelog.Copy
	checkpoint changelog.Checkpoint
	committed  bool  // whether Kafka has that checkpoint, and the group's offset to match
	skipped    int64 // input offsets that expired unread
}

func (r *restorer) claim(ctx context.Context) (s start, err error) {
	started := time.Now()
	// Without this, a replica that has lost the partition would fence the rightful owner again and again.
	if err := r.client.Confirm(ctx, r.member); kafka.Fenced(err) {
		return s, fmt.Errorf("%w: %w", errNotOwner, err)
	} else if err != nil {
		return s, err
	}
	s.layout, err = topics.Refresh(ctx, r.client, r.names, r.plan, r.log)
	if errors.Is(err, kafka.ErrUnknownTopic) {
		return s, park(topicDeleted, "%v", err)
	} else if err != nil {
		return s, err
	}
	if r.partition >= s.layout.Input.Partitions {
		return s, r.miscounted(ctx, s.layout)
	}
	s.transactor, err = r.fence(ctx, s.layout)
	if err != nil {
		return s, err
	}
	// Only now do the group's offset and the changelog's end stand still.
	offset, err := r.client.GroupOffset(ctx, r.names.App, s.layout.Input.Partition(r.partition))
	if err != nil {
		return s, err
	}
	r.metrics.lag.guess(offset.Offset)
	if s.layout.Input.Partitions != s.layout.Changelog.Partitions {
		return s, r.miscounted(ctx, s.layout)
	}
	var records int
	s.local, records, err = r.restore(ctx, s.layout.Changelog.Partition(r.partition), offset)
	if err != nil {
		return s, parkIfUnreadable(err)
	}
	s.checkpoint, s.skipped, err = r.resumeFrom(ctx, s.layout, s.local.Checkpoint, offset)
	if err != nil {
		return s, parkIfUnreadable(err)
	}
	s.committed = s.checkpoint == s.local.Checkpoint && offset == s.checkpoint.GroupOffset()
	r.metrics.showHeld(s.checkpoint)
	r.log.Info("restored", "offset", s.checkpoint.Next, "streams", s.checkpoint.Streams,
		"records", records, "took", time.Since(started).Round(time.Millisecond))
	return s, nil
}

// fence claims the transactional id, which should end its open transaction.
// But Kafka 4 skips the marker for a partition that has no leader (KAFKA-20734).
// Our next commit would then publish the records that were left hanging, as
// well as their second answers.
func (r *restorer) fence(ctx context.Context, layout topics.Layout) (*kafka.Transactor, error) {
	transactor, err := r.client.Claim(ctx, fmt.Sprintf("%s-%d", r.names.App, r.partition), r.timeout)
	for _, sink := range []topics.Sink{layout.Output, layout.Blends, layout.DeadLetters} {
		if err == nil && sink.Name != "" {
			err = transactor.AwaitSettled(ctx, sink.Partition(r.partition), r.log)
		}
	}
	if errors.Is(err, kafka.ErrHanging) {
		return nil, park(hangingTransaction, "%v", err)
	}
	return transactor, err
}

// restore returns the local copy, whole and up to date, and how many records
// that took.
func (r *restorer) restore(ctx context.Context, log kafka.Partition, group kafka.GroupOffset) (local *changelog.Copy, records int, err error) {
	local, err = changelog.OpenCopy(r.store, r.partition)
	if err != nil {
		return nil, 0, err
	}
	if id := log.Topic.ID.String(); local.ChangelogID != "" && local.ChangelogID != id {
		return nil, 0, park(changelogRecreated, "the changelog's topic id is %s, and the state folder is a copy of %s", id, local.ChangelogID)
	}
	start, err := r.client.Offset(ctx, log, kafka.Start)
	if err != nil {
		return nil, 0, err
	}
	// Not the last stable offset, which another producer's open transaction can hold back.
	end, err := r.client.Offset(ctx, log, kafka.End)
	if err != nil {
		return nil, 0, err
	}
	if local.Offset > end {
		return nil, 0, park(changelogIncomplete, "the changelog ends at offset %d, and the state folder has read it to %d", end, local.Offset)
	}

	defer r.metrics.remaining.Set(0)
	var waitLogs logRateLimit
	catchUp := func(c *changelog.Copy) error {
		c.Memory, c.Share = r.memory, r.share
		r.metrics.remaining.Set(float64(end - max(start, c.Offset)))
		left, moved := int64(-1), time.Now()
		return c.Restore(ctx, r.client, log, end, func(read int, remaining int64) {
			if remaining != left {
				left, moved = remaining, time.Now()
			} else if time.Since(moved) > time.Second && waitLogs.allow() {
				r.log.Warn("the restore is waiting for a transaction that is open on the changelog", "offset", end-remaining)
			}
			records += read
			r.metrics.restored.Add(float64(read))
			r.metrics.remaining.Set(float64(remaining))
		})
	}
	empty := local.Offset == 0
	// The offset and the checkpoint commit together, so a copy that is ahead
	// may hold a transaction that hung after its commit and was then aborted.
	ahead := group.Note == changelog.OwnNote && group.Offset < local.Checkpoint.Next
	if empty || (local.Offset >= start && !r.mustRebuild && !ahead) {
		if err := catchUp(local); err != nil || local.Whole() {
			return local, records, err
		}
	}
	if empty {
		return nil, 0, incomplete(local)
	}
	err = r.rebuild(local, catchUp)
	return local, records, err
}

// rebuild replaces a local copy that cannot be brought up to date. That copy
// may be the only one that is nearly whole, so the changelog is first read
// into scratch space, to prove that it is.
func (r *restorer) rebuild(local *changelog.Copy, catchUp func(*changelog.Copy) error) error {
	r.log.Warn("the local state is damaged, or differs from what Kafka holds; rebuilding it from the changelog")
	scratch := -1 - r.partition
	if err := r.store.Drop(scratch); err != nil {
		return err
	}
	trial, err := changelog.OpenCopy(r.store, scratch)
	if err != nil {
		return err
	}
	err = catchUp(trial)
	if err == nil && (!trial.Whole() || !trial.Checkpoint.Exists()) {
		err = incomplete(trial)
	}
	if err := errors.Join(err, trial.Drop()); err != nil {
		return err
	}
	if err := local.Drop(); err != nil {
		return err
	}
	r.mustRebuild = false
	r.metrics.replica.rebuilds.Inc()
	err = catchUp(local)
	if err == nil && !local.Whole() {
		err = incomplete(local)
	}
	return err
}

func incomplete(c *changelog.Copy) error {
	if !c.Checkpoint.Exists() {
		return park(changelogIncomplete, "the changelog holds %d streams and no checkpoint", c.Held)
	}
	return park(changelogIncomplete, "the changelog holds %d streams, and its checkpoint counts %d", c.Held, c.Checkpoint.Streams)
}
