// Package replay runs the operator's step over a table file, with no broker,
// and scores the mixture against simpler ways of forecasting and against other
// settings. Its memory never depends on the number of rounds.
//
// Streams have nothing to do with one another. So where a file has one stream after
// another, they are played in batches, on all cores, and only a summary of each is kept.
// The batches are added up in the file's order, so the cores change no figure.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/operator/squint"
)

// A File yields rows, each with its stream, until io.EOF.
type File interface {
	Read() (table.Record, error)
	Forecasts() bool
	Name() string
	Where(line int) string // "line 7", or "row 7" in a file that has no lines
	// ByStream promises that each stream's rows come together, and that Where may be
	// called from any goroutine.
	ByStream() bool
}

// Options says how to learn and what to keep.
type Options struct {
	// Settings make the streams live if they have open rounds.
	Settings squint.Settings
	// Delayed says that the rows' order was worked out from when each actual
	// was known.
	Delayed bool
	// Compare also scores other settings, and finds the best fixed blend.
	Compare bool
	// History keeps a sample of each series' rounds, for charts. With Values,
	// those of live streams hold the blend and the actual.
	History, Values bool
	// Scorecards keeps those of rolling streams.
	Scorecards bool
	// Each, if set, gets what the operator would publish for every round and lane.
	Each func(stream string, round codec.Weights) error
}

// Run plays every row of file. It stops at the first that the operator would
// reject, except that stale rounds and revised actuals are passed over.
func Run(ctx context.Context, file File, options Options) (*Result, error) {
	result, in := newResult(file, options), &batches{file: file}

	// Lines are printed in the file's order, and histories go to its first series. So batches
	// that have either are played one at a time, as is the only batch of a file in any order.
	budget := &historyBudget{}
	if options.History {
		budget.left = MaxHistories
	}
	for !in.ended && (options.Each != nil || budget.left > 0 || !file.ByStream()) {
		p := newPlayer(file, options, budget)
		if err := in.next(ctx, p.play); err != nil {
			return nil, err
		}
		if err := p.finish(); err != nil {
			return nil, err
		}
		result.add(p)
	}
	if err := playOnAllCores(ctx, in, options, result); err != nil {
		return nil, err
	}
	result.finish(budget)
	return result, nil
}

// batches divides a file into runs of whole streams.
type batches struct {
	file  File
	ended bool
	ahead *table.Record // the first of the next batch, if it has been read
}

// A batch has at least leastBatch rows, so that starting it costs little beside playing it.
// Reading may get readAhead rows ahead of a batch's player, and so on to the next batch.
const leastBatch, readAhead = 4096, 16384

// next yields the rows of one batch. A row's Values are valid only during its call.
func (b *batches) next(ctx context.Context, yield func(table.Record) error) error {
	var stream string
	for rows := 0; ; rows++ {
		record, err := b.read()
		switch {
		case ctx.Err() != nil:
			return fmt.Errorf("%s: interrupted before the end", b.file.Name())
		case errors.Is(err, io.EOF):
			b.ended = true
			return nil
		case err != nil:
			return err
		case rows >= leastBatch && record.Stream != stream && b.file.ByStream():
			b.ahead = new(record)
			return nil
		}
		stream = record.Stream
		if err := yield(record); err != nil {
			return err
		}
	}
}

func (b *batches) read() (table.Record, error) {
	if record := b.ahead; record != nil {
		b.ahead = nil
		return *record, nil
	}
	return b.file.Read()
}

// A job is a batch that plays on a goroutine of its own.
type job struct {
	player *player
	rows   chan table.Record
	done   chan struct{} // closed once err is set
	err    error
}

func startJob(p *player) *job {
	j := &job{player: p, rows: make(chan table.Record, readAhead), done: make(chan struct{})}
	go func() {
		defer close(j.done)
		for record := range j.rows {
			if j.err = p.play(record); j.err != nil {
				return
			}
		}
		j.err = p.finish()
	}()
	return j
}

func (j *job) send(record table.Record) error {
	record.Values = slices.Clone(record.Values)
	select {
	case j.rows <- record:
		return nil
	case <-j.done:
		return j.err
	}
}

// playOnAllCores adds the rest of the batches to result. Of several errors, it returns
// the one that comes first in the file.
func playOnAllCores(ctx context.Context, in *batches, options Options, result *Result) error {
	var running []*job
	var playErr, readErr error
	collectOldest := func() {
		j := running[0]
		running = slices.Delete(running, 0, 1)
		<-j.done
		if playErr = cmp.Or(playErr, j.err); playErr == nil {
			result.add(j.player)
		}
	}
	for !in.ended && playErr == nil && readErr == nil {
		j := startJob(newPlayer(in.file, options, &historyBudget{}))
		running = append(running, j)
		readErr = in.next(ctx, j.send)
		close(j.rows)
		if len(running) > runtime.GOMAXPROCS(0) {
			collectOldest()
		}
	}
	for len(running) > 0 {
		collectOldest()
	}
	return cmp.Or(playErr, readErr)
}
