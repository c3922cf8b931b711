package main

import (
	"context"
	"log"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const (
	latencyWarmUp = 3 * time.Second
	latencyRun    = 12 * time.Second
	brokerWarmUp  = 30 * time.Second
	// brokerShare is the most of the released binary's cost that we may cause the broker.
	brokerShare = 0.7
)

// latency offers squint shares of its full load, in messages a second.
func latency(ctx context.Context, r *rig.Rig, fullLoad float64, targets *rig.Table) error {
	released, err := testkit.Released()
	if err != nil {
		return err
	}
	table := rig.NewTable("Share of full load|Messages/s|p50 ms|p99 ms|Max ms|squint's cores|Broker's cores|Sender's and reader's cores")
	defer table.Print()
	// The backlogs take too few transactions for the JIT compiler to finish with them.
	log.Print("warming the broker's transactions")
	for _, binary := range []string{released, ""} {
		if _, _, err := offer(ctx, r, binary, 2000, brokerWarmUp/2, "--commit-interval", "10ms"); err != nil {
			return err
		}
	}
	var releasedBroker float64
	for _, load := range []struct {
		title, binary string
		share         float64
		beyond        time.Duration // how far the target lets p99 exceed the commit interval; 0 for none
	}{
		{"10%", "", 0.1, 0},
		{"25%", "", 0.25, 50 * time.Millisecond},
		{"50%", "", 0.5, 100 * time.Millisecond},
		{"1%, the released binary", released, 0.01, 0}, // the two come last, when the broker is warmest
		{"1%", "", 0.01, 0},
	} {
		rate := fullLoad * load.share
		log.Printf("offering %.0f messages a second", rate)
		delays, cores, err := offer(ctx, r, load.binary, rate, latencyRun)
		if err != nil {
			return err
		}
		slices.Sort(delays)
		percentile := func(p int) time.Duration { return delays[(len(delays)*p+99)/100-1] }
		ms := func(d time.Duration) float64 { return d.Seconds() * 1000 }
		table.Add("%s|%.0f|%.0f|%.0f|%.0f|%.2f|%.2f|%.2f",
			load.title, rate, ms(percentile(50)), ms(percentile(99)), ms(percentile(100)), cores[0], cores[1], cores[2])
		switch most := commitInterval + load.beyond; {
		case load.beyond > 0:
			targets.Add("99th percentile of latency at %s of full load|%.0f ms|≤ %.0f ms|%s",
				load.title, ms(percentile(99)), ms(most), rig.Verdict(percentile(99) <= most))
		case load.binary == released:
			releasedBroker = cores[1]
		case releasedBroker > 0:
			ratio := cores[1] / releasedBroker
			targets.Add("The broker's CPU at %s of full load, over that with the released binary|%.2f×|≤ %v×|%s",
				load.title, ratio, brokerShare, rig.Verdict(ratio <= brokerShare))
		}
	}
	return nil
}

// offer sends messages to a new operator on a fixed schedule. A delay counts
// from when its message was due, so a sender that falls behind hides nothing.
// The cores are those that squint, the broker and this process kept busy.
func offer(ctx context.Context, r *rig.Rig, binary string, rate float64, run time.Duration, flags ...string) (delays []time.Duration, cores []float64, err error) {
	values, err := few.Values(1)
	if err != nil {
		return nil, nil, err
	}
	in, err := r.NewInput(ctx, few)
	if err != nil {
		return nil, nil, err
	}
	defer in.Delete(ctx)
	app, err := in.NewApp(ctx, squint.name)
	if err != nil {
		return nil, nil, err
	}
	defer app.Delete(ctx)
	app.Binary = binary
	if err := startSquint(r, app, heat{squintFlags: flags}); err != nil {
		return nil, nil, err
	}
	if err := app.WaitReady(ctx); err != nil {
		return nil, nil, err
	}

	ignored := int(rate * latencyWarmUp.Seconds())
	delays = make([]time.Duration, 1+int(rate*run.Seconds()**size))
	count, start := ignored+len(delays), time.Now()
	due := func(message int) time.Time {
		return start.Add(time.Duration(float64(message) / rate * float64(time.Second)))
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return app.Answers(ctx, count, func(message int, arrived time.Time) {
			if message >= ignored {
				delays[message-ignored] = arrived.Sub(due(message))
			}
		})
	})
	group.Go(func() error {
		for n := 0; n < count && ctx.Err() == nil; time.Sleep(time.Millisecond) {
			for now := time.Now(); n < count && !due(n).After(now); n++ {
				in.Send(ctx, values)
			}
		}
		return in.Flush(ctx)
	})
	group.Go(func() (err error) {
		time.Sleep(latencyWarmUp)
		cores, err = rig.Cores(ctx, time.Until(due(count)), app.Process.Pid(), r.Broker.Pid(), os.Getpid())
		return err
	})
	err = group.Wait()
	return delays, cores, err
}
