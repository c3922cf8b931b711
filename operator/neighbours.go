package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// Anyone can join a consumer group, and is then given a share of its partitions.
// The checks here find the members that will not answer theirs.

var errWrongInput = errors.New("two inputs have the same --app-id")

// checkInput keeps a replica out of the group if the application has another input.
func (r *replica) checkInput(ctx context.Context) error {
	inputs, err := r.client.GroupTopics(ctx, r.AppID, changelog.OwnNote)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(inputs, func(topic string) bool { return topic == r.Input })
	if len(others) == 0 {
		return nil
	}
	// The offsets may be left from an application that was deleted with its changelog.
	known, ours, err := r.changelogsInput(ctx)
	if err == nil && known && !ours {
		return r.wrongInput(others[0])
	}
	return err
}

// checkNeighbours looks at who else is in a new generation. If two members read
// different inputs, the changelog says which must go. Before its first
// checkpoint, the leader stays.
func (r *replica) checkNeighbours(ctx context.Context, generation *kafka.Generation) error {
	if generation.BrokerAssigns {
		r.log.Warn("a consumer with group.protocol=consumer has joined the operator's group, and the partitions that it gets go unanswered",
			"group", r.AppID, "remedy", "find it with `kafka-consumer-groups.sh --describe --members`, and give it a group.id of its own")
	}
	if generation.OtherTopic == "" {
		return nil
	}
	known, ours, err := r.changelogsInput(ctx)
	if err != nil {
		return err
	}
	stays := ours || !known && generation.Leads
	if !stays {
		return r.wrongInput(generation.OtherTopic)
	}
	r.log.Warn("a member of the group reads another input", "input", r.Input, "other_input", generation.OtherTopic,
		"remedy", "give that operator an --app-id of its own")
	return nil
}

// changelogsInput reports whether the changelog has a checkpoint yet, and whether
// that is of this replica's input. It may read a whole partition.
func (r *replica) changelogsInput(ctx context.Context) (known, ours bool, err error) {
	layout := r.layout.Load()
	first, err := changelog.FirstCheckpoint(ctx, r.client, layout.Changelog.Partition(0))
	if err != nil || !first.Exists() {
		return false, false, err
	}
	return true, first.InputID == layout.Input.ID.String(), nil
}

func (r *replica) wrongInput(theirs string) error {
	return fmt.Errorf("%w: the application %s reads %s, and this operator was given %s; give it an --app-id of its own, or --input %[3]s",
		errWrongInput, r.AppID, theirs, r.Input)
}
