//go:build external

package chaos

import (
	"fmt"
	"hash/crc32"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/witness"
)

// The steps are those of docs/state.md, "If partitions were added".
func TestPartitionsAddedUnderLoad(t *testing.T) {
	t.Parallel()
	old := newRig(t, sharedBrokers(t))
	old.partitions, old.workload = 3, witness.NewMixedWorkload(*seed, 40)
	old.flags = append(old.flags, "--partitioner=murmur2")
	p := old.add().start()

	// Neither producer looks at the topic again until it is told to.
	var producers [2]*kgo.Client
	for i := range producers {
		var err error
		producers[i], err = old.Client(kgo.ProducerLinger(0), kgo.MetadataMaxAge(time.Hour))
		must(t, err)
		t.Cleanup(producers[i].Close)
	}
	var sent []*kgo.Record
	var placed [2]int32 // each producer's highest partition
	send := func(by int, record *kgo.Record) {
		must(t, producers[by].ProduceSync(patient(t), record).FirstErr())
		sent, placed[by] = append(sent, record), max(placed[by], record.Partition)
	}
	sendApart := func(n int) { // each stream by one producer
		for _, record := range old.workload.Take(n) {
			send(int(crc32.ChecksumIEEE(record.Key)%2), record)
		}
	}
	notice := func(by int) {
		eventually(t, func() error {
			producers[by].ForceMetadataRefresh()
			if sendApart(10); placed[by] < 3 {
				return fmt.Errorf("producer %d has not used the added partitions", by)
			}
			return nil
		})
	}

	sendApart(300)
	old.drain()
	grown, err := old.admin.UpdatePartitions(patient(t), 5, old.Input)
	must(t, err)
	must(t, grown.Error())
	notice(0)
	eventually(t, func() error {
		sendApart(5)
		page, err := p.page()
		if parked := strings.Count(string(page), `squint_partition_parked{cause="partition_count_changed"`); err == nil && parked < 5 {
			err = fmt.Errorf("%d partitions are parked", parked)
		}
		return err
	})
	// Both write every stream, as models that publish apart do, each to another partition.
	for i, record := range old.workload.Take(200) {
		time.Sleep(2 * time.Millisecond)
		send(i%2, record)
	}
	notice(1)

	next := newRig(t, old.Brokers)
	next.Input, next.partitions, next.flags = old.Input, 5, old.flags
	next.squint(append([]string{"state", "import", old.export(), "--partitioner=murmur2", "--carry", old.Input}, next.topicFlags()...)...)
	must(t, p.Stop(patient(t)))
	next.add().start()
	sendApart(200)
	next.drain()
	must(t, witness.CheckSuccession(patient(t), sent, old.App, next.App))
}
