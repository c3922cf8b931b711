//go:build external

package chaos

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestAnOperatorWithAnotherInputLeaves(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	first, second := r.replicas[0], r.add()
	other := r.Input + "-other"
	bothNamed := []string{"reads " + r.Input + ",", "given " + other, "--app-id of its own"}

	second.start("--input", other).expectFailure(bothNamed...)
	r.settle()
	first.stop()
	second.start("--input", other).expectFailure(bothNamed...)
	first.start()
	r.settle()

	// Both remedies work.
	awaitLog(t, second.start("--input", other, "--app-id", r.ID+"-other", "--output", r.Output+"-other").Process, "msg=restored")
	second.stop()
	second.start()
	r.settle()
	r.verify()
}

// The release checks nothing, so here the stranger gets into the group.
func TestAReleasedOperatorWithAnotherInputGetsNoPartitions(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(1)
	first, released := r.replicas[0], r.add()
	released.binary = releasedBinary(t)
	released.start("--input", r.Input+"-other")
	awaitLog(t, first.Process, "reads another input", "other_input="+r.Input+"-other")
	r.settleAmong([]*replica{first})
	released.kill()
	r.verify()
}

// With no offsets to go by, as after their retention, the running members tell.
func TestAnOperatorWithAnotherInputLearnsItFromTheMembers(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	first := r.add().start()
	awaitLog(t, first.Process, "msg=restored")
	r.send(20)
	r.drain()
	first.stop()
	_, err := r.admin.DeleteGroup(patient(t), r.ID)
	must(t, err)
	second := r.add().start("--input", r.Input+"-other")
	awaitLog(t, second.Process, "msg=parked", "input_recreated")
	first.start()
	second.expectFailure("reads "+r.Input+",", "given "+r.Input+"-other")
	r.send(20)
	r.verify()
}

// A stranger is a consumer of Kafka 4's protocol that was given the application's group by mistake.
type stranger struct {
	t      *testing.T
	client *kgo.Client
	beat   *kmsg.ConsumerGroupHeartbeatRequest
}

func newStranger(r *rig) stranger {
	versions, err := r.admin.ApiVersions(patient(r.t))
	must(r.t, err)
	if version, _ := versions.Sorted()[0].KeyMaxVersion(kmsg.ConsumerGroupHeartbeat.Int16()); version < 1 {
		r.t.Skip("the consumer protocol needs Kafka 4")
	}
	client, err := r.Client()
	must(r.t, err)
	r.t.Cleanup(client.Close)
	beat := kmsg.NewPtrConsumerGroupHeartbeatRequest()
	beat.Group, beat.MemberID, beat.RebalanceTimeoutMillis = r.ID, "stranger", 30_000
	beat.SubscribedTopicNames, beat.Topics = []string{r.Input}, []kmsg.ConsumerGroupHeartbeatRequestTopic{}
	return stranger{r.t, client, beat}
}

// heartbeat joins the group or stays in it, and gives up what Kafka has taken back.
func (s stranger) heartbeat() error {
	response, err := s.beat.RequestWith(patient(s.t), s.client)
	if err != nil {
		return err
	}
	s.beat.MemberEpoch = response.MemberEpoch
	return kerr.ErrorForCode(response.ErrorCode)
}

func (s stranger) leave() {
	s.beat.MemberEpoch = -1
	must(s.t, s.heartbeat())
}

// Kafka does not convert a group whose assignments carry data of their own, as ours do.
func TestAConsumerOfTheNewProtocolIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	late := newStranger(r)
	p := r.launch(1).replicas[0]
	if err := late.heartbeat(); !errors.Is(err, kerr.GroupIDNotFound) {
		t.Fatalf("the consumer was told %v", err)
	}
	r.settle()
	if alertFires(t, p, "SquintPartitionsUnowned") {
		t.Error("the alert fires, though every partition has its owner")
	}
	r.verify()
}

func TestAConsumerOfTheNewProtocolThatCameFirstIsReported(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	early := newStranger(r)
	r.createTopics()
	eventually(t, early.heartbeat)
	p := r.add().start()
	r.feed()
	eventually(t, func() error {
		must(t, early.heartbeat())
		if owned := len(p.partitions()); owned != r.partitions/2 {
			return fmt.Errorf("%v has %d partitions, and not half", p, owned)
		}
		return nil
	})
	awaitLog(t, p.Process, "WARN", "group.protocol=consumer", "a group.id of its own")
	if !alertFires(t, p, "SquintPartitionsUnowned") {
		t.Error("the alert does not fire")
	}

	early.leave()
	r.settle()
	r.verify()
}

var scrapedSeries = regexp.MustCompile(`(?m)^(squint_(?:group_member|input_partitions|partition_phase))\{?(.*?)\}? (\S+)$`)

// alertFires asks promtool whether one of the chart's alerts would fire, if what a
// replica now says of its membership stayed so for ten minutes.
func alertFires(t *testing.T, p *replica, alert string) bool {
	var test strings.Builder
	fmt.Fprintf(&test, "rule_files: [%s]\ntests:\n- interval: 1m\n  input_series:\n", filepath.Join(testkit.Root(), "helm/squintstream/files/alerts.yaml"))
	for _, m := range scrapedSeries.FindAllStringSubmatch(string(p.metrics()), -1) {
		fmt.Fprintf(&test, "  - {series: '%s{job=\"squint\",%s}', values: %sx10}\n", m[1], m[2], m[3])
	}
	fmt.Fprintf(&test, "  alert_rule_test:\n  - {alertname: %s, eval_time: 10m, exp_alerts: []}\n", alert)
	file := filepath.Join(t.TempDir(), "test.yaml")
	must(t, os.WriteFile(file, []byte(test.String()), 0o600))

	promtool, err := testkit.Tool("promtool")
	must(t, err)
	said, err := exec.Command(promtool, "test", "rules", file).CombinedOutput()
	fires := strings.Contains(string(said), fmt.Sprintf("alertname=%q", alert))
	if err != nil && !fires {
		t.Fatalf("promtool: %v: %s", err, said)
	}
	return fires
}
