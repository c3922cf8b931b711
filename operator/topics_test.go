package operator

import (
	"fmt"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The message was read before the replica could have heard of the change, and
// would be committed as the generation ends.
func TestNoUnknownStreamIsAnsweredOnceTheInputHasGrown(t *testing.T) {
	for name, test := range map[string]struct {
		record  func(*rig) *kgo.Record
		answers int
	}{
		"a known stream": {func(r *rig) *kgo.Record { return r.losses("known", 0, 1) }, 1},
		"a new stream":   {func(r *rig) *kgo.Record { return r.losses("moved", 0, 1) }, 0},
		"a deletion":     {func(*rig) *kgo.Record { return &kgo.Record{Key: []byte("moved")} }, 0},
		"a dead letter":  {func(*rig) *kgo.Record { return &kgo.Record{Key: []byte("moved"), Value: []byte("?")} }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			r.answer(r.losses("known", 0, 1))
			r.config.CommitInterval = time.Hour
			replica := r.start()
			r.produce(r.losses("known", 0, 1)) // a quiet partition's first is committed at once
			replica.awaitMetric(1, "squint_messages_total")
			r.produce(test.record(r))
			r.until("it is read", func() bool { return replica.metric("squint_lag_records") > 0 })
			time.Sleep(100 * time.Millisecond) // for the page to be handed on
			r.addPartitions(r.app.Input)
			replica.awaitMetric(2, "squint_partition_parked", partitionCountChanged)
			if answers := len(r.read(r.app.Output)) + len(r.read(r.app.DeadLetters())) - 2; answers != test.answers {
				t.Errorf("it got %d answers", answers)
			}
		})
	}
}

// delete also waits for the broker, which takes writes for a moment after the
// controller has answered.
func (r *rig) delete(topic string) {
	client, err := r.app.Client()
	r.must(err)
	defer client.Close()
	id := func() [16]byte { // zero if there is no such topic
		request := kmsg.MetadataRequest{Topics: []kmsg.MetadataRequestTopic{{Topic: &topic}}}
		response, err := request.RequestWith(r.ctx, client)
		r.must(err)
		return response.Topics[0].TopicID
	}
	old := id()
	_, err = r.admin.DeleteTopic(r.ctx, topic)
	r.must(err)
	r.until("the topic is gone", func() bool { return id() != old })
}

func TestADeletedTopicIsNamed(t *testing.T) {
	for name, topic := range map[string]func(*rig) string{
		"input":     func(r *rig) string { return r.app.Input },
		"output":    func(r *rig) string { return r.app.Output },
		"changelog": (*rig).changelog,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			replica := r.start()
			r.send(30)
			r.await()
			r.delete(topic(r))
			replica.awaitMetric(1, "squint_partition_parked", topicDeleted)
			replica.awaitLog(fmt.Sprint(topic(r), " has been deleted"))
			if name == "output" { // the remedy
				r.createTopic(r.app.Output, 1)
				r.produce(r.losses("a", 0, 1))
				replica.awaitMetric(31, "squint_messages_total")
			}
		})
	}
}

func TestDeletedDeadLettersStallNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	replica := r.start()
	r.delete(r.app.DeadLetters())
	r.produce(&kgo.Record{Key: []byte("a"), Value: []byte("?")}, r.losses("a", 0, 1))
	replica.awaitMetric(2, "squint_messages_total")
	if dead := r.read(r.app.DeadLetters()); len(dead) != 1 {
		t.Errorf("got %d dead letters", len(dead))
	}
}

func TestOnlyANewApplicationStartsAtTheEnd(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.config.StartAtEnd = true
	r.createTopic(r.app.Input, 1)
	r.produce(r.losses("old", 0, 1))
	r.start().stop()
	r.produce(r.losses("new", 0, 1))
	r.start()
	r.await()
	if weights := r.read(r.app.Output); len(weights) != 1 || string(weights[0].Key) != "new" {
		t.Errorf("got %v", weights)
	}
}
