//go:build external

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestPythonClientsAcrossAKill(t *testing.T) {
	t.Run("simulated", func(t *testing.T) { sendAcrossAKill(t, simulatedLosses()) })
	t.Run("prices", func(t *testing.T) { sendAcrossAKill(t, priceLosses(t)) })
}

// sendAcrossAKill kills the operator in the middle third of the losses, while
// the example consumer is reading, and compares what that saw with squint replay.
func sendAcrossAKill(t *testing.T, l *losses) {
	want := replay(t, l)
	p := newPipeline(t, "--loss-range", l.lossRange())
	operator := p.startOperator()
	consumer := p.startConsumer(p.output)
	producer, stdin := p.startProducer("producer.py")
	send := func(rows ...string) {
		_, err := io.WriteString(stdin, strings.Join(rows, ""))
		must(t, err)
	}

	third := len(l.rows) / 3
	send(l.header)
	send(l.rows[:third]...)
	p.awaitCount(consumer, "\n", third)

	sent := third
	for frozen := false; !frozen; frozen = p.freezeInTransaction(operator) {
		if sent >= 2*third {
			t.Fatal("the operator was never caught with uncommitted weights")
		}
		send(l.rows[sent : sent+24]...)
		sent += 24
	}
	operator.Kill()
	answered := strings.Count(consumer.printed(), "\n")
	if answered >= sent {
		t.Fatalf("the kill interrupted nothing: %d answers to %d messages", answered, sent)
	}
	t.Logf("killed in mid-transaction with %d of %d messages sent and %d answered", sent, len(l.rows), answered)

	send(l.rows[sent:]...)
	must(t, stdin.Close())
	operator = p.startOperator()
	must(t, producer.Wait(p.ctx))
	p.awaitCount(consumer, "\n", len(l.rows))
	must(t, operator.Stop(p.ctx))

	got := byStream(t, p.readToTheEnd(consumer))
	if streams, wantStreams := slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)); !slices.Equal(streams, wantStreams) {
		t.Fatalf("got answers for the streams %q, want %q", streams, wantStreams)
	}
	for _, stream := range slices.Sorted(maps.Keys(want)) {
		if diff := cmp.Diff(want[stream], got[stream]); diff != "" {
			t.Fatalf("stream %s has %d answers to %d messages (-replay +consumer):\n%.3000s",
				stream, len(got[stream]), len(want[stream]), diff)
		}
		last := got[stream][len(got[stream])-1]
		t.Logf("stream %s after round %d: regret %.1f, bound %.1f, weights%s", stream, last.Round, *last.Regret, *last.Bound, last.listWeights())
	}
	t.Logf("%d answers with --loss-range %s equal replay's", len(l.rows), l.lossRange())
}

// An answer is a line printed by the example consumer or by squint replay.
type answer struct {
	Stream                        string
	Round                         int64
	Weights                       map[string]float64
	Loss, Forecast, Regret, Bound *float64
}

func (a answer) listWeights() (list string) {
	for _, expert := range slices.Sorted(maps.Keys(a.Weights)) {
		list += fmt.Sprintf(" %q=%.3f", expert, a.Weights[expert])
	}
	return list
}

// byStream parses JSON lines, and keeps each stream's in their order.
func byStream(t *testing.T, lines string) map[string][]answer {
	t.Helper()
	streams := map[string][]answer{}
	for line := range strings.Lines(lines) {
		var a answer
		must(t, json.Unmarshal([]byte(line), &a))
		streams[a.Stream] = append(streams[a.Stream], a)
	}
	return streams
}

func replay(t *testing.T, l *losses) map[string][]answer {
	t.Helper()
	file := filepath.Join(t.TempDir(), "losses.csv")
	must(t, os.WriteFile(file, []byte(l.header+strings.Join(l.rows, "")), 0o600))
	lines := testkit.Output(t, exec.Command(testkit.Binary(t), "replay", file, "--loss-range", l.lossRange(), "--format", "jsonl"))
	if n := strings.Count(lines, "\n") + 1; n != len(l.rows) {
		t.Fatalf("replay printed %d rounds of %d", n, len(l.rows))
	}
	return byStream(t, lines)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
