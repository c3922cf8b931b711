package rig

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

// A Sample is an application's progress at one moment.
type Sample struct {
	Messages int // whose offsets are committed

	at               time.Time
	slowest, fastest int // Messages, were every partition as far as that one
	app              Usage
}

func (a *App) committed(ctx context.Context) ([]int, error) {
	committed, err := a.rig.admin.FetchOffsets(ctx, a.ID)
	offsets := make([]int, a.Input.Partitions)
	committed.Each(func(o kadm.OffsetResponse) { offsets[o.Partition] = max(0, int(o.At)) })
	return offsets, err
}

// Sample asks the broker, not the application, how far it has come.
func (a *App) Sample(ctx context.Context) (s Sample, err error) {
	offsets, err := a.committed(ctx)
	if err != nil {
		return s, err
	}
	for _, offset := range offsets {
		s.Messages += offset
	}
	s.at, s.slowest, s.fastest = time.Now(), slices.Min(offsets)*len(offsets), slices.Max(offsets)*len(offsets)
	s.app, err = UsageOf(a.Process.Pid())
	return s, err
}

// A Trace is samples in order of time.
type Trace []Sample

// Drain samples the application after each commit, until it has committed so many messages.
func (a *App) Drain(ctx context.Context, messages int) (Trace, error) {
	var trace Trace
	for done, moved := 0, time.Now(); done < messages; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-a.Process.Done():
			return nil, errors.Join(fmt.Errorf("%s ended early", a.ID), a.Process.Wait(ctx))
		case <-time.After(50 * time.Millisecond):
		}
		s, err := a.Sample(ctx)
		// Only a sample just after a commit pairs the messages with what they cost.
		if err == nil && s.Messages > done {
			trace, done, moved = append(trace, s), s.Messages, s.at
		} else if time.Since(moved) > patience {
			return nil, errors.Join(fmt.Errorf("%s is stuck after %d messages:\n%s", a.ID, done, a.Process.Log()), err)
		}
	}
	return trace, nil
}

// Speed is how an application did over part of a trace.
type Speed struct {
	PerSecond, PerCPUSecond float64 // messages
	PeakMiB                 float64 // from the process's start to the part's end
}

// Steady measures a backlog from when the share warmUp of it is done, for as
// long as every partition has some of it left.
func (t Trace) Steady(b Backlog, warmUp float64) (Speed, error) {
	warm := b.First + int(warmUp*float64(b.End-b.First))
	t = slices.DeleteFunc(slices.Clone(t), func(s Sample) bool {
		return s.Messages < warm || s.slowest <= b.First || s.fastest >= b.End
	})
	if len(t) < 3 {
		return Speed{}, fmt.Errorf("a backlog of %d messages is too short to measure", b.End-b.First)
	}
	first, last := t[0], t[len(t)-1]
	messages := float64(last.Messages - first.Messages)
	return Speed{
		PerSecond:    messages / last.at.Sub(first.at).Seconds(),
		PerCPUSecond: messages / (last.app.CPU - first.app.CPU),
		PeakMiB:      last.app.PeakMiB,
	}, nil
}
