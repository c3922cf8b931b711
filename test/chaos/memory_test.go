//go:build external && linux

package chaos

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
)

const memoryCapMiB = 512

// forecasts returns a message in which each of so many models forecasts so many rounds.
func forecasts(rounds, models, nameLength int) []byte {
	names := make([]string, models)
	for i := range names {
		names[i] = fmt.Sprintf("%0*d", nameLength, i)
	}
	return arrowtest.Forecasts(0, rounds, names...)
}

// The kernel refuses the process more than the cap, which ends it. The whole
// backlog is there at the start, so that all partitions work at once.
func TestNoInputTakesAReplicaPastItsMemory(t *testing.T) {
	for _, c := range []struct {
		name                string
		partitions, streams int
		value               []byte
		refused             bool
		flags               []string
		plain               bool // whether the producer does not compress
	}{
		{name: "one long name", partitions: 4, streams: 4, value: forecasts(9000, 1, 20_000), refused: true},
		{name: "long names", partitions: 12, streams: 24, value: forecasts(9000, 20, 200)},
		{name: "the most blends, uncompressed", partitions: 4, streams: 4, value: forecasts(3200, 1, 20_000), flags: []string{"--compression=none"}},
		{name: "many partitions", partitions: 64, streams: 64, value: forecasts(9000, 20, 30)},
		{name: "many rolling streams", partitions: 64, streams: 64, value: forecasts(4000, 20, 30), flags: []string{"--algorithm=rolling"}},
		{name: "states beyond their record", partitions: 64, streams: 64, value: forecasts(9000, 200, 4), refused: true},
		{name: "the largest messages", partitions: 32, streams: 32, value: make([]byte, 16<<20+1), refused: true, plain: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, sharedBrokers(t))
			r.partitions, r.flags = c.partitions, append(c.flags, "--open-rounds=10000")
			p := r.add().start()
			awaitLog(t, p.Process, "msg=restored")
			p.stop()
			var records []*kgo.Record
			for i := range c.streams {
				records = append(records, &kgo.Record{Key: fmt.Append(nil, "stream-", i), Partition: int32(i % c.partitions), Value: c.value})
			}
			compression := kgo.ZstdCompression()
			if c.plain {
				compression = kgo.NoCompression()
			}
			must(t, r.Produce(patient(t), records, kgo.RecordPartitioner(kgo.ManualPartitioner()),
				kgo.ProducerBatchMaxBytes(17<<20), kgo.ProducerBatchCompression(compression)))

			capped := fmt.Sprintf(`ulimit -d %d && exec "$@"`, memoryCapMiB<<10)
			p.exec(append([]string{"sh", "-c", capped, "sh"}, p.arguments()...)...)
			p.awaitMessages(c.streams)
			if !c.refused {
				// Each of these tiny commands issues all of a stream's blends again.
				change := "--algorithm=adaptive"
				if slices.Contains(c.flags, "--algorithm=rolling") {
					change = "--discount=0.99" // A rolling stream fits no other algorithm.
				}
				r.squint("state", "change", "--all", change, "--app-id", r.ID, "--input", r.Input, "--wait=3m")
				p.awaitMessages(2 * c.streams)
			}
			refusals := strings.Contains(p.Log(), "reason=too_large")
			peak := p.peakMemory()
			p.stop()

			t.Logf("%d messages of %d KB peaked at %s", c.streams, len(c.value)/1000, peak)
			if refusals != c.refused {
				t.Errorf("refused: %t, want %t", refusals, c.refused)
			}

			p.stateDir = t.TempDir()
			p.exec(append([]string{"sh", "-c", capped, "sh"}, p.arguments()...)...)
			eventually(t, func() error {
				if p.requireAlive(); strings.Count(p.Log(), "msg=restored") < c.partitions {
					return errors.New("some partitions are still restoring")
				}
				return nil
			})
			t.Logf("a restore to an empty disk peaked at %s", p.peakMemory())
		})
	}
}

func (p *replica) awaitMessages(want int) {
	eventually(p.rig.t, func() error {
		got := 0.0
		for _, count := range p.metrics().byPartition("squint_messages_total") {
			got += count
		}
		if int(got) < want {
			return fmt.Errorf("%v has answered %v of %d messages", p, got, want)
		}
		return nil
	})
}

// peakMemory returns the running process's peak resident size, as Linux words it.
func (p *replica) peakMemory() []byte {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	must(p.rig.t, err)
	return regexp.MustCompile(`VmHWM:\s*(.*)`).FindSubmatch(status)[1]
}
