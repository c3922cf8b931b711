package main

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// A contestant is one application in a race.
type contestant struct {
	name, title string
	lap         lap
	// start leaves the application running, with all its streams created.
	start  func(context.Context, *rig.Rig, *rig.Runner) error
	warmUp time.Duration
}

// jvmWarmUp is the work after which a JVM's compiler has finished.
const jvmWarmUp = 45 * time.Second

// A lap is what a contestant answers in each of its turns.
type lap struct {
	workload rig.Workload
	messages int
	values   rig.Values
}

// A race has contestants take laps in turn, and compares what a message costs them.
type race struct {
	part  string
	field []contestant
}

// runners has those that ran, by their contestants' titles.
type runners map[string]*rig.Runner

// run calls finish with the runners before it deletes them.
func (c race) run(ctx context.Context, r *rig.Rig, finish func(runners) error) error {
	byTitle := runners{}
	var order []*rig.Runner
	for _, entry := range c.field {
		if !entered(entry.name) {
			continue
		}
		runner, err := r.NewRunner(ctx, entry.title, entry.lap.workload, entry.lap.messages)
		if err != nil {
			return err
		}
		defer runner.Delete(ctx)
		runner.Values = entry.lap.values
		if err = entry.start(ctx, r, runner); err == nil {
			err = runner.WarmUp(ctx, scaled(entry.warmUp))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", entry.title, err)
		}
		byTitle[entry.title], order = runner, append(order, runner)
	}

	profiles := ""
	if *profileDir != "" {
		profiles = filepath.Join(*profileDir, c.part)
	}
	if err := rig.Race(ctx, *laps, profiles, order...); err != nil {
		return err
	}
	return finish(byTitle)
}

// judgeCPU adds the target that a rival takes at least so many times our CPU time, if both ran.
// With a least of 0 it only gives the figure.
func judgeCPU(targets *rig.Table, work string, ours, theirs *rig.Runner, least float64) {
	if ours == nil || theirs == nil {
		return
	}
	ratios := theirs.CPU().Over(ours.CPU())
	required, verdict := "-", "-"
	if least > 0 {
		required, verdict = fmt.Sprintf("≥ %v×", least), rig.Verdict(ratios.Median() >= least)
	}
	targets.Add("%s: CPU time of %s, over ours|%s|%s|%s", work, theirs.Title, ratios.Ratio(), required, verdict)
}
