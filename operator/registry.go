package operator

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/squintstream/squintstream/internal/api"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state"
)

// registry knows which partitions this replica has and the phase of each, and
// so whether the replica is ready. The replica tells it of generations, and each
// task of its own partition's phase. Any goroutine may ask it. The metrics show
// what it knows, and decide nothing.
type registry struct {
	metrics *metrics

	// hasCommitted is set by the first commit on any partition, and never cleared.
	hasCommitted atomic.Bool

	mu sync.Mutex // guards the fields below, and every partition's phase and reader
	// member says that the replica has a place in the group's current generation.
	member bool
	// partitions are those of the latest generation. They stay through a
	// rebalance, since most of them come back.
	partitions map[int32]*ownedPartition
	// everyOwner and confirmed are of the current generation, and nil between two.
	everyOwner []api.Owner
	confirmed  func() time.Time
	// onReady is called the first time that the replica is ready, and is nil after that.
	onReady func()
}

// phase is how far a partition's task has got.
type phase string

// The phases are labels of the metric squint_partition_phase.
const (
	phaseRestoring phase = "restoring" // catching up with the changelog, or waiting to try again
	phaseRunning   phase = "running"   // answering messages
	phaseParked    phase = "parked"    // stopped by something that a person must mend
)

// ownedPartition is the registry's entry for one partition. It lasts for as
// long as one generation after another gives the partition to this replica.
type ownedPartition struct {
	number   int32
	registry *registry
	metrics  *partitionMetrics

	// These are guarded by registry.mu.
	phase  phase
	reader *state.Reader // of the epoch that is running; nil in the other phases
}

// newRegistry takes a function to call when the replica is first ready, or nil.
func newRegistry(m *metrics, onReady func()) *registry {
	r := &registry{metrics: m, onReady: onReady}
	m.watchMembership(r.isMember)
	return r
}

// assign starts a generation, and returns its partitions in the order given.
// A partition that stays keeps its counters, and the series of one that has
// gone disappear.
func (r *registry) assign(numbers []int32) []*ownedPartition {
	r.metrics.rebalances.Inc()
	defer r.announceIfReady()
	r.mu.Lock()
	defer r.mu.Unlock()

	previous := r.partitions
	r.member = true
	r.partitions = make(map[int32]*ownedPartition, len(numbers))
	assigned := make([]*ownedPartition, len(numbers))
	for i, number := range numbers {
		p := previous[number]
		delete(previous, number)
		if p == nil {
			p = &ownedPartition{number: number, registry: r}
			p.metrics = newPartitionMetrics(r.metrics, number, p.currentPhase)
		}
		// A parked partition stays so until its task finds that the cause has gone.
		if p.phase != phaseParked {
			p.phase = phaseRestoring
			p.reader = nil
		}
		r.partitions[number] = p
		assigned[i] = p
	}
	for _, gone := range previous {
		gone.metrics.unregister()
	}
	return assigned
}

// revoke ends a generation, and keeps its partitions for the next.
func (r *registry) revoke() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.member = false
	r.everyOwner, r.confirmed = nil, nil
}

// noteGroup follows assign. It takes who has each partition, and a function that says
// when the group last confirmed the generation.
func (r *registry) noteGroup(owners []api.Owner, confirmed func() time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.everyOwner, r.confirmed = owners, confirmed
}

// owners returns who has each partition, or nil between generations. It is read-only.
func (r *registry) owners() []api.Owner {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.everyOwner
}

// release gives every partition up.
func (r *registry) release() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.partitions {
		p.metrics.unregister()
	}
	r.partitions = nil
}

func (r *registry) isMember() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.member
}

func (r *registry) owns(number int32) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.partitions[number] != nil
}

// reader returns the reader of a partition's committed state, or nil unless the
// partition is running here, in a generation that was confirmed within maxAge.
// Ask again for each request, as a reader stops with its epoch.
func (r *registry) reader(number int32, maxAge time.Duration) *state.Reader {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.partitions[number]
	if p == nil || r.confirmed == nil || time.Since(r.confirmed()) > maxAge {
		return nil
	}
	return p.reader
}

// anyIn reports whether some partition is in a phase.
func (r *registry) anyIn(wanted phase) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.anyInLocked(wanted)
}

func (r *registry) anyInLocked(wanted phase) bool {
	for _, p := range r.partitions {
		if p.phase == wanted {
			return true
		}
	}
	return false
}

// ready does not mind a parked partition: its remedy may be a new setting,
// and an unready pod would hold up the rollout that brings it.
func (r *registry) ready() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.member && !r.anyInLocked(phaseRestoring)
}

// announceIfReady calls onReady the first time that the replica is ready.
func (r *registry) announceIfReady() {
	if !r.ready() {
		return
	}
	r.mu.Lock()
	onReady := r.onReady
	r.onReady = nil
	r.mu.Unlock()
	if onReady != nil {
		onReady()
	}
}

// isFatal reports whether a fault should end the process. That is so when Kafka
// refuses a replica that has never committed, whose settings or permissions are
// then wrong. A replica that has worked waits for them to be mended. One that has
// another input than its application can do nothing but harm.
func (r *registry) isFatal(err error) bool {
	return errors.Is(err, errWrongInput) || kafka.Refused(err) && !r.hasCommitted.Load()
}

func (p *ownedPartition) currentPhase() phase {
	p.registry.mu.Lock()
	defer p.registry.mu.Unlock()
	return p.phase
}

// Only the partition's task calls the methods below.

func (p *ownedPartition) markRestoring() { p.enter(phaseRestoring, nil, "") }

func (p *ownedPartition) markRunning(reader *state.Reader) { p.enter(phaseRunning, reader, "") }

func (p *ownedPartition) markParked(cause string) { p.enter(phaseParked, nil, cause) }

func (p *ownedPartition) markCommitted() { p.registry.hasCommitted.Store(true) }

func (p *ownedPartition) enter(next phase, reader *state.Reader, parkingCause string) {
	p.registry.mu.Lock()
	p.phase = next
	p.reader = reader
	p.registry.mu.Unlock()
	p.metrics.showParked(parkingCause)
	p.registry.announceIfReady()
}
