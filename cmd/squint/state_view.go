package main

import (
	"context"
	"fmt"
	"io"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/admin/view"
	"github.com/squintstream/squintstream/internal/render"
)

type stateListCmd struct {
	Format        render.Format `default:"table" enum:"table,jsonl" help:"One of ${enum}."`
	snapshotFlags `embed:""`
}

func (c *stateListCmd) Run(ctx context.Context, out streams) error {
	committed, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer committed.Close()
	listed, err := listStreams(out.stdout, c.Format, committed, nil)
	if listed.splits > 0 {
		_, _ = fmt.Fprintf(out.stderr, "%s arrived on more than one partition, so each part has learned from only some rounds. "+
			"Give all producers one partitioner, and see docs/runbook.md.\n", render.Count(listed.splits, "stream"))
	}
	return err
}

// listCounts are the lines of a list, and the application's streams that are split.
type listCounts struct{ streams, splits int }

// listStreams prints a line for each chosen stream; for all, if which is nil.
func listStreams(w io.Writer, format render.Format, committed *snapshot.Snapshot, which func(snapshot.Entry) bool) (listCounts, error) {
	splits, err := committed.Splits()
	if err != nil {
		return listCounts{}, err
	}
	counts := listCounts{splits: len(splits)}
	list := view.NewList(w, format)
	err = committed.Each(func(e snapshot.Entry) error {
		if which != nil && !which(e) {
			return nil
		}
		counts.streams++
		state, err := e.Decode()
		if err != nil {
			return err
		}
		return list.Add(view.Summarize(recordOf(e, splits[e.Stream]), state))
	})
	if err != nil {
		list.Abandon()
		return counts, err
	}
	return counts, list.Close()
}

func recordOf(e snapshot.Entry, split []int32) view.Record {
	return view.Record{Stream: e.Stream, Partition: e.Partition, Split: split, Changed: e.Changed, Bytes: len(e.State)}
}

type stateShowCmd struct {
	Key           string        `arg:"" help:"The stream."`
	Format        render.Format `default:"table" enum:"table,jsonl" help:"One of ${enum}."`
	Quantile      float64       `placeholder:"EPSILON" help:"Also show the regret and its guarantee against this top share of the models, such as 0.25."`
	snapshotFlags `embed:""`
}

// Run prints the stream once for each partition that holds it.
func (c *stateShowCmd) Run(ctx context.Context, out streams) error {
	if !(c.Quantile >= 0 && c.Quantile <= 1) {
		return fmt.Errorf("--quantile must be above 0 and at most 1, not %v", c.Quantile)
	}
	committed, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer committed.Close()
	entries, err := committed.Find(c.Key)
	if err != nil {
		return err
	}
	var split []int32
	if len(entries) > 1 {
		for _, e := range entries {
			split = append(split, e.Partition)
		}
	}
	for _, e := range entries {
		state, err := e.Decode()
		if err != nil {
			return err
		}
		if err := view.Describe(recordOf(e, split), state, c.Quantile).Write(out.stdout, c.Format); err != nil {
			return err
		}
	}
	return nil
}
