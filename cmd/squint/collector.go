package main

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

// The operator's heap is mostly buffers with no pointers, so collecting early costs little and
// saves much memory. But each collection also has a fixed cost, and a night of forecasts would
// set off a hundred a second on a small heap. So the heap grows by the larger of these.
const (
	leastGrowthPercent = 20
	leastGrowthBytes   = 48 << 20
)

// growthPercent returns the GOGC for a heap with so many live bytes.
func growthPercent(live uint64) int {
	const smallHeap = 8 << 20 // Go scales its own least heap by GOGC, so that must stay modest.
	return max(leastGrowthPercent, int(100*leastGrowthBytes/max(live, smallHeap)))
}

// tuneCollector keeps GOGC at growthPercent from now on, unless the environment sets it.
var tuneCollector = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		go followLiveHeap()
	}
})

// followLiveHeap looks at the heap by the clock. A cleanup that runs after each collection
// would not do: on busy cores it comes a whole collection late, and a heap that has
// grown meanwhile may then grow sevenfold again, which is right only for a small one.
func followLiveHeap() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	current := 0
	for {
		metrics.Read(live)
		// A change stops every goroutine for a moment, so a small one is not made.
		if wanted := growthPercent(live[0].Value.Uint64()); wanted < current*9/10 || wanted > current*11/10 {
			debug.SetGCPercent(wanted)
			current = wanted
		}
		time.Sleep(50 * time.Millisecond)
	}
}
