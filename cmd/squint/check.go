package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/squintstream/squintstream/internal/admin/check"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/render"
)

// checkCmd is what the chart runs before an upgrade, and as its test.
type checkCmd struct {
	Topics   checkTopicsCmd   `cmd:"" help:"Fail if the input or the output is sure not to fit the application's state. In doubt, warn and pass."`
	Replicas checkReplicasCmd `cmd:"" help:"Fail unless every partition is running on some replica. It reads only their metrics."`
}

type checkTopicsCmd struct {
	AppID   string        `name:"app-id" default:"squint" help:"The application whose state to compare with."`
	Input   string        `default:"losses" help:"The input that its operator is to be given."`
	Output  string        `default:"weights" help:"The output that its operator is to be given."`
	Timeout time.Duration `default:"30s" help:"How long to try."`

	kafkaFlags `embed:""`
}

func (c *checkTopicsCmd) Run(ctx context.Context, out streams) error {
	names := topics.Names{App: c.AppID, Input: c.Input, Output: c.Output}
	if err := names.Check(); err != nil {
		return err
	}
	mismatch, err := c.compare(ctx, names)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		// An outage or a missing ACL must not block an upgrade, which may be its cure.
		complain(out, fmt.Errorf("warning: the topics could not be checked: %w", err))
		return nil
	case mismatch != "":
		return fmt.Errorf("%s; to change topics, move the state to a new app id (docs/state.md)", mismatch)
	}
	_, err = fmt.Fprintf(out.stdout, "Nothing in the state of %s conflicts with %s and %s.\n", c.AppID, c.Input, c.Output)
	return err
}

func (c *checkTopicsCmd) compare(ctx context.Context, names topics.Names) (mismatch string, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	client, err := c.dial(ctx)
	if err != nil {
		return "", err
	}
	defer client.Close()
	return check.Topics(ctx, client, names)
}

type checkReplicasCmd struct {
	Addresses []string      `arg:"" name:"address" help:"The replicas' --http addresses, as HOST:PORT. A name stands for all that it resolves to."`
	Wait      time.Duration `default:"1m" help:"How long to wait for a partition that is restoring or has no owner."`
}

func (c *checkReplicasCmd) Run(ctx context.Context, out streams) error {
	deadline := time.Now().Add(c.Wait)
	for {
		partitions, err := check.Replicas(ctx, c.Addresses)
		if err == nil {
			_, err = fmt.Fprintf(out.stdout, "The input has %s, and each is running.\n", render.Count(partitions, "partition"))
			return err
		}
		if !errors.Is(err, check.ErrNotRunning) || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		kafka.Sleep(ctx, time.Second)
	}
}
