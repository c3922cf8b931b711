package operator

import (
	"context"
	"errors"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
)

// epoch is a task's work under one producer epoch, from a restore until the
// first failure. It decides when to commit. The fetcher, the committer and the
// cache's saves each have a goroutine, so that the answerer never waits for the
// network or the disk while there is a backlog.
type epoch struct {
	fetcher   *fetcher
	answerer  *answerer
	committer *committer
	metrics   *partitionMetrics

	begin  func(streams int) *transaction
	budget budget
	beat   beat
	grace  time.Duration

	inFlight   *transaction // or nil
	outcome    chan error   // gets its result
	lastCommit time.Time    // when the last commit started
	// The open transaction is due after a page that was asked for on its beat,
	// or a tick later without one. Both are zero while it is empty.
	onBeat, due time.Time
}

// process runs until something fails, or until ctx ends and what was read is
// committed. Either way it leaves Pebble with all that it knows was committed,
// and nothing under way.
func (e *epoch) process(ctx context.Context) error {
	// Commits and saves outlast ctx by the grace period.
	lasting, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(e.grace, abandon) })()

	err := e.finish(lasting) // a first checkpoint, if one is due
	if err == nil {
		e.metrics.enter(running)
		err = e.answerUntil(ctx, lasting)
	}
	if err == nil {
		err = e.finish(lasting)
	}
	err = errors.Join(err, e.await(lasting), e.answerer.cache.Flush(lasting))
	e.metrics.unsaved.Set(float64(e.answerer.cache.Unsaved()))
	return err
}

// errStopped leaves a page between two messages.
var errStopped = errors.New("stopped")

func (e *epoch) answerUntil(ctx, lasting context.Context) error {
	fetching, stop := context.WithCancel(ctx)
	defer stop()
	pages, fetchFailed := make(chan fetched), make(chan error, 1)
	go func(from int64) { fetchFailed <- e.fetcher.run(fetching, from, pages) }(e.answerer.checkpoint.Next)

	visit := func(record *kafka.Record) error {
		if err := e.answerer.answer(record); err != nil {
			return err
		}
		e.advance(record.Offset + 1)
		switch {
		case ctx.Err() != nil:
			return errStopped
		case e.budget.exceeded(e.answerer.open):
			err := e.commit(lasting)
			e.lastCommit = e.lastCommit.Add(e.beat.interval / 2) // a beat just after would find little to commit
			return err
		case len(e.outcome) > 0:
			return e.await(lasting)
		case e.inFlight == nil && time.Until(e.due) <= 0:
			return e.commit(lasting)
		}
		return nil
	}
	cache, timer := e.answerer.cache, time.NewTimer(0)
	defer timer.Stop()
	for {
		var due <-chan time.Time
		if !e.due.IsZero() && e.inFlight == nil {
			timer.Reset(time.Until(e.due))
			due = timer.C
		}
		var err error
		select {
		case page := <-pages:
			if err = page.Each(visit); err == nil {
				e.advance(page.Next) // past markers and aborted batches
			}
			if !e.due.IsZero() && !page.asked.Before(e.onBeat) {
				e.due = e.onBeat
			}
		case <-due:
			err = e.commit(lasting)
		case err = <-e.outcome:
			err = e.land(lasting, err)
		case <-cache.Needs():
			err = cache.Tend(lasting)
			e.metrics.unsaved.Set(float64(cache.Unsaved()))
		case err = <-fetchFailed:
			if ctx.Err() != nil {
				err = errStopped
			}
		}
		if errors.Is(err, errStopped) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// advance notes that the input before next is dealt with. The first advance
// of a transaction sets its beat: the one after the last commit, which for a
// quiet partition has passed, so that it answers at once.
func (e *epoch) advance(next int64) {
	if next <= e.answerer.checkpoint.Next {
		return
	}
	e.answerer.checkpoint.Next = next
	if e.due.IsZero() {
		e.onBeat = e.beat.after(e.lastCommit)
		e.due = time.Now().Add(max(0, time.Until(e.onBeat)) + e.beat.tick)
	}
}

// commit sends the open transaction on its way, once the one before has landed.
func (e *epoch) commit(ctx context.Context) error {
	if err := e.await(ctx); err != nil || e.due.IsZero() {
		return err
	}
	txn := e.answerer.seal(e.begin(len(e.answerer.open.records)))
	e.inFlight, e.lastCommit, e.onBeat, e.due = txn, time.Now(), time.Time{}, time.Time{}
	go func() { e.outcome <- e.committer.commit(ctx, txn) }()
	return nil
}

// finish commits the open transaction, and waits for it.
func (e *epoch) finish(ctx context.Context) error {
	if err := e.commit(ctx); err != nil {
		return err
	}
	return e.await(ctx)
}

// await waits for the transaction in flight, if there is one.
func (e *epoch) await(ctx context.Context) error {
	if e.inFlight == nil {
		return nil
	}
	return e.land(ctx, <-e.outcome)
}

// land takes the outcome of the transaction in flight.
func (e *epoch) land(ctx context.Context, err error) error {
	txn, cache := e.inFlight, e.answerer.cache
	e.inFlight = nil
	if err != nil {
		return err
	}
	e.budget.learnFrom(txn)
	err = cache.Commit(ctx, txn.records, txn.checkpoint, txn.states.End())
	e.metrics.unsaved.Set(float64(cache.Unsaved()))
	return err
}
