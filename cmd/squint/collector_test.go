package main

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestTheCollectorFollowsTheLiveHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	tuneCollector()
	awaitPercent := func(low, high uint64) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 200 {
			runtime.GC()
			time.Sleep(5 * time.Millisecond)
			if metrics.Read(percent); low <= percent[0].Value.Uint64() && percent[0].Value.Uint64() <= high {
				return
			}
		}
		t.Fatalf("GOGC is %d, and not from %d to %d", percent[0].Value.Uint64(), low, high)
	}

	large := make([]byte, 300<<20) // never touched, so it takes no memory
	awaitPercent(20, 23)
	runtime.KeepAlive(large)
	awaitPercent(30, 600)
}
