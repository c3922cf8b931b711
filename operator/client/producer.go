package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// ProducerOptions are for [NewProducer].
type ProducerOptions struct {
	// Topic is the operator's input. The default is "losses".
	Topic string
	// Partitioner is "murmur2" (the default), "crc32" or "fnv1a". All producers
	// of a stream must use the same one.
	Partitioner string
}

// Message is one or more rounds of one stream, or a command for it.
type Message struct {
	Stream string
	// Input holds the rounds. Number them, and a message that is sent twice
	// counts once.
	Input codec.Input
	// Settings override the operator's for a new stream. The names and the
	// values are those of [squint.Settings.Set].
	Settings map[string]string
	// Retire lists experts to drop before these rounds.
	Retire []string

	// The rest are commands, for a message with no rows. Give at most one, or
	// Retire. Each is safe to send twice, and is answered with the weights.

	// Change makes Settings those of an existing stream.
	Change bool
	// Rename gives experts new names, by their old ones. They keep their standing.
	Rename map[string]string
	// Publish only asks for the weights.
	Publish bool
	// DiscardAbove is a round, such as "41", or a time, such as "2026-03-01". The
	// stream drops its rounds above it, open or closed, and accepts them again.
	DiscardAbove string
}

// Producer sends messages to the operator's input. It is safe for concurrent
// use, and calls take turns.
type Producer struct {
	client    *kafka.Client
	topic     kafka.Topic
	maxBytes  int
	placement kafka.Partitioner

	mu       sync.Mutex
	producer *kafka.Producer // nil after an error
}

// NewProducer connects to the input topic, which the operator creates when it
// first starts.
func NewProducer(ctx context.Context, cluster Cluster, options ProducerOptions) (*Producer, error) {
	partitioner := cmp.Or(options.Partitioner, "murmur2")
	if _, err := kafka.NewPartitioner(partitioner, 1); err != nil {
		return nil, err
	}
	client, topic, err := cluster.open(ctx, cmp.Or(options.Topic, "losses"))
	if err != nil {
		return nil, err
	}
	// Without the ACL to read the limit, Kafka's default is assumed.
	settings, _ := client.Settings(ctx, topic.Name)
	p := &Producer{client: client, topic: topic, maxBytes: settings.MaxBytes()}
	if p.producer, err = client.NewProducer(ctx); err != nil {
		client.Close()
		return nil, fmt.Errorf("write to topic %s: %w", topic.Name, err)
	}
	p.placement, err = kafka.NewPartitioner(partitioner, topic.Partitions)
	return p, err
}

// Send returns once Kafka has stored the messages, in order within each
// stream. Many in one call are much faster than one at a time. A message that
// is too large for the topic is split between its rows. If its Settings
// have the algorithm rolling, or its rows say when they were issued, each forecast
// is then given its lead as a horizon.
//
// If a message is invalid, none is sent. After any other error, some may have
// been stored.
func (p *Producer) Send(ctx context.Context, messages ...Message) error {
	outboxes := outboxes{}
	var scratch []byte
	for _, message := range messages {
		key := []byte(message.Stream)
		headers, err := settingHeaders(message.Settings)
		if err = cmp.Or(codec.CheckKey(key), err); err == nil {
			err = add(p.outbox(outboxes, key), key, message, headers, &scratch)
		}
		if err != nil {
			return fmt.Errorf("stream %.64q: %w", message.Stream, err)
		}
	}
	return p.flush(ctx, outboxes)
}

// Delete has the operator forget a stream, with its settings and its rounds.
func (p *Producer) Delete(ctx context.Context, stream string) error {
	key := []byte(stream)
	if err := codec.CheckKey(key); err != nil {
		return err
	}
	outboxes := outboxes{}
	p.outbox(outboxes, key).Add(key, nil)
	return p.flush(ctx, outboxes)
}

// Close closes the connections. Nothing is buffered, so nothing is lost.
func (p *Producer) Close() { p.client.Close() }

type outboxes map[int32]*kafka.Outbox

func (p *Producer) outbox(all outboxes, key []byte) *kafka.Outbox {
	index := p.placement(key)
	if all[index] == nil {
		all[index] = &kafka.Outbox{Partition: p.topic.Partition(index), MaxBytes: p.maxBytes, Codec: kafka.Snappy}
	}
	return all[index]
}

func settingHeaders(settings map[string]string) (headers []kafka.Header, err error) {
	var check squint.Settings
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if err := check.Set(name, settings[name]); err != nil {
			return nil, err
		}
		headers = append(headers, kafka.Header{Key: codec.HeaderPrefix + name, Value: []byte(settings[name])})
	}
	return headers, nil
}

func (m *Message) commandHeaders() ([]kafka.Header, error) {
	commands := stream.Commands{Retire: m.Retire, Rename: m.Rename, Change: m.Change, Publish: m.Publish}
	if m.DiscardAbove != "" {
		above, err := stream.ParseRound(m.DiscardAbove)
		if err != nil {
			return nil, fmt.Errorf("DiscardAbove: %w", err)
		}
		commands.DiscardAbove = &above
	}
	return commands.Headers(), nil
}

func add(outbox *kafka.Outbox, key []byte, m Message, settings []kafka.Header, scratch *[]byte) error {
	commands, err := m.commandHeaders()
	if err != nil {
		return err
	}
	hasRows := len(m.Input.Rows) > 0
	switch {
	case len(commands) > 1 || hasRows && len(commands) > 0 && len(m.Retire) == 0:
		return errors.New("a command needs a message of its own, with no rows and no other command")
	case hasRows:
		return addRows(outbox, key, m.Input, m.isRolling(), settings, commands, scratch)
	case len(commands) == 0:
		return errors.New("a message needs at least one row, or a command")
	}
	headers := append(settings, commands...)
	if outbox.Room(key, headers...) < 0 {
		return fmt.Errorf("the command is too large; name fewer models, or raise max.message.bytes on topic %s", outbox.Partition.Topic.Name)
	}
	outbox.Add(key, []byte{}, headers...)
	return nil
}

func (m *Message) isRolling() bool {
	var settings squint.Settings
	_ = settings.Set("algorithm", m.Settings["algorithm"]) // A missing one is not rolling.
	return settings.Algorithm == squint.Rolling || slices.ContainsFunc(m.Input.Rows, func(row codec.Row) bool { return row.Issued.Unit != 0 })
}

// withLeads returns rows that keep their leads however they are divided among messages.
func withLeads(rows []codec.Row) []codec.Row {
	var numbered []codec.Row
	for i, lead := range stream.Leads(rows, stream.HasForecasts) {
		row := rows[i]
		if !stream.HasForecasts(&row) {
			numbered = append(numbered, row)
			continue
		}
		forecasts := row
		forecasts.Lane.Horizon, forecasts.Lane.HasHorizon, forecasts.Actual = lead, true, math.NaN()
		numbered = append(numbered, forecasts)
		if stream.Given(row.Actual) { // which may not share a row with a horizon
			numbered = append(numbered, codec.Row{Round: row.Round, HasRound: row.HasRound, Time: row.Time, Actual: row.Actual})
		}
	}
	return numbered
}

// addRows halves the rows until they fit. Only the first part retires experts.
func addRows(outbox *kafka.Outbox, key []byte, input codec.Input, needsLeads bool, settings, retire []kafka.Header, scratch *[]byte) error {
	headers := append(slices.Clip(settings), retire...)
	value, err := codec.AppendInput((*scratch)[:0], input)
	if err != nil {
		return err
	}
	*scratch = value
	room := min(outbox.Room(key, headers...), codec.MaxMessageBytes)
	if len(value) <= room {
		outbox.Add(key, value, headers...)
		return nil
	}
	if len(input.Rows) == 1 {
		return fmt.Errorf("one round takes %d bytes, and there is room for %d; raise max.message.bytes on topic %s", len(value), room, outbox.Partition.Topic.Name)
	}
	if needsLeads {
		input.Rows = withLeads(input.Rows)
	}
	first, second := input, input
	first.Rows, second.Rows = input.Rows[:len(input.Rows)/2], input.Rows[len(input.Rows)/2:]
	if err := addRows(outbox, key, first, false, settings, retire, scratch); err != nil {
		return err
	}
	return addRows(outbox, key, second, false, settings, nil, scratch)
}

func (p *Producer) flush(ctx context.Context, all outboxes) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.producer == nil {
		if p.producer, err = p.client.NewProducer(ctx); err != nil {
			return err
		}
	}
	if err = p.producer.Send(ctx, slices.Collect(maps.Values(all))...); err != nil {
		p.producer = nil
	}
	return err
}
