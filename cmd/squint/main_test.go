package main

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// commandLine runs squint in this process.
func commandLine(t *testing.T, stdin string, args ...string) (code int, stdout, stderr string) {
	var out, log bytes.Buffer
	code = execute(t.Context(), args, streams{strings.NewReader(stdin), &out, &log})
	return code, out.String(), log.String()
}

func TestAMistakeGetsOneLine(t *testing.T) {
	nobody := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	t.Setenv("SQUINT_BROKERS", nobody)
	t.Setenv("SQUINT_CONNECT_TIMEOUT", "1ms")
	t.Setenv("SQUINT_HTTP", "127.0.0.1:0")
	t.Setenv("SQUINT_STATE_DIR", t.TempDir())
	for line, want := range map[string]string{
		"ran":                                  `did you mean "run"`,
		"run --broker x":                       "unknown flag --broker",
		"run --emit all":                       "--emit must be one of",
		"run --commit-interval 5":              "--commit-interval",
		"run --partitions 0":                   "--partitions",
		"run --loss-range 3:-1":                "--loss-range",
		"run --brokers kafka":                  "HOST:PORT",
		"run --http nowhere":                   "--http",
		"run --tls-cert-file a.pem":            "--tls-key-file",
		"run --sasl-username me":               "--sasl-mechanism",
		"run --embedded --brokers kafka:9092":  "loopback",
		"run":                                  "cannot connect to Kafka at " + nobody,
		"tail":                                 "cannot connect to Kafka at " + nobody,
		"state list":                           "cannot connect to Kafka at " + nobody,
		"state import - --partitioner murmur2": "--offsets",
		"state import - --partitioner murmur2 --offsets 0=1,0=2": "each partition once",
		"state import - --partitioner murmur2 --offsets latest":  "not the output of `squint state export`",
	} {
		code, stdout, stderr := commandLine(t, "", strings.Fields(line)...)
		if code == 0 || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, want) {
			t.Errorf("squint %s: exit code %d, output %q and message %q; want %q", line, code, stdout, stderr, want)
		}
	}
}

func TestHelpAndVersionSucceed(t *testing.T) {
	for line, want := range map[string]string{"": "Usage: squint", "run --help": "$SQUINT_APP_ID", "--version": "squint " + buildVersion()} {
		if code, stdout, stderr := commandLine(t, "", strings.Fields(line)...); code != 0 || stderr != "" || !strings.Contains(stdout, want) {
			t.Errorf("squint %s: exit code %d, output %q and message %q", line, code, stdout, stderr)
		}
	}
}
