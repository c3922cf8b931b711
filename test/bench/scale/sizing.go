package main

import (
	"fmt"
	"math"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// What the sizing table assumes.
const (
	headroom             = 2 // for peaks, and for catching up after an outage
	coresPerReplica      = 2
	partitionsPerReplica = 4 // a partition's learning uses at most one core
	leastPartitions      = 12
)

// printSizing extrapolates in proportion, at one round a message. Replicas and
// the changelog are for the worst case, in which most rounds miss the cache
// and each writes a state.
func printSizing(cached, missing cost, m *million) {
	fmt.Printf("\nExtrapolation, not measurement: replicas of %d cores, with %d times the capacity that the mean load needs.\n", coresPerReplica, headroom)
	load := rig.NewTable("Rounds a day|Rounds/s|Cores, all cached|Cores, most not cached|Replicas|Partitions|Changelog MB/s, at most|Input and output GB/day")
	for _, perDay := range []float64{1e7, 1e8, 1e9, 1e10, 1e11} {
		rate := perDay / 86400
		replicas := math.Ceil(headroom * rate * missing.cpuSeconds() / coresPerReplica)
		load.Add("%.0f|%.0f|%.3f|%.3f|%.0f|%.0f|%.2f|%.0f",
			perDay, rate, rate*cached.cpuSeconds(), rate*missing.cpuSeconds(),
			replicas, max(leastPartitions, replicas*partitionsPerReplica), rate*m.log/1e6, perDay*(m.input+m.output)/1e9)
	}
	load.Print()

	disk := rig.NewTable("Streams|State folders GB, in all|Compacted changelog GB, each copy|Restore on one replica, s")
	for _, count := range []float64{1e5, 1e6, 1e7, 1e8} {
		disk.Add("%.0f|%.2f|%.2f|%.0f", count, count*m.own/1e9, count*m.log/1e9, count*m.restoreSeconds/m.streams)
	}
	disk.Print()
}

// printNightSizing extrapolates in proportion. A stream's cost depends mostly on how many times
// the states outgrow the cache, so each size takes the measured case that is nearest in that.
func printNightSizing(few, many nightCost) {
	fmt.Println("\nExtrapolation, not measurement: a night of Retail, with one copy of each topic.")
	table := rig.NewTable("Series|Cache MiB, in all|Core-minutes|Minutes on one replica, as measured here|Cores for an hour|Input GB|Answers GB|Changelog GB|State folders GB")
	for _, c := range []struct {
		series, cacheMiB float64
		nightCost
	}{{30_000, 96, few}, {3_000_000, 1024, many}} {
		coreMinutes, gb := c.series*c.cpuSeconds/60, c.series/1e9
		table.Add("%.0f|%.0f|%.1f|%.1f|%.2f|%.2f|%.2f|%.1f|%.1f", c.series, c.cacheMiB, coreMinutes, c.series*c.seconds/60,
			coreMinutes/60, gb*c.Input, gb*c.Answers, gb*c.Changelog, gb*c.folderBytes)
	}
	table.Print()
}
