package topics

import (
	"context"

	"github.com/squintstream/squintstream/internal/kafka"
)

// InputOutboxes returns an outbox for each partition of an input, for the tools
// that write to it.
func InputOutboxes(ctx context.Context, client *kafka.Client, input kafka.Topic) (outboxes []*kafka.Outbox) {
	settings, _ := client.Settings(ctx, input.Name) // without the ACL for that, Kafka's default is assumed
	for index := range input.Partitions {
		outboxes = append(outboxes, Sink{Topic: input, MaxBytes: settings.MaxBytes()}.Outbox(index, kafka.Snappy))
	}
	return outboxes
}
