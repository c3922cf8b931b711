package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const (
	// flat is the most that ten times the streams or horizons may multiply a cost by.
	flat = 1.3
	// laps is how often each side of such a ratio is measured.
	laps = 3
)

// A nightCost is what one night takes for each stream.
type nightCost struct {
	cpuSeconds, seconds float64
	rig.Traffic
	folderBytes float64
}

// measureNights races a night of Retail against one with ten times the streams, and one
// with ten times the horizons. The states are about 3, 30 and 3 times the cache.
func (b *bench) measureNights(ctx context.Context) error {
	far := rig.Retail
	far.Horizons *= 10
	cases := []struct {
		rig.Night
		streams int
	}{{rig.Retail, 2400}, {rig.Retail, 24_000}, {far, 320}}

	var runners []*rig.Runner
	for _, c := range cases {
		w := rig.NightWorkload(scaled(c.streams))
		runner, err := b.NewRunner(ctx, rig.Sprintf("%d streams, %d horizons", w.Streams, c.Horizons), w, c.Jobs()*w.Streams)
		if err != nil {
			return err
		}
		defer runner.Delete(ctx)
		runner.Values = c.AfterAging(w.Streams)
		if err = c.Start(ctx, runner, rig.Rolling, strings.Fields(*squintFlags)...); err == nil {
			err = runner.WarmUp(ctx, 0)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", runner.Title, err)
		}
		runners = append(runners, runner)
	}
	if err := rig.Race(ctx, laps, *profileDir, runners...); err != nil {
		return err
	}

	for _, r := range runners {
		cost, err := costOfNight(ctx, r)
		if err != nil {
			return err
		}
		b.nights = append(b.nights, cost)
		b.nightTable.Add("%s|%.2f|%.1f|%.1f|%.0f|%.1f|%.0f", r.Title,
			1e3*cost.cpuSeconds, cost.Input/1e3, cost.Answers/1e3, cost.Changelog/1e3, cost.folderBytes/1e3, r.PeakMiB)
	}
	usual, many, long := runners[0].CPU(), runners[1].CPU(), runners[2].CPU()
	b.atMost("A night: CPU time of a message at ten times the streams", many.Over(usual), flat)
	b.atMost("A night: CPU time of a forecast at ten times the horizons", long.Over(usual.Times(10)), flat)
	return nil
}

// costOfNight stops the runner, to weigh its folder.
func costOfNight(ctx context.Context, r *rig.Runner) (nightCost, error) {
	if err := r.Process.Stop(ctx); err != nil {
		return nightCost{}, err
	}
	folder, err := r.FolderBytes()
	streams := float64(r.Input.Streams)
	jobs := float64(r.Messages) / streams
	return nightCost{
		cpuSeconds:  jobs * r.CPU().Median(),
		seconds:     jobs * r.Wall().Median(),
		Traffic:     rig.Traffic{Input: r.Traffic.Input / streams, Answers: r.Traffic.Answers / streams, Changelog: r.Traffic.Changelog / streams},
		folderBytes: folder / streams,
	}, err
}

func (b *bench) atMost(title string, ratios rig.Figures, most float64) {
	b.targets.Add("%s|%s|≤ %v×|%s", title, ratios.Ratio(), most, rig.Verdict(ratios.Median() <= most))
}
