// Command scale measures how the operator's memory and cost grow with streams,
// rounds, experts, partitions and lanes, and works out sizing tables from that.
// docs/performance.md gives the method.
package main

import (
	"context"
	"flag"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

var (
	part        = rig.Choose("parts", "nights", "replay", "streams", "rounds", "experts", "partitions", "live", "api", "million")
	size        = flag.Float64("size", 1, "multiply the backlogs, and the streams of the part million, by this")
	profileDir  = flag.String("profile", "", "save squint's CPU and heap profiles in this `folder`")
	squintFlags = flag.String("squint-flags", "", "more flags for squint run")
)

// usual is the workload of the pipeline benchmark. Each case departs from it in one way.
var usual = rig.Workload{Streams: 1000, Experts: 32, Partitions: 8}

// bench collects results, so that a run that fails still prints those it has.
type bench struct {
	*rig.Rig
	costs   map[string]cost // by case
	million *million        // nil until that part is done
	nights  []nightCost

	nightTable, replayTable, costTable, idleTable, apiTable, targets *rig.Table
}

func main() {
	flag.Parse()
	rig.Main(func(ctx context.Context, r *rig.Rig) error {
		b := &bench{
			Rig:         r,
			costs:       map[string]cost{},
			nightTable:  rig.NewTable("A night of Retail, for each stream|CPU ms|Input KB|Answers KB|Changelog KB|State folder KB|Peak MiB"),
			replayTable: rig.NewTable("Replay|Rows|Seconds|CPU seconds|Peak MiB"),
			costTable:   rig.NewTable("Case|Messages/s|CPU µs a message|Cache misses a message|Changelog records a message|Peak MiB"),
			idleTable:   rig.NewTable("Idle|squint, of one core|The broker, of one core"),
			apiTable:    rig.NewTable("Input|Reads/s|Refused|Median ms|p99 ms|Messages/s"),
			targets:     rig.NewTable("Target|Measured|Required|Result"),
		}
		defer b.print()
		for _, p := range []struct {
			chosen  bool
			measure func(context.Context) error
		}{
			{part("nights"), b.measureNights},
			{part("replay"), b.measureReplay},
			{true, b.measureCosts}, // which has several parts
			{part("api"), b.measureAPI},
			{part("million"), b.measureMillion},
		} {
			if !p.chosen {
				continue
			}
			if err := p.measure(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *bench) print() {
	b.nightTable.Print()
	if len(b.nights) > 1 {
		printNightSizing(b.nights[0], b.nights[1])
	}
	b.replayTable.Print()
	b.costTable.Print()
	b.idleTable.Print()
	b.apiTable.Print()
	if b.million != nil {
		b.million.print()
		if cached, ok := b.costs["100k"]; ok {
			printSizing(cached, b.costs["1m"], b.million)
		}
	}
	b.judgeCosts()
	b.targets.Print()
}

func start(app *rig.App, flags []string) error {
	return app.StartSquint(slices.Concat(flags, strings.Fields(*squintFlags))...)
}

// scaled applies -size, and keeps a multiple of the usual partitions.
func scaled(n int) int { return max(1, int(*size*float64(n))/usual.Partitions) * usual.Partitions }
