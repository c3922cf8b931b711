package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

type sendCmd struct {
	Input          string   `group:"Sending" default:"losses" placeholder:"TOPIC" help:"The operator's input topic (default ${default})."`
	RowsPerMessage *int     `group:"Sending" placeholder:"N" help:"The most rows of one stream in a message (default 1, or under rolling an issue)."`
	Partitioner    string   `group:"Sending" default:"murmur2" enum:"murmur2,crc32,fnv1a" placeholder:"NAME" help:"murmur2 (the default), crc32 or fnv1a: whichever the stream's other producers use."`
	Retire         []string `group:"Sending" placeholder:"MODEL" help:"Models to drop from each of the file's streams, before its first row."`
	Delete         bool     `group:"Sending" env:"-" help:"Send no file, and delete each stream named by a --key."`

	Table   fileFlags    `embed:""`
	Learner learnerFlags `embed:""`
	Kafka   kafkaFlags   `embed:""`
}

func (c sendCmd) Run(ctx context.Context, out streams) error {
	if err := c.check(); err != nil {
		return err
	}
	cluster, err := c.Kafka.cluster()
	if err != nil {
		return err
	}
	var file *tableFile
	if !c.Delete {
		if file, err = c.open(ctx, out); err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
	}
	producer, err := client.NewProducer(ctx, cluster, client.ProducerOptions{Topic: c.Input, Partitioner: c.Partitioner})
	if err != nil {
		return err
	}
	defer producer.Close()
	if !c.Delete {
		return newUpload(c, file, producer.Send).run(ctx)
	}
	for _, key := range c.Table.keys() {
		if err := producer.Delete(ctx, key); err != nil {
			return err
		}
		_, _ = fmt.Fprintf(out.stderr, "Sent the deletion of stream %q to %s.\n", key, c.Input)
	}
	return nil
}

// open refuses the tables for which replay would make up a stream or its rounds.
func (c sendCmd) open(ctx context.Context, out streams) (*tableFile, error) {
	const scored = false
	file, err := c.Table.read(ctx, out, c.Learner, scored)
	switch {
	case err != nil:
		return nil, err
	case !file.HasStreams() && c.Table.key() == "":
		err = fmt.Errorf("%s has no stream column: name its stream with --key, or the column with --stream", file.Name())
	case file.Numbered():
		err = fmt.Errorf("%s does not name its rounds, as a live stream's rows must: name that column with --round or --time", file.Name())
	default:
		return file, nil
	}
	return nil, errors.Join(err, file.Close())
}

func (c sendCmd) check() error {
	switch {
	case c.Delete && len(c.Table.keys()) == 0:
		return errors.New("--delete needs --key, the stream to delete")
	case c.Delete && (len(c.Table.paths()) > 0 || len(c.Retire) > 0):
		return errors.New("--delete takes no file and no --retire; delete first, and then send")
	case c.Delete && slices.ContainsFunc(c.Table.keys(), func(key string) bool { return codec.CheckKey([]byte(key)) != nil }):
		return fmt.Errorf("--key must be 1 to %d bytes of UTF-8", codec.MaxKeyBytes)
	case len(c.Retire) > 0 && len(c.Table.paths()) == 0:
		return errors.New("--retire travels with a stream's next rounds: name a file of them, or - for standard input")
	case c.RowsPerMessage != nil && *c.RowsPerMessage < 1:
		return errors.New("--rows-per-message must be at least 1")
	}
	settings, err := c.Learner.settings()
	if err == nil && c.Learner.Algorithm != "" && settings.Algorithm != squint.Rolling && c.Learner.Intervals+c.Learner.Shadow != "" {
		return errors.New("--intervals and --shadow are only for the algorithm rolling; drop them, or override their variables with --intervals= --shadow=")
	}
	return err
}
