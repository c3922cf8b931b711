package operator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/store"
)

// replica is one running operator: what its tasks share, and its membership
// of the group.
type replica struct {
	settings
	log      *slog.Logger
	dir      string // of this application's Pebble folder
	registry *registry
	metrics  *metrics
	httpAddr string
	apiAddr  string // as the other replicas reach it; "" without an API
	client   *kafka.Client
	fetches  *sharedFetch
	memory   *commonMemory
	started  time.Time // the origin of every partition's beat

	notices  notices
	heaviest heaviestState

	// These are set by Run's goroutine while no task runs.
	store *store.Store
	quit  context.CancelCauseFunc // stops the replica with an error

	layout atomic.Pointer[topics.Layout] // as last seen
}

func (r *replica) setLayout(layout topics.Layout) {
	r.layout.Store(&layout)
	r.metrics.inputPartitions.Set(float64(layout.Input.Partitions))
}

// belong serves one generation after another, until ctx ends or the store fails.
func (r *replica) belong(parent context.Context) error {
	ctx, quit := context.WithCancelCause(parent)
	defer quit(nil)
	r.quit = quit
	go func(s *store.Store) {
		select {
		case <-s.Failed():
			quit(s.Err())
		case <-ctx.Done():
		}
	}(r.store)

	r.evictPredecessor(ctx)
	group := r.client.Group(r.AppID, r.Input, r.SessionTimeout, r.balancer())
	defer r.leave(group)

	for failures, left := 0, time.Now(); ctx.Err() == nil; {
		if time.Since(left) > r.SessionTimeout {
			r.registry.release() // by now the group has given the partitions to others
		}
		generation, err := group.Join(ctx)
		if err == nil {
			err = r.checkNeighbours(ctx, generation)
		}
		if err == nil {
			r.hold(ctx, generation)
			failures, left = 0, time.Now()
		} else if ctx.Err() == nil && !r.quitIfFatal(err) {
			// The first failures are routine while a coordinator starts or moves.
			if failures++; failures%40 == 8 {
				r.log.Warn("cannot join the group; retrying", "error", err)
			}
			kafka.Sleep(ctx, 250*time.Millisecond)
		}
	}
	if cause := context.Cause(ctx); !errors.Is(cause, context.Cause(parent)) {
		return cause
	}
	return nil
}

// quitIfFatal stops the replica if a fault calls for that, and reports whether it did.
func (r *replica) quitIfFatal(err error) bool {
	fatal := r.registry.isFatal(err)
	if fatal {
		r.quit(err)
	}
	return fatal
}

// hold runs a generation's tasks, and returns when all have stopped.
func (r *replica) hold(ctx context.Context, generation *kafka.Generation) {
	r.log.Info("assigned", "generation", generation.Generation, "partitions", fmt.Sprint(generation.Partitions))
	r.rememberMember(generation.ID)
	generation.Hold(ctx, func(held context.Context) {
		work, stop := context.WithCancel(held)
		var running sync.WaitGroup
		partitions := r.registry.assign(generation.Partitions)
		r.registry.noteGroup(ownersIn(generation, r.layout.Load().Input.Partitions), generation.Confirmed)
		for _, partition := range partitions {
			t := newTask(r, generation, partition)
			running.Go(func() { t.run(work) })
		}
		r.watch(work, partitions)
		stop()
		r.registry.revoke()
		running.Wait()
	})
}

// leave tells the group, so that the partitions move on at once.
func (r *replica) leave(group *kafka.Group) {
	ctx, cancel := context.WithTimeout(context.Background(), r.grace())
	defer cancel()
	if err := group.Leave(ctx); err != nil {
		r.log.Warn("stopping before the group has heard of it; the partitions move when the session times out", "error", err)
	}
	r.registry.release()
}

// Membership is not static, so a replica that was killed would keep its
// partitions until its session timed out, even if it restarted at once.
// Its member id is therefore kept in the state folder, and whoever next holds
// the folder's lock evicts it. This is only a short cut: evicting a live
// member costs a rebalance, and evicting none costs the wait.

func (r *replica) memberFile() string { return filepath.Join(r.dir, "member") }

func (r *replica) rememberMember(id string) {
	if err := os.WriteFile(r.memberFile(), []byte(id), 0o600); err != nil {
		r.log.Debug("cannot record the member id", "error", err)
	}
}

func (r *replica) evictPredecessor(ctx context.Context) {
	id, err := os.ReadFile(r.memberFile())
	if err != nil || len(id) == 0 || len(id) > 1024 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, r.grace())
	defer cancel()
	if err := r.client.Evict(ctx, r.AppID, string(id)); err != nil {
		r.log.Debug("cannot evict this folder's last member", "error", err)
	}
}
