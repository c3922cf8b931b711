package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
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
	// Announce, unless nil, runs in the leader after Assign, and returns what it tells all members.
	Announce func(bids [][]byte, owners []int) []byte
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
	// Announcement is the leader's. It is empty if the leader made none.
	Announcement []byte
	// Leads says that this member made the assignment.
	Leads bool
	// OtherTopic is one that another member reads instead of this member's, or "".
	// The leader hears of all members' topics, and the others only of the leader's.
	OtherTopic string
	// BrokerAssigns says that the group has no leader. Kafka 4 takes the assignment
	// over while some member uses the consumer protocol of KIP-848.
	BrokerAssigns bool

	group     *Group
	confirmed atomic.Pointer[time.Time]
}

// Confirmed returns a time at which the generation was still the group's: when the last
// request that succeeded was sent. No other member can have had its partitions by then.
func (g *Generation) Confirmed() time.Time { return *g.confirmed.Load() }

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
	generation := &Generation{Member: g.member, Leads: joined.LeaderID == joined.MemberID, BrokerAssigns: joined.LeaderID == "", group: g}
	if generation.Leads {
		sync.GroupAssignment, generation.OtherTopic = g.assign(ctx, joined.Members)
	}
	generation.confirmed.Store(new(time.Now()))
	synced, err := callOnce(ctx, g.client, to, sync, func(r *kmsg.SyncGroupResponse) error { return check(r.ErrorCode) })
	if err != nil {
		return nil, err
	}
	var share kmsg.ConsumerMemberAssignment
	if err := share.ReadFrom(synced.MemberAssignment); err != nil && len(synced.MemberAssignment) > 0 {
		return nil, fmt.Errorf("read the leader's assignment: %w", err)
	}
	generation.Announcement = share.UserData
	for _, topic := range share.Topics {
		if topic.Topic == g.topic {
			generation.Partitions = topic.Partitions
		} else {
			generation.OtherTopic = topic.Topic
		}
	}
	return generation, nil
}

// assign shares the topic among the members that read it. Any other member gets
// none of it, and learns its name from that.
func (g *Group) assign(ctx context.Context, members []kmsg.JoinGroupResponseMember) (assignments []kmsg.SyncGroupRequestGroupAssignment, otherTopic string) {
	slices.SortFunc(members, func(a, b kmsg.JoinGroupResponseMember) int { return strings.Compare(a.MemberID, b.MemberID) })
	var bids [][]byte
	var bidders []int // by bid, the index in members
	for i, member := range members {
		// kafka-go calls its subscription v1 and leaves out that version's last
		// field, so an error does not mean that the bid is missing.
		var subscription kmsg.ConsumerMemberMetadata
		_ = subscription.ReadFrom(member.ProtocolMetadata)
		if len(subscription.Topics) > 0 && !slices.Contains(subscription.Topics, g.topic) {
			otherTopic = subscription.Topics[0]
			continue
		}
		bids = append(bids, subscription.UserData)
		bidders = append(bidders, i)
	}
	shares := make([][]int32, len(members))
	owners := g.balancer.Assign(ctx, bids)
	var announcement []byte
	if g.balancer.Announce != nil {
		announcement = g.balancer.Announce(bids, owners)
	}
	for partition, bid := range owners {
		owner := bidders[bid]
		shares[owner] = append(shares[owner], int32(partition))
	}
	assignments = make([]kmsg.SyncGroupRequestGroupAssignment, len(members))
	for i, member := range members {
		share := kmsg.ConsumerMemberAssignment{Topics: []kmsg.ConsumerMemberAssignmentTopic{{Topic: g.topic, Partitions: shares[i]}}}
		if slices.Contains(bidders, i) {
			share.UserData = announcement
		}
		assignments[i] = kmsg.SyncGroupRequestGroupAssignment{MemberID: member.MemberID, MemberAssignment: share.AppendTo(nil)}
	}
	return assignments, otherTopic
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
		sent := time.Now()
		attempt, cancel := context.WithTimeout(ctx, session/2)
		err := g.group.client.Confirm(attempt, g.Member)
		cancel()
		if err == nil {
			heard = time.Now()
			g.confirmed.Store(&sent)
		} else if reactionTo(err) == evicted {
			return
		}
	}
}
