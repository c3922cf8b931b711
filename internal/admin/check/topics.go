// Package check tells from outside whether an application can run, and whether it
// does. It writes nothing and joins no group.
package check

import (
	"context"
	"errors"
	"fmt"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// Topics says why an operator with these topics would stop or park, or returns ""
// if its state gives no reason. An error means that it could not tell.
func Topics(ctx context.Context, client *kafka.Client, names topics.Names) (mismatch string, err error) {
	log, exists, err := lookUp(ctx, client, topics.Changelog(names.App))
	if err != nil || !exists {
		return "", err
	}
	// All of an application's checkpoints are for the same topics.
	state, err := changelog.FirstCheckpoint(ctx, client, log.Partition(0))
	if err != nil || !state.Exists() {
		return "", err
	}

	input, exists, err := lookUp(ctx, client, names.Input)
	switch {
	case err != nil:
		return "", err
	case !exists:
		return fmt.Sprintf("there is no topic %s, and %s has learned from another input: correct --input", names.Input, names.App), nil
	case input.ID.String() != state.InputID:
		return fmt.Sprintf("%s is not the topic that %s has learned from: correct --input", names.Input, names.App), nil
	case input.Partitions != state.Partitions:
		return fmt.Sprintf("the input %s has %d partitions, and the state is for %d", names.Input, input.Partitions, state.Partitions), nil
	}

	output, exists, err := lookUp(ctx, client, names.Output)
	if err != nil {
		return "", err
	}
	if !exists {
		output.Partitions = input.Partitions // The operator would create it so.
	}
	if output.Partitions != state.OutputPartitions {
		return fmt.Sprintf("the output %s would have %d partitions, and the state is for %d: correct --output",
			names.Output, output.Partitions, state.OutputPartitions), nil
	}
	return "", nil
}

func lookUp(ctx context.Context, client *kafka.Client, name string) (topic kafka.Topic, exists bool, err error) {
	topic, err = client.Topic(ctx, name)
	if errors.Is(err, kafka.ErrUnknownTopic) {
		return topic, false, nil
	}
	return topic, err == nil, err
}
