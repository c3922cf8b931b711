// Package demo shows the operator at work on a simulated feed, through a
// broker inside the process.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

const input, output, blends = "forecasts", "weights", "blends"

// settings are those of the long feed's streams.
var settings = squint.Settings{Algorithm: squint.Adaptive, OpenRounds: 10}

// ReplayFlags make a replay of the saved feed do what the demo does.
const ReplayFlags = "--issued issued --algorithm adaptive"

// Options says where and how the demo is shown.
type Options struct {
	Out      io.Writer
	Logger   *slog.Logger  // the operator's
	Duration time.Duration // over which the feed is sent
	Animate  bool          // Out is a terminal of at least Columns by Lines
	Colour   bool          // of the animation
}

// Run shows the demo until the feed or ctx ends, and leaves nothing behind.
func Run(ctx context.Context, options Options) (err error) {
	if _, err := fmt.Fprint(options.Out, `All data here is simulated. Models publish their own forecasts to Kafka. The
real operator blends them at once, and learns whom to trust from the actuals.

`); err != nil {
		return err
	}
	stateDir, err := os.MkdirTemp("", "squint-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(stateDir)) }()
	broker, err := embedded.Start(0)
	if err != nil {
		return err
	}
	defer broker.Close()

	cluster := client.Cluster{Brokers: []string{broker.Addr()}}
	running, stop := context.WithCancel(ctx)
	defer stop()
	group, running := errgroup.WithContext(running)
	// Once the show is over or interrupted, a cancelled request is no failure.
	spawn := func(job func() error) {
		group.Go(func() error {
			if err := job(); running.Err() == nil {
				return err
			}
			return nil
		})
	}
	s := &show{display: newDisplay(options), spawn: spawn, blends: make(chan client.Blends), weights: make(chan client.Update)}
	spawn(func() error {
		return operator.Run(running, operator.Config{
			Cluster: cluster, Input: input, Output: output, Blends: blends, StateDir: stateDir, Partitions: len(simulated),
			Learner: settings, Logger: options.Logger,
			Ready: func() { // the topics exist now
				s.follow(running, cluster)
				spawn(func() error {
					err := s.play(running, cluster)
					if err == nil {
						stop()
					}
					return err
				})
			},
		})
	})
	return group.Wait()
}
