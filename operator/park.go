package operator

import (
	"errors"
	"fmt"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// parked says that going on could lose a round or count one twice, and that
// only a person can choose what to do.
type parked struct {
	cause  string
	detail string
	// bySettings says that only other flags or other topics can remove the cause.
	// Either ends the task, so it need not look again.
	bySettings bool
}

func park(cause, format string, args ...any) *parked {
	return &parked{cause: cause, detail: fmt.Sprintf(format, args...)}
}

func (p *parked) Error() string { return p.cause + ": " + p.detail }

// The causes are labels of the metric squint_partition_parked.
const (
	partitionCountChanged = "partition_count_changed"
	inputRecreated        = "input_recreated"
	changelogRecreated    = "changelog_recreated"
	changelogIncomplete   = "changelog_incomplete"
	offsetAhead           = "offset_ahead"
	inputGap              = "input_gap"
	unreadableState       = "unreadable_state"
	hangingTransaction    = "hanging_transaction"
	topicDeleted          = "topic_deleted"
	noBlendsTopic         = "no_blends_topic"
	tooLargeForJSON       = "too_large_for_json"
)

const (
	moveState   = "run `squint state export`, then `squint state import` into a new --app-id (docs/state.md)"
	rescueState = "keep the state folders: stop the replicas, run `squint state export --from-dir` on them or take a backup, " +
		"and `squint state import` that into a new --app-id (docs/state.md)"
)

var remedies = map[string]string{
	partitionCountChanged: "streams would move between partitions; stop the producers, run `squint state export`, then `squint state import --carry INPUT` into a new --app-id (docs/state.md)",
	inputRecreated:        "if --input is wrong, correct it; otherwise the saved offsets mean nothing now, so " + moveState,
	changelogRecreated:    rescueState + "; or start afresh with a new --app-id",
	changelogIncomplete:   rescueState,
	offsetAhead:           "the changelog has lost commits; " + rescueState,
	inputGap:              "restart with --on-gap skip to accept the loss, and give the input a longer retention",
	unreadableState:       "run the version that wrote it, or a later one; if something else wrote to the changelog, " + rescueState,
	topicDeleted:          "if it is the output or the blends, create it again or restart a replica; if it is the input, " + moveState + "; if it is the changelog, " + rescueState,
	hangingTransaction:    "wait for the producer that has it open; if there is none, abort it with kafka-transactions.sh (docs/runbook.md)",
	noBlendsTopic:         "restart with --blends set to the topic that it had before; the partition then goes on from that message",
	tooLargeForJSON:       "restart with --output-format arrow, or raise max.message.bytes on the output and blends topics; the partition then goes on from that message",
}

// parkAt stops a partition at a message that the step has held.
func parkAt(record *kafka.Record, why step.Hold) *parked {
	cause, problem := noBlendsTopic, "is live or rolling, and the operator has no topic for its blends"
	if why == step.TooLargeForJSON {
		cause, problem = tooLargeForJSON, "has answers that fit their topics as Arrow, but not as JSON"
	}
	p := park(cause, "the message at offset %d is for stream %.64q, which %s", record.Offset, record.Key, problem)
	p.bySettings = true
	return p
}

// parkIfUnreadable passes other errors through.
func parkIfUnreadable(err error) error {
	if errors.Is(err, changelog.ErrUnreadable) {
		return park(unreadableState, "%v", err)
	}
	return err
}

// sameTopics parks unless a checkpoint was written for the topics as they are now.
func sameTopics(then, now changelog.Topics) error {
	switch {
	case then.InputID != now.InputID:
		return park(inputRecreated, "the input's topic id is %s, and the checkpoint is for %s", now.InputID, then.InputID)
	case then.ChangelogID != now.ChangelogID:
		return park(changelogRecreated, "the changelog's topic id is %s, and its checkpoint was written to %s", now.ChangelogID, then.ChangelogID)
	case then.Partitions != now.Partitions:
		return park(partitionCountChanged, "the input has %d partitions, and had %d", now.Partitions, then.Partitions)
	case then.OutputPartitions != now.OutputPartitions:
		return park(partitionCountChanged, "the output has %d partitions, and had %d", now.OutputPartitions, then.OutputPartitions)
	}
	return nil
}
