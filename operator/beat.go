package operator

import "time"

// beat says when a partition fetches and commits.
//
// The commit interval is divided into ticks. On each tick a replica fetches for
// all its busy partitions in one request to each leader. A partition commits on
// one tick in each interval, as soon as it has answered what that tick brought,
// so a message waits for one interval at most. Partitions take different ticks,
// or their commits would queue at the broker.
type beat struct {
	origin         time.Time // a tick, and the same for all of a replica's partitions
	interval, tick time.Duration
	offset         time.Duration // from the origin to this partition's first beat
}

// shortestTick trades the broker's work for a fetch against the replica's work
// between a beat and its commit.
const shortestTick = 25 * time.Millisecond

// newBeat is for the partition of this rank among so many.
func newBeat(origin time.Time, interval time.Duration, rank, partitions int) beat {
	ticks := max(1, interval/shortestTick)
	tick := interval / ticks
	ownTick := ticks * time.Duration(rank) / time.Duration(partitions)
	return beat{origin: origin, interval: ticks * tick, tick: tick, offset: ownTick * tick}
}

// after returns the first beat after t. For the zero time, one that has passed.
func (b beat) after(t time.Time) time.Time {
	first := b.origin.Add(b.offset - b.interval)
	if t.IsZero() {
		return first
	}
	return t.Add(b.interval - t.Sub(first)%b.interval)
}

// untilTick returns the time to the next tick.
func (b beat) untilTick() time.Duration { return b.tick - time.Since(b.origin)%b.tick }
