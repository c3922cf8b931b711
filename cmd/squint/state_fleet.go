package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/admin/view"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// fleetFlags choose the streams of a command that reads many.
type fleetFlags struct {
	Keys          []string `arg:"" optional:"" name:"key" sep:"none" help:"The streams (default: all)."`
	snapshotFlags `embed:""`
}

// each visits the chosen streams, one at a time.
func (f fleetFlags) each(ctx context.Context, visit func(key string, v *stream.View) error) error {
	committed, err := f.snapshot(ctx)
	if err != nil {
		return err
	}
	defer committed.Close()
	chosen := func(snapshot.Entry) bool { return true }
	if len(f.Keys) > 0 {
		if chosen, err = committed.Named(f.Keys); err != nil {
			return err
		}
	}
	return committed.Each(func(e snapshot.Entry) error {
		if ctx.Err() != nil {
			return errInterrupted
		}
		if !chosen(e) {
			return nil
		}
		state, err := e.Decode()
		if err != nil {
			return err
		}
		return visit(e.Stream, new(step.View(state)))
	})
}

type stateBlendsCmd struct {
	Format     render.Format `default:"table" enum:"table,csv,jsonl,parquet" help:"One of ${enum}."`
	fleetFlags `embed:""`
}

func (c *stateBlendsCmd) Run(ctx context.Context, out streams) error {
	if c.Format == view.Parquet && isTerminal(out.stdout) {
		return errors.New("a terminal cannot show Parquet; add > blends.parquet")
	}
	blends := view.NewBlendWriter(out.stdout, c.Format)
	err := c.each(ctx, func(key string, v *stream.View) error {
		for _, round := range v.Open {
			for _, blend := range round.Current() {
				if err := blends.Write(key, &blend); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err // A Parquet file then has no footer, and so cannot pass for a whole one.
	}
	return blends.Close()
}

type stateScoreCmd struct {
	Format     render.Format `default:"table" enum:"table,jsonl" help:"table for the summary, or jsonl for each stream's scorecard."`
	fleetFlags `embed:""`
}

func (c *stateScoreCmd) Run(ctx context.Context, out streams) error {
	var fleet view.Fleet
	lines, others := bufio.NewWriter(out.stdout), 0
	err := c.each(ctx, func(key string, v *stream.View) error {
		if v.Card == nil {
			others++
			return nil
		}
		score := view.ScoreOf(key, v)
		if fleet.Add(&score); c.Format == render.JSONL {
			return json.NewEncoder(lines).Encode(score)
		}
		return nil
	})
	if err := cmp.Or(err, lines.Flush()); err != nil {
		return err
	}
	if fleet.Streams() == 0 {
		return errors.New("only rolling streams keep a scorecard, and there is none; move streams of forecasts with `squint state change --algorithm rolling`")
	}
	if others > 0 {
		out.say("Left out %s of another algorithm.", render.Count(others, "stream"))
	}
	if c.Format == render.JSONL {
		return nil
	}
	return fleet.Write(out.stdout)
}
