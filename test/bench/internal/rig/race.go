package rig

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"syscall"
	"time"
)

// A shared host's speed drifts by half within an hour. So the applications in a race all stay
// up and run short laps in turn, and a ratio is always that of two laps from the same turn.

// A Runner is an application with an input of its own.
type Runner struct {
	*App
	Title string
	// Values makes its messages, and Messages is how many a lap has.
	Values   Values
	Messages int

	// Traffic is what one lap added to the topics. WarmUp sets it.
	Traffic Traffic
	PeakMiB float64
	laps    []lap
}

// A lap's times are in seconds a message.
type lap struct{ cpu, wall float64 }

// NewRunner prepares an application and its input, and starts nothing.
func (r *Rig) NewRunner(ctx context.Context, title string, w Workload, messages int) (*Runner, error) {
	log.Printf("preparing %s", title)
	in, err := r.NewInput(ctx, w)
	if err != nil {
		return nil, err
	}
	app, err := in.NewApp(ctx, "runner")
	if err != nil {
		in.Delete(ctx)
		return nil, err
	}
	return &Runner{App: app, Title: title, Messages: messages}, nil
}

// Delete removes the application and its input.
func (r *Runner) Delete(ctx context.Context) {
	r.App.Delete(ctx)
	r.Input.Delete(ctx)
}

// PauseFlags keep squint in its group while it is paused for a lap's input.
var PauseFlags = []string{"--session-timeout", "45s"}

// WarmUp runs laps that do not count: one, and then more until they have taken so long.
func (r *Runner) WarmUp(ctx context.Context, atLeast time.Duration) (err error) {
	var seconds float64
	run := func() error {
		l, err := r.run(ctx, "")
		seconds += l.wall * float64(r.Messages)
		return err
	}
	r.Traffic, err = r.trafficDuring(ctx, run)
	for err == nil && seconds < atLeast.Seconds() {
		err = run()
	}
	return err
}

// Race has each runner take so many laps. If profiles names a folder, the first runner's
// profiles are saved there.
func Race(ctx context.Context, laps int, profiles string, runners ...*Runner) error {
	order := slices.Clone(runners)
	for range laps {
		for _, r := range order {
			dir := ""
			if r == runners[0] {
				dir = profiles
			}
			l, err := r.run(ctx, dir)
			if err != nil {
				return fmt.Errorf("%s: %w", r.Title, err)
			}
			log.Printf("%s: %.1f µs of CPU time a message", r.Title, 1e6*l.cpu)
			r.laps = append(r.laps, l)
		}
		slices.Reverse(order) // so that a steady drift favours nobody
	}
	return nil
}

// run times one lap, with the saves and compactions that it sets off.
func (r *Runner) run(ctx context.Context, profiles string) (l lap, err error) {
	// The application is paused, so that it finds the lap as a backlog.
	if err := r.Process.Signal(syscall.SIGSTOP); err != nil {
		return l, err
	}
	backlog, fillErr := r.Input.FillWith(ctx, r.Messages, r.Values)
	before, usageErr := UsageOf(r.Process.Pid())
	if err := errors.Join(fillErr, usageErr, r.Process.Signal(syscall.SIGCONT)); err != nil {
		return l, err
	}

	started := time.Now()
	stopProfile := r.Profile(ctx, profiles, fmt.Sprintf("lap%d", len(r.laps)))
	_, err = r.Drain(ctx, backlog.End)
	took := time.Since(started)
	if err == nil {
		err = r.awaitRest(ctx)
	}
	if err := errors.Join(err, stopProfile()); err != nil {
		return l, err
	}

	after, err := UsageOf(r.Process.Pid())
	r.PeakMiB = after.PeakMiB
	messages := float64(backlog.End - backlog.First)
	l = lap{cpu: (after.CPU - before.CPU) / messages, wall: took.Seconds() / messages}
	return l, errors.Join(err, r.NoDeadLetters(ctx))
}

// awaitRest waits until the application has gone quiet and, if it is squint, has saved everything.
func (r *Runner) awaitRest(ctx context.Context) error {
	for {
		var unsaved float64
		if r.http != "" {
			var err error
			if unsaved, err = r.Metric(ctx, "squint_unsaved_records"); err != nil {
				return err
			}
		}
		cores, err := Cores(ctx, 500*time.Millisecond, r.Process.Pid())
		if err != nil || unsaved == 0 && cores[0] < 0.2 {
			return err
		}
	}
}

// CPU returns the CPU seconds that a message took in each lap.
func (r *Runner) CPU() (seconds Figures) {
	for _, l := range r.laps {
		seconds = append(seconds, l.cpu)
	}
	return seconds
}

// Wall returns the seconds that passed for each message, in each lap.
func (r *Runner) Wall() (seconds Figures) {
	for _, l := range r.laps {
		seconds = append(seconds, l.wall)
	}
	return seconds
}

// Figures has one figure for each lap.
type Figures []float64

// Median needs at least one figure.
func (f Figures) Median() float64 {
	sorted := slices.Sorted(slices.Values(f))
	last := len(sorted) - 1
	return (sorted[last/2] + sorted[(last+1)/2]) / 2
}

// Over divides each figure by the other's of the same lap.
func (f Figures) Over(other Figures) (ratios Figures) {
	for i := range f {
		ratios = append(ratios, f[i]/other[i])
	}
	return ratios
}

// Times multiplies each figure.
func (f Figures) Times(factor float64) (products Figures) {
	for _, figure := range f {
		products = append(products, factor*figure)
	}
	return products
}

// Ratio writes the median with the range, as "2.10× (1.95 to 2.31)".
func (f Figures) Ratio() string {
	return fmt.Sprintf("%.2f× (%.2f to %.2f)", f.Median(), slices.Min(f), slices.Max(f))
}
