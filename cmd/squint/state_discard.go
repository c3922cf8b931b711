package main

import (
	"context"
	"fmt"

	"github.com/squintstream/squintstream/internal/stream"
)

type stateDiscardCmd struct {
	Above string `required:"" env:"-" placeholder:"ROUND|TIME" help:"The last round to keep. Give a time, such as 2026-03-01, where the rows name their rounds by time."`

	streamChoice `embed:""`
}

func (c *stateDiscardCmd) Run(ctx context.Context, out streams) error {
	above, err := stream.ParseRound(c.Above)
	if err != nil {
		return fmt.Errorf("--above: %w", err)
	}
	headers := stream.Commands{DiscardAbove: &above}.Headers()
	return c.ask(ctx, out, "discard their rounds above "+c.Above, true, headers)
}
