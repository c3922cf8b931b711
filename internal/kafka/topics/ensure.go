package topics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/kafka"
)

// safeReplicas survive the loss of one broker, and go on taking writes.
const safeReplicas = 3

// Ensure creates the topics that are missing, warns of those that can lose
// data, and describes them all.
func Ensure(ctx context.Context, c *kafka.Client, names Names, plan Plan, log *slog.Logger) (Layout, error) {
	m := maker{c, names.App, plan, log}
	in, err := m.ensure(ctx, input, names.Input, int32(plan.Partitions))
	if err != nil {
		return Layout{}, err
	}
	all := []string{names.Input}
	for _, sink := range names.sinks(new(Layout)) {
		if _, err := m.ensure(ctx, sink.role, sink.topic, in.Partitions); err != nil {
			return Layout{}, err
		}
		all = append(all, sink.topic)
	}
	for _, topic := range all {
		m.warn(ctx, names, topic)
	}
	// A broker other than the one that was asked may not have heard of a new topic yet.
	for deadline := time.Now().Add(c.Patience); ; kafka.Sleep(ctx, 100*time.Millisecond) {
		if layout, err := Describe(ctx, c, names); !errors.Is(err, kafka.ErrUnknownTopic) || time.Now().After(deadline) {
			return layout, err
		}
	}
}

// Refresh is [Describe] for an application that is running. It creates the
// dead-letter topic again if that was deleted, since nothing depends on what it
// held. The loss of any other topic is for a person to judge.
func Refresh(ctx context.Context, c *kafka.Client, names Names, plan Plan, log *slog.Logger) (Layout, error) {
	layout, err := Describe(ctx, c, names)
	if gone, ok := errors.AsType[missing](err); !ok || gone.topic != DeadLetters(names.App) {
		return layout, err
	}
	if _, err := (maker{c, names.App, plan, log}).ensure(ctx, deadLetters, DeadLetters(names.App), layout.Input.Partitions); err != nil {
		return layout, fmt.Errorf("the dead-letter topic has been deleted; create it again with cleanup.policy=delete: %w", err)
	}
	return Describe(ctx, c, names)
}

// maker creates topics by a plan.
type maker struct {
	client *kafka.Client
	app    string
	plan   Plan
	log    *slog.Logger
}

func (m maker) ensure(ctx context.Context, r role, name string, partitions int32) (kafka.Topic, error) {
	topic, err := m.client.Topic(ctx, name)
	if !errors.Is(err, kafka.ErrUnknownTopic) {
		return topic, err
	}
	choices, err := m.replicas(ctx, r, name, partitions)
	if err != nil {
		return topic, err
	}
	var objection error // to the best offer
	for _, replicas := range choices {
		needs, wishes := m.plan.settings(r, replicas)
		for offer := range offers(needs, wishes) {
			if topic, err = m.client.CreateTopic(ctx, name, partitions, replicas, offer); kafka.Disallowed(err) {
				objection = cmp.Or(objection, err)
				continue
			}
			if err == nil {
				m.report(ctx, topic, offer, wishes, objection)
			}
			return topic, err
		}
	}
	if objection.Error() != err.Error() {
		err = fmt.Errorf("%w; and with only the settings that it needs: %w", objection, err)
	}
	return topic, fmt.Errorf("%w; meet the cluster's rules with --topic-config, --partitions or --replication-factor, or create the topic yourself (docs/clusters.md)", err)
}

// replicas returns the replication factors to try, the best first.
func (m maker) replicas(ctx context.Context, r role, name string, partitions int32) ([]int, error) {
	if m.plan.Replicas > 0 {
		return []int{m.plan.Replicas}, nil
	}
	least, err := m.clusterReplicas(ctx, r, name, partitions)
	if err == nil && least == kafka.DefaultReplicas && r.name == input.name {
		// Kafka tells the default only to those who may see the topic's settings,
		// which the operator must for the changelog, and need not for the input.
		if told, err := m.clusterReplicas(ctx, changelog, Changelog(m.app), partitions); err == nil {
			least = told
		}
	}
	forbidden := kafka.Disallowed(err) // the default itself may be, as too low
	if err != nil && !forbidden {
		return nil, err
	}
	brokers, err := m.client.Brokers(ctx)
	switch safe := min(safeReplicas, brokers); {
	case err != nil:
		return nil, err
	case forbidden && safe == safeReplicas:
		return []int{safe}, nil
	case !forbidden && least == kafka.DefaultReplicas && safe == brokers:
		// The default is unknown, but passed its rehearsal, so it is no more than this.
		return []int{safe, kafka.DefaultReplicas}, nil
	case forbidden || least == kafka.DefaultReplicas: // any number of ours might be below it
		return []int{kafka.DefaultReplicas}, nil
	case least < safe:
		return []int{safe, least}, nil
	}
	return []int{least}, nil
}

// clusterReplicas asks for the default with each offer, until a policy lets one through.
func (m maker) clusterReplicas(ctx context.Context, r role, name string, partitions int32) (replicas int, err error) {
	var told time.Time
	waiting := func(err error) {
		if time.Since(told) > 30*time.Second {
			told = time.Now()
			m.log.Warn("waiting for more brokers", "error", err)
		}
	}
	for offer := range offers(m.plan.settings(r, safeReplicas)) {
		if replicas, err = m.client.ClusterReplicas(ctx, name, partitions, offer, waiting); !kafka.Disallowed(err) {
			break
		}
	}
	return replicas, err
}

// report logs a new topic, and each wish that it goes without.
func (m maker) report(ctx context.Context, topic kafka.Topic, granted kafka.Settings, wishes []wish, objection error) {
	replicas, _ := m.client.Replicas(ctx, topic.Name)
	m.log.Info("created topic", "topic", topic.Name, "partitions", topic.Partitions, "replicas", replicas)
	for _, w := range wishes {
		if granted[w.name] != w.values[0] {
			m.log.Warn("the cluster did not allow a topic setting", "topic", topic.Name, "setting", w.name, "wanted", w.values[0],
				"got", cmp.Or(granted[w.name], "the cluster's default"), "effect", w.without, "objection", objection)
		}
	}
}

// warn points out what works, but can lose data. Errors are passed over: the
// ACL to read the input's settings is optional.
func (m maker) warn(ctx context.Context, names Names, topic string) {
	settings, _ := m.client.Settings(ctx, topic)
	if topic == names.Input && strings.Contains(settings[cleanupPolicy], "compact") {
		m.log.Warn("the input is compacted, so Kafka may drop rounds before they are read; set cleanup.policy=delete", "topic", topic)
	}
	if topic == Changelog(names.App) && settings["unclean.leader.election.enable"] == "true" {
		m.log.Warn("an unclean leader election can lose committed state; set unclean.leader.election.enable=false", "topic", topic)
	}
	replicas, err := m.client.Replicas(ctx, topic)
	if err != nil {
		return
	}
	// Even beside one broker: the others may only be starting.
	if wanted := cmp.Or(m.plan.Replicas, safeReplicas); replicas < wanted {
		m.log.Warn("the topic has too few replicas to be safe when a broker is lost", "topic", topic, "replicas", replicas, "wanted", wanted,
			"remedy", fmt.Sprintf("add replicas with kafka-reassign-partitions.sh, or accept this with --replication-factor %d", replicas))
	}
	if inSync, _ := strconv.Atoi(settings["min.insync.replicas"]); inSync == 1 && replicas >= safeReplicas {
		m.log.Warn("a write that only one replica has counts as committed; set min.insync.replicas=2", "topic", topic)
	}
}
