package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"syscall"
	"time"

	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const (
	memoryLimitMiB = 512
	slowPeriod     = 15 * time.Second
	frozenPeriod   = 15 * time.Second // longer than the operator's session
)

// million is what the run with a million streams found.
type million struct {
	streams                 float64
	restoreSeconds          float64
	restoredRecords         float64
	input, output, log, own float64 // bytes for each stream's message, answer, changelog record and Pebble entry
}

// measureMillion takes one application through each stage that could use up memory.
func (b *bench) measureMillion(ctx context.Context) error {
	const streamCount = 1_000_000
	w := usual
	w.Streams = scaled(streamCount)
	in, err := b.NewInput(ctx, w)
	if err != nil {
		return err
	}
	defer in.Delete(ctx)
	app, err := in.NewApp(ctx, "squint")
	if err != nil {
		return err
	}
	defer app.Delete(ctx)
	first, err := in.Fill(ctx, w.Streams, 1)
	if err != nil {
		return err
	}

	m := &million{streams: float64(w.Streams)}
	revisit := costCase{name: "1m", title: streams(w.Streams), Workload: w, flags: rig.CacheFor512MiB, messages: streamCount * 3 / 4}
	// Each stage starts a process and leaves it running, so its peak is its own.
	for _, stage := range []struct {
		title string
		run   func() error
	}{
		{"creating them", func() error { return consume(ctx, app, first, rig.CacheFor512MiB) }},
		{"restoring to an empty disk", func() error { return b.restore(ctx, app, m) }},
		{"taking turns in too small a cache", func() error { return b.measureBacklog(ctx, app, revisit) }},
		{"on a slow, then frozen broker", func() error { return b.endure(ctx, app) }},
	} {
		title := streams(w.Streams) + ", " + stage.title
		log.Print(title)
		if err := stage.run(); err != nil {
			return fmt.Errorf("%s: %w", title, err)
		}
		usage, err := rig.UsageOf(app.Process.Pid())
		if err != nil {
			return err
		}
		b.targets.Add("Peak memory with %s|%.0f MiB|≤ %d MiB|%s", title, usage.PeakMiB, memoryLimitMiB, rig.Verdict(usage.PeakMiB <= memoryLimitMiB))
	}
	log.Print("checking the answers")
	if err := errors.Join(app.Process.Stop(ctx), app.Verify(ctx)); err != nil {
		return err
	}
	b.million = m
	m.own, err = app.FolderBytes()
	m.own /= m.streams
	return err
}

// restore weighs the topics, while each holds one record a stream, and then
// starts the operator without a state folder.
func (b *bench) restore(ctx context.Context, app *rig.App, m *million) (err error) {
	if err := app.Process.Stop(ctx); err != nil {
		return err
	}
	for topic, perStream := range map[string]*float64{app.Input.Topic: &m.input, app.Output: &m.output, topics.Changelog(app.ID): &m.log} {
		_, bytes, err := b.TopicSize(ctx, topic)
		if err != nil {
			return err
		}
		*perStream = bytes / m.streams
	}
	if m.restoreSeconds, err = timeRestore(ctx, app); err != nil {
		return err
	}
	m.restoredRecords, err = app.Metric(ctx, "squint_restored_records_total")
	return err
}

// timeRestore returns the seconds from a start on an empty disk until it is ready.
func timeRestore(ctx context.Context, app *rig.App) (float64, error) {
	if err := os.RemoveAll(app.StateDir); err != nil {
		return 0, err
	}
	syscall.Sync()
	started := time.Now()
	if err := start(app, rig.CacheFor512MiB); err != nil {
		return 0, err
	}
	if err := app.WaitReady(ctx); err != nil {
		return 0, err
	}
	seconds := time.Since(started).Seconds()
	if held, err := app.Metric(ctx, "squint_streams"); err != nil || held != float64(app.Input.Streams) {
		return 0, errors.Join(fmt.Errorf("it is ready with %.0f streams", held), err)
	}
	return seconds, nil
}

// endure has the operator work on a backlog while the broker runs only a tenth
// of the time, then not at all, and then as usual until the backlog is done.
func (b *bench) endure(ctx context.Context, app *rig.App) error {
	backlog, err := refill(ctx, app, app.Input.Streams/2, 1)
	if err != nil {
		return err
	}
	if err := start(app, rig.CacheFor512MiB); err != nil {
		return err
	}
	if _, err := app.Drain(ctx, backlog.First+1); err != nil {
		return err
	}
	var now rig.Sample
	for started := time.Now(); time.Since(started) < slowPeriod && now.Messages < (backlog.First+backlog.End)/2; {
		if err := b.freeze(ctx, 900*time.Millisecond); err != nil {
			return err
		}
		time.Sleep(100 * time.Millisecond)
		if now, err = app.Sample(ctx); err != nil {
			return err
		}
	}
	if now.Messages >= backlog.End {
		return errors.New("no backlog was left for the freeze")
	}
	if err := b.freeze(ctx, frozenPeriod); err != nil {
		return err
	}
	_, err = app.Drain(ctx, backlog.End)
	return err
}

func (b *bench) freeze(ctx context.Context, period time.Duration) error {
	if err := b.Broker.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-time.After(period):
	}
	return errors.Join(b.Broker.Signal(syscall.SIGCONT), ctx.Err())
}

func (m *million) print() {
	table := rig.NewTable("With " + streams(int(m.streams)) + "|Measured")
	table.Add("Restore to an empty disk, from the start until ready|%.1f s", m.restoreSeconds)
	table.Add("Changelog records restored a second|%.0f", m.restoredRecords/m.restoreSeconds)
	table.Add("Compressed changelog restored a second|%.0f MB", m.log*m.streams/m.restoreSeconds/1e6)
	table.Add("Stored bytes of an input message|%.0f", m.input)
	table.Add("Stored bytes of an answer|%.0f", m.output)
	table.Add("Changelog bytes a stream|%.0f", m.log)
	table.Add("State folder bytes a stream|%.0f", m.own)
	table.Print()
}
