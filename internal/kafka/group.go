package kafka

import (
	"context"
	"fmt"
	"slices"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Confirm returns nil if the member's generation is still the group's.
func (c *Client) Confirm(ctx context.Context, m Member) error {
	request := &kmsg.HeartbeatRequest{Group: m.Group, Generation: m.Generation, MemberID: m.ID}
	if _, err := call(ctx, c, groupCoordinator(m.Group), request, func(r *kmsg.HeartbeatResponse) error { return check(r.ErrorCode) }); err != nil {
		return fmt.Errorf("confirm the membership of group %s: %w", m.Group, err)
	}
	return nil
}

// Evict removes a member, if it is still there, without waiting for its
// session to time out.
func (c *Client) Evict(ctx context.Context, group, memberID string) error {
	request := &kmsg.LeaveGroupRequest{Group: group, MemberID: memberID, Members: []kmsg.LeaveGroupRequestMember{{MemberID: memberID}}}
	_, err := call(ctx, c, groupCoordinator(group), request, func(r *kmsg.LeaveGroupResponse) error { return check(r.ErrorCode) })
	if err == code(kafkago.UnknownMemberId) {
		return nil
	}
	return err
}

// Members returns how many members a group has.
func (c *Client) Members(ctx context.Context, group string) (int, error) {
	request := &kmsg.DescribeGroupsRequest{Groups: []string{group}}
	response, err := call(ctx, c, groupCoordinator(group), request, func(r *kmsg.DescribeGroupsResponse) error {
		if len(r.Groups) != 1 {
			return errNoAnswer
		}
		if err := check(r.Groups[0].ErrorCode); err != code(kafkago.GroupIdNotFound) {
			return err
		}
		return nil
	})
	if err != nil {
		return 0, fmt.Errorf("describe group %s: %w", group, err)
	}
	return len(response.Groups[0].Members), nil
}

// GroupOffset is a group's committed offset, with the note stored beside it.
type GroupOffset struct {
	Offset int64 // -1 if there is none
	Note   string
}

// GroupOffset returns a group's offset, once no transaction is about to change it.
func (c *Client) GroupOffset(ctx context.Context, group string, p Partition) (GroupOffset, error) {
	request := &kmsg.OffsetFetchRequest{
		Group:         group,
		RequireStable: true,
		Topics:        []kmsg.OffsetFetchRequestTopic{{Topic: p.Topic.Name, Partitions: []int32{p.Index}}},
	}
	response, err := call(ctx, c, groupCoordinator(group), request, func(r *kmsg.OffsetFetchResponse) error {
		if err := check(r.ErrorCode); err != nil {
			return err
		}
		if len(r.Topics) != 1 || len(r.Topics[0].Partitions) != 1 {
			return errNoAnswer
		}
		return check(r.Topics[0].Partitions[0].ErrorCode)
	})
	if err == code(kafkago.GroupIdNotFound) {
		return GroupOffset{Offset: -1}, nil
	}
	if err != nil {
		return GroupOffset{}, fmt.Errorf("fetch the offset of group %s on %s: %w", group, p, err)
	}
	answer := response.Topics[0].Partitions[0]
	offset := GroupOffset{Offset: answer.Offset}
	if answer.Metadata != nil {
		offset.Note = *answer.Metadata
	}
	return offset, nil
}

// GroupTopics returns the topics on which a group has offsets with this note.
// Kafka leaves out those that the user may not describe.
func (c *Client) GroupTopics(ctx context.Context, group, note string) ([]string, error) {
	request := &kmsg.OffsetFetchRequest{Group: group} // with no topics, which asks for all
	response, err := call(ctx, c, groupCoordinator(group), request, func(r *kmsg.OffsetFetchResponse) error { return check(r.ErrorCode) })
	if err == code(kafkago.GroupIdNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("fetch the offsets of group %s: %w", group, err)
	}
	hasNote := func(p kmsg.OffsetFetchResponseTopicPartition) bool { return p.Metadata != nil && *p.Metadata == note }
	var topics []string
	for _, topic := range response.Topics {
		if slices.ContainsFunc(topic.Partitions, hasNote) {
			topics = append(topics, topic.Topic)
		}
	}
	return topics, nil
}
