package operator

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// fleet is replicas whose disks remember what they have held.
type fleet struct {
	*testing.T
	disks  []holdings
	owners []int // by partition, as indexes into disks
	offset int64
}

// rebalance shares the partitions among the replicas that are up, in any order,
// and returns how many moved and how many went to a disk without a copy.
func (f *fleet) rebalance(random *rand.Rand, up ...int) (moved, cold int) {
	up = slices.Clone(up)
	random.Shuffle(len(up), func(i, j int) { up[i], up[j] = up[j], up[i] })
	var members []holdings
	for _, disk := range up {
		members = append(members, f.disks[disk])
	}
	loads := make([]int, len(up))
	f.offset += 10
	for partition, member := range balance(members, len(f.owners)) {
		loads[member]++
		if f.owners[partition] != up[member] {
			moved++
		}
		if members[member].Offsets[int32(partition)] == 0 {
			cold++
		}
		f.owners[partition], members[member].Offsets[int32(partition)] = up[member], f.offset
	}
	if slices.Max(loads)-slices.Min(loads) > 1 {
		f.Fatalf("uneven loads %v", loads)
	}
	return moved, cold
}

func TestBalanceIsEvenAndSticky(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for range 300 {
		partitions, replicas := 1+random.IntN(40), 2+random.IntN(5)
		f := &fleet{T: t, owners: make([]int, partitions), offset: 1000}
		var up []int
		for replica := range replicas {
			f.disks, up = append(f.disks, holdings{Offsets: map[int32]int64{}}), append(up, replica)
			if moved, _ := f.rebalance(random, up...); replica > 0 && moved != partitions/len(up) {
				t.Fatalf("replica %d joined, and %d of %d partitions moved", replica, moved, partitions)
			}
		}
		for replica := range replicas {
			if moved, _ := f.rebalance(random, up...); moved > 0 {
				t.Fatalf("nothing changed, and %d partitions moved", moved)
			}
			f.rebalance(random, slices.Delete(slices.Clone(up), replica, replica+1)...)
			if _, cold := f.rebalance(random, up...); cold > 0 {
				t.Fatalf("replica %d of %d came back, and %d of %d partitions need a full restore", replica, replicas, cold, partitions)
			}
		}
	}
}
