package topics

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is an application's names on a cluster.
type site struct {
	client *kafka.Client
	admin  *kadm.Client
	names  Names
	text   strings.Builder
	log    *slog.Logger
}

func newSite(t *testing.T, brokers []string) *site {
	app := testkit.Name(t)
	s := &site{names: Names{App: app, Input: app + "-in", Output: app + "-out"}}
	s.log = slog.New(slog.NewTextHandler(&s.text, nil))
	var err error
	s.client, err = kafka.Dial(t.Context(), kafka.Config{Brokers: brokers, ConnectTimeout: -1}, kafka.Hooks{})
	must(t, err)
	t.Cleanup(s.client.Close)
	s.admin, err = kadm.NewOptClient(kgo.SeedBrokers(brokers...))
	must(t, err)
	t.Cleanup(s.admin.Close)
	return s
}

func TestBlendsAreCreatedOnlyWhenNamed(t *testing.T) {
	s, plan := newSite(t, testkit.Brokers(t)), Plan{Partitions: 3}
	layout, err := Ensure(t.Context(), s.client, s.names, plan, s.log)
	if must(t, err); layout.Blends != (Sink{}) || strings.Count(s.text.String(), "created topic") != 4 {
		t.Errorf("got %v, and the log:\n%s", layout.Blends, &s.text)
	}
	s.names.Blends, plan.Partitions = s.names.App+"-blends", 5
	layout, err = Ensure(t.Context(), s.client, s.names, plan, s.log)
	if must(t, err); layout.Blends.Name != s.names.Blends || layout.Blends.Partitions != 3 {
		t.Errorf("got %v", layout.Blends)
	}
	s.names.Blends = s.names.App + "-compacted"
	_, err = s.client.CreateTopic(t.Context(), s.names.Blends, 3, 1, kafka.Settings{cleanupPolicy: "compact"})
	must(t, err)
	if _, err := Describe(t.Context(), s.client, s.names); err == nil || !strings.Contains(err.Error(), "set cleanup.policy=delete") {
		t.Errorf("a compacted topic gave %v", err)
	}
}

func TestOnlyTheDeadLettersComeBackByThemselves(t *testing.T) {
	s, plan := newSite(t, testkit.Brokers(t)), Plan{Partitions: 2}
	before, err := Ensure(t.Context(), s.client, s.names, plan, s.log)
	must(t, err)
	remove := func(topic string) {
		_, err := s.admin.DeleteTopic(t.Context(), topic)
		for must(t, err); err == nil; {
			_, err = s.client.Topic(t.Context(), topic)
		}
	}
	remove(DeadLetters(s.names.App))
	after, err := Refresh(t.Context(), s.client, s.names, plan, s.log)
	if must(t, err); after.DeadLetters.ID == before.DeadLetters.ID || after.DeadLetters.Partitions != 2 || after.DeadLetters.MaxBytes != before.DeadLetters.MaxBytes {
		t.Errorf("the dead letters were %v and are %v", before.DeadLetters, after.DeadLetters)
	}
	for _, topic := range []string{Changelog(s.names.App), s.names.Output, s.names.Input} {
		remove(topic)
		if _, err := Refresh(t.Context(), s.client, s.names, plan, s.log); !errors.Is(err, kafka.ErrUnknownTopic) || !strings.Contains(err.Error(), topic+" has been deleted") {
			t.Errorf("without %s: %v", topic, err)
		}
	}
}

func TestReplicasAreNeverBelowTheDefault(t *testing.T) {
	for _, c := range []struct{ brokers, byDefault, asked, want int }{{4, 4, 0, 4}, {4, 1, 0, 3}, {2, 1, 0, 2}, {4, 4, 2, 2}} {
		broker, err := embedded.Start(0, kfake.Ports(make([]int, c.brokers)...))
		must(t, err)
		defer broker.Close()
		var rehearsals atomic.Int32
		broker.ControlKey(kmsg.CreateTopics.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
			if broker.KeepControl(); !r.(*kmsg.CreateTopicsRequest).ValidateOnly {
				return nil, nil, false
			}
			answer := kmsg.CreateTopicsResponseTopic{ReplicationFactor: int16(c.byDefault)}
			if rehearsals.Add(1) == 1 && c.byDefault > 1 { // the other brokers are still starting
				answer = kmsg.CreateTopicsResponseTopic{ErrorCode: kerr.InvalidReplicationFactor.Code}
			}
			if slices.ContainsFunc(r.(*kmsg.CreateTopicsRequest).Topics[0].Configs, func(c kmsg.CreateTopicsRequestTopicConfig) bool { return c.Name == "segment.bytes" }) {
				answer = kmsg.CreateTopicsResponseTopic{ErrorCode: kerr.PolicyViolation.Code} // which must not hide the default
			}
			return &kmsg.CreateTopicsResponse{Version: r.GetVersion(), Topics: []kmsg.CreateTopicsResponseTopic{answer}}, nil, true
		})
		s := newSite(t, broker.ListenAddrs())
		_, err = Ensure(t.Context(), s.client, s.names, Plan{Partitions: 1, Replicas: c.asked}, s.log)
		must(t, err)
		text := s.text.String()
		if strings.Count(text, fmt.Sprintf("partitions=1 replicas=%d\n", c.want)) != 4 || strings.Contains(text, "too few replicas") != (c.brokers < 3) {
			t.Errorf("%+v logged:\n%s", c, text)
		}
	}
}

func TestConfigs(t *testing.T) {
	for text, want := range map[string]string{
		"retention.ms":                    "is not [ROLE:]NAME=VALUE",
		"=1":                              "is not [ROLE:]NAME=VALUE",
		"weights:retention.ms=1":          "ROLE is input, output",
		"cleanup.policy=delete":           "the changelog topic needs cleanup.policy=compact",
		"dead-letters:cleanup.policy=":    "needs cleanup.policy=delete",
		"output:cleanup.policy=delete":    "<nil>",
		"leader.throttled.replicas=0:101": "<nil>",
	} {
		if err := (Plan{Partitions: 1, Configs: []string{text}}).Check(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
	plan := Plan{Configs: []string{"changelog:max.message.bytes=9000", "max.message.bytes=5000", "segment.bytes=", "input:retention.ms=1"}}
	var got []string
	for offer := range offers(plan.settings(changelog, kafka.DefaultReplicas)) {
		got = append(got, fmt.Sprint(offer))
	}
	const needs = "map[cleanup.policy:compact max.message.bytes:9000"
	if want := "[" + needs + " unclean.leader.election.enable:false] " + needs + "]]"; fmt.Sprint(got) != want {
		t.Errorf("the offers are %v, want %v", got, want)
	}
}
