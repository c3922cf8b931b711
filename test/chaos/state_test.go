//go:build external

package chaos

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func (r *rig) squint(arguments ...string) string {
	r.t.Helper()
	return testkit.Output(r.t, exec.Command(r.binary, slices.Concat(arguments, r.brokerFlags())...))
}

func (r *rig) export() (file string) {
	r.t.Helper()
	file = filepath.Join(r.t.TempDir(), "export.jsonl")
	r.squint("state", "export", file, "--app-id", r.ID)
	return file
}

// verifyExport requires the states that an undisturbed run has at the offsets
// that the export names, and no others.
func (r *rig) verifyExport(file string) {
	t := r.t
	t.Helper()
	content, err := os.ReadFile(file)
	must(t, err)
	offsets, exported := map[int32]int64{}, map[string][]byte{}
	for text := range bytes.Lines(content) {
		var line struct {
			Checkpoints []struct {
				Next int64 `json:"next_offset"`
			}
			Stream string
			State  []byte
		}
		must(t, json.Unmarshal(text, &line))
		for partition, checkpoint := range line.Checkpoints {
			offsets[int32(partition)] = checkpoint.Next
		}
		if line.State != nil {
			exported[line.Stream] = line.State
		}
	}
	want, err := r.States(patient(t), offsets)
	must(t, err)
	if len(exported) != len(want) || len(want) == 0 {
		t.Errorf("the export at %v has %d streams, want %d", offsets, len(exported), len(want))
	}
	for stream, state := range want {
		if !bytes.Equal(exported[stream], state) {
			t.Fatalf("the export at %v has another state of %s than the input up to there gives", offsets, stream)
		}
	}
}

func TestExportBesideWritesAndCompaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t)).launch(2)
	r.compactEagerly(500 * time.Millisecond)
	r.awaitCompaction()
	var exports []string
	for range 10 {
		r.pause(300 * time.Millisecond)
		exports = append(exports, r.export())
	}
	p := r.replicas[0]
	p.freezeMidTransaction()
	exports = append(exports, r.export())
	p.wake()
	r.verify()
	for _, file := range exports {
		r.verifyExport(file)
	}
}

// A backup taken under load goes on from its own offsets, in the same input.
func TestRestoreFromABackup(t *testing.T) {
	t.Parallel()
	old := newRig(t, sharedBrokers(t)).launch(1)
	backup := old.export()
	old.settle()
	old.verify()

	r := newRig(t, old.Brokers)
	r.Input = old.Input
	r.squint(append([]string{"state", "import", backup, "--partitioner=keep", "--offsets=export"}, r.topicFlags()...)...)
	r.add().start()
	r.drain()
	r.verifyExport(r.export())
}

func TestChangeThePartitionCount(t *testing.T) {
	t.Parallel()
	old := newRig(t, sharedBrokers(t)).launch(1)
	for _, partitions := range []int{7, 2} {
		old.verify()
		r := newRig(t, old.Brokers)
		r.partitions, r.workload, r.Imported = partitions, old.workload, &old.App
		r.flags = append(r.flags, "--partitioner=murmur2")
		r.squint(append([]string{"state", "import", old.export(), "--partitioner=murmur2", "--offsets=earliest"}, r.topicFlags()...)...)
		r.launch(1)
		r.stopFeed()
		r.send(1000)
		old = r
	}
	old.verify()

	// The answers depend on what was imported.
	old.Imported = nil
	report, err := old.Compare(patient(t))
	if must(t, err); len(report.Different) == 0 {
		t.Errorf("a run from no state would have passed too: %v", report)
	}
}
