// Package topics names, creates and checks an application's topics.
package topics

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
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

// place is a topic that the operator writes to, and its field of a layout.
type place struct {
	role  role
	topic string
	sink  *Sink
}

func (n Names) sinks(layout *Layout) []place {
	sinks := []place{{output, n.Output, &layout.Output}, {changelog, Changelog(n.App), &layout.Changelog}}
	if n.Blends != "" {
		sinks = append(sinks, place{blends, n.Blends, &layout.Blends})
	}
	return append(sinks, place{deadLetters, DeadLetters(n.App), &layout.DeadLetters})
}

// missing is [kafka.ErrUnknownTopic] for one of an application's topics.
type missing struct{ role, topic string }

func (m missing) Error() string {
	return fmt.Sprintf("the %s topic %s has been deleted; create it again, or restart the operator, which does", m.role, m.topic)
}

func (missing) Unwrap() error { return kafka.ErrUnknownTopic }

func lookUp(ctx context.Context, c *kafka.Client, r role, name string) (kafka.Topic, error) {
	topic, err := c.Topic(ctx, name)
	if errors.Is(err, kafka.ErrUnknownTopic) {
		err = missing{r.name, name}
	}
	return topic, err
}

// Describe looks the topics up, and checks that they can do their jobs.
func Describe(ctx context.Context, c *kafka.Client, names Names) (layout Layout, err error) {
	if layout.Input, err = lookUp(ctx, c, input, names.Input); err != nil {
		return layout, err
	}
	for _, p := range names.sinks(&layout) {
		if *p.sink, err = describeSink(ctx, c, p.role, p.topic); err != nil {
			return layout, err
		}
	}
	return layout, nil
}

func describeSink(ctx context.Context, c *kafka.Client, r role, name string) (Sink, error) {
	topic, err := lookUp(ctx, c, r, name)
	if err != nil {
		return Sink{}, err
	}
	settings, err := c.Settings(ctx, name)
	if err != nil {
		return Sink{}, err
	}
	if actual := settings[cleanupPolicy]; r.otherwise != "" && actual != r.policy {
		return Sink{}, fmt.Errorf("topic %s has cleanup.policy=%s, so %s; set cleanup.policy=%s", name, actual, r.otherwise, r.policy)
	}
	if settings.MaxBytes() < minMaxBytes {
		return Sink{}, fmt.Errorf("topic %s has max.message.bytes=%d; raise it to at least %d", name, settings.MaxBytes(), minMaxBytes)
	}
	return Sink{topic, settings.MaxBytes()}, nil
}
