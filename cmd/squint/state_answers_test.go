package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// says runs a state command, and checks its exit code and its standard error.
func (a application) says(line string, wantCode int, wants ...string) string {
	a.Helper()
	code, _, said := a.try("", line)
	for _, want := range wants {
		if code != wantCode || !strings.Contains(said, want) {
			a.Errorf("state %s: exit code %d and\n%s\nwant %d and %q", line, code, said, wantCode, want)
		}
	}
	return said
}

// forecastOn returns a round of forecasts and their actual for each stream.
func forecastOn(partition int32, streams ...string) (records []*kgo.Record) {
	for _, stream := range streams {
		records = append(records, &kgo.Record{Key: []byte(stream), Value: []byte(`{"actual":1,"a":1,"b":5}`), Partition: partition})
	}
	return records
}

// answer has records answered on the partitions that they name.
func (a application) answer(records []*kgo.Record) {
	a.Helper()
	a.must(a.Produce(a.Context(), records, byHand))
	a.must(a.Await(a.Context()))
}

// followQuoted runs the command line that a message has between backticks.
func (a application) followQuoted(said string, more ...string) string {
	a.Helper()
	_, rest, _ := strings.Cut(said, "`squint ")
	line, _, _ := strings.Cut(rest, "`")
	args := append(strings.Fields(line), "--brokers", strings.Join(a.Brokers, ","))
	code, stdout, stderr := commandLine(a.T, "", append(args, more...)...)
	if code != 0 || line == "" {
		a.Fatalf("following %q gave exit code %d: %s", said, code, stderr)
	}
	return stdout
}

func (a application) setMaxMessageBytes(topic string, size int) {
	a.Helper()
	admin, want := a.admin(), fmt.Sprint(size)
	_, err := admin.AlterTopicConfigs(a.Context(), []kadm.AlterConfig{{Name: "max.message.bytes", Value: &want}}, topic)
	a.must(err)
	for ; ; time.Sleep(10 * time.Millisecond) {
		described, err := admin.DescribeTopicConfigs(a.Context(), topic)
		a.must(err)
		for _, config := range described[0].Configs {
			if config.Key == "max.message.bytes" && config.MaybeValue() == want {
				return
			}
		}
	}
}

func TestStateNamesWhatTheOperatorRefused(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	blends := a.Blends
	a.Blends = ""
	stop := a.run()
	records := forecastOn(0, "x\x1b")
	for i := range 29 {
		records = append(records, forecastOn(int32(i%2), fmt.Sprint("s", i))...)
	}
	a.answer(records)

	a.says("change x\x1b s1 --open-rounds 5", 1, `Refused: stream "x\x1b": settings_conflict`, `Refused: stream "s1"`, "--blends", "refused 2 of 2 commands")
	said := a.says("change --all --open-rounds 5", 1, "Refused: 10 more with settings_conflict", "refused 30 of 30 commands")
	if named := strings.Count(said, "Refused: stream"); named != 20 {
		t.Errorf("%d streams were named", named)
	}
	if letters := a.followQuoted(said, "--format", "jsonl"); strings.Count(letters, "\n") != 32 {
		t.Errorf("the dead letters are\n%s", letters)
	}
	a.says("publish --all", 0, "The operator has answered 30 commands.")

	stop()
	a.Blends = blends
	a.run()
	a.says("change --all --open-rounds 5", 0, "The operator has answered 30 commands.")
	if settings := a.streams("show s1")["s1"].Settings; settings["open-rounds"] != "5" {
		t.Errorf("right after the command, the settings are %v", settings)
	}
}

// onSaying is a standard error that acts when some words are written to it.
type onSaying struct {
	strings.Builder
	words string
	act   func()
}

func (w *onSaying) Write(line []byte) (int, error) {
	if strings.Contains(string(line), w.words) {
		w.act()
	}
	return w.Builder.Write(line)
}

// Each command is sent behind a message that the snapshot has not seen, and
// behind another request's command, whose dead letter is not its own.
func TestEveryCommandReportsARefusal(t *testing.T) {
	t.Parallel()
	for line, c := range map[string]struct {
		ahead  []byte // a null value deletes the stream
		reason string
	}{
		"change --all --discount 0.5": {nil, "no_stream"},
		"rename a c --all":            {nil, "no_stream"},
		"discard --above 0 --all":     {nil, "no_stream"},
		"publish --all":               {nil, "no_stream"},
		"prune --idle 1ns --delete":   {forecastOn(0, "x")[0].Value, "stream_changed"},
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			a := newApplication(t, testkit.Brokers(t))
			a.Blends = ""
			stop := a.run()
			a.answer(forecastOn(0, "x", "y"))
			stop()
			a.says("change y --open-rounds 5 --wait 1h", 0, "No operator is running, which leaves 1 command waiting")
			a.must(a.Produce(t.Context(), []*kgo.Record{{Key: []byte("x"), Value: c.ahead}}, byHand))

			said := &onSaying{words: "Asked", act: func() { a.run() }}
			code := execute(t.Context(), a.arguments(line), streams{nil, &strings.Builder{}, said})
			if text := said.String(); code != 1 || !strings.Contains(text, `Refused: stream "x": `+c.reason) || !strings.Contains(text, "refused 1 of 2 commands") {
				t.Errorf("exit code %d: %s", code, text)
			}
		})
	}
}

func TestStateSaysWhatWaitsOnAParkedPartition(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.Blends = ""
	stop := a.run()
	a.answer(append(forecastOn(0, "working"), forecastOn(1, "parked")...))
	stop()
	// Input that expires unread parks its partition.
	a.must(a.Produce(t.Context(), forecastOn(1, "parked", "parked"), byHand))
	var expired kadm.Offsets
	expired.Add(kadm.Offset{Topic: a.Input, Partition: 1, At: 2})
	_, err := a.admin().DeleteRecords(t.Context(), expired)
	a.must(err)
	a.run()
	a.says("publish working", 0, "has answered 1 command.")

	a.says("publish parked --wait 0", 0, "Left 1 command waiting")
	a.says("publish parked --wait=-1s", 1, "--wait must be 0 or more")
	a.says("publish parked --wait 100ms", 0, "No answer came within --wait 100ms for up to 1 command", "up to 4 messages to go on the partitions [1]")
	a.says("change --all --open-rounds 5 --wait 3s", 1, `Refused: stream "working"`, "on the partitions [1]", "refused 1 of 2 commands")
}

// The ACLs that a command needs do not let it see the group's members.
func TestStateWaitsWithoutSeeingTheGroup(t *testing.T) {
	t.Parallel()
	broker, err := embedded.Start(0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(broker.Close)
	a := newApplication(t, []string{broker.Addr()})
	a.Blends = ""
	stop := a.run()
	a.answer(forecastOn(0, "x"))
	broker.ControlKey(kmsg.DescribeGroups.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		response := request.ResponseKind().(*kmsg.DescribeGroupsResponse)
		response.Groups = []kmsg.DescribeGroupsResponseGroup{{Group: a.ID, ErrorCode: kerr.GroupAuthorizationFailed.Code}}
		return response, nil, true
	})

	a.says("change x --open-rounds 5", 1, `Refused: stream "x"`)
	stop()
	a.says("publish x --wait 1h", 0, "still waiting", "Could not check on the operator", "describe group "+a.ID)
}

func TestStateFindsARefusalThatLostItsHeaders(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.Blends = ""
	stop := a.run()
	a.answer(forecastOn(0, "x"))
	stop()
	a.setMaxMessageBytes(a.DeadLetters(), 70_000)
	a.run()
	var prior []string
	for i := range 1000 {
		prior = append(prior, fmt.Sprintf("%080d=2", i))
	}
	code, _, said := a.try("", "change x --open-rounds 5 --prior "+strings.Join(prior, ","))
	if code != 1 || !strings.Contains(said, `Refused: stream "x": settings_conflict`) {
		t.Errorf("exit code %d: %s", code, said[max(0, len(said)-500):])
	}
}

func TestStateSaysThatAPriorThrowsLearningAway(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	a.answer(forecastOn(0, "x", "x", "x", "y", "z"))
	const warning = "throws away all"
	if _, help, _ := commandLine(t, "", "state", "change", "--help"); !strings.Contains(help, "--prior "+warning) {
		t.Errorf("the help is\n%s", help)
	}
	a.says("change z --prior b=3", 0, warning+" learning in 1 stream.")
	a.says("change --all --prior b=3 --discount 0.9", 0, "that changes 3.", warning+" learning in 2 streams.")
	if x := a.streams("show x")["x"]; fmt.Sprintf("%.6f", x.Weights["a"]) != "0.250000" || x.Rounds != 3 {
		t.Errorf("the stream is %+v", x)
	}
	if said := a.says("change --all --prior b=3 --discount 0.8", 0, "that changes 3."); strings.Contains(said, warning) {
		t.Errorf("with the same prior it said: %s", said)
	}
}
