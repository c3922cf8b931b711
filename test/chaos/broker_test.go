//go:build external

package chaos

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

func TestBrokerKilledMidTransaction(t *testing.T) {
	t.Parallel()
	cluster := ownCluster(t, apachekafka.Options{ControllerApart: true})
	r := newRig(t, cluster.Addrs()).launch(2)
	r.strike(func(p *replica) { p.crashOnlyBroker(cluster) })
	r.verify()
}

func (p *replica) crashOnlyBroker(cluster *apachekafka.Cluster) {
	must(p.rig.t, cluster.Restart(p.rig.t.Context(), p.killBroker(cluster, changelogLeader)))
}

// A role returns the broker that plays it for a transaction.
type role func(r *rig, transaction string) (int32, error)

func changelogLeader(r *rig, transaction string) (int32, error) {
	topics, err := r.admin.ListTopics(r.t.Context(), r.Changelog())
	for index, partition := range topics[r.Changelog()].Partitions {
		if r.transactionalID(index) == transaction && partition.Leader >= 0 {
			return partition.Leader, nil
		}
	}
	return 0, errors.Join(err, errors.New("the changelog has no leader"))
}

func transactionCoordinator(r *rig, transaction string) (int32, error) {
	found := r.admin.FindTxnCoordinators(r.t.Context(), transaction)[transaction]
	return found.NodeID, found.Err
}

func groupCoordinator(r *rig, _ string) (int32, error) {
	found := r.admin.FindGroupCoordinators(r.t.Context(), r.ID)[r.ID]
	return found.NodeID, found.Err
}

// killBroker kills the broker that plays a role in a transaction that is
// open, and returns which it was.
func (p *replica) killBroker(cluster *apachekafka.Cluster, playing role) int {
	var broker int32
	transaction := p.freezeMidTransaction()
	eventually(p.rig.t, func() (err error) { broker, err = playing(p.rig, transaction); return err })
	cluster.Kill(int(broker))
	p.wake()
	return int(broker)
}

// inSync returns nil if every partition in the cluster could lose a replica.
func (r *rig) inSync() error {
	topics, err := r.admin.ListTopicsWithInternal(r.t.Context())
	topics.EachPartition(func(p kadm.PartitionDetail) {
		if len(p.ISR) < 3 {
			err = fmt.Errorf("%s/%d has the replicas %v in sync", p.Topic, p.Partition, p.ISR)
		}
	})
	return err
}

// Work must go on while each broker is down, not only once it is back.
func TestThreeBrokersLoseALeaderAndACoordinator(t *testing.T) {
	t.Parallel()
	cluster := ownCluster(t, apachekafka.Options{Brokers: 3})
	r := newRig(t, cluster.Addrs())
	r.flags = append(r.flags, "--commit-interval=100ms")
	p := r.launch(2).replicas[0]

	eventually(t, r.inSync)
	dead := p.killBroker(cluster, changelogLeader)
	r.settle()
	must(t, cluster.Restart(t.Context(), dead))

	eventually(t, r.inSync)
	r.settle()
	p.killBroker(cluster, transactionCoordinator)
	r.settle()
	r.strike((*replica).loseFolder) // restores from leaders that were followers
	r.verify()
}

// Kafka forgets an idle transactional id after a week, and an empty group's
// offsets likewise. Here it takes seconds for one, and its minimum, a minute,
// for the other.
func TestExpiredTransactionalIDsAndOffsets(t *testing.T) {
	t.Parallel()
	cluster := ownCluster(t, apachekafka.Options{Config: steady(map[string]string{
		"transactional.id.expiration.ms":           "2000",
		"producer.id.expiration.ms":                "20000",
		"producer.id.expiration.check.interval.ms": "1000",
		"offsets.retention.minutes":                "1",
	})})
	r := newRig(t, cluster.Addrs())
	r.flags = append(r.flags, longTimeouts...) // a rebalance would renew the ids
	p := r.launch(1).replicas[0]
	r.drain()
	eventually(t, func() error {
		known, err := r.admin.ListTransactions(t.Context(), nil, nil)
		if len(known) > 0 {
			err = fmt.Errorf("the broker still knows %v", known.TransactionalIDs())
		}
		return err
	})
	r.feed()
	r.settle()
	if p.total("squint_fencings_total") < r.partitions {
		t.Error("some partition never met its expired id")
	}

	p.stop() // with input unanswered
	r.send(100)
	r.stopFeed()
	eventually(t, func() error {
		time.Sleep(time.Second)
		offsets, err := r.admin.FetchOffsets(t.Context(), r.ID)
		if len(offsets) > 0 {
			err = errors.New("the group still has offsets")
		}
		return err
	})
	r.launch(1) // on an empty folder, so that only the changelog says where to resume
	r.verify()
}
