package main

import (
	"cmp"
	"context"
	"os"

	"github.com/alecthomas/kong"

	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/client"
)

type tailCmd struct {
	Output        string      `default:"weights" help:"The topic of weights."`
	Key           string      `placeholder:"STREAM" help:"Print only this stream."`
	FromBeginning bool        `help:"Start at the oldest record, not at the next new one."`
	Exit          bool        `help:"Print what the topic holds and stop at its end. Implies --from-beginning."`
	Blends        blendsTopic `placeholder:"[TOPIC]" env:"-" xor:"kind" help:"Print blended forecasts instead of weights, from TOPIC (default: $$SQUINT_BLENDS, or blends)."`
	DeadLetters   bool        `xor:"kind" help:"Print rejected messages instead of weights."`
	AppID         string      `name:"app-id" default:"squint" help:"The operator whose dead letters to print."`
	Format        string      `enum:"table,csv,jsonl" default:"table" help:"table, csv or jsonl."`

	Kafka kafkaFlags `embed:""`
}

// A blendsTopic is a flag whose value may be left out. The operator's variable
// only names the topic: where it is set, a plain tail still prints weights.
type blendsTopic string

func (b *blendsTopic) Decode(ctx *kong.DecodeContext) error {
	var topic string
	if next := ctx.Scan.Peek(); next.IsValue() {
		if err := ctx.Scan.PopValueInto("topic", &topic); err != nil {
			return err
		}
	}
	*b = blendsTopic(cmp.Or(topic, os.Getenv("SQUINT_BLENDS"), "blends"))
	return nil
}

// Run flushes after every message, so that a pipe sees each at once.
func (c tailCmd) Run(ctx context.Context, out streams) error {
	cluster, err := c.Kafka.cluster()
	if err != nil {
		return err
	}
	options := client.FollowOptions{Topic: c.Output, FromBeginning: c.FromBeginning || c.Exit, StopAtEnd: c.Exit}
	if c.DeadLetters {
		options.Topic = topics.DeadLetters(c.AppID)
		return c.deadLetters(ctx, cluster, options, render.NewDeadLetters(out.stdout, render.Format(c.Format)))
	}
	if c.Blends != "" {
		options.Topic = string(c.Blends)
		return c.blends(ctx, cluster, options, render.NewBlends(out.stdout, render.Format(c.Format)))
	}
	return c.weights(ctx, cluster, options, render.NewRounds(out.stdout, render.Format(c.Format)))
}

func (c tailCmd) weights(ctx context.Context, cluster client.Cluster, options client.FollowOptions, out *render.Rounds) error {
	err := client.Follow(ctx, cluster, options, func(update client.Update) error {
		if !c.wants(update.Stream) {
			return nil
		}
		if update.Deleted {
			return cmp.Or(out.Deleted(update.Stream), out.Flush())
		}
		for _, round := range update.Rounds {
			if err := out.Write(update.Stream, round); err != nil {
				return err
			}
		}
		return out.Flush()
	})
	if err != nil {
		return err
	}
	return out.Flush()
}

func (c tailCmd) blends(ctx context.Context, cluster client.Cluster, options client.FollowOptions, out *render.Blends) error {
	err := client.FollowBlends(ctx, cluster, options, func(answer client.Blends) error {
		if !c.wants(answer.Stream) {
			return nil
		}
		for _, blend := range answer.Rows {
			if err := out.Write(answer.Stream, blend); err != nil {
				return err
			}
		}
		return out.Flush()
	})
	if err != nil {
		return err
	}
	return out.Flush()
}

func (c tailCmd) deadLetters(ctx context.Context, cluster client.Cluster, options client.FollowOptions, out *render.DeadLetters) error {
	err := client.FollowDeadLetters(ctx, cluster, options, func(letter client.DeadLetter) error {
		if !c.wants(string(letter.Key)) {
			return nil
		}
		return cmp.Or(out.Write(render.DeadLetter(letter)), out.Flush())
	})
	if err != nil {
		return err
	}
	return out.Flush()
}

func (c tailCmd) wants(stream string) bool { return c.Key == "" || c.Key == stream }
