package operator

import (
	"net"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
)

// newRigOn is newRig on an embedded broker with options.
func newRigOn(t *testing.T, partitions int, options ...kfake.Opt) *rig {
	broker, err := embedded.Start(0, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(broker.Close)
	t.Setenv("SQUINT_TEST_BROKERS", broker.Addr())
	return newRig(t, partitions)
}

func TestASeedThatAcceptsAndNeverAnswers(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2)
	dead, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	defer func() { _ = dead.Close() }()
	// The seeds are kept sorted, and this spelling sorts first.
	r.config.Cluster.Brokers = append([]string{strings.Replace(dead.Addr().String(), ":", ":0", 1)}, r.app.Brokers...)
	r.start()
	r.config.StateDir = t.TempDir()
	r.start() // so that the first must join again
	r.send(30)
	r.check()
}

func TestJoiningDoesNotCreateADeletedInput(t *testing.T) {
	r := newRigOn(t, 2, kfake.AllowAutoTopicCreation())
	first := r.start()
	r.config.StateDir = t.TempDir()
	second := r.start()
	_, err := r.admin.DeleteTopic(r.ctx, r.app.Input)
	r.must(err)
	generations := strings.Count(first.log(), "msg=assigned")
	second.stop()
	r.until("the first has joined again", func() bool { return strings.Count(first.log(), "msg=assigned") > generations })
	topics, err := r.admin.ListTopics(r.ctx)
	if r.must(err); topics.Has(r.app.Input) {
		t.Fatal("the input is back")
	}
	first.awaitLog(r.app.Input + " has been deleted")
}

func TestABrokerWithOlderRequests(t *testing.T) {
	offered := kversion.Stable()
	for key, version := range map[kmsg.Key]int16{kmsg.Produce: 7, kmsg.ListOffsets: 4, kmsg.InitProducerID: 3, kmsg.AddOffsetsToTxn: 1, kmsg.DescribeConfigs: 2} {
		offered.SetMaxKeyVersion(key.Int16(), version)
	}
	r := newRigOn(t, 2, kfake.MaxVersions(offered))
	r.learn(30)
	r.config.StateDir = t.TempDir()
	r.learn(30)
	r.check()
}
