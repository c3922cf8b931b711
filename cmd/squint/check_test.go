package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// expectCheck runs `squint check`, and demands an exit code and a text in its output.
func expectCheck(t *testing.T, wantCode int, want string, args ...string) {
	t.Helper()
	code, stdout, stderr := commandLine(t, "", append([]string{"check"}, args...)...)
	if code != wantCode || !strings.Contains(stdout+stderr, want) {
		t.Errorf("check %s: exit code %d and %q; want %d and %q", args, code, stdout+stderr, wantCode, want)
	}
}

func TestCheckTopicsFailsOnlyOnADefiniteMismatch(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	check := func(code int, want string, app witness.App) {
		t.Helper()
		expectCheck(t, code, want, "topics", "--brokers", strings.Join(app.Brokers, ","), "--app-id", app.ID, "--input", app.Input, "--output", app.Output)
	}
	with := func(input, output string) witness.App {
		return witness.App{Brokers: a.Brokers, ID: a.ID, Input: input, Output: output}
	}
	check(0, "Nothing in the state", a.App) // It has no state yet.

	stop := a.run()
	a.learn(witness.NewWorkload(1, 8).Take(40))
	admin, other, misspelt := a.admin(), testkit.Name(t), testkit.Name(t)
	_, err := admin.CreateTopic(t.Context(), 3, -1, nil, other)
	a.must(err)
	check(1, "there is no topic "+misspelt, with(misspelt, a.Output))
	check(1, "correct --input", with(other, a.Output))
	check(1, "would have 3 partitions, and the state is for 2: correct --output", with(a.Input, other))
	check(1, "four different topics", with(a.Input, a.Input))
	check(0, "Nothing in the state", with(a.Input, misspelt)) // The operator would create that output.
	check(0, "Nothing in the state", a.App)
	topics, err := admin.ListTopics(t.Context())
	a.must(err)
	if topics.Has(misspelt) {
		t.Error("the check has created a topic")
	}

	// The remedy for a change of topics.
	stop()
	moved := newApplication(t, a.Brokers)
	moved.Input = other
	moved.state(a.state("", "export"), "import - --partitioner murmur2 --offsets earliest")
	check(0, "Nothing in the state", moved.App)

	nobody := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	expectCheck(t, 0, "warning: the topics could not be checked", "topics", "--brokers", nobody, "--connect-timeout", "0", "--timeout", "100ms")
}

func TestCheckReplicasSeesARealOperatorRunAndPark(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	start := func() *testkit.Process {
		return testkit.Launch(t, exec.Command(testkit.Binary(t), "run", "--brokers", strings.Join(a.Brokers, ","), "--http", address,
			"--app-id", a.ID, "--input", a.Input, "--output", a.Output, "--blends", a.Blends, "--partitions", "2", "--state-dir", a.stateDir))
	}
	expectCheck(t, 1, "connection refused", "replicas", address, "--wait", "0s")
	replica := start()
	expectCheck(t, 0, "2 partitions, and each is running", "replicas", address)
	a.learn(witness.NewWorkload(1, 8).Take(40))
	a.must(replica.Stop(t.Context()))

	a.growInput(3)
	start()
	expectCheck(t, 1, "(partition_count_changed)", "replicas", address)
	expectCheck(t, 1, "has 3 partitions, and the state is for 2", "topics",
		"--brokers", strings.Join(a.Brokers, ","), "--app-id", a.ID, "--input", a.Input, "--output", a.Output)
}

func TestCheckReplicasNeedsEveryPartition(t *testing.T) {
	replica := func(member, partition int, phase string) string {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "# TYPE squint_input_partitions gauge\n# TYPE squint_group_member gauge\n# TYPE squint_partition_phase gauge\n")
			_, _ = fmt.Fprintf(w, "squint_input_partitions 2\nsquint_group_member %d\n", member)
			_, _ = fmt.Fprintf(w, "squint_partition_phase{partition=\"%d\",phase=%q} 1\n", partition, phase)
		}))
		t.Cleanup(server.Close)
		return server.Listener.Addr().String()
	}
	first, dead := replica(1, 0, "running"), fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	expectCheck(t, 0, "each is running", "replicas", "--wait=0s", first, replica(1, 1, "running"), dead)
	expectCheck(t, 1, "have no owner: 1;", "replicas", "--wait=0s", first)
	expectCheck(t, 1, "have no owner: 1;", "replicas", "--wait=0s", first, replica(1, 1, "restoring"))
	expectCheck(t, 1, "is not in the consumer group", "replicas", "--wait=0s", first, replica(0, 1, "running"))
	expectCheck(t, 1, "as HOST:PORT", "replicas", "127.0.0.1")
}
