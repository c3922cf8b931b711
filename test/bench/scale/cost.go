package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// The kernel counts CPU time in hundredths of a second.
const idlePeriod = 10 * time.Second

// A costCase is a backlog for streams that exist.
type costCase struct {
	name, title string
	parts       []string // that need it
	rig.Workload
	flags    []string
	messages int
	rounds   int  // in each message; 0 is 1
	age      int  // the rounds that each stream has played before the backlog
	idle     bool // also measure the CPU once it is done
}

// costCases are in the order of the table. The first only warms the broker.
func costCases() []costCase {
	with := func(count, experts, partitions int) rig.Workload {
		return rig.Workload{Streams: count, Experts: experts, Partitions: partitions}
	}
	live := func(count, horizons int) rig.Workload {
		return rig.Workload{Streams: count, Experts: 32, Partitions: 8, Open: 24, Horizons: horizons}
	}
	const messages = 1_000_000
	// The measured rounds lie about 5/8 into the backlog; these make that ten times as far.
	age := 9 * scaled(messages) / usual.Streams * 5 / 8
	all, adaptive := []string{"streams", "rounds", "experts", "partitions", "live"}, []string{"--algorithm", "adaptive"}
	return []costCase{
		{name: "warm-up", parts: all, Workload: usual, messages: messages},
		{name: "usual", title: "1,000 streams of 32 experts, 8 partitions", parts: all, Workload: usual, messages: messages, idle: part("partitions")},
		{name: "10k", title: "10,000 streams", parts: []string{"streams"}, Workload: with(10_000, 32, 8), messages: messages},
		{name: "100k", title: "100,000 streams", parts: []string{"streams", "million"}, Workload: with(100_000, 32, 8), messages: messages},
		{name: "old", title: "Ten times the rounds", parts: []string{"rounds"}, Workload: usual, messages: messages, age: age},
		{name: "batched", title: "100 rounds a message", parts: []string{"rounds"}, Workload: usual, messages: messages / 20, rounds: 100},
		{name: "wide", title: "320 experts", parts: []string{"experts"}, Workload: with(1000, 320, 8), messages: messages / 6},
		{name: "spread", title: "64 partitions, 1,024 streams", parts: []string{"partitions"}, Workload: with(1024, 32, 64), messages: messages, idle: true},
		{name: "adaptive", title: "adaptive", parts: []string{"live"}, Workload: usual, flags: adaptive, messages: messages / 2},
		{name: "live", title: "Live, 24 rounds open", parts: []string{"live"}, Workload: live(1000, 0), messages: messages / 2},
		{name: "live-adaptive", title: "Live and adaptive", parts: []string{"live"}, Workload: live(1000, 0), flags: adaptive, messages: messages / 3},
		{name: "live-4k", title: "Live, 4,000 streams", parts: []string{"live"}, Workload: live(4000, 0), flags: rig.CacheFor512MiB, messages: messages / 10},
		{name: "lanes", title: "Live, 92 lanes, 16 streams", parts: []string{"live"}, Workload: live(16, 4), messages: messages / 100},
	}
}

func streams(count int) string { return rig.Sprintf("%d streams", count) }

// A cost is what a message takes in steady state.
type cost struct {
	rig.Speed
	experts          int
	misses           float64 // of the cache
	changelogRecords float64 // states, checkpoints and transaction markers
}

func (c cost) cpuSeconds() float64 { return 1 / c.PerCPUSecond }
func (c cost) perExpert() float64  { return c.cpuSeconds() / float64(c.experts) }

func (b *bench) measureCosts(ctx context.Context) error {
	for _, c := range costCases() {
		if slices.ContainsFunc(c.parts, part) {
			if err := b.measureCase(ctx, c); err != nil {
				return fmt.Errorf("case %s: %w", c.name, err)
			}
		}
	}
	return nil
}

func (b *bench) measureCase(ctx context.Context, c costCase) error {
	log.Printf("running the case %s", c.name)
	in, err := b.NewInput(ctx, c.Workload)
	if err != nil {
		return err
	}
	defer in.Delete(ctx)
	app, err := in.NewApp(ctx, "squint")
	if err != nil {
		return err
	}
	defer app.Delete(ctx)

	// Each stream is created, and aged, before the backlog that counts.
	const perMessage = 100
	before, err := in.Fill(ctx, c.Streams*max(1, c.Open), 1)
	if err == nil && c.age > 0 {
		before, err = in.Fill(ctx, (c.age+perMessage-1)/perMessage*c.Streams, perMessage)
	}
	if err != nil {
		return err
	}
	if err := consume(ctx, app, before, c.flags); err != nil {
		return err
	}
	if err := b.measureBacklog(ctx, app, c); err != nil {
		return err
	}
	if c.idle {
		log.Print("watching it idle")
		time.Sleep(2 * time.Second) // for the last compaction and collection
		cores, err := rig.Cores(ctx, idlePeriod, app.Process.Pid(), b.Broker.Pid())
		if err != nil {
			return err
		}
		b.idleTable.Add("%d partitions|%.1f%%|%.1f%%", c.Partitions, 100*cores[0], 100*cores[1])
	}
	return app.Verify(ctx)
}

// consume runs a new process until it has done a backlog, and leaves it running.
func consume(ctx context.Context, app *rig.App, backlog rig.Backlog, flags []string) error {
	if err := start(app, flags); err != nil {
		return err
	}
	_, err := app.Drain(ctx, backlog.End)
	return err
}

// refill stops the operator, so that a backlog can build up.
func refill(ctx context.Context, app *rig.App, messages, rounds int) (rig.Backlog, error) {
	if err := app.Process.Stop(ctx); err != nil {
		return rig.Backlog{}, err
	}
	return app.Input.Fill(ctx, messages, rounds)
}

// measureBacklog restarts a running operator on the case's backlog, and records the cost.
func (b *bench) measureBacklog(ctx context.Context, app *rig.App, c costCase) error {
	backlog, err := refill(ctx, app, scaled(c.messages), max(1, c.rounds))
	if err != nil {
		return err
	}
	recordsBefore, _, err := b.TopicSize(ctx, topics.Changelog(app.ID))
	if err != nil {
		return err
	}
	if err := start(app, c.flags); err != nil {
		return err
	}
	stopProfile := app.Profile(ctx, *profileDir, c.name)
	trace, err := app.Drain(ctx, backlog.End)
	if err := errors.Join(err, stopProfile()); err != nil || c.title == "" {
		return err
	}

	speed, speedErr := trace.Steady(backlog, 0.25)
	records, _, sizeErr := b.TopicSize(ctx, topics.Changelog(app.ID))
	misses, metricErr := app.Metric(ctx, "squint_cache_misses_total")
	if err := errors.Join(speedErr, sizeErr, metricErr); err != nil {
		return err
	}
	messages := float64(backlog.End - backlog.First)
	m := cost{speed, c.Experts, misses / messages, (records - recordsBefore) / messages}
	b.costs[c.name] = m
	b.costTable.Add("%s|%.0f|%.1f|%.3f|%.3f|%.0f",
		c.title, m.PerSecond, m.cpuSeconds()*1e6, m.misses, m.changelogRecords, m.PeakMiB)
	return nil
}

// judgeCosts compares like with like. From 1,000 streams to 10,000 a commit
// stops finding each stream many times, and at a million the cache overflows.
func (b *bench) judgeCosts() {
	const most = 1.5 // the most that ten times the size may add
	for _, pair := range []struct {
		title, small, large string
		most                float64
	}{
		{"CPU time of a live stream's message, over a plain one's", "usual", "live", 3},
		{"Cost of a round at ten times the streams, from 1,000", "usual", "10k", most},
		{"Cost of a round at ten times the streams, from 10,000", "10k", "100k", most},
		{"Cost of a round at ten times the streams, from 100,000", "100k", "1m", most},
		{"Cost of a round at ten times the rounds", "usual", "old", most},
		{"Cost per expert at ten times the experts", "usual", "wide", most},
	} {
		small, ranSmall := b.costs[pair.small]
		if large, ranLarge := b.costs[pair.large]; ranSmall && ranLarge {
			ratio := large.perExpert() / small.perExpert()
			b.targets.Add("%s|%.2f×|≤ %v×|%s", pair.title, ratio, pair.most, rig.Verdict(ratio <= pair.most))
		}
	}
}
