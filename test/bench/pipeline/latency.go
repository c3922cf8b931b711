package main

import (
	"context"
	"log"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

const (
	latencyWarmUp = 3 * time.Second
	latencyRun    = 12 * time.Second
	brokerWarmUp  = 30 * time.Second

	// The target is for this share of full load.
	judgedPercent = 25
	mostLatency   = commitInterval + 50*time.Millisecond
)

// latency offers squint shares of its full load, in messages a second.
func latency(ctx context.Context, r *rig.Rig, fullLoad float64, targets *rig.Table) error {
	table := rig.NewTable("Share of full load|Messages/s|p50 ms|p99 ms|Max ms|squint's cores|Broker's cores|Sender's and reader's cores")
	defer table.Print()
	// The backlogs take too few transactions for the JIT compiler to finish with them.
	log.Print("warming the broker's transactions")
	if _, _, err := offer(ctx, r, 2000, brokerWarmUp, "--commit-interval", "10ms"); err != nil {
		return err
	}
	for _, percent := range []int{1, 10, judgedPercent, 50} {
		rate := fullLoad * float64(percent) / 100
		log.Printf("offering %.0f messages a second", rate)
		delays, cores, err := offer(ctx, r, rate, latencyRun)
		if err != nil {
			return err
		}
		slices.Sort(delays)
		percentile := func(p int) time.Duration { return delays[(len(delays)*p+99)/100-1] }
		ms := func(d time.Duration) float64 { return d.Seconds() * 1000 }
		table.Add("%d%%|%.0f|%.0f|%.0f|%.0f|%.2f|%.2f|%.2f",
			percent, rate, ms(percentile(50)), ms(percentile(99)), ms(percentile(100)), cores[0], cores[1], cores[2])
		if percent == judgedPercent {
			targets.Add("99th percentile of latency at %d%% of full load|%.0f ms|≤ %.0f ms|%s",
				percent, ms(percentile(99)), ms(mostLatency), rig.Verdict(percentile(99) <= mostLatency))
		}
	}
	return nil
}

// offer sends messages to a new operator on a fixed schedule. A delay counts
// from when its message was due, so a sender that falls behind hides nothing.
// The cores are those that squint, the broker and this process kept busy.
func offer(ctx context.Context, r *rig.Rig, rate float64, run time.Duration, flags ...string) (delays []time.Duration, cores []float64, err error) {
	values, err := few.Values(1)
	if err != nil {
		return nil, nil, err
	}
	in, err := r.NewInput(ctx, few)
	if err != nil {
		return nil, nil, err
	}
	defer in.Delete(ctx)
	app, err := in.NewApp(ctx, "squint")
	if err != nil {
		return nil, nil, err
	}
	defer app.Delete(ctx)
	if err := startSquint(app, flags...); err != nil {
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
