package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/replay"
	"github.com/squintstream/squintstream/internal/replay/report"
	"github.com/squintstream/squintstream/operator/squint"
)

type replayCmd struct {
	Format      string `enum:"summary,csv,jsonl,scorecard" default:"summary" help:"summary, every round as csv or jsonl, or each rolling stream's final scorecard."`
	Report      string `placeholder:"FILE.html" help:"Also write the summary and charts as one page that works offline."`
	NoValues    bool   `help:"Keep the blends and actuals of live streams out of the report."`
	NoCompare   bool   `help:"Save time by not scoring other settings and the best fixed blend."`
	LeaveOneOut bool   `help:"Replay again without each model in turn, and say what the blend would lose."`

	Table   fileFlags    `embed:""`
	Learner learnerFlags `embed:""`
}

func (c replayCmd) Run(ctx context.Context, out streams) error {
	if err := c.checkReport(); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	if c.LeaveOneOut && (c.Format != "summary" || slices.Contains(c.Table.paths(), "-")) {
		return errors.New("--leave-one-out reads the table again for each model, and adds to the summary; name a file, and drop --format")
	}
	result, err := c.play(ctx, out, "")
	if err != nil {
		return err
	}
	for _, warning := range append(c.unusedFlags(result), result.Warnings(true)...) {
		_, _ = fmt.Fprintln(out.stderr, warning)
	}
	if assumed := result.Assumption(); assumed != "" && c.Format != "summary" { // the summary says it
		_, _ = fmt.Fprintln(out.stderr, assumed)
	}
	if c.Format == "scorecard" {
		if err := result.WriteScorecards(out.stdout); err != nil {
			return err
		}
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
	if c.LeaveOneOut {
		if err := c.leaveOneOut(ctx, out, result); err != nil {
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

func (c replayCmd) leaveOneOut(ctx context.Context, out streams, whole *replay.Result) error {
	c.Report, c.NoCompare = "", true
	silent := streams{out.stdin, io.Discard, io.Discard} // The first reading has described the table.
	var omissions []replay.Omission
	for _, expert := range whole.Experts() {
		rest, err := c.play(ctx, silent, expert)
		if err != nil {
			return fmt.Errorf("--leave-one-out, without %.64q: %w", expert, err)
		}
		omissions = append(omissions, whole.Omission(expert, rest))
	}
	return whole.WriteOmissions(out.stdout, omissions)
}

// play replays the file, printing its rounds if the format asks for them. It leaves an
// expert out, unless that is "".
func (c replayCmd) play(ctx context.Context, out streams, without string) (*replay.Result, error) {
	settings, err := c.Learner.wholeSettings()
	if err != nil {
		return nil, err
	}
	if c.Format == "scorecard" && settings.Algorithm != squint.Rolling {
		return nil, errors.New("only rolling streams keep a scorecard; add --algorithm rolling")
	}
	file, err := c.Table.read(ctx, out, c.Learner, c.scores())
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read

	settings.OpenRounds = file.OpenRounds()
	options := replay.Options{
		Settings: settings, Delayed: file.Delayed(), Compare: c.scores() && !c.NoCompare,
		History: c.Report != "", Values: !c.NoValues, Scorecards: c.Format == "scorecard",
	}
	if without != "" {
		return replay.Run(ctx, replay.Without(file, without), options)
	}
	if c.Format == "summary" || c.Format == "scorecard" {
		return replay.Run(ctx, file, options)
	}
	if isTerminal(out.stdout) {
		file.progress.hide() // it would mix with the rounds
	}
	rounds := render.NewRounds(out.stdout, render.Format(c.Format))
	options.Each = func(stream string, round codec.Weights) error {
		if err := rounds.Write(stream, round); err != nil || !file.Piped() {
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
		return []string{"--loss had no effect: the values were taken as losses. If they are forecasts, name the column of actuals with --actual."}
	}
	return nil
}
