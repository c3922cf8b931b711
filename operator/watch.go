package operator

import (
	"context"
	"errors"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
)

// watchInterval is shortened by tests.
var watchInterval = 5 * time.Second

// watch returns when ctx ends or the topics change, which must start a new
// generation. Meanwhile it keeps the lag true for partitions that do not
// fetch, because they are stuck, restoring or parked.
func (r *replica) watch(ctx context.Context, partitions []*ownedPartition) {
	for {
		if kafka.Sleep(ctx, watchInterval); ctx.Err() != nil {
			return
		}
		layout, err := topics.Refresh(ctx, r.client, r.names, r.plan, r.log)
		if errors.Is(err, kafka.ErrUnknownTopic) && r.registry.anyIn(phaseRunning) {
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
		r.refreshLags(ctx, layout.Input, partitions)
	}
}

// refreshLags asks where the input ends for each partition whose fetches have stopped telling.
func (r *replica) refreshLags(ctx context.Context, input kafka.Topic, partitions []*ownedPartition) {
	for _, p := range partitions {
		if !p.metrics.lag.stale() || p.number >= input.Partitions {
			continue
		}
		end, err := r.client.Offset(ctx, input.Partition(p.number), kafka.Stable)
		if err == nil {
			p.metrics.lag.sawEnd(end)
		}
	}
}
