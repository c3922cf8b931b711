package operator

import (
	"context"
	"errors"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/topics"
)

// watchInterval is shortened by tests.
var watchInterval = 5 * time.Second

// watch returns when ctx ends or the topics change, which must start a new
// generation. Meanwhile it keeps the lag true for partitions that do not
// fetch, because they are stuck, restoring or parked.
func (r *replica) watch(ctx context.Context, partitions map[int32]*partitionMetrics) {
	for {
		if kafka.Sleep(ctx, watchInterval); ctx.Err() != nil {
			return
		}
		layout, err := topics.Refresh(ctx, r.client, r.names, r.plan, r.log)
		if errors.Is(err, kafka.ErrUnknownTopic) && anyRunning(partitions) {
			r.log.Warn("a topic is gone; checking every partition again", "error", err)
			return
		}
		if err != nil {
			if ctx.Err() == nil {
				r.log.Warn("cannot check the topics", "error", err)
			}
			continue
		}
		if layout != *r.layout.Load() {
			r.log.Warn("the topics have changed; checking every partition again")
			r.setLayout(layout)
			return
		}
		for partition, m := range partitions {
			if !m.lag.stale() || partition >= layout.Input.Partitions {
				continue
			}
			if end, err := r.client.Offset(ctx, layout.Input.Partition(partition), kafka.Stable); err == nil {
				m.lag.sawEnd(end)
			}
		}
	}
}

func anyRunning(partitions map[int32]*partitionMetrics) bool {
	for _, m := range partitions {
		if phase(m.phase.Load()) == running {
			return true
		}
	}
	return false
}
