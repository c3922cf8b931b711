// Command learner times the learner beside plain Hedge, the bisection of Luo's
// note and River's EWARegressor, and says whether it meets each of its targets.
// Run it with -tags purego to time the portable kernel.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"

	"golang.org/x/sys/cpu"

	"github.com/squintstream/squintstream/operator/squint"
)

const (
	rounds      = 10_000
	repetitions = 5
	// The slow baselines play only this many of a game's losses.
	bisectionLosses = 1 << 13
	riverLosses     = 1 << 16
	// A cost is flat if ten times the size raises it by no more than this factor.
	flat = 1.5
	// adaptiveLimit is the most that adaptive may cost, as a multiple of variant.
	adaptiveLimit = 6.0
)

// sizes holds the most that the learner may cost, as a multiple of Hedge.
var sizes = []struct {
	experts int
	limit   float64
}{{8, 5}, {64, 3}, {1024, 3}}

var (
	plain    = usage{name: "the default settings"}
	adaptive = usage{name: "adaptive", settings: squint.Settings{Algorithm: squint.Adaptive}}
	// Under adaptive, forecasts also pass the guard.
	forecasts         = usage{name: "forecasts", settings: squint.Settings{Forecasts: true}}
	adaptiveForecasts = usage{name: "adaptive on forecasts", settings: squint.Settings{Algorithm: squint.Adaptive, Forecasts: true}}
	everything        = usage{name: "the same with the offset", settings: squint.Settings{Algorithm: squint.Adaptive, Forecasts: true, Debias: true}}
)

func main() {
	withRiver := flag.Bool("river", true, "time River, which installs Python packages on first use")
	flag.Parse()
	log.SetFlags(0)

	fmt.Printf("%s, %s/%s, %s kernel. Times are CPU nanoseconds per expert and round.\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, kernel())
	fmt.Printf("A game has %d rounds from a fresh start; each block of it counts with the best of %d runs.\n", rounds, repetitions)
	fmt.Printf("Bisection plays a game's first %d losses, and River its first %d.\n", bisectionLosses, riverLosses)
	if err := compareBaselines(*withRiver); err != nil {
		log.Fatal(err)
	}
	compareAlgorithms()
	compareSizes()
	countAllocations()
	compareUsages()
}

func compareBaselines(withRiver bool) error {
	var games []game
	var limits []float64
	for _, size := range sizes {
		for _, w := range workloads {
			games, limits = append(games, game{w, size.experts, rounds}), append(limits, size.limit)
		}
	}
	river := slices.Repeat([]float64{math.NaN()}, len(games))
	if withRiver {
		var err error
		if river, err = timeRiver(games); err != nil {
			return fmt.Errorf("%w (-river=false runs without it)", err)
		}
	}

	rows := []string{"Workload\tSquint\tHedge\tBisection\tRiver\tBisection/Squint\tRiver/Squint\tSquint/Hedge\tTarget\t"}
	for i, g := range games {
		costs := race(g, repetitions, plain.start, hedge)
		ours, slow := costs[0], race(g.opening(bisectionLosses), 2, bisection)[0]
		ratio := ours / costs[1]
		rows = append(rows, fmt.Sprintf("%v\t%.1f\t%.1f\t%.0f\t%.0f\t%.0f×\t%.0f×\t%.2f×\t≤ %g×\t%s",
			g, ours, costs[1], slow, river[i], slow/ours, river[i]/ours, ratio, limits[i], verdict(ratio <= limits[i])))
	}
	printTable(rows)
	return nil
}

func compareAlgorithms() {
	rows := []string{"Workload\tVariant\tAdaptive\tAdaptive/Variant\tThe same on forecasts\tTarget\t"}
	for _, size := range sizes {
		for _, w := range workloads {
			g := game{w, size.experts, rounds}
			costs := race(g, repetitions, plain.start, adaptive.start, forecasts.start, adaptiveForecasts.start)
			onLosses, onForecasts := costs[1]/costs[0], costs[3]/costs[2]
			rows = append(rows, fmt.Sprintf("%v\t%.1f\t%.1f\t%.2f×\t%.2f×\t≤ %g×\t%s",
				g, costs[0], costs[1], onLosses, onForecasts, adaptiveLimit, verdict(max(onLosses, onForecasts) <= adaptiveLimit)))
		}
	}
	printTable(rows)
}

func compareSizes() {
	rows := []string{"Ten times the size\tSmall\tLarge\tLarge/Small\tTarget\t"}
	compare := func(what string, u usage, small, large game) {
		before, after := race(small, repetitions, u.start)[0], race(large, repetitions, u.start)[0]
		rows = append(rows, fmt.Sprintf("%s, %s\t%.1f\t%.1f\t%.2f×\t≤ %g×\t%s",
			small.name, what, before, after, after/before, flat, verdict(after/before <= flat)))
	}
	for _, w := range workloads {
		few, many := game{w, 1000, 300}, game{w, 10_000, 300}
		compare("1,000 to 10,000 experts", plain, few, many)
		compare("the same, in a changing order", usage{orders: 2}, few, many)
		compare("10,000 to 100,000 rounds", plain, game{w, 64, rounds}, game{w, 64, 10 * rounds})
	}
	printTable(rows)
}

func countAllocations() {
	rows := []string{"Steady state\tAllocations a round\tTarget\t"}
	for _, u := range []usage{plain, adaptive, adaptiveForecasts} {
		for _, size := range sizes {
			g := game{coins, size.experts, 1000}
			play, most := u.start(g), 0.0
			for block := range g.blocks {
				most = max(most, testing.AllocsPerRun(len(block), func() { play(block[0]) }))
			}
			rows = append(rows, fmt.Sprintf("%s, %d experts\t%g\t0\t%s", u.name, size.experts, most, verdict(most == 0)))
		}
	}
	printTable(rows)
}

// compareUsages has no targets. It shows what each departure from plain costs.
func compareUsages() {
	usages := []usage{
		plain,
		{name: "original", settings: squint.Settings{Algorithm: squint.Original}},
		{name: "discount 0.99", settings: squint.Settings{Discount: 0.99}},
		forecasts,
		adaptive,
		adaptiveForecasts,
		everything,
		{name: "names equal, but other strings", copied: true},
		{name: "names in another order", orders: 1},
		{name: "names in a changing order", orders: 2},
		{name: "unmarshal, round, regret, marshal", copied: true, stored: true},
		{name: "the same under adaptive", settings: adaptive.settings, copied: true, stored: true},
	}
	rows := []string{"Other uses, 32 experts"}
	var contestants []contestant
	for _, u := range usages {
		rows, contestants = append(rows, u.name), append(contestants, u.start)
	}
	for _, w := range workloads {
		rows[0] += "\t" + w.name
		for i, cost := range race(game{w, 32, rounds}, repetitions, contestants...) {
			rows[i+1] += fmt.Sprintf("\t%.1f", cost)
		}
	}
	printTable(rows)
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "missed"
}

func printTable(rows []string) {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintf(table, "\n%s\n", strings.Join(rows, "\n")) // Flush reports any failure
	if err := table.Flush(); err != nil {
		log.Fatal(err)
	}
}

// kernel names the kernel that package squint chooses here.
func kernel() string {
	info, _ := debug.ReadBuildInfo()
	purego := slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool {
		return s.Key == "-tags" && slices.Contains(strings.Split(s.Value, ","), "purego")
	})
	if runtime.GOARCH == "amd64" && cpu.X86.HasAVX2 && cpu.X86.HasFMA && !purego {
		return "AVX2"
	}
	return "portable"
}
