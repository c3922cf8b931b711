//go:build external

package e2e

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

const partitions = 12

// A pipeline is producers, an operator and consumers, each a process of its
// own, on topics that no other test uses.
type pipeline struct {
	t                  *testing.T
	ctx                context.Context
	python, brokers    string
	app, input, output string
	stateDir           string
	flags              []string // for the operator
	client             *kgo.Client
}

func newPipeline(t *testing.T, flags ...string) *pipeline {
	python, err := testkit.Tool("python")
	must(t, err)
	brokers := testkit.Brokers(t)
	client, err := kgo.NewClient(kgo.SeedBrokers(brokers...), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	must(t, err)
	t.Cleanup(client.Close)
	ctx, cancel := context.WithTimeout(t.Context(), 12*time.Minute) // Only to end a hang.
	t.Cleanup(cancel)
	app := testkit.Name(t)
	return &pipeline{
		t: t, ctx: ctx, python: python, brokers: strings.Join(brokers, ","), client: client,
		app: app, input: app + "-losses", output: app + "-weights",
		stateDir: t.TempDir(), flags: flags,
	}
}

// startOperator returns once the operator is ready. It would reject a message
// that the producer had not placed by murmur2.
func (p *pipeline) startOperator() *testkit.Process {
	http := fmt.Sprintf("127.0.0.1:%d", testkit.FreePort(p.t))
	operator := testkit.Launch(p.t, exec.Command(testkit.Binary(p.t), append([]string{"run",
		"--brokers", p.brokers, "--app-id", p.app, "--input", p.input, "--output", p.output,
		"--partitions", strconv.Itoa(partitions), "--partitioner", "murmur2",
		"--state-dir", p.stateDir, "--http", http, "--session-timeout", "4s",
	}, p.flags...)...))
	must(p.t, operator.WaitReady(p.ctx, http))
	return operator
}

// program runs a client that shares no code with the project's own.
func (p *pipeline) program(script string, args ...string) *exec.Cmd {
	path := filepath.Join("testdata", script)
	return exec.Command(p.python, append([]string{path, "--brokers", p.brokers}, args...)...)
}

func (p *pipeline) startProducer(script string, args ...string) (*testkit.Process, io.WriteCloser) {
	cmd := p.program(script, append(args, "--topic", p.input)...)
	stdin, err := cmd.StdinPipe()
	must(p.t, err)
	return testkit.Launch(p.t, cmd), stdin
}

// A consumer is consumer.py, printing into a file.
type consumer struct {
	*testkit.Process
	t           *testing.T
	topic, file string
}

func (p *pipeline) startConsumer(topic string) consumer {
	file, err := os.Create(filepath.Join(p.t.TempDir(), "answers.jsonl"))
	must(p.t, err)
	cmd := p.program("consumer.py", "--topic", topic, "--group", topic+"-reader")
	cmd.Stdout = file
	process := testkit.Launch(p.t, cmd)
	must(p.t, file.Close())
	return consumer{process, p.t, topic, file.Name()}
}

func (c consumer) printed() string {
	text, err := os.ReadFile(c.file)
	must(c.t, err)
	return string(text)
}

// awaitCount waits until the consumer has printed text at least n times.
func (p *pipeline) awaitCount(c consumer, text string, n int) {
	must(p.t, c.Await(p.ctx, func() error {
		if got := strings.Count(c.printed(), text); got < n {
			return fmt.Errorf("printed %q %d times, want %d", text, got, n)
		}
		return nil
	}))
}

// freezeInTransaction watches the operator for a moment, and reports whether it
// could stop it between publishing weights and committing them.
func (p *pipeline) freezeInTransaction(operator *testkit.Process) bool {
	for start := time.Now(); time.Since(start) < 300*time.Millisecond; {
		if !p.hasUncommittedOutput() {
			continue
		}
		must(p.t, operator.Signal(syscall.SIGSTOP))
		time.Sleep(500 * time.Millisecond) // A commit that was on its way lands.
		if p.hasUncommittedOutput() {
			return true
		}
		must(p.t, operator.Signal(syscall.SIGCONT))
	}
	return false
}

func (p *pipeline) hasUncommittedOutput() bool {
	admin := kadm.NewClient(p.client)
	ends, err := admin.ListEndOffsets(p.ctx, p.output)
	must(p.t, err)
	stable, err := admin.ListCommittedOffsets(p.ctx, p.output)
	must(p.t, err)
	for partition, end := range ends[p.output] {
		if stable[p.output][partition].Offset < end.Offset {
			return true
		}
	}
	return false
}

// readToTheEnd stops the consumer and returns what it printed. A tombstone at the end
// of every partition shows that no duplicate was still to come.
func (p *pipeline) readToTheEnd(c consumer) string {
	const end = "the-end"
	for partition := range int32(partitions) {
		tombstone := &kgo.Record{Topic: c.topic, Partition: partition, Key: []byte(end)}
		must(p.t, p.client.ProduceSync(p.ctx, tombstone).FirstErr())
	}
	line := fmt.Sprintf(`{"stream": %q, "deleted": true}`+"\n", end)
	p.awaitCount(c, line, partitions)
	must(p.t, c.Signal(os.Interrupt))
	must(p.t, c.Wait(p.ctx))
	return strings.ReplaceAll(c.printed(), line, "")
}
