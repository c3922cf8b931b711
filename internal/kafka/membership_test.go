package kafka

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// theirs is [favouring] for kafka-go, whose group earlier releases use.
type theirs struct{ kafkago.RangeGroupBalancer }

func (theirs) UserData() ([]byte, error) { return []byte("theirs"), nil }

func (theirs) AssignGroups(members []kafkago.GroupMember, _ []kafkago.Partition) kafkago.GroupMemberAssignments {
	assignments := kafkago.GroupMemberAssignments{}
	for _, member := range members {
		if assignments[member.ID] = nil; string(member.UserData) == "ours" {
			assignments[member.ID] = map[string][]int{member.Topics[0]: {0, 1}}
		}
	}
	return assignments
}

// Whichever leads gives all to the other, so its bid must have been read.
func TestAGroupIsSharedWithKafkaGo(t *testing.T) {
	c, p := newPartition(t, nil)
	for _, weLead := range []bool{true, false} {
		name := testkit.Name(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		shares := make(chan [2]int, 100) // who, and how many partitions
		ours := func() {
			for group := c.Group(name, p.Topic.Name, 6*time.Second, favouring("ours", "theirs")); ctx.Err() == nil; {
				if generation, err := group.Join(ctx); err == nil {
					shares <- [2]int{0, len(generation.Partitions)}
					generation.Hold(ctx, func(ctx context.Context) { <-ctx.Done() })
				}
			}
		}
		other := func() {
			group, _ := kafkago.NewConsumerGroup(kafkago.ConsumerGroupConfig{
				ID: name, Brokers: c.config.Brokers, Topics: []string{p.Topic.Name}, GroupBalancers: []kafkago.GroupBalancer{theirs{}},
				HeartbeatInterval: 100 * time.Millisecond, JoinGroupBackoff: 100 * time.Millisecond,
			})
			defer func() { _ = group.Close() }()
			for ctx.Err() == nil {
				if generation, err := group.Next(ctx); err == nil {
					shares <- [2]int{1, len(generation.Assignments[p.Topic.Name])}
				}
			}
		}
		members, second := []func(){ours, other}, 1
		if !weLead {
			second = 0
		}
		await := func(who int) int {
			for {
				select {
				case share := <-shares:
					if share[0] == who {
						return share[1]
					}
				case <-ctx.Done():
					t.Fatalf("member %d was given no generation", who)
				}
			}
		}
		go members[1-second]()
		await(1 - second)
		go members[second]()
		if got := await(second); got != 2 {
			t.Errorf("leading: %t; the member that joined got %d partitions", weLead, got)
		}
	}
}

func TestAGenerationOutlivesItsConnections(t *testing.T) {
	t.Parallel()
	broker, c := fake(t, Hooks{}, kfake.SeedTopics(2, "seeded"))
	var heartbeats atomic.Int32
	var down atomic.Bool
	broker.ControlKey(kmsg.Heartbeat.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		return nil, errors.New("hang up"), heartbeats.Add(1)%2 == 1 || down.Load()
	})
	generation, err := c.Group("group", "seeded", 2*time.Second, favouring("", "")).Join(t.Context())
	must(t, err)
	generation.Hold(t.Context(), func(ctx context.Context) {
		for heartbeats.Load() < 5 && ctx.Err() == nil {
			Sleep(ctx, 10*time.Millisecond)
		}
		if ctx.Err() != nil || !slices.Equal(generation.Partitions, []int32{0, 1}) {
			t.Errorf("the generation of %v ended with %v", generation.Partitions, ctx.Err())
		}
		down.Store(true)
		if Sleep(ctx, time.Minute); ctx.Err() == nil {
			t.Error("the generation outlived its session")
		}
	})
}
