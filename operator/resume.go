package operator

import (
	"context"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// resumeFrom checks the restored checkpoint against the topics and the group's
// offset. It returns where to go on, and how many expired offsets that skips.
func (r *restorer) resumeFrom(ctx context.Context, layout topics.Layout, last changelog.Checkpoint, group kafka.GroupOffset) (next changelog.Checkpoint, skipped int64, err error) {
	input := layout.Input.Partition(r.partition)
	start, err := r.client.Offset(ctx, input, kafka.Start)
	if err != nil {
		return next, 0, err
	}
	next = changelog.NewCheckpoint(layout, start)
	if last.Exists() {
		err = sameTopics(last.Topics, next.Topics)
		next = last
	} else if err = r.checkNew(ctx, layout, group); err == nil && r.startAtEnd {
		next.Next, err = r.client.Offset(ctx, input, kafka.Stable) // not End, which could cut a producer's transaction in two
	}
	if err != nil {
		return next, 0, err
	}

	if group.Note == changelog.OwnNote && group.Offset > next.Next {
		return next, 0, park(offsetAhead, "the operator committed input offset %d, and the checkpoint is at %d", group.Offset, next.Next)
	}
	if group.Note != changelog.OwnNote && group.Offset >= 0 && group.Offset != next.Next {
		r.log.Warn("someone else has moved the group's offset; the checkpoint decides where to resume", "group_offset", group.Offset, "checkpoint", next.Next)
	}
	end, err := r.client.Offset(ctx, input, kafka.End)
	if err != nil {
		return next, 0, err
	}
	if next.Next > end {
		return next, 0, park(inputRecreated, "the input ends at offset %d, and the checkpoint is at %d: its log was truncated", end, next.Next)
	}
	r.metrics.lag.resume(next.Next)
	if next.Next < start {
		if !r.skipGaps {
			return next, 0, park(inputGap, "input offsets %d to %d expired before they were read", next.Next, start-1)
		}
		r.log.Warn("skipping input that expired before it was read", "from", next.Next, "to", start-1)
		skipped, next.Next = start-next.Next, start
	}
	return next, skipped, nil
}

// checkNew makes sure that a partition with no checkpoint never had one, and
// was not added to an application that was already running.
func (r *restorer) checkNew(ctx context.Context, layout topics.Layout, group kafka.GroupOffset) error {
	if group.Note == changelog.OwnNote {
		return park(changelogRecreated, "the operator committed input offset %d, but the changelog has no checkpoint", group.Offset)
	}
	return r.checkFirst(ctx, layout)
}

// checkFirst compares the topics with those of the application's first checkpoint.
func (r *restorer) checkFirst(ctx context.Context, layout topics.Layout) error {
	first, err := changelog.FirstCheckpoint(ctx, r.client, layout.Changelog.Partition(0))
	if err != nil || !first.Exists() {
		return parkIfUnreadable(err)
	}
	return sameTopics(first.Topics, changelog.NewCheckpoint(layout, 0).Topics)
}

// miscounted parks a partition that the input or the changelog lacks. A topic
// that was made anew may well have another count, and is then the true cause.
func (r *restorer) miscounted(ctx context.Context, layout topics.Layout) error {
	if err := r.checkFirst(ctx, layout); err != nil {
		return err
	}
	return park(partitionCountChanged, "the input has %d partitions, and the changelog %d", layout.Input.Partitions, layout.Changelog.Partitions)
}
