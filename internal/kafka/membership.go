package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Member is this process's place in one generation of a consumer group.
type Member struct {
	Group      string
	ID         string
	Generation int32
}

// Balancer is how the members of a group share a topic.
type Balancer struct {
	// Protocol must be the same for all members.
	Protocol string
	// Bid returns what this member tells the leader.
	Bid func() []byte
	// Assign runs in the leader. It returns each partition's owner, as an index
	// into bids.
	Assign func(ctx context.Context, bids [][]byte) []int
}

// Group is a membership of a consumer group, by Kafka's classic protocol with
// eager rebalances. It is for one goroutine.
type Group struct {
	client   *Client
	member   Member
	topic    string
	session  time.Duration
	balancer Balancer
}

// Generation is a share of the partitions, held until the next rebalance.
type Generation struct {
	Member
	Partitions []int32

	group *Group
}

// Group returns a membership, not yet joined, of a group that consumes one topic.
func (c *Client) Group(name, topic string, session time.Duration, balancer Balancer) *Group {
	return &Group{c, Member{Group: name}, topic, session, balancer}
}

// Join waits for the next generation. It does not retry, so that the caller can
// tell how long it has been out of the group: after an error, call it again.
func (g *Group) Join(ctx context.Context) (*Generation, error) {
	for {
		generation, err := g.join(ctx)
		switch {
		case err == nil:
			return generation, nil
		case errors.Is(err, code(kafkago.UnknownMemberId)):
			g.member.ID = ""
		case !errors.Is(err, code(kafkago.MemberIDRequired)) && reactionTo(err) != evicted:
			return nil, fmt.Errorf("join group %s: %w", g.member.Group, err)
		}
	}
}

func (g *Group) join(ctx context.Context) (*Generation, error) {
	subscription := kmsg.ConsumerMemberMetadata{Topics: []string{g.topic}, UserData: g.balancer.Bid()}
	join := &kmsg.JoinGroupRequest{
		Group: g.member.Group, MemberID: g.member.ID, ProtocolType: "consumer",
		SessionTimeoutMillis: int32(g.session.Milliseconds()), RebalanceTimeoutMillis: int32(2 * g.session.Milliseconds()),
		Protocols: []kmsg.JoinGroupRequestProtocol{{Name: g.balancer.Protocol, Metadata: subscription.AppendTo(nil)}},
	}
	to := groupCoordinator(g.member.Group)
	joined, err := callOnce(ctx, g.client, to, join, func(r *kmsg.JoinGroupResponse) error {
		if r.MemberID != "" {
			g.member.ID = r.MemberID
		}
		return check(r.ErrorCode)
	})
	if err != nil {
		return nil, err
	}
	g.member.Generation = joined.Generation

	sync := &kmsg.SyncGroupRequest{Group: g.member.Group, Generation: g.member.Generation, MemberID: g.member.ID}
	if joined.LeaderID == joined.MemberID {
		sync.GroupAssignment = g.assign(ctx, joined.Members)
	}
	synced, err := callOnce(ctx, g.client, to, sync, func(r *kmsg.SyncGroupResponse) error { return check(r.ErrorCode) })
	if err != nil {
		return nil, err
	}
	var share kmsg.ConsumerMemberAssignment
	if err := share.ReadFrom(synced.MemberAssignment); err != nil && len(synced.MemberAssignment) > 0 {
		return nil, fmt.Errorf("read the leader's assignment: %w", err)
	}
	generation := &Generation{Member: g.member, group: g}
	for _, topic := range share.Topics {
		if topic.Topic == g.topic {
			generation.Partitions = topic.Partitions
		}
	}
	return generation, nil
}

func (g *Group) assign(ctx context.Context, members []kmsg.JoinGroupResponseMember) []kmsg.SyncGroupRequestGroupAssignment {
	slices.SortFunc(members, func(a, b kmsg.JoinGroupResponseMember) int { return strings.Compare(a.MemberID, b.MemberID) })
	bids := make([][]byte, len(members))
	for i, member := range members {
		// kafka-go calls its subscription v1 and leaves out that version's last
		// field, so an error does not mean that the bid is missing.
		var subscription kmsg.ConsumerMemberMetadata
		_ = subscription.ReadFrom(member.ProtocolMetadata)
		bids[i] = subscription.UserData
	}
	shares := make([][]int32, len(members))
	for partition, owner := range g.balancer.Assign(ctx, bids) {
		shares[owner] = append(shares[owner], int32(partition))
	}
	assignments := make([]kmsg.SyncGroupRequestGroupAssignment, len(members))
	for i, member := range members {
		share := kmsg.ConsumerMemberAssignment{Topics: []kmsg.ConsumerMemberAssignmentTopic{{Topic: g.topic, Partitions: shares[i]}}}
		assignments[i] = kmsg.SyncGroupRequestGroupAssignment{MemberID: member.MemberID, MemberAssignment: share.AppendTo(nil)}
	}
	return assignments
}

// Leave tells the group, so that it need not wait for the session to time out.
func (g *Group) Leave(ctx context.Context) error {
	if g.member.ID == "" {
		return nil
	}
	return g.client.Evict(ctx, g.member.Group, g.member.ID)
}

// Hold runs work, and sends heartbeats until work returns or its context ends.
// That happens with ctx, at a rebalance, or when the coordinator has been out
// of reach for a whole session. One lost connection does not end a generation.
func (g *Generation) Hold(ctx context.Context, work func(context.Context)) {
	ctx, end := context.WithCancel(ctx)
	defer end()
	go func() {
		defer end()
		g.beat(ctx)
	}()
	work(ctx)
}

func (g *Generation) beat(ctx context.Context) {
	session := g.group.session
	// Heartbeats are also how members hear of a rebalance.
	ticker := time.NewTicker(min(session/4, 500*time.Millisecond))
	defer ticker.Stop()
	for heard := time.Now(); time.Since(heard) < session; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		attempt, cancel := context.WithTimeout(ctx, session/2)
		err := g.group.client.Confirm(attempt, g.Member)
		cancel()
		if err == nil {
			heard = time.Now()
		} else if reactionTo(err) == evicted {
			return
		}
	}
}
