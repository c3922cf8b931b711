package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/backup"
	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/topics"
)

type stateCmd struct {
	List    stateListCmd    `cmd:"" help:"List the streams, and point out splits, expiring rounds and forecasts set aside."`
	Show    stateShowCmd    `cmd:"" help:"Show one stream's weights, regret, guarantee and settings, and a live one's lanes and open rounds."`
	Change  stateChangeCmd  `cmd:"" help:"Change the settings of streams that exist. Only the Learner flags that you type count, not their variables."`
	Rename  stateRenameCmd  `cmd:"" help:"Rename an expert, and keep its standing."`
	Publish statePublishCmd `cmd:"" help:"Have streams publish their weights again."`
	Prune   statePruneCmd   `cmd:"" help:"List the streams that have long been idle, and delete them if told to."`
	Export  stateExportCmd  `cmd:"" help:"Write a consistent backup of every stream."`
	Import  stateImportCmd  `cmd:"" help:"Start a new application from an export."`
}

// snapshotFlags say whose state to read, and from where.
type snapshotFlags struct {
	AppID   string   `name:"app-id" default:"squint" help:"The application whose state to read."`
	FromDir []string `sep:"none" placeholder:"DIR" help:"Read a stopped replica's --state-dir instead of the changelog. Repeat it for each replica."`

	kafkaFlags `embed:""`
}

func (f snapshotFlags) snapshot(ctx context.Context) (*backup.Snapshot, error) {
	if len(f.FromDir) > 0 {
		return backup.FromFolders(f.FromDir, f.AppID)
	}
	client, err := f.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return backup.FromKafka(ctx, client, f.AppID)
}

func (f kafkaFlags) dial(ctx context.Context) (*kafka.Client, error) {
	cluster, err := f.cluster()
	if err != nil {
		return nil, err
	}
	return kafka.Dial(ctx, kafka.Config(cluster), kafka.Hooks{})
}

type stateListCmd struct {
	Format        render.Format `default:"table" enum:"table,jsonl" help:"One of ${enum}."`
	snapshotFlags `embed:""`
}

func (c *stateListCmd) Run(ctx context.Context, out streams) error {
	snapshot, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	listed, err := snapshot.List(out.stdout, c.Format, nil)
	if listed.Splits > 0 {
		_, _ = fmt.Fprintf(out.stderr, "%s arrived on more than one partition, so each part has learned from only some rounds. "+
			"Give all producers one partitioner, and see docs/runbook.md.\n", render.Count(listed.Splits, "stream"))
	}
	return err
}

type stateShowCmd struct {
	Key           string        `arg:"" help:"The stream."`
	Format        render.Format `default:"table" enum:"table,jsonl" help:"One of ${enum}."`
	Quantile      float64       `placeholder:"EPSILON" help:"Also show the regret and its guarantee against this top share of the experts, such as 0.25."`
	snapshotFlags `embed:""`
}

func (c *stateShowCmd) Run(ctx context.Context, out streams) error {
	if !(c.Quantile >= 0 && c.Quantile <= 1) {
		return fmt.Errorf("--quantile must be above 0 and at most 1, not %v", c.Quantile)
	}
	snapshot, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	return snapshot.Show(out.stdout, c.Format, c.Key, c.Quantile)
}

type stateExportCmd struct {
	File          string `arg:"" optional:"" default:"-" help:"Where to write; - is standard output."`
	snapshotFlags `embed:""`
}

func (c *stateExportCmd) Run(ctx context.Context, out streams) error {
	snapshot, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	if c.File == "-" {
		err = snapshot.Export(out.stdout)
	} else {
		err = replaceFile(c.File, snapshot.Export)
	}
	if err == nil {
		_, _ = fmt.Fprintln(out.stderr, "Exported", describe(snapshot.Checkpoints))
	}
	return err
}

// replaceFile leaves an earlier backup alone until the new one is on disk.
func replaceFile(name string, write func(io.Writer) error) error {
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; give a file's name, or - for standard output", name)
	}
	file, err := os.CreateTemp(filepath.Dir(name), filepath.Base(name)+".partial-")
	if err != nil {
		return err
	}
	if err = errors.Join(write(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), name)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

func describe(checkpoints []changelog.Checkpoint) string {
	var count int64
	offsets := make([]string, len(checkpoints))
	for partition, checkpoint := range checkpoints {
		count += checkpoint.Streams
		offsets[partition] = fmt.Sprintf("%d=%d", partition, checkpoint.Next)
	}
	return fmt.Sprintf("%s on %s. The next input offsets are %s",
		render.Count(count, "stream"), render.Count(len(checkpoints), "partition"), strings.Join(offsets, ","))
}

type stateImportCmd struct {
	File        string `arg:"" help:"The export; - is standard input."`
	Partitioner string `required:"" enum:"murmur2,crc32,fnv1a,keep" placeholder:"NAME" help:"The producers' partitioner: murmur2, crc32 or fnv1a. keep leaves each stream on its partition."`
	Carry       string `required:"" xor:"resume" placeholder:"TOPIC" help:"The exported application's input. What it left unanswered there is copied to --input, and the new one resumes with that. The producers must be stopped."`
	Offsets     string `required:"" xor:"resume" placeholder:"WHERE" help:"Instead of --carry, where in the input to resume: earliest, latest, export (where the export left off), or a list such as 0=12,1=40."`

	Split   backup.SplitRule `default:"refuse" enum:"refuse,longest,home,drop" help:"What to keep of a stream that is on several partitions: refuse the import, the longest part, the one at home under --partitioner, or drop all."`
	OnGap   string           `default:"park" enum:"park,skip" help:"Under --carry, skip accepts that unanswered input has expired; park refuses the import."`
	Timeout time.Duration    `default:"10m" help:"How long the import, which is one transaction, may take."`

	topicFlags `embed:""`
	kafkaFlags `embed:""`
}

func (c *stateImportCmd) Run(ctx context.Context, out streams) error {
	target, err := c.target()
	if err != nil {
		return err
	}
	source := out.stdin
	if c.File != "-" {
		file, err := os.Open(c.File)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		source = file
	}
	export, err := backup.NewReader(source)
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	client, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	imported, err := backup.Import(ctx, client, export, target, slog.New(slog.NewTextHandler(out.stderr, nil)))
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintln(out.stderr, "Imported", describe(imported.Checkpoints))
	if c.Carry != "" {
		_, _ = fmt.Fprintf(out.stderr, "Carried %s from %s to there\n", render.Count(imported.Carried, "unanswered message"), c.Carry)
	}
	return nil
}

func (c *stateImportCmd) target() (target backup.Target, err error) {
	target = backup.Target{
		Names:       topics.Names{App: c.AppID, Input: c.Input, Output: c.Output, Blends: c.Blends},
		Plan:        topics.Plan{Partitions: c.Partitions, Replicas: c.ReplicationFactor, Configs: c.TopicConfig},
		Partitioner: c.Partitioner, Split: c.Split, Timeout: c.Timeout,
		Carry: backup.Carry{From: c.Carry, SkipGaps: c.OnGap == "skip"},
	}
	if c.Carry == "" {
		target.Offsets, err = backup.ParseOffsets(c.Offsets)
	}
	return target, err
}
