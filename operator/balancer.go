package operator

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/api"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// balancer shares the partitions out evenly, and within that gives each to the
// member whose disk holds the most of its changelog. What is on disk, unlike
// the last assignment, survives a restart.
func (r *replica) balancer() kafka.Balancer {
	return kafka.Balancer{Protocol: "squint-sticky", Bid: r.bid, Assign: r.assign, Announce: announce}
}

// holdings is what a member tells the leader. Replicas of different versions
// share a group during an upgrade, so fields may only be added.
type holdings struct {
	Offsets map[int32]int64 `json:"changelog_offsets"`
	API     string          `json:"api,omitempty"` // where the others can reach its API
}

// bid passes over errors: the replica hears of them from the store.
func (r *replica) bid() []byte {
	held := holdings{Offsets: map[int32]int64{}, API: r.apiAddr}
	partitions, _ := r.store.Partitions()
	for _, partition := range partitions {
		if local, err := changelog.OpenCopy(r.store, partition); err == nil {
			held.Offsets[partition] = local.Offset
		}
	}
	bid, _ := json.Marshal(held)
	return bid
}

func (r *replica) assign(ctx context.Context, bids [][]byte) []int {
	held := make([]holdings, len(bids))
	for i, bid := range bids {
		_ = json.Unmarshal(bid, &held[i]) // what cannot be read counts as nothing
	}
	// The members are waiting. If the input cannot be described, or this broker
	// has not heard of it yet, the count that was last seen stands.
	ctx, cancel := context.WithTimeout(ctx, r.grace())
	defer cancel()
	input, _ := r.client.Topic(ctx, r.Input)
	return balance(held, int(max(input.Partitions, r.layout.Load().Input.Partitions)))
}

// announcement is what the leader tells every member. Its fields, too, may only be added to.
type announcement struct {
	APIs   []string `json:"apis"`   // by member
	Owners []int    `json:"owners"` // by partition, an index into APIs
}

func announce(bids [][]byte, owners []int) []byte {
	a := announcement{APIs: make([]string, len(bids)), Owners: owners}
	for i, bid := range bids {
		var held holdings
		_ = json.Unmarshal(bid, &held)
		a.APIs[i] = held.API
	}
	text, _ := json.Marshal(a)
	return text
}

// ownersIn returns who has each of at least so many partitions. An older leader announces
// nothing, and a member then knows only its own.
func ownersIn(generation *kafka.Generation, partitions int32) []api.Owner {
	var a announcement
	_ = json.Unmarshal(generation.Announcement, &a)
	owners := make([]api.Owner, max(int(partitions), len(a.Owners)))
	for partition, member := range a.Owners {
		if member >= 0 && member < len(a.APIs) {
			owners[partition].Address = a.APIs[member]
		}
	}
	for _, partition := range generation.Partitions {
		if int(partition) < len(owners) {
			owners[partition] = api.Owner{Local: true}
		}
	}
	return owners
}

// balance returns each partition's owner, as an index into members.
func balance(members []holdings, partitions int) []int {
	// behind says how much more of a partition a member would have to restore
	// than the member that holds the most of it.
	behind := make([][]int64, partitions)
	wanted := make([]bool, partitions) // whether it matters who gets it
	type bid struct{ partition, member int }
	var bids []bid
	for partition := range partitions {
		var most int64
		for _, member := range members {
			most = max(most, member.Offsets[int32(partition)])
		}
		for i, member := range members {
			behind[partition] = append(behind[partition], most-member.Offsets[int32(partition)])
			bids = append(bids, bid{partition, i})
		}
		wanted[partition] = slices.Max(behind[partition]) > 0
	}

	// Those who are least behind choose first, up to an even share. Partitions
	// that all hold alike come last, as they can go anywhere.
	order := func(b bid) int64 {
		if !wanted[b.partition] {
			return math.MaxInt64
		}
		return behind[b.partition][b.member]
	}
	slices.SortStableFunc(bids, func(a, b bid) int { return cmp.Compare(order(a), order(b)) })
	owners := slices.Repeat([]int{-1}, partitions)
	loads := make([]int, len(members))
	quota, spare := partitions/len(members), partitions%len(members)
	for _, b := range bids {
		if owners[b.partition] >= 0 || loads[b.member] > quota || (loads[b.member] == quota && spare == 0) {
			continue
		}
		if loads[b.member] == quota {
			spare--
		}
		owners[b.partition] = b.member
		loads[b.member]++
	}

	// A member that held more than its share has kept any of them. Trading
	// gives one that comes back from a restart the partitions on its disk.
	for traded := true; traded; {
		traded = false
		for p := range partitions {
			for q := range p {
				if a, b := owners[p], owners[q]; behind[p][b]+behind[q][a] < behind[p][a]+behind[q][b] {
					owners[p], owners[q], traded = b, a, true
				}
			}
		}
	}
	return owners
}
