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
	app, broker      Usage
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
	if s.app, err = UsageOf(a.Process.Pid()); err != nil {
		return s, err
	}
	s.broker, err = UsageOf(a.rig.Broker.Pid())
	return s, err
}

// A Trace is samples in order of time.
type Trace []Sample

// Drain samples the application until it has committed so many messages.
func (a *App) Drain(ctx context.Context, messages int) (Trace, error) {
	return a.follow(ctx, func(t Trace) bool { return t[len(t)-1].Messages >= messages })
}

// Measure times the application on a backlog. It leaves out the time until
// every partition is into the backlog, and at least warmUp from the first
// commit. It returns after the period, or when a partition runs out.
func (a *App) Measure(ctx context.Context, b Backlog, warmUp, period time.Duration) (Speed, error) {
	var warm Trace
	_, err := a.follow(ctx, func(t Trace) bool {
		now := t[len(t)-1]
		if now.slowest > b.First && now.at.Sub(t[0].at) >= warmUp {
			warm = append(warm, now)
		}
		return now.fastest >= b.End || (warm != nil && now.at.Sub(warm[0].at) >= period)
	})
	if err != nil {
		return Speed{}, err
	}
	return warm.Steady(b, 0)
}

// follow samples the application after each commit, until there is enough.
func (a *App) follow(ctx context.Context, enough func(Trace) bool) (Trace, error) {
	var trace Trace
	for done, moved := 0, time.Now(); trace == nil || !enough(trace); {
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
	Seconds                 float64
	BrokerCores             float64
	PeakMiB                 float64 // from the process's start to the part's end
	// Drift is PerCPUSecond in the part's second half over that in its first.
	// It is well above 1 for a process that is still warming up.
	Drift float64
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
	first, middle, last := t[0], t[len(t)/2], t[len(t)-1]
	perCPUSecond := func(from, to Sample) float64 { return float64(to.Messages-from.Messages) / (to.app.CPU - from.app.CPU) }
	seconds := last.at.Sub(first.at).Seconds()
	return Speed{
		PerSecond:    float64(last.Messages-first.Messages) / seconds,
		PerCPUSecond: perCPUSecond(first, last),
		Seconds:      seconds,
		BrokerCores:  (last.broker.CPU - first.broker.CPU) / seconds,
		PeakMiB:      last.app.PeakMiB,
		Drift:        perCPUSecond(middle, last) / perCPUSecond(first, middle),
	}, nil
}
