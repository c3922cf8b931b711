// Command pipeline races the operator against Kafka Streams and against a bare
// transactional copy on one Apache Kafka broker, and measures its latency.
// docs/performance.md gives the method.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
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
	part        = rig.Choose("parts", "100k", "1m", "1k", "latency")
	entered     = rig.Choose("contestants", "squint", "peer", "limit")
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
		fmt.Printf("Streams of %d experts on %d partitions, one round a message, a commit every %v, snappy.\n",
			few.Experts, few.Partitions, commitInterval)
		targets := rig.NewTable("Target|Measured|Required|Result")
		defer targets.Print()

		reached, err := throughput(ctx, r, targets)
		if *fullLoad > 0 {
			reached = *fullLoad
		}
		if err != nil || !part("latency") || !entered("squint") {
			return err
		}
		return latency(ctx, r, reached, targets)
	})
}
