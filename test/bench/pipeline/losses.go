package main

import (
	"context"
	"log"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const (
	ourTitle       = "squint"
	releaseTitle   = "the release"
	peerTitle      = "Kafka Streams"
	largePeerTitle = "Kafka Streams with every stream in its cache"
)

// A lossRace has one round of losses in each message.
type lossRace struct {
	part         string
	streams, lap int
	squintFlags  []string
	rivals       []rival
}

// A rival comes with our targets against it. Zero is none.
type rival struct {
	contestant
	leastCPU   float64 // its CPU time over ours
	mostMemory float64 // our memory over its
}

var lossRaces = []lossRace{
	{part: "100k", streams: 100_000, lap: 400_000, rivals: []rival{
		{contestant: peerWith(peerTitle, peerMemory{heapMiB: 768, cacheMiB: 256}), leastCPU: 2.5, mostMemory: 0.25},
		{contestant: contestant{name: "release", title: releaseTitle, start: startRelease}, leastCPU: 1},
	}},
	{part: "1m", streams: 1_000_000, lap: 300_000, squintFlags: rig.CacheFor512MiB, rivals: []rival{
		{contestant: peerWith(peerTitle, peerMemory{heapMiB: 224, cacheMiB: 32, rocksMiB: 128}), leastCPU: 1.25},
		{contestant: peerWith(largePeerTitle, peerMemory{heapMiB: 4096, cacheMiB: 1536})},
	}},
	{part: "1k", streams: few.Streams, lap: 500_000, rivals: []rival{
		{contestant: contestant{name: "limit", title: "a bare copy", start: startLimit}},
	}},
}

func startSquint(app *rig.App, flags ...string) error {
	return app.StartSquint(slices.Concat(flags, strings.Fields(*squintFlags))...)
}

func (l lossRace) startSquint(ctx context.Context, _ *rig.Rig, runner *rig.Runner) error {
	if err := startSquint(runner.App, slices.Concat(rig.PauseFlags, l.squintFlags)...); err != nil {
		return err
	}
	return createStreams(ctx, runner)
}

func startRelease(ctx context.Context, r *rig.Rig, runner *rig.Runner) (err error) {
	if runner.Binary, err = testkit.Released(); err != nil {
		return err
	}
	return lossRace{}.startSquint(ctx, r, runner)
}

// createStreams has each stream's first message answered.
func createStreams(ctx context.Context, runner *rig.Runner) error {
	backlog, err := runner.Input.FillWith(ctx, runner.Input.Streams, runner.Values)
	if err == nil {
		_, err = runner.Drain(ctx, backlog.End)
	}
	return err
}

// run returns squint's messages a second, or 0 if it did not run.
func (l lossRace) run(ctx context.Context, r *rig.Rig, targets *rig.Table) (rate float64, err error) {
	same := lap{workload: workloadOf(l.streams), messages: int(*size * float64(l.lap))}
	same.values, err = same.workload.Values(1)
	if err != nil {
		return 0, err
	}
	c := race{part: l.part, field: []contestant{{name: "squint", title: ourTitle, lap: same, start: l.startSquint}}}
	for _, rival := range l.rivals {
		rival.lap = same
		c.field = append(c.field, rival.contestant)
	}
	err = c.run(ctx, r, func(ran runners) error {
		for _, runner := range ran {
			log.Printf("checking the answers of %s", runner.Title)
			if err := runner.Verify(ctx); err != nil {
				return err
			}
		}
		l.report(c, ran, targets)
		if ours := ran[ourTitle]; ours != nil {
			rate = 1 / ours.Wall().Median()
		}
		return nil
	})
	return rate, err
}

func (l lossRace) report(c race, ran runners, targets *rig.Table) {
	work := rig.Sprintf("Losses, %d streams", l.streams)
	table := rig.NewTable(work + "|Messages/s|CPU µs a message|Peak MiB")
	for _, entry := range c.field {
		if r := ran[entry.title]; r != nil {
			table.Add("%s|%.0f|%.1f|%.0f", r.Title, 1/r.Wall().Median(), 1e6*r.CPU().Median(), r.PeakMiB)
		}
	}
	table.Print()

	ours := ran[ourTitle]
	for _, rival := range l.rivals {
		theirs := ran[rival.title]
		judgeCPU(targets, work, ours, theirs, rival.leastCPU)
		if ours != nil && theirs != nil && rival.mostMemory > 0 {
			memory := ours.PeakMiB / theirs.PeakMiB
			targets.Add("%s: our memory, over that of %s|%.2f×|≤ %v×|%s", work, theirs.Title, memory, rival.mostMemory, rig.Verdict(memory <= rival.mostMemory))
		}
	}
}
