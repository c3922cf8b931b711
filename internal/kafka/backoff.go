package kafka

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

// busy marks a login that failed because the broker or the token endpoint has
// too much to do. The credentials may well be right, so it is tried again.
type busy struct{ error }

func (b busy) Unwrap() error { return b.error }

func isBusy(err error) bool {
	_, ok := errors.AsType[busy](err)
	return ok
}

const (
	shortestBackoff = 100 * time.Millisecond
	// longestBackoff leaves room for more than one attempt within dialTimeout.
	longestBackoff = 2 * time.Second
)

// backoff spaces out the new connections to one broker while logins there are
// busy. All connections share it: a replica opens several for each partition,
// and if each paused by itself, together they would keep the broker busy.
type backoff struct {
	mu    sync.Mutex
	pause time.Duration // between two attempts, before jitter; 0 while all is well
	next  time.Time     // when the next attempt may start
	grown time.Time     // when the pause last grew
	cause error         // of the last busy attempt; nil once another has succeeded
}

// attempt calls connect when its turn comes, and again for as long as it is busy.
func (b *backoff) attempt(ctx context.Context, connect func() error) error {
	for ctx.Err() == nil {
		if wait := b.takeTurn(); wait > 0 {
			Sleep(ctx, wait)
			continue
		}
		started := time.Now()
		err := connect()
		switch {
		case err == nil:
			b.shrink()
			return nil
		case isBusy(err):
			b.grow(started, err)
		case ctx.Err() == nil:
			return err
		}
	}
	if cause := b.lastCause(); cause != nil {
		return cause
	}
	return ctx.Err()
}

// takeTurn returns 0 if the caller may connect now, or else how long to wait
// before it asks again.
func (b *backoff) takeTurn() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	if wait := time.Until(b.next); wait > 0 {
		return wait
	}
	b.next = time.Now().Add(jittered(b.pause))
	return 0
}

func (b *backoff) grow(started time.Time, cause error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cause = cause
	if started.Before(b.grown) {
		return // attempts that failed together count once
	}
	b.pause = min(max(2*b.pause, shortestBackoff), longestBackoff)
	b.grown = time.Now()
	b.next = b.grown.Add(jittered(b.pause))
}

// shrink halves the pause. Ending it would let every waiting connection go at once.
func (b *backoff) shrink() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cause = nil
	b.pause /= 2
	if b.pause < shortestBackoff/2 {
		b.pause = 0
	}
}

func (b *backoff) lastCause() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.cause
}

// jittered returns from half of a pause to all of it, so that replicas that
// started together drift apart.
func jittered(pause time.Duration) time.Duration { return pause - rand.N(pause/2+1) }

// backoffs holds a backoff for each broker's address. The zero value is ready.
type backoffs struct {
	mu        sync.Mutex
	byAddress map[string]*backoff
}

func (bs *backoffs) of(address string) *backoff {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if bs.byAddress == nil {
		bs.byAddress = map[string]*backoff{}
	}
	if bs.byAddress[address] == nil {
		bs.byAddress[address] = new(backoff)
	}
	return bs.byAddress[address]
}

// cause returns why some broker's connections are waiting, or nil if none are.
func (bs *backoffs) cause() error {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	for _, b := range bs.byAddress {
		if cause := b.lastCause(); cause != nil {
			return cause
		}
	}
	return nil
}
