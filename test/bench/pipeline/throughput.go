package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// A heat is the race at one number of streams.
type heat struct {
	part              string
	streams, messages int // the backlog must outlast the fastest contestant's warm-up
	field             []contestant
	squintFlags       []string

	// Kafka Streams does best with a record cache that holds every stream.
	peerHeapMiB, peerCacheMiB int

	// Squint's targets, as ratios to Kafka Streams unless they say otherwise. Zero is none.
	perCPUSecond, perSecond, memory float64
	ofLimit, withinMiB              float64
}

var heats = []heat{
	{
		part: "100k", streams: 100_000, messages: 4_500_000, field: []contestant{squint, peer},
		peerHeapMiB: 768, peerCacheMiB: 256, perCPUSecond: 2.5, perSecond: 1.5, memory: 0.25,
	},
	{
		part: "1m", streams: 1_000_000, messages: 4_000_000, field: []contestant{squint, peer}, squintFlags: rig.CacheFor512MiB,
		peerHeapMiB: 4096, peerCacheMiB: 1536, perCPUSecond: 1.25, withinMiB: 512,
	},
	{
		part: "1k", streams: 1000, messages: 7_000_000, field: []contestant{squint, peer, limit},
		peerHeapMiB: 256, peerCacheMiB: 64, perCPUSecond: 3, ofLimit: 0.6,
	},
}

type contestant struct {
	name, title string
	start       func(*rig.Rig, *rig.App, heat) error
	warmUp      time.Duration // long for a JVM, whose compiler must have finished
}

var (
	squint = contestant{"squint", "squint", startSquint, 5 * time.Second}
	peer   = contestant{"peer", "Kafka Streams", startPeer, 45 * time.Second}
	limit  = contestant{"limit", "Bare copy", startLimit, 5 * time.Second}
)

// period spans several of squint's saves, and of the stores' compactions.
const period = 20 * time.Second

func startSquint(_ *rig.Rig, app *rig.App, h heat) error {
	return app.StartSquint(slices.Concat(h.squintFlags, strings.Fields(*squintFlags))...)
}

// throughput runs the heats, and returns squint's messages a second with few streams.
func throughput(ctx context.Context, r *rig.Rig, targets *rig.Table) (fullLoad float64, err error) {
	cold := true
	for _, h := range heats {
		if !part(h.part) {
			continue
		}
		speeds, err := h.run(ctx, r, cold)
		if err != nil {
			return 0, err
		}
		h.judge(targets, speeds)
		if cold = false; h.streams == few.Streams {
			fullLoad = speeds[squint.name].PerSecond
		}
	}
	return fullLoad, nil
}

// run returns the speeds by the contestants' names.
func (h heat) run(ctx context.Context, r *rig.Rig, coldBroker bool) (map[string]rig.Speed, error) {
	in, err := r.NewInput(ctx, workloadOf(h.streams))
	if err != nil {
		return nil, err
	}
	defer in.Delete(ctx)
	log.Print(rig.Sprintf("sending the backlog for %d streams", h.streams))
	backlog, err := in.Fill(ctx, h.streams+int(*size*float64(h.messages-h.streams)), 1)
	if err != nil {
		return nil, err
	}
	backlog.First = h.streams // creating them is not measured
	if coldBroker {
		// Two clients, since they speak different versions of the transaction protocol.
		for _, c := range []contestant{limit, squint} {
			if err := h.warmBroker(ctx, r, in, c, backlog.End/5); err != nil {
				return nil, err
			}
		}
	}
	table := rig.NewTable(rig.Sprintf("%d streams", h.streams) + "|Messages/s|Messages/CPU-s|CPU µs a message|Peak MiB|Broker's cores|Measured for|Drift")
	defer table.Print()
	speeds := map[string]rig.Speed{}
	for _, c := range h.field {
		if !entered(c.name) {
			continue
		}
		s, err := h.race(ctx, r, in, c, backlog)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.title, err)
		}
		speeds[c.name] = s
		table.Add("%s|%.0f|%.0f|%.1f|%.0f|%.2f|%.0f s|%.2f", c.title, s.PerSecond, s.PerCPUSecond, 1e6/s.PerCPUSecond, s.PeakMiB, s.BrokerCores, s.Seconds, s.Drift)
	}
	return speeds, nil
}

// judge adds the targets for which both sides have run.
func (h heat) judge(targets *rig.Table, speeds map[string]rig.Speed) {
	ours, ran := speeds[squint.name]
	if !ran {
		return
	}
	atLeast := func(what string, ratio, least float64) {
		if least > 0 {
			targets.Add("%d streams: %s|%.2f×|≥ %v×|%s", h.streams, what, ratio, least, rig.Verdict(ratio >= least))
		}
	}
	if theirs, ran := speeds[peer.name]; ran {
		atLeast("messages per CPU-second, over Kafka Streams'", ours.PerCPUSecond/theirs.PerCPUSecond, h.perCPUSecond)
		atLeast("messages per second, over Kafka Streams'", ours.PerSecond/theirs.PerSecond, h.perSecond)
		if memory := ours.PeakMiB / theirs.PeakMiB; h.memory > 0 {
			targets.Add("%d streams: peak memory, over Kafka Streams'|%.2f×|≤ %v×|%s", h.streams, memory, h.memory, rig.Verdict(memory <= h.memory))
		}
	}
	if theirs, ran := speeds[limit.name]; ran {
		atLeast("messages per second, over the bare copy's", ours.PerSecond/theirs.PerSecond, h.ofLimit)
	}
	if h.withinMiB > 0 {
		targets.Add("%d streams: peak memory|%.0f MiB|≤ %.0f MiB|%s", h.streams, ours.PeakMiB, h.withinMiB, rig.Verdict(ours.PeakMiB <= h.withinMiB))
	}
}

// warmBroker gets the broker's JIT compiler past a client's requests.
func (h heat) warmBroker(ctx context.Context, r *rig.Rig, in *rig.Input, c contestant, messages int) error {
	log.Printf("warming the broker with %s", c.name)
	app, err := in.NewApp(ctx, c.name)
	if err != nil {
		return err
	}
	defer app.Delete(ctx)
	if err := c.start(r, app, h); err != nil {
		return err
	}
	_, err = app.Drain(ctx, messages)
	return err
}

func (h heat) race(ctx context.Context, r *rig.Rig, in *rig.Input, c contestant, backlog rig.Backlog) (speed rig.Speed, err error) {
	log.Printf("running %s", c.name)
	app, err := in.NewApp(ctx, c.name)
	if err != nil {
		return speed, err
	}
	defer app.Delete(ctx)
	if err := c.start(r, app, h); err != nil {
		return speed, err
	}
	stopProfile := app.Profile(ctx, *profileDir, h.part)
	speed, err = app.Measure(ctx, backlog, scaled(c.warmUp), scaled(period))
	if err := errors.Join(err, stopProfile()); err != nil {
		return speed, err
	}
	app.Process.Kill()
	log.Printf("checking the answers of %s", c.name)
	return speed, app.Verify(ctx)
}
