// Package topics names, creates and checks an application's topics.
package topics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/kafka"
)

// Names are what an application's topics are called.
type Names struct {
	App, Input, Output string
	Blends             string // empty for none
}

// Changelog returns the name of an application's changelog.
func Changelog(app string) string { return app + "-changelog" }

// DeadLetters returns the name of an application's dead-letter topic.
func DeadLetters(app string) string { return app + "-dead-letters" }

var legalName = regexp.MustCompile(`^[a-zA-Z0-9_-][a-zA-Z0-9._-]*$`)

// Check returns an error unless Kafka takes the names, and they all differ.
func (n Names) Check() error {
	type rule struct {
		flag, value string
		longest     int
	}
	rules := []rule{{"--app-id", n.App, 200}, {"--input", n.Input, 249}, {"--output", n.Output, 249}}
	if n.Blends != "" {
		rules = append(rules, rule{"--blends", n.Blends, 249})
	}
	for _, name := range rules {
		if !legalName.MatchString(name.value) || len(name.value) > name.longest {
			return fmt.Errorf("%s %q must be up to %d letters, digits, dashes, underscores and dots, and not start with a dot", name.flag, name.value, name.longest)
		}
	}
	all := []string{n.Input, n.Output, Changelog(n.App), DeadLetters(n.App)}
	if len(slices.Compact(slices.Sorted(slices.Values(all)))) < len(all) {
		return fmt.Errorf("the input, output, changelog and dead letters need four different topics, not %s", strings.Join(all, ", "))
	}
	if slices.Contains(all, n.Blends) {
		return fmt.Errorf("--blends needs a topic of its own, not one of %s", strings.Join(all, ", "))
	}
	return nil
}

// Sink is a topic that the operator writes to.
type Sink struct {
	kafka.Topic
	MaxBytes int
}

// Outbox returns an empty outbox for what comes of one input partition.
func (s Sink) Outbox(input int32, codec kafka.Compression) *kafka.Outbox {
	return &kafka.Outbox{Partition: s.Partition(input), MaxBytes: s.MaxBytes, Codec: codec}
}

// Layout is the topics as they were at one moment. It can be compared with ==.
type Layout struct {
	Input                          kafka.Topic
	Output, Changelog, DeadLetters Sink
	Blends                         Sink // zero unless it is named
}

// minMaxBytes leaves room for the longest key, with a dead letter's headers.
const minMaxBytes = 4 << 10

// Describe looks the topics up, and checks that they can do their jobs.
func Describe(ctx context.Context, c *kafka.Client, names Names) (layout Layout, err error) {
	if layout.Input, err = c.Topic(ctx, names.Input); err != nil {
		return layout, err
	}
	if layout.Output, err = describeSink(ctx, c, names.Output, "", ""); err != nil {
		return layout, err
	}
	if layout.Changelog, err = describeSink(ctx, c, Changelog(names.App), "compact", "retention would delete the state of quiet streams"); err != nil {
		return layout, err
	}
	if names.Blends != "" {
		if layout.Blends, err = describeSink(ctx, c, names.Blends, "delete", "compaction would keep only each stream's last answer, and drop the blends of its other open rounds"); err != nil {
			return layout, err
		}
	}
	layout.DeadLetters, err = describeSink(ctx, c, DeadLetters(names.App), "delete", "compaction would drop dead letters, and refuse those with no key")
	return layout, err
}

func describeSink(ctx context.Context, c *kafka.Client, name, policy, otherwise string) (Sink, error) {
	topic, err := c.Topic(ctx, name)
	if err != nil {
		return Sink{}, err
	}
	settings, err := c.Settings(ctx, name)
	if err != nil {
		return Sink{}, err
	}
	if actual := settings["cleanup.policy"]; policy != "" && actual != policy {
		return Sink{}, fmt.Errorf("topic %s has cleanup.policy=%s, so %s; set cleanup.policy=%s", name, actual, otherwise, policy)
	}
	if settings.MaxBytes() < minMaxBytes {
		return Sink{}, fmt.Errorf("topic %s has max.message.bytes=%d; raise it to at least %d", name, settings.MaxBytes(), minMaxBytes)
	}
	return Sink{topic, settings.MaxBytes()}, nil
}

// Plan is how to create the topics that are missing.
type Plan struct {
	Partitions int // of the input; the others follow it
	Replicas   int // 0 for three, or as many as there are brokers
}

// Check returns an error unless the plan's numbers make sense.
func (p Plan) Check() error {
	if p.Partitions < 1 || p.Partitions > 100_000 {
		return fmt.Errorf("--partitions must be from 1 to 100000, not %d", p.Partitions)
	}
	if p.Replicas < 0 || p.Replicas > 100 {
		return fmt.Errorf("--replication-factor must be from 1 to 100, or 0 to choose, not %d", p.Replicas)
	}
	return nil
}

var (
	// The largest message, of 16 MiB, with room for its key and headers.
	wholeMessage = strconv.Itoa(17 << 20)
	// The largest state or row of weights is under 1 MiB; a prior can double it.
	wholeState = strconv.Itoa(4 << 20)

	inputSettings  = kafka.Settings{"cleanup.policy": "delete", "max.message.bytes": wholeMessage}
	outputSettings = kafka.Settings{"cleanup.policy": "compact", "max.message.bytes": wholeState, "min.compaction.lag.ms": "86400000"}
	blendsSettings = kafka.Settings{"cleanup.policy": "delete", "max.message.bytes": wholeState}
	// The newest segment is never compacted, so a small one keeps restores short.
	changelogSettings = kafka.Settings{
		"cleanup.policy": "compact", "max.message.bytes": wholeState,
		"segment.bytes": strconv.Itoa(128 << 20), "unclean.leader.election.enable": "false",
	}
)

// Ensure creates the topics that are missing, and describes them all.
func Ensure(ctx context.Context, c *kafka.Client, names Names, plan Plan, log *slog.Logger) (Layout, error) {
	if plan.Replicas == 0 {
		plan.Replicas = min(3, c.Brokers())
	}
	ensure := func(name string, partitions int32, settings kafka.Settings) (kafka.Topic, error) {
		topic, err := c.Topic(ctx, name)
		if !errors.Is(err, kafka.ErrUnknownTopic) {
			return topic, err
		}
		settings = maps.Clone(settings)
		settings["min.insync.replicas"] = strconv.Itoa(max(1, plan.Replicas-1))
		if topic, err = c.CreateTopic(ctx, name, partitions, plan.Replicas, settings); err == nil {
			log.Info("created topic", "topic", name, "partitions", topic.Partitions, "replicas", plan.Replicas)
		}
		return topic, err
	}
	input, err := ensure(names.Input, int32(plan.Partitions), inputSettings)
	if err != nil {
		return Layout{}, err
	}
	if _, err := ensure(names.Output, input.Partitions, outputSettings); err != nil {
		return Layout{}, err
	}
	if _, err := ensure(Changelog(names.App), input.Partitions, changelogSettings); err != nil {
		return Layout{}, err
	}
	if _, err := ensure(DeadLetters(names.App), input.Partitions, inputSettings); err != nil {
		return Layout{}, err
	}
	if names.Blends != "" {
		if _, err := ensure(names.Blends, input.Partitions, blendsSettings); err != nil {
			return Layout{}, err
		}
	}
	warn(ctx, c, names, log)
	return Describe(ctx, c, names)
}

// warn points out settings that work, but can lose data.
func warn(ctx context.Context, c *kafka.Client, names Names, log *slog.Logger) {
	// Errors are passed over: the ACL to read the input's settings is optional.
	if input, _ := c.Settings(ctx, names.Input); strings.Contains(input["cleanup.policy"], "compact") {
		log.Warn("the input is compacted, so Kafka may drop rounds before they are read; set cleanup.policy=delete", "topic", names.Input)
	}
	if changelog, _ := c.Settings(ctx, Changelog(names.App)); changelog["unclean.leader.election.enable"] == "true" {
		log.Warn("an unclean leader election can lose committed state; set unclean.leader.election.enable=false", "topic", Changelog(names.App))
	}
}
