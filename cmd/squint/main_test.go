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

func TestTheLastOfARepeatedFlagCounts(t *testing.T) {
	t.Setenv("SQUINT_KEY", "variable") // overriding this is no repeat
	t.Setenv("SQUINT_DISCOUNT", "0.7")
	replay := func(flags string) (stdout string, warnings int) {
		code, stdout, stderr := commandLine(t, "y,a,b,c\n1,1,2,3\n2,1,2,4\n3,1,2,5\n", strings.Fields("replay - --format jsonl "+flags)...)
		if code != 0 {
			t.Fatalf("%s: exit code %d: %s", flags, code, stderr)
		}
		return stdout, strings.Count(stderr, "is given more than once, and the last one counts")
	}
	for _, flags := range [][3]string{
		{"--actual y", "--key a", "--key b"},
		{"--actual y", "--key a", "--key="},
		{"--actual y", "--discount 0.5", "--discount 0.1"},
		{"--key k", "--actual a", "--actual=y"},
	} {
		common, first, last := flags[0]+" ", flags[1], flags[2]
		want, unwarned := replay(common + last)
		other, _ := replay(common + first)
		got, warned := replay(common + first + " " + last + " " + last)
		if got != want || got == other || warned != 1 || unwarned != 0 {
			t.Errorf("%s %s gave %d warnings and\n%s\nand the last alone %d and\n%s", first, last, warned, got, unwarned, want)
		}
	}
	want, _ := replay("--actual y --experts a,b")
	if got, warned := replay("--actual y --experts a --experts b"); got != want || warned != 0 {
		t.Errorf("a list gave %d warnings and\n%s", warned, got)
	}
}
