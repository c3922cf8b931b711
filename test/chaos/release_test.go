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

func releasedBinary(t *testing.T) string {
	binary, err := testkit.Released()
	must(t, err)
	return binary
}

// releasedRig returns a rig that asks for nothing that the release lacks.
func releasedRig(t *testing.T, binary string) *rig {
	r := newRig(t, sharedBrokers(t))
	r.binary, r.Blends, r.workload = binary, "", witness.NewWorkload(*seed, 200)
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

func TestTheReleaseRefusesALaterExport(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.add().start()
	r.send(100)
	r.drain()
	said, err := exec.Command(releasedBinary(t), append([]string{"state", "import", r.export(), "--partitioner=keep", "--offsets=export"}, r.brokerFlags()...)...).CombinedOutput()
	if err == nil || !containsAll(string(said), "format 2", "use the version that wrote it") {
		t.Errorf("the import ended with %v: %s", err, said)
	}
}

// The witness runs today's step, so the measure here is the release itself,
// undisturbed on the same input.
func TestTakingTurnsWithTheRelease(t *testing.T) {
	t.Parallel()
	released, current := releasedBinary(t), testkit.Binary(t)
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
	for ours, theirs := range map[string]string{r.Output: alone.Output, r.DeadLetters(): alone.DeadLetters()} {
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
