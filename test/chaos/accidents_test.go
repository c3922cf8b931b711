//go:build external

package chaos

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/apachekafka"
)

// say sends JSON messages to one stream, and waits for their answers.
func (r *rig) say(key string, values ...string) {
	var records []*kgo.Record
	for _, value := range values {
		records = append(records, &kgo.Record{Key: []byte(key), Value: []byte(value)})
	}
	must(r.t, r.Produce(patient(r.t), records))
	r.drain()
}

// lastBlends returns the rows of the last record of blends.
func (r *rig) lastBlends() []codec.Blend {
	var last []byte
	must(r.t, r.Read(patient(r.t), r.Blends, func(record *kgo.Record) { last = record.Value }))
	rows, err := codec.DecodeBlends(last)
	must(r.t, err)
	return rows
}

func TestStreamsThatTheReleaseRuinedComeBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, sharedBrokers(t))
	r.partitions, r.flags = 1, append(r.flags, "--open-rounds=5")
	p := r.add()
	p.binary = releasedBinary(t)
	awaitLog(t, p.start().Process, "msg=restored")
	const good = `{"time":"2026-03-02","a":10,"b":20}`
	for key, ending := range map[string]string{"forecasts": "", "actuals": `,"actual":20`} {
		r.say(key, `{"time":"2026-03-01","a":10,"b":20,"actual":10}`)
		for day := 2; day <= 7; day++ {
			r.say(key, fmt.Sprintf(`{"time":"2062-03-%02d","b":20%s}`, day, ending))
		}
		r.say(key, good)
	}
	awaitLog(t, p.Process, "reason=stale_round")
	p.stop()

	p.binary = ""
	p.start()
	expectLearned := func() {
		t.Helper()
		if b := r.lastBlends()[0]; b.Time.Year() != 2026 || !(b.Forecast < 14) {
			t.Fatalf("the last blend is %+v, want one for 2026 that favours a", b)
		}
	}
	r.say("forecasts", good)
	expectLearned()

	r.squint("state", "discard", "forecasts", "--above=2026-03-02", "--app-id", r.ID, "--input", r.Input)
	if withdrawn := r.lastBlends(); len(withdrawn) != 4 || !math.IsNaN(withdrawn[0].Forecast) || withdrawn[0].Time.Year() != 2062 {
		t.Fatalf("the discard answered %+v, want the four misdated blends withdrawn", withdrawn)
	}
	printed := r.squint("tail", "--blends", r.Blends, "--exit", "--format=jsonl")
	if nulls := strings.Count(printed, `"forecast":null`); nulls != 4 {
		t.Errorf("tail printed %d withdrawals:\n%s", nulls, printed)
	}
	r.squint("state", "discard", "actuals", "--above=2026-03-01", "--app-id", r.ID, "--input", r.Input)
	r.say("actuals", good)
	expectLearned()
}

// heavyStream has a stream with a large state use up a small write quota.
func (r *rig) heavyStream() {
	r.partitions, r.flags = 1, []string{"--replication-factor=1", "--open-rounds=10000"}
	p := r.add().start()
	awaitLog(r.t, p.Process, "msg=restored")
	r.say("light", `{"round":1,"a":1}`)
	r.setQuota("producer_byte_rate", 50_000)

	random := rand.New(rand.NewPCG(1, 1))
	var rows []string
	for round := range 8000 {
		rows = append(rows, fmt.Sprintf(`{"round":%d,"a":%v,"b":%v,"c":%v}`, round, random.Float64(), random.Float64(), random.Float64()))
	}
	must(r.t, r.Produce(patient(r.t), []*kgo.Record{{Key: []byte("heavy"), Value: []byte("[" + strings.Join(rows, ",") + "]")}}))
	awaitLog(r.t, p.Process, "throttled", "largest_stream=heavy state_bytes=", "squint state list")
	r.setQuota("producer_byte_rate", 0)
	r.say("light", `{"round":2,"a":1}`)
}

// Kafka withholds its default from a user who may not see the input's settings.
func TestTheInputGetsThreeReplicasUnderTheLeastACLs(t *testing.T) {
	t.Parallel()
	apachekafka.RequireSecure(t)
	config := steady(map[string]string{"default.replication.factor": "1"})
	g := &guarded{Cluster: ownCluster(t, apachekafka.Options{Brokers: 3, Secure: true, Config: config})}
	r := newRig(t, g.Addrs())
	r.partitions = 1
	g.allowOnly(r, append(documented(t, "run"), documented(t, "to create the topics")...))
	operator := g.start(t, g.mutualTLS(), g.commands(r)["run"])
	for _, topic := range []string{r.Input, r.Changelog()} {
		awaitLog(t, operator, "topic="+topic+" partitions=1 replicas=3")
	}
}
