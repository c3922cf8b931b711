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

	"github.com/squintstream/squintstream/internal/admin/backup"
	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

type stateCmd struct {
	List    stateListCmd    `cmd:"" help:"List the streams with the sizes of their states, and point out splits, expiring rounds and forecasts set aside."`
	Show    stateShowCmd    `cmd:"" help:"Show one stream's weights, regret, guarantee and settings, and a live one's lanes and open rounds."`
	Blends  stateBlendsCmd  `cmd:"" help:"Print the current blend of every open round."`
	Score   stateScoreCmd   `cmd:"" help:"Say whether the rolling streams' blends beat their rivals, and how each model does."`
	Change  stateChangeCmd  `cmd:"" help:"Change the settings of streams that exist. Only the Learner flags that you type count, not their variables."`
	Rename  stateRenameCmd  `cmd:"" help:"Rename a model, and keep its standing."`
	Discard stateDiscardCmd `cmd:"" help:"Drop the rounds above a round or a time, such as misdated ones, and accept them again. What was learned stays."`
	Publish statePublishCmd `cmd:"" help:"Have streams publish their weights again."`
	Prune   statePruneCmd   `cmd:"" help:"List the streams that have long been idle, and delete them if told to."`
	Export  stateExportCmd  `cmd:"" help:"Write a consistent export of every stream, as a backup."`
	Backup  stateBackupCmd  `cmd:"" help:"Export to a dated file in a folder, and delete the oldest such files."`
	Import  stateImportCmd  `cmd:"" help:"Start a new application from an export."`
}

// snapshotFlags say whose state to read, and from where.
type snapshotFlags struct {
	AppID   string   `name:"app-id" default:"squint" help:"The application whose state to read."`
	FromDir []string `sep:"none" placeholder:"DIR" help:"Read a stopped replica's --state-dir instead of the changelog. Repeat it for each replica."`

	kafkaFlags `embed:""`
}

func (f snapshotFlags) snapshot(ctx context.Context) (*snapshot.Snapshot, error) {
	if len(f.FromDir) > 0 {
		return snapshot.FromFolders(f.FromDir, f.AppID)
	}
	client, err := f.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	return snapshot.FromKafka(ctx, client, f.AppID)
}

func (f kafkaFlags) dial(ctx context.Context) (*kafka.Client, error) {
	cluster, err := f.cluster()
	if err != nil {
		return nil, err
	}
	return kafka.Dial(ctx, kafka.Config(cluster), kafka.Hooks{})
}

type stateExportCmd struct {
	File          string `arg:"" optional:"" default:"-" help:"Where to write; - is standard output."`
	snapshotFlags `embed:""`
}

func (c *stateExportCmd) Run(ctx context.Context, out streams) error {
	committed, err := c.snapshot(ctx)
	if err != nil {
		return err
	}
	defer committed.Close()
	export := func(w io.Writer) error { return backup.Export(w, committed) }
	if c.File == "-" {
		err = export(out.stdout)
	} else {
		err = replaceFile(c.File, export)
	}
	if err == nil {
		_, _ = fmt.Fprintln(out.stderr, "Exported", describe(committed.Checkpoints))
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
