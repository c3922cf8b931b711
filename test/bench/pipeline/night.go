package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator/squint"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// A nightRace is one shape of night, on streams whose states are about five times the cache.
// A partition's also outgrow two transactions, so that no stream is touched twice in a commit.
type nightRace struct {
	rig.Night
	streams int
	// The release's states are larger, so fewer of them outgrow the cache as far. That favours
	// it a little, and saves most of the race's time.
	releaseStreams int
	// The targets: how many times ours the release's figures are, and the peer's CPU time. Zero is none.
	releaseCPU, releaseBytes, peerCPU float64
}

var nightRaces = []nightRace{
	{Night: rig.Retail, streams: 4800, releaseStreams: 720, releaseCPU: 6, releaseBytes: 5, peerCPU: 1.5},
	{Night: rig.Quantiles, streams: 1600, releaseStreams: 240, releaseCPU: 6, releaseBytes: 5},
	{Night: rig.Hub, streams: 480, releaseStreams: 120, releaseCPU: 3, releaseBytes: 3},
}

func (n nightRace) run(ctx context.Context, r *rig.Rig, targets *rig.Table) error {
	c := race{
		part: strings.ToLower(n.Name),
		field: []contestant{
			{name: "squint", title: ourTitle, lap: n.lap(n.streams), start: n.startRolling},
			{name: "release", title: releaseTitle, lap: n.lap(n.releaseStreams), start: n.startRelease},
		},
	}
	if n.peerCPU > 0 {
		c.field = append(c.field, contestant{name: "peer", title: peerTitle, lap: n.lap(n.streams), start: n.startPeer, warmUp: jvmWarmUp})
	}
	return c.run(ctx, r, func(ran runners) error {
		for _, runner := range ran {
			if runner.Traffic.Changelog <= 0 {
				return fmt.Errorf("the changelog of %s was not measured", runner.Title)
			}
		}
		n.report(c, ran, targets)
		return nil
	})
}

// lap is one whole night.
func (n nightRace) lap(streams int) lap {
	workload := rig.NightWorkload(int(*size * float64(streams)))
	return lap{workload: workload, messages: n.Jobs() * workload.Streams, values: n.AfterAging(workload.Streams)}
}

func (n nightRace) startRolling(ctx context.Context, _ *rig.Rig, runner *rig.Runner) error {
	return n.Start(ctx, runner, rig.Rolling, strings.Fields(*squintFlags)...)
}

// startRelease runs lanes. It gives them just enough open rounds, which keeps their states smallest.
func (n nightRace) startRelease(ctx context.Context, _ *rig.Rig, runner *rig.Runner) (err error) {
	if runner.Binary, err = testkit.Released(); err != nil {
		return err
	}
	open := n.Horizons + 4
	return n.Start(ctx, runner, squint.Settings{Algorithm: squint.Adaptive, OpenRounds: open}, "--open-rounds", strconv.Itoa(open))
}

func (n nightRace) startPeer(ctx context.Context, r *rig.Rig, runner *rig.Runner) error {
	aged, err := n.Samples(rig.Rolling)
	if err != nil {
		return err
	}
	var samples []sample
	for job := range n.Jobs() {
		for _, stream := range aged {
			samples = append(samples, sample{stream.State, stream.Answers[job]})
		}
	}
	// RocksDB gets what Pebble has: 32 MiB for blocks, and 8 for memtables.
	if err := launchPeer(r, runner.App, samples, peerMemory{heapMiB: 768, cacheMiB: rig.NightCacheMiB, rocksMiB: 40}); err != nil {
		return err
	}
	return createStreams(ctx, runner)
}

func (n nightRace) report(c race, ran runners, targets *rig.Table) {
	changelog := func(r *rig.Runner) float64 { return r.Traffic.Changelog / float64(r.Input.Streams) }
	table := rig.NewTable("A night of " + n.Name + "|Streams|CPU ms a stream|Changelog KB a stream|Over the input's bytes|Peak MiB")
	for _, entry := range c.field {
		if r := ran[entry.title]; r != nil {
			table.Add("%s|%d|%.2f|%.0f|%.0f×|%.0f", r.Title, r.Input.Streams,
				1e3*float64(n.Jobs())*r.CPU().Median(), changelog(r)/1e3, r.Traffic.Changelog/r.Traffic.Input, r.PeakMiB)
		}
	}
	table.Print()

	ours, release := ran[ourTitle], ran[releaseTitle]
	judgeCPU(targets, n.Name, ours, release, n.releaseCPU)
	if ours != nil && release != nil {
		bytes := changelog(release) / changelog(ours)
		targets.Add("%s: changelog bytes of the release, over ours|%.2f×|≥ %v×|%s", n.Name, bytes, n.releaseBytes, rig.Verdict(bytes >= n.releaseBytes))
	}
	judgeCPU(targets, n.Name, ours, ran[peerTitle], n.peerCPU)
}
