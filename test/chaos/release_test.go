//go:build external

package chaos

import (
	"crypto/sha256"
	"fmt"
	"os/exec"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

func firstRelease(t *testing.T) string {
	binary, err := testkit.FirstRelease()
	must(t, err)
	return binary
}

func releasedBinary(t *testing.T) string {
	binary, err := testkit.Released()
	must(t, err)
	return binary
}

// releasedRig returns a rig that asks for nothing that the release lacks.
func releasedRig(t *testing.T, binary string) *rig {
	r := newRig(t, sharedBrokers(t))
	r.binary, r.workload = binary, witness.NewWorkload(*seed, 200)
	if binary == firstRelease(t) {
		r.Blends = ""
	} else {
		r.workload.AddSteadyLive()
	}
	return r
}

// transcript describes each partition's answers, all but the wording of a
// dead letter's detail, which is for people.
func (r *rig) transcript(topic string) map[int32][]string {
	lines := map[int32][]string{}
	must(r.t, r.Read(patient(r.t), topic, func(record *kgo.Record) {
		headers := slices.DeleteFunc(record.Headers, func(h kgo.RecordHeader) bool { return h.Key == codec.HeaderDetail })
		line := fmt.Sprintf("%q %q %t %x", record.Key, headers, record.Value == nil, sha256.Sum256(record.Value))
		lines[record.Partition] = append(lines[record.Partition], line)
	}))
	return lines
}

func TestTheFirstReleaseRefusesALaterExport(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.add().start()
	r.send(100)
	r.drain()
	said, err := exec.Command(firstRelease(t), append([]string{"state", "import", r.export(), "--partitioner=keep", "--offsets=export"}, r.brokerFlags()...)...).CombinedOutput()
	if err == nil || !containsAll(string(said), "format 3", "use the version that wrote it") {
		t.Errorf("the import ended with %v: %s", err, said)
	}
}

func TestTheReleaseParksAtARollingStreamAndLosesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.partitions = 1
	p := r.launch(1).replicas[0]
	r.send(500)
	r.drain()
	p.stop()

	// From the changelog it parks at once. From the folder, it parks at the stream's next message.
	must(t, r.Produce(patient(t), []*kgo.Record{{Key: []byte("stream-7"), Value: []byte(`{"round":1,"a":1}`)}}))
	r.send(50)
	for _, old := range []*replica{r.add(), p} {
		old.binary = releasedBinary(t)
		awaitLog(t, old.start().Process, "msg=parked", "cause=unreadable_state", "format 3", "run the version that wrote it")
		old.kill()
	}
	p.binary = ""
	p.start()
	r.verify()
}

func TestTakingTurnsWithTheFirstRelease(t *testing.T) {
	t.Parallel()
	takeTurns(t, firstRelease(t))
}

func TestTakingTurnsWithTheRelease(t *testing.T) {
	t.Parallel()
	takeTurns(t, releasedBinary(t))
}

// The witness runs today's step, so the measure here is the release itself,
// undisturbed on the same input.
func takeTurns(t *testing.T, released string) {
	current := testkit.Binary(t)
	r := releasedRig(t, released)
	p := r.launch(1).replicas[0]
	killMidTransaction := func() { p.freezeMidTransaction(); p.kill() }
	for _, end := range []func(){p.stop, killMidTransaction} {
		for _, binary := range []string{current, released} {
			end()
			r.binary = binary
			p.start()
			r.settle()
			if p.rebuilds() > 0 {
				t.Errorf("%s did not trust the other's state folder", binary)
			}
		}
	}

	// As in a rolling upgrade, with a replica that has only the changelog to go by.
	r.binary = current
	r.add().start()
	r.settle()
	r.replicas[0].stop()
	r.settle()
	export := r.export()
	r.settle()
	r.drain()

	alone := releasedRig(t, released)
	alone.Input = r.Input
	alone.add().start()
	alone.drain()
	topics := map[string]string{r.Output: alone.Output, r.DeadLetters(): alone.DeadLetters()}
	if r.Blends != "" {
		topics[r.Blends] = alone.Blends
	}
	for ours, theirs := range topics {
		want := alone.transcript(theirs)
		if diff := cmp.Diff(want, r.transcript(ours)); diff != "" || len(want) != r.partitions {
			t.Errorf("%s (-the release alone +taking turns):\n%.3000s", ours, diff)
		}
	}
	t.Logf("compared the answers to %d messages", r.sent.Load())

	// The release goes on from today's export, to the states that today's step gives.
	restored := releasedRig(t, released)
	restored.Input = r.Input
	restored.squint(append([]string{"state", "import", export, "--partitioner=keep", "--offsets=export"}, restored.topicFlags()...)...)
	restored.add().start()
	restored.drain()
	restored.verifyExport(restored.export())
}
