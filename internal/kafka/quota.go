package kafka

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// A broker that enforces a quota serves the request, and then asks for a pause.
// The pause is taken before the next fetch or write, and never inside
// [Transactor.Transact], where it would run down the transaction's timeout and
// turn the quota into aborted records. What a transaction may overdraw is
// bounded by the allowance instead.

// gate holds one kind of request back until a pause is over.
type gate struct {
	mu    sync.Mutex
	opens time.Time
}

// shut returns by how much it has prolonged the pause.
func (g *gate) shut(pause time.Duration) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	longer := pause - max(0, time.Until(g.opens))
	if longer > 0 {
		g.opens = time.Now().Add(pause)
	}
	return longer
}

func (g *gate) remaining() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return max(0, time.Until(g.opens))
}

// pass waits once, so that no caller is shut out by those who keep overtaking it.
func (g *gate) pass(ctx context.Context) error {
	if pause := g.remaining(); pause > 0 {
		Sleep(ctx, pause)
	}
	return ctx.Err()
}

func (c *Client) noteThrottle(request kmsg.Key, pause time.Duration) {
	if pause <= 0 {
		return
	}
	g := &c.writes
	if request == kmsg.Fetch {
		g = &c.reads
	}
	if longer := g.shut(pause); longer > 0 && c.hooks.Throttled != nil {
		c.hooks.Throttled(request.Name(), longer)
	}
}

// The allowance starts low, because a quota shows only once it is overdrawn.
const firstAllowance, leastAllowance = 256 << 10, 16 << 10

// allowance is a size of transaction that the cluster takes in good time.
type allowance struct{ bytes atomic.Int64 }

// adapt learns from a transaction's size, the time that it took, and the pause
// that is owed after it. Racing calls may overwrite each other; either is right.
func (a *allowance) adapt(size int, took, pause, target time.Duration) {
	now := a.bytes.Load()
	switch cost := took + pause; {
	case cost > target:
		a.bytes.Store(max(leastAllowance, min(now, int64(float64(size)*target.Seconds()/cost.Seconds()))))
	case cost < target/2 && 2*int64(size) > now:
		a.bytes.Store(2 * min(now, int64(size)))
	}
}

// Allowance returns how many bytes the outboxes of one transaction should hold
// at most. It doubles while full transactions are quick, and shrinks when a
// quota or a slow link makes one cost over a tenth of its timeout.
func (c *Client) Allowance() int { return int(c.allowance.bytes.Load()) }
