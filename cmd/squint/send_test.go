package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

// A sendTarget is a running operator that publishes every round.
type sendTarget struct {
	flags   []string // that point send at it
	updates chan client.Update
	config  operator.Config
}

func startSendTarget(t *testing.T, defaults squint.Settings) *sendTarget {
	t.Helper()
	name, cluster := testkit.Name(t), client.Cluster{Brokers: testkit.Brokers(t)}
	ctx, stop := context.WithCancel(t.Context())
	ready, ended := make(chan struct{}), make(chan error, 2)
	config := operator.Config{
		Cluster: cluster, AppID: name, Input: name + "-in", Output: name + "-out", Blends: name + "-blends", StateDir: t.TempDir(),
		Partitions: 3, Partitioner: "murmur2", EveryRound: true, Learner: defaults, CommitInterval: 10 * time.Millisecond,
		Logger: slog.New(slog.DiscardHandler), Ready: func() { close(ready) },
	}
	go func() { ended <- operator.Run(ctx, config) }()
	select {
	case <-ready:
	case err := <-ended:
		stop()
		t.Fatal(err)
	}
	target := &sendTarget{
		flags:   []string{"--brokers", strings.Join(cluster.Brokers, ","), "--input", config.Input},
		config:  config,
		updates: make(chan client.Update),
	}
	go func() {
		ended <- client.Follow(ctx, cluster, client.FollowOptions{Topic: config.Output, FromBeginning: true}, func(u client.Update) error {
			select {
			case target.updates <- u:
			case <-ctx.Done():
			}
			return nil
		})
	}()
	t.Cleanup(func() {
		stop()
		if err := errors.Join(<-ended, <-ended); err != nil {
			t.Error(err)
		}
	})
	return target
}

func (s *sendTarget) send(ctx context.Context, stdin io.Reader, args ...string) (code int, stderr string) {
	var out, log bytes.Buffer
	code = execute(ctx, append(append([]string{"send"}, s.flags...), args...), streams{stdin, &out, &log})
	return code, log.String()
}

// mustSend sends, and checks the exit code and what send says.
func (s *sendTarget) mustSend(t *testing.T, stdin string, wantCode int, wantSaid string, args ...string) {
	t.Helper()
	if code, said := s.send(t.Context(), strings.NewReader(stdin), args...); code != wantCode || !strings.Contains(said, wantSaid) {
		t.Fatalf("exit %d: %s\nwant exit %d: %s", code, said, wantCode, wantSaid)
	}
}

func (s *sendTarget) next(t *testing.T) client.Update {
	t.Helper()
	select {
	case update := <-s.updates:
		return update
	case <-time.After(time.Minute):
		t.Fatal("the operator gave no answer")
		return client.Update{}
	}
}

// matchesReplay sends a file, and demands from the operator the very lines that replay prints.
func (s *sendTarget) matchesReplay(t *testing.T, rowsPerMessage string, args ...string) {
	t.Helper()
	want, _ := replayed(t, "", append(args, "--format", "jsonl")...)
	rows := strings.Count(want, "\n")
	s.mustSend(t, "", 0, "Sent "+render.Count(rows, "row"), append(args, "--rows-per-message", rowsPerMessage)...)

	var got bytes.Buffer
	printer := render.NewRounds(&got, "jsonl")
	for rows > 0 {
		update := s.next(t)
		for _, round := range update.Rounds {
			if err := printer.Write(update.Stream, round); err != nil {
				t.Fatal(err)
			}
			rows--
		}
	}
	if err := printer.Flush(); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(linesByStream(t, want), linesByStream(t, got.String())); diff != "" {
		t.Errorf("%q (-replay +operator):\n%.2000s", args, diff)
	}
}

func linesByStream(t *testing.T, jsonl string) map[string][]string {
	t.Helper()
	lines := map[string][]string{}
	for line := range strings.Lines(jsonl) {
		var round struct{ Stream string }
		if err := json.Unmarshal([]byte(line), &round); err != nil {
			t.Fatal(err)
		}
		lines[round.Stream] = append(lines[round.Stream], line)
	}
	return lines
}

// patchyTable has five streams, mixed at random, and a tenth of its values missing.
func patchyTable(prefix, columns string, scale float64) string {
	random := rand.New(rand.NewPCG(1, 2))
	table := []byte("stream,time," + columns + "\n")
	for i := range 200 {
		table = fmt.Appendf(table, "%s%d,%d", prefix, random.IntN(5), 1_700_000_000+60*i)
		for column := range strings.SplitSeq(columns, ",") {
			switch {
			case column == "round":
				table = fmt.Appendf(table, ",%d", 3*i)
			case random.IntN(10) == 0:
				table = append(table, ",NA"...)
			default:
				table = fmt.Appendf(table, ",%g", scale*random.Float64())
			}
		}
		table = append(table, '\n')
	}
	return string(table)
}

func TestSendMatchesReplay(t *testing.T) {
	target := startSendTarget(t, squint.Settings{})
	target.matchesReplay(t, "1", savedAs(t, "f.csv", patchyTable("plain", "a,b,c", 1)))
	target.matchesReplay(t, "7", savedAs(t, "f.csv", patchyTable("raw", "round,a,b,c", 500)),
		"--loss-range", "auto", "--discount", "0.9", "--prior", "a=3", "--algorithm", "original")
	target.matchesReplay(t, "1000", savedAs(t, "f.csv", patchyTable("forecasts", "actual,a,b", 50)), "--loss", "pinball:0.9")
	target.matchesReplay(t, "2", savedAs(t, "f.jsonl", `{"a":1,"b":0}`+"\n{}\n"+`{"c":0.5,"b":1}`+"\n"), "--key", "joining")
}

func TestSendMatchesReplayOnPublishedForecasts(t *testing.T) {
	folder := os.Getenv("SQUINT_TEST_DATA")
	if _, err := os.Stat(folder); err != nil {
		t.Skip("SQUINT_TEST_DATA does not name a folder of published forecasts, which are not ours to distribute")
	}
	for name, flags := range map[string][]string{
		"polls.csv": nil, "french-load.csv": nil, "prices-de.csv": nil,
		"Forecasts_NP_DNN_LEAR_ensembles.csv": {"--actual", "Real price", "--key", "nord-pool"},
	} {
		for _, rows := range []string{"1", "5000"} {
			t.Run(name+" by "+rows, func(t *testing.T) {
				startSendTarget(t, squint.Settings{}).matchesReplay(t, rows, append([]string{filepath.Join(folder, name)}, flags...)...)
			})
		}
	}
}

func TestSendRetiresDeletesAndLeavesDefaults(t *testing.T) {
	target := startSendTarget(t, squint.Settings{Range: squint.Range{Hi: 10}})
	expect := func(round int64, experts ...string) {
		t.Helper()
		if got := target.next(t).Rounds[0]; got.Round != round || !cmp.Equal(got.Experts, experts) {
			t.Fatalf("round %d has %q; want round %d with %q", got.Round, got.Experts, round, experts)
		}
	}
	// A loss of 5 passes only if no header overrides the operator's range.
	target.mustSend(t, "a,b,c\n5,1,2\n", 0, "outside 0:1", "-", "--key", "k")
	expect(1, "a", "b", "c")
	// The rounds go on from the stream's last, so send gave them no numbers.
	target.mustSend(t, "a,b\n,1\n0,1\n,1\n", 0, "Sent 3 rows of 1 stream in 3 messages", "-", "--key", "k", "--retire", "a,c")
	expect(2, "b")
	expect(3, "b", "a")
	expect(4, "b", "a")

	target.mustSend(t, "a\n1\n", 0, "Sent 1 row", "-", "--key", "x,y")
	expect(1, "a")
	target.mustSend(t, "", 0, `deletion of stream "k"`, "--delete", "--key", "k", "--key", "x,y")
	if a, b := target.next(t), target.next(t); !a.Deleted || !b.Deleted || min(a.Stream, b.Stream) != "k" || max(a.Stream, b.Stream) != "x,y" {
		t.Fatalf("got %+v and %+v", a, b)
	}
	target.mustSend(t, "z\n1\n2\noops\n3\n", 1, ": all up to and including line 3, and none after it", "-", "--key", "k", "--rows-per-message", "9")
	if rounds := target.next(t).Rounds; len(rounds) != 2 || rounds[0].Round != 1 {
		t.Fatalf("got %+v", rounds)
	}
}

func TestSendPassesOnATrickleAndReportsAnInterrupt(t *testing.T) {
	target := startSendTarget(t, squint.Settings{})
	for _, rows := range []string{"1", "100"} {
		ctx, interrupt := context.WithCancel(t.Context())
		stdin, feed := io.Pipe()
		said := make(chan string)
		go func() {
			code, stderr := target.send(ctx, stdin, "-", "--key", rows, "--rows-per-message", rows)
			said <- fmt.Sprint(stderr, "exit ", code)
		}()
		for i, text := range []string{"a,b\n0,1\n", "1,0\n"} {
			if _, err := io.WriteString(feed, text); err != nil {
				t.Fatal(err)
			}
			if got := target.next(t).Rounds[0].Round; got != int64(i+1) { // with the pipe still open
				t.Fatalf("got round %d after row %d", got, i+1)
			}
		}
		interrupt()
		if got := <-said; !strings.Contains(got, "Sent 2 rows") || !strings.HasSuffix(got, "interrupted\nexit 1") {
			t.Error(got)
		}
		_ = feed.Close()
	}
}

// uploaded runs an upload of a table into send, and returns what it said.
func uploaded(t *testing.T, c sendCmd, table string, send func(context.Context, ...client.Message) error) (string, error) {
	t.Helper()
	var log bytes.Buffer
	c.Table.Files = []string{"-"}
	file, err := c.Table.read(t.Context(), streams{strings.NewReader(table), nil, &log}, c.Learner, false)
	if err != nil {
		t.Fatal(err)
	}
	err = newUpload(c, file, send).run(t.Context())
	return log.String(), err
}

func TestSendBoundsWhatItHolds(t *testing.T) {
	const rows, streams = 120_000, 1000
	table := []byte("stream,round,a\n")
	for i := range rows {
		table = fmt.Appendf(table, "%d,%d,1\n", i%streams, i/streams)
	}
	next, batches := map[string]int64{}, 0
	_, err := uploaded(t, sendCmd{RowsPerMessage: new(rows)}, string(table), func(_ context.Context, messages ...client.Message) error {
		batches++
		for _, message := range messages {
			for _, row := range message.Input.Rows {
				if row.Round != next[message.Stream] {
					t.Fatalf("stream %s has round %d where %d is due", message.Stream, row.Round, next[message.Stream])
				}
				next[message.Stream]++
			}
		}
		return nil
	})
	if err != nil || batches != 2 || len(next) != streams || next["999"] != rows/streams {
		t.Errorf("%v; %d batches, %d streams, the last with %d rows", err, batches, len(next), next["999"])
	}
}

func TestSendCountsOnlyWhatKafkaTook(t *testing.T) {
	taken := 0
	said, err := uploaded(t, sendCmd{RowsPerMessage: new(1)}, "a\n"+strings.Repeat("1\n", 40_000), func(_ context.Context, messages ...client.Message) error {
		if taken > 0 {
			return errors.New("the broker is gone")
		}
		taken = len(messages)
		return nil
	})
	if !strings.Contains(said, "Sent "+render.Count(taken, "row")) || strings.Contains(said, "none after") || err == nil || !strings.Contains(err.Error(), "count twice") {
		t.Errorf("Kafka took %d rows, and send said %s%v", taken, said, err)
	}
}

func TestSendRefusesBeforeItConnects(t *testing.T) {
	target := &sendTarget{flags: []string{"--brokers", fmt.Sprint("127.0.0.1:", testkit.FreePort(t))}}
	for want, args := range map[string][]string{
		"name its stream with --key":   {"-"},
		"does not name its rounds":     {"-", "--key", "k", "--delay", "1"},
		"--key must be 1 to":           {"-", "--key", "k", "--key", strings.Repeat("l", 257)},
		"--delete needs --key":         {"--delete"},
		"--delete takes no file":       {"--delete", "--key", "k", "-"},
		"--retire travels with":        {"--retire", "a", "--key", "k"},
		"--rows-per-message must be":   {"-", "--rows-per-message", "0"},
		"--discount":                   {"-", "--key", "k", "--discount", "2"},
		`--actual "y" names no column`: {"-", "--key", "k", "--actual", "y"},
	} {
		target.mustSend(t, "a\n1\n", 1, want, args...)
	}
}
