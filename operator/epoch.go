package operator

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state"
)

// epoch is a task's work under one producer epoch, from a restore until the
// first failure. It decides when to commit. The fetcher, the committer and the
// saves to Pebble each have a goroutine, so that the answerer never waits for
// the network or the disk while there is a backlog.
//
// Only the task's goroutine touches an epoch's fields.
type epoch struct {
	fetcher   *fetcher
	answerer  *answerer
	committer *committer
	state     *state.Partition
	owned     *ownedPartition
	common    *commonMemory

	begin func(streams int) *transaction // makes an empty transaction
	limit sizeLimit
	beat  beat
	grace time.Duration // how long commits and saves may go on after a stop
	// yields says that the replica serves the API, and so that a backlog is answered in turns.
	yields bool

	inFlight   *transaction // sealed and with the committer; or nil
	outcome    chan error   // gets the result of the transaction in flight
	lastCommit time.Time    // when the last commit started
	lastYield  time.Time

	// These two are zero while the open transaction is empty.
	nextBeat time.Time // the beat on which it should be committed
	due      time.Time // a tick after that, or the beat itself once the beat's page is answered
}

// process runs until something fails, or until ctx ends and what was read is
// committed. Either way it leaves Pebble with all that it knows was committed,
// and nothing under way.
func (e *epoch) process(ctx context.Context) error {
	// Commits and saves run under writeCtx, which outlasts ctx by the grace period.
	writeCtx, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	stopWatching := context.AfterFunc(ctx, func() { time.AfterFunc(e.grace, abandon) })
	defer stopWatching()

	err := e.commitAndWait(writeCtx) // a first checkpoint, if one is due
	if err == nil {
		e.owned.markRunning(e.state.Reader())
		err = e.answerUntil(ctx, writeCtx)
	}
	// The messages before one that the settings hold up are sound, and get their answers.
	if p, isParked := errors.AsType[*parked](err); err == nil || isParked && p.bySettings {
		err = cmp.Or(e.commitAndWait(writeCtx), err)
	}
	commitErr := e.awaitCommit(writeCtx)
	closeErr := e.state.Close(writeCtx)
	e.showUnsaved()
	return errors.Join(err, commitErr, closeErr)
}

// errStopped leaves a page between two messages.
var errStopped = errors.New("stopped")

// answerUntil is the epoch's loop. It returns nil when ctx ends.
func (e *epoch) answerUntil(ctx, writeCtx context.Context) error {
	fetchCtx, stopFetching := context.WithCancel(ctx)
	defer stopFetching()
	pages := make(chan fetched)
	fetchFailed := make(chan error, 1)
	from := e.state.Next()
	go func() { fetchFailed <- e.fetcher.run(fetchCtx, from, pages) }()

	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var commitDue <-chan time.Time
		if !e.due.IsZero() && e.inFlight == nil {
			timer.Reset(time.Until(e.due))
			commitDue = timer.C
		}
		var err error
		select {
		case page := <-pages:
			err = e.answerPage(ctx, writeCtx, page)
		case <-commitDue:
			err = e.startCommit(writeCtx)
		case outcome := <-e.outcome:
			err = e.land(writeCtx, outcome)
		case <-e.state.MaintenanceDue():
			err = e.state.Maintain(writeCtx)
			e.showUnsaved()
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

func (e *epoch) answerPage(ctx, writeCtx context.Context, page fetched) error {
	err := page.EachWithin(ctx, e.fetcher.share, func(record *kafka.Record) error { return e.answerMessage(ctx, writeCtx, record) })
	if err != nil && err == ctx.Err() {
		return errStopped // while it waited for room to inflate a batch
	}
	if err != nil {
		return err
	}
	e.advance(page.Next) // past markers and aborted batches

	// A page that was asked for on the beat has all that this transaction waits for.
	if !e.due.IsZero() && !page.asked.Before(e.nextBeat) {
		e.due = e.nextBeat
	}
	return nil
}

// turn is how long a partition with a backlog runs before it lets other goroutines in.
// Go would give it 10 ms, and a request to the API would wait that long for each of them,
// at each of its steps.
const turn = 250 * time.Microsecond

// answerMessage also keeps the commits going, since a page can take long.
func (e *epoch) answerMessage(ctx, writeCtx context.Context, record *kafka.Record) error {
	err := e.answerWithin(record, e.limit.memory)
	if errors.Is(err, errNeedsMemory) {
		err = e.answerLarge(ctx, writeCtx, record)
	}
	if err != nil {
		return err
	}
	now := time.Now()
	if e.yields && now.Sub(e.lastYield) >= turn {
		runtime.Gosched()
		now = time.Now()
		e.lastYield = now
	}
	switch {
	case ctx.Err() != nil:
		return errStopped
	case e.isFull():
		err := e.startCommit(writeCtx)
		// A beat just after this commit would find little to do. Dating the commit
		// half an interval later has the next transaction pass that beat over.
		e.lastCommit = e.lastCommit.Add(e.beat.interval / 2)
		return err
	case len(e.outcome) > 0:
		return e.awaitCommit(writeCtx)
	case e.inFlight == nil && !now.Before(e.due):
		return e.startCommit(writeCtx)
	}
	return nil
}

func (e *epoch) answerWithin(record *kafka.Record, memory int) error {
	err := e.answerer.answer(record, memory)
	if err == nil {
		e.advance(record.Offset + 1)
	}
	return err
}

// answerLarge answers a message that needs more than the partition's share of memory.
func (e *epoch) answerLarge(ctx, writeCtx context.Context, record *kafka.Record) error {
	err := errNeedsMemory
	for _, loan := range loans {
		if loan <= e.limit.memory || !errors.Is(err, errNeedsMemory) {
			continue
		}
		if err := e.state.DropBuffers(); err != nil {
			return err
		}
		err = e.common.lend(ctx, loan, func() error { return e.answerOnLoan(writeCtx, record, loan) })
	}
	return err
}

// answerOnLoan leaves the partition with no more than its share of memory.
func (e *epoch) answerOnLoan(ctx context.Context, record *kafka.Record, loan int) error {
	if err := e.answerWithin(record, loan); err != nil {
		return err
	}
	if !e.isFull() {
		return e.state.DropBuffers()
	}
	if err := e.commitAndWait(ctx); err != nil {
		return err
	}
	defer e.showUnsaved()
	return e.state.Shrink(ctx)
}

func (e *epoch) isFull() bool {
	return e.limit.reached(e.answerer.open.answerBytes(), e.state.OpenBytes())
}

// advance notes that the input before next is dealt with. The first advance
// of a transaction sets its beat: the one after the last commit, which for a
// quiet partition has passed, so that it answers at once.
func (e *epoch) advance(next int64) {
	if next <= e.state.Next() {
		return
	}
	e.state.Advance(next)
	if e.due.IsZero() {
		e.nextBeat = e.beat.after(e.lastCommit)
		untilBeat := max(0, time.Until(e.nextBeat))
		e.due = time.Now().Add(untilBeat + e.beat.tick)
	}
}

// startCommit sends the open transaction on its way, once the one before has
// landed. It sends nothing if the open one is empty.
func (e *epoch) startCommit(ctx context.Context) error {
	if err := e.awaitCommit(ctx); err != nil {
		return err
	}
	if e.due.IsZero() {
		return nil
	}
	streams := len(e.answerer.open.health) // the next is likely to change as many
	txn := e.answerer.seal(e.begin(streams))
	e.inFlight = txn
	e.lastCommit = time.Now()
	e.nextBeat = time.Time{}
	e.due = time.Time{}
	go func() { e.outcome <- e.committer.commit(ctx, txn) }()
	return nil
}

func (e *epoch) commitAndWait(ctx context.Context) error {
	if err := e.startCommit(ctx); err != nil {
		return err
	}
	return e.awaitCommit(ctx)
}

// awaitCommit waits for the transaction in flight, if there is one.
func (e *epoch) awaitCommit(ctx context.Context) error {
	if e.inFlight == nil {
		return nil
	}
	return e.land(ctx, <-e.outcome)
}

// land takes the outcome of the transaction in flight.
func (e *epoch) land(ctx context.Context, outcome error) error {
	txn := e.inFlight
	e.inFlight = nil
	if outcome != nil {
		return outcome
	}
	e.limit.learnFrom(txn)
	err := e.state.Land(ctx, txn.states.End())
	e.showUnsaved()
	return err
}

func (e *epoch) showUnsaved() { e.owned.metrics.unsaved.Set(float64(e.state.Unsaved())) }
