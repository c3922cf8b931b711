package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/testing/testkit"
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
	ctx, interrupt := context.WithCancel(t.Context())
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

func TestTailNamesAnUnreachableBroker(t *testing.T) {
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	var out, log bytes.Buffer
	code := execute(t.Context(), []string{"tail", "--brokers", address, "--connect-timeout", "50ms", "--format", "csv"}, streams{nil, &out, &log})
	if code != exitFailure || out.Len() > 0 || !strings.Contains(log.String(), address) || strings.Count(log.String(), "\n") != 1 {
		t.Errorf("exit %d, %q, %q", code, &out, &log)
	}
}
