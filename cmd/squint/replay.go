package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/replay"
	"github.com/squintstream/squintstream/internal/report"
)

type replayCmd struct {
	Format    string `enum:"summary,csv,jsonl" default:"summary" help:"summary, or every round as csv or jsonl."`
	Report    string `placeholder:"FILE.html" help:"Also write the summary and charts as one page that works offline."`
	NoValues  bool   `help:"Keep the blends and actuals of live streams out of the report."`
	NoCompare bool   `help:"Save time by not scoring other settings and the best fixed blend."`

	Table   fileFlags    `embed:""`
	Learner learnerFlags `embed:""`
}

func (c replayCmd) Run(ctx context.Context, out streams) error {
	if err := c.checkReport(); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	result, err := c.play(ctx, out)
	if err != nil {
		return err
	}
	for _, warning := range append(c.unusedFlags(result), result.Warnings(true)...) {
		_, _ = fmt.Fprintln(out.stderr, warning)
	}
	if assumed := result.Assumption(); assumed != "" && c.Format != "summary" { // the summary says it
		_, _ = fmt.Fprintln(out.stderr, assumed)
	}
	if !c.scores() {
		return nil
	}
	if result.Rounds == 0 {
		return fmt.Errorf("%s has no round to learn from; check the columns named above, and choose others with --experts or --actual", result.File)
	}
	if c.Format == "summary" {
		if err := result.WriteSummary(out.stdout); err != nil {
			return err
		}
	}
	if c.Report == "" {
		return nil
	}
	page, err := report.Page(result)
	if err == nil {
		err = os.WriteFile(c.Report, page, 0o666)
	}
	if err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	_, _ = fmt.Fprintln(out.stderr, "Wrote", c.Report)
	return nil
}

func (c replayCmd) scores() bool { return c.Format == "summary" || c.Report != "" }

// play replays the file, printing its rounds if the format asks for them.
func (c replayCmd) play(ctx context.Context, out streams) (*replay.Result, error) {
	settings, err := c.Learner.settings()
	if err != nil {
		return nil, err
	}
	file, err := c.Table.read(ctx, out, c.Learner)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read

	settings.OpenRounds = file.OpenRounds()
	options := replay.Options{
		Settings: settings, Delayed: file.Delayed(), Compare: c.scores() && !c.NoCompare,
		History: c.Report != "", Values: !c.NoValues,
	}
	if c.Format == "summary" {
		return replay.Run(ctx, file, options)
	}
	if isTerminal(out.stdout) {
		file.progress.hide() // it would mix with the rounds
	}
	rounds := render.NewRounds(out.stdout, render.Format(c.Format))
	options.Each = func(stream string, round codec.Weights) error {
		if err := rounds.Write(stream, round); err != nil || !file.Live() {
			return err
		}
		return rounds.Flush()
	}
	result, err := replay.Run(ctx, file, options)
	return result, cmp.Or(err, rounds.Flush())
}

// checkReport finds the usual mistakes before a long replay rather than after.
func (c replayCmd) checkReport() error {
	if c.Report == "" {
		return nil
	}
	target, err := os.Stat(c.Report)
	if err != nil {
		_, err = os.Stat(filepath.Dir(c.Report))
		return err
	}
	if target.IsDir() {
		return fmt.Errorf("%s is a folder; name a file, such as report.html", c.Report)
	}
	if c.Table.reads(target) {
		return errors.New("the report would overwrite the input; name another file, such as report.html")
	}
	return nil
}

func (c replayCmd) unusedFlags(result *replay.Result) []string {
	switch forecasts := result.Settings.Forecasts; {
	case forecasts && c.Learner.LossRange != "" && c.Learner.LossRange != "auto":
		return []string{"--loss-range had no effect: forecasts are always scaled automatically."}
	case !forecasts && c.Learner.Loss != "":
		return []string{"--loss had no effect: the values were taken as losses. If they are forecasts, name the observed column with --actual."}
	}
	return nil
}
