package operator

import (
	"io"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/squintstream/squintstream/internal/state"
)

func TestReadinessFollowsTheGenerationAndThePhases(t *testing.T) {
	announced := 0
	r := newRegistry(newMetrics("test"), func() { announced++ })
	expect := func(when string, ready bool, announcements int) {
		t.Helper()
		if r.ready() != ready || announced != announcements {
			t.Fatalf("%s, ready is %v after %d announcements", when, r.ready(), announced)
		}
	}
	expect("before a generation", false, 0)
	first := r.assign([]int32{0, 1})
	first[0].markRunning(nil)
	expect("while a partition restores", false, 0)
	first[1].markParked(inputGap)
	expect("with one running and one parked", true, 1)
	r.revoke()
	expect("during a rebalance", false, 1)

	second := r.assign([]int32{1})
	expect("with only the parked one", true, 1)
	if second[0] != first[1] || r.owns(0) {
		t.Error("the partition that stayed is new, or the one that went is still owned")
	}
	second[0].markRunning(nil)
	r.assign([]int32{0, 1})[0].markRunning(nil)
	expect("while the one that ran restores again", false, 1)
}

func TestOnlyARunningPartitionHasAReader(t *testing.T) {
	r := newRegistry(newMetrics("test"), nil)
	reader := new(state.Reader)
	for name, interrupt := range map[string]func(*ownedPartition){
		"a failure":         (*ownedPartition).markRestoring,
		"parking":           func(p *ownedPartition) { p.markParked(inputGap) },
		"a rebalance":       func(*ownedPartition) { r.revoke() },
		"a new generation":  func(*ownedPartition) { r.assign([]int32{0}) },
		"leaving the group": func(*ownedPartition) { r.release() },
		"a long silence":    func(*ownedPartition) { r.noteGroup(nil, func() time.Time { return time.Now().Add(-2 * time.Minute) }) },
	} {
		p := r.assign([]int32{0})[0]
		r.noteGroup(nil, time.Now)
		p.markRunning(reader)
		if r.reader(0, time.Minute) != reader || r.reader(1, time.Minute) != nil {
			t.Fatal("the running partition has no reader, or another has one")
		}
		interrupt(p)
		if r.reader(0, time.Minute) != nil {
			t.Errorf("there is a reader after %s", name)
		}
	}
}

func TestARefusalIsFatalOnlyBeforeTheFirstCommit(t *testing.T) {
	r := newRegistry(newMetrics("test"), nil)
	refusal := kafkago.TopicAuthorizationFailed
	if !r.isFatal(refusal) || r.isFatal(io.EOF) {
		t.Error("before a commit, a refusal must be fatal and a lost connection must not")
	}
	r.assign([]int32{0})[0].markCommitted()
	if r.isFatal(refusal) {
		t.Error("a refusal is fatal after a commit")
	}
}
