// Command pipeline races the operator against Kafka Streams, the latest release and a
// bare transactional copy on one Apache Kafka broker, and measures its latency.
// docs/performance.md gives the method.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// commitInterval is squint's default, which the others are given.
const commitInterval = 100 * time.Millisecond

// few is the workload of the latency runs.
var few = workloadOf(1000)

func workloadOf(streams int) rig.Workload {
	return rig.Workload{Streams: streams, Experts: 32, Partitions: 8}
}

var (
	part        = rig.Choose("parts", "retail", "quantiles", "hub", "100k", "1m", "1k", "latency")
	entered     = rig.Choose("contestants", "squint", "release", "peer", "limit")
	laps        = flag.Int("laps", 5, "how often each contestant is measured, in alternation")
	size        = flag.Float64("size", 1, "multiply the backlogs and the measured periods by this")
	fullLoad    = flag.Float64("full-load", 0, "take these messages a second as full load, instead of what squint reached")
	profileDir  = flag.String("profile", "", "save squint's CPU and heap profiles in this `folder`")
	squintFlags = flag.String("squint-flags", "", "more flags for squint run")
	peerConfig  = flag.String("peer-config", "", "more properties for Kafka Streams, as `NAME=VALUE ...`")
	peerJVM     = flag.String("peer-jvm", "", "more flags for the peer's JVM")
	copiers     = flag.Int("limit-clients", 4, "how many clients share the limit's partitions")
)

func scaled(d time.Duration) time.Duration { return time.Duration(*size * float64(d)) }

func main() {
	if len(os.Args) > 1 && os.Args[1] == copyCommand {
		log.Fatal(copyTopic(os.Args[2:]))
	}
	flag.Parse()
	if part("latency") && !part("1k") && *fullLoad <= 0 {
		log.Fatal("the part latency needs the part 1k, or -full-load")
	}
	rig.Main(func(ctx context.Context, r *rig.Rig) error {
		fmt.Printf("A commit every %v, snappy. Streams of losses have %d experts on %d partitions, and one round a message.\n",
			commitInterval, few.Experts, few.Partitions)
		targets := rig.NewTable("Target|Measured|Required|Result")
		defer targets.Print()

		for _, night := range nightRaces {
			if !part(strings.ToLower(night.Name)) {
				continue
			}
			if err := night.run(ctx, r, targets); err != nil {
				return err
			}
		}
		var reached float64
		for _, losses := range lossRaces {
			if !part(losses.part) {
				continue
			}
			rate, err := losses.run(ctx, r, targets)
			if err != nil {
				return err
			}
			if losses.streams == few.Streams {
				reached = rate
			}
		}
		if !part("latency") || !entered("squint") {
			return nil
		}
		return latency(ctx, r, cmp.Or(*fullLoad, reached), targets)
	})
}
