package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

// tailArgs points tail at the target's operator.
func (s *sendTarget) tailArgs(args ...string) []string {
	value := func(flag string) string { return s.flags[slices.Index(s.flags, flag)+1] }
	brokers, app := value("--brokers"), strings.TrimSuffix(value("--input"), "-in")
	return append([]string{"tail", "--brokers", brokers, "--app-id", app, "--output", app + "-out"}, args...)
}

func (s *sendTarget) tailed(t *testing.T, args ...string) string {
	t.Helper()
	var out, log bytes.Buffer
	if code := execute(t.Context(), s.tailArgs(append(args, "--exit")...), streams{nil, &out, &log}); code != 0 {
		t.Fatalf("exit %d: %s", code, &log)
	}
	return out.String()
}

// following runs tail into a pipe, and returns a function that waits for its next line.
func (s *sendTarget) following(t *testing.T, args ...string) (next func() string) {
	ctx, interrupt := context.WithTimeout(t.Context(), 2*time.Minute)
	reader, writer := io.Pipe()
	var log bytes.Buffer
	code := make(chan int, 1)
	go func() {
		code <- execute(ctx, s.tailArgs(args...), streams{nil, writer, &log})
		_ = writer.Close()
	}()
	t.Cleanup(func() {
		interrupt()
		_, _ = io.Copy(io.Discard, reader)
		if <-code != 0 {
			t.Errorf("tail failed: %s", &log)
		}
	})
	lines := bufio.NewScanner(reader)
	return func() string {
		lines.Scan()
		return lines.Text()
	}
}

func TestTail(t *testing.T) {
	const forecasts = `stream,round,time,actual,a,late
x,1,2024-01-01T00:00:00.123456789Z,10,9,
y,1,,5,4,7
x,2,2024-01-02T00:00:00Z,,9,8
x,3,2024-01-03T00:00:00Z,12,11,14
`
	target := startSendTarget(t, squint.Settings{})
	next := target.following(t, "--from-beginning", "--format", "jsonl")

	t.Run("a pipe gets replay's lines while tail runs", func(t *testing.T) {
		want, _ := replayed(t, forecasts, "-", "--format", "jsonl")
		target.mustSend(t, forecasts, 0, "Sent", "-")
		var got strings.Builder
		for range strings.Lines(want) {
			got.WriteString(next() + "\n")
		}
		if diff := cmp.Diff(linesByStream(t, want), linesByStream(t, got.String())); diff != "" {
			t.Error(diff)
		}
	})
	t.Run("one stream as CSV", func(t *testing.T) {
		all, _ := replayed(t, forecasts, "-", "--format", "csv")
		want := slices.DeleteFunc(strings.SplitAfter(all, "\n"), func(line string) bool { return strings.HasPrefix(line, "y,") })
		if diff := cmp.Diff(strings.Join(want, ""), target.tailed(t, "--key", "x", "--format", "csv")); diff != "" {
			t.Error(diff)
		}
		if got := target.tailed(t, "--key", "nobody", "--format", "csv"); got != want[0] {
			t.Errorf("got %q, want only the header", got)
		}
	})
	t.Run("a deletion", func(t *testing.T) {
		target.mustSend(t, "", 0, "", "--delete", "--key", "y")
		if got := next(); got != `{"stream":"y","deleted":true}` {
			t.Errorf("got %s", got)
		}
	})
	t.Run("dead letters", func(t *testing.T) {
		letter := target.following(t, "--dead-letters", "--from-beginning")
		target.mustSend(t, "round,actual,a\n3,1,1\n", 0, "Sent", "-", "--key", "x")
		if header, row := letter(), letter(); !strings.HasPrefix(header, "STREAM") || !strings.HasPrefix(row, "x ") || !strings.Contains(row, "stale_round") {
			t.Errorf("got\n%s\n%s", header, row)
		}
		if got := target.tailed(t, "--dead-letters", "--key", "y"); got != "" {
			t.Errorf("got another stream's dead letter: %s", got)
		}
	})
}

func TestTailOfLiveStreams(t *testing.T) {
	for _, format := range []string{"arrow", "json"} {
		t.Run(format, func(t *testing.T) { testTailOfLiveStreams(t, format) })
	}
}

func testTailOfLiveStreams(t *testing.T, format string) {
	name, brokers := testkit.Name(t), testkit.Brokers(t)
	topic, ready, ended := name+"-blends", make(chan struct{}), make(chan error, 1)
	go func() {
		ended <- operator.Run(t.Context(), operator.Config{
			Cluster: client.Cluster{Brokers: brokers}, AppID: name, Input: name + "-in", Output: name + "-out", Blends: topic,
			OutputFormat: format, StateDir: t.TempDir(), Partitions: 1,
			Logger: slog.New(slog.DiscardHandler), Ready: func() { close(ready) },
		})
	}()
	select {
	case <-ready:
		t.Cleanup(func() {
			if err := <-ended; err != nil {
				t.Error(err)
			}
		})
	case err := <-ended:
		t.Fatal(err)
	}
	target := &sendTarget{flags: []string{"--brokers", strings.Join(brokers, ","), "--input", name + "-in"}}
	next := target.following(t, "--from-beginning", "--format", "jsonl")
	target.mustSend(t, "actual,a\n1,2\n", 0, "Sent", "-", "--key", "plain")
	next()
	target.mustSend(t, "round,h,actual,a,b\n1,2,5,2,4\n2,2,,6,8\n", 0, "Sent", "-", "--key", "live", "--horizon", "h", "--rows-per-message", "1")
	if got := next(); !strings.HasPrefix(got, `{"stream":"live","round":1,"horizon":2,`) {
		t.Errorf("got the weights %s", got)
	}

	const blends = `{"stream":"live","round":1,"horizon":2,"weights":{"a":0.5,"b":0.5},"forecast":3}
{"stream":"live","round":2,"horizon":2,"weights":{"a":0.5,"b":0.5},"forecast":7}
`
	if got := target.tailed(t, "--blends", topic, "--format", "jsonl"); got != blends {
		t.Errorf("got\n%swant\n%s", got, blends)
	}
	if got := target.tailed(t, "--blends", topic, "--key", "plain"); got != "" {
		t.Errorf("got another stream's blends: %s", got)
	}
	t.Run("the operator's variable only names the topic", func(t *testing.T) {
		t.Setenv("SQUINT_BLENDS", topic)
		if got := target.tailed(t, "--blends", "--format", "jsonl"); got != blends {
			t.Errorf("got\n%swant\n%s", got, blends)
		}
		if got := target.tailed(t); !strings.Contains(got, "REGRET") {
			t.Errorf("got no weights:\n%s", got)
		}
	})
	t.Run("the remedy for CSV of unlike streams", func(t *testing.T) {
		var log bytes.Buffer
		if execute(t.Context(), target.tailArgs("--format", "csv", "--exit"), streams{nil, io.Discard, &log}) == 0 || !strings.Contains(log.String(), "--key") {
			t.Errorf("a lane was printed without its columns: %s", &log)
		}
		if got := target.tailed(t, "--format", "csv", "--key", "live"); !strings.Contains(got, ",bound,horizon,quantile\nlive,1,") {
			t.Errorf("got %s", got)
		}
	})
}

func TestTailNamesAnUnreachableBroker(t *testing.T) {
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	var out, log bytes.Buffer
	code := execute(t.Context(), []string{"tail", "--brokers", address, "--connect-timeout", "50ms", "--format", "csv"}, streams{nil, &out, &log})
	if code != exitFailure || out.Len() > 0 || !strings.Contains(log.String(), address) || strings.Count(log.String(), "\n") != 1 {
		t.Errorf("exit %d, %q, %q", code, &out, &log)
	}
}
