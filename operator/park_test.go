package operator

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

// text is a message in JSON for partition 0. It takes headers as names and values in turn.
func text(stream, value string, headers ...string) *kgo.Record {
	record := &kgo.Record{Key: []byte(stream), Value: []byte(value)}
	for i := 0; i < len(headers); i += 2 {
		record.Headers = append(record.Headers, kgo.RecordHeader{Key: headers[i], Value: []byte(headers[i+1])})
	}
	return record
}

// awaitParked also demands that the log gives the remedy, and that a cure could roll out.
func (i *instance) awaitParked(cause string) {
	i.rig.Helper()
	i.awaitMetric(1, "squint_partition_parked", cause)
	i.awaitLog(fmt.Sprintf("remedy=%q", remedies[cause]))
	if status, _ := i.get("/readyz"); status != http.StatusOK {
		i.rig.Errorf("the parked replica's readiness is %d", status)
	}
}

func TestALiveStreamWaitsForItsBlendsTopic(t *testing.T) {
	for _, kind := range [][]string{{"squint.open-rounds", "3"}, {"squint.algorithm", "rolling"}} {
		for name, message := range map[string]func() *kgo.Record{
			"forecasts":  func() *kgo.Record { return text("live", `{"round":2,"x":1,"w":3}`) },
			"an actual":  func() *kgo.Record { return text("live", `{"round":1,"actual":2}`) },
			"a command":  func() *kgo.Record { return text("live", "", codec.HeaderRename, "x=z") },
			"a deletion": func() *kgo.Record { return &kgo.Record{Key: []byte("live")} },
		} {
			t.Run(kind[0]+"/"+name, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, 1)
				r.app = r.app.WithBlends()
				r.config.Blends = r.app.Blends
				r.answer(text("live", `{"round":1,"x":1,"w":3}`, kind...))

				r.config.Blends = ""
				r.produce(r.losses("plain", 0, 1), text("live", "?"), message(), r.losses("plain", 1, 0))
				replica := r.start()
				replica.awaitParked(noBlendsTopic)
				replica.awaitLog(`offset 3 is for stream \"live\"`)
				replica.awaitMetric(2, "squint_lag_records")
				weights, dead := r.read(r.app.Output), r.read(r.app.DeadLetters())
				if len(weights) != 1 || len(dead) != 1 || header(dead[0], codec.HeaderSource) != "0:2" {
					t.Errorf("before the message that parks, there are the weights %v and the dead letters %v", weights, dead)
				}
				replica.stop()

				r.config.Blends = r.app.Blends
				r.start()
				r.check()
			})
		}
	}
}

func TestAskingForALiveStreamParksNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	r.answer(
		text("new", `{"round":1,"x":1}`, "squint.open-rounds", "3"),
		text("new", `{"round":1,"x":1}`, "squint.algorithm", "rolling"),
		text("plain", `{"round":1,"x":1,"actual":1}`),
		text("plain", "", codec.HeaderChange, "on", "squint.open-rounds", "3"),
	)
	dead := r.read(r.app.DeadLetters())
	if len(dead) != 3 {
		t.Fatalf("got the dead letters %v", dead)
	}
	for _, letter := range dead {
		if detail := header(letter, codec.HeaderDetail); !strings.Contains(detail, "--blends") {
			t.Errorf("a dead letter says %q", detail)
		}
	}
}

func TestOpenRoundsWithoutBlendsAreWarnedOf(t *testing.T) {
	t.Parallel()
	const remedy = `remedy="restart with --blends TOPIC"`
	r := newRig(t, 1)
	r.config.Learner = squint.Settings{OpenRounds: 3}
	if log := r.answer().log(); !strings.Contains(log, remedy) {
		t.Errorf("it logged:\n%s", log)
	}
	r.config.Blends = r.app.WithBlends().Blends
	log := r.answer(text("live", `{"round":1,"x":1}`)).log()
	if blends := r.read(r.config.Blends); len(blends) != 1 || strings.Contains(log, remedy) {
		t.Errorf("with the remedy there are %d blends, and it logged:\n%s", len(blends), log)
	}
}

func TestAStreamThatIsTooLargeForJSONWaits(t *testing.T) {
	for name, remedy := range map[string]func(*rig, *instance){
		"arrow": func(r *rig, parked *instance) {
			parked.stop()
			r.config.OutputFormat = "arrow"
			r.start()
		},
		"larger records": func(r *rig, _ *instance) {
			larger := []kadm.AlterConfig{{Name: "max.message.bytes", Value: new("1000000")}}
			_, err := r.admin.AlterTopicConfigs(r.ctx, larger, r.app.Output, r.config.Blends)
			r.must(err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 1)
			r.config.Blends, r.config.Learner = r.app.WithBlends().Blends, squint.Settings{OpenRounds: 3}
			r.config.TopicConfigs = []string{"output:max.message.bytes=5000"}
			r.answer(text("live", `[{"round":1,"horizon":1,"x":1},{"round":1,"horizon":2,"x":1},{"round":1,"horizon":3,"x":1}]`))

			r.config.OutputFormat = "json"
			replica := r.start()
			r.produce(text("live", `{"round":1,"actual":2}`))
			replica.awaitParked(tooLargeForJSON)

			remedy(r, replica)
			r.await()
			if weights, dead := r.read(r.app.Output), r.read(r.app.DeadLetters()); len(weights) != 1 || len(dead) != 0 {
				t.Errorf("got the weights %v and the dead letters %v", weights, dead)
			}
		})
	}
}

func TestAnotherPartitionerLeavesExistingStreamsAlone(t *testing.T) {
	t.Parallel()
	const warning = "--partitioner is only for new streams"
	r := newRig(t, 3)
	// The producer places streams by murmur2, and crc32 puts most of them elsewhere.
	r.learn(60)
	for partitioner, warnings := range map[string]int{"crc32": 1, "murmur2": 0} {
		r.config.Partitioner = partitioner
		r.config.API = fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
		replica := r.start()
		var records []*kgo.Record
		states, err := r.app.States(r.ctx, nil)
		r.must(err)
		for stream := range states {
			records = append(records, text(stream, "", codec.HeaderPublish, "on"))
			if _, _, err := (client.API{URL: "http://" + r.config.API}).Weights(r.ctx, stream); err != nil {
				t.Errorf("under %s, the API says of %s: %v", partitioner, stream, err)
			}
		}
		r.must(r.app.Produce(r.ctx, records))
		r.check()
		replica.stop()
		if strings.Count(replica.log(), warning) != warnings {
			t.Errorf("under %s it logged:\n%s", partitioner, replica.log())
		}
	}
}
