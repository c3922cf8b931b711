package operator

import (
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// notices are warnings about streams that are each logged once. All of a replica's
// tasks share them.
type notices struct {
	log *slog.Logger
	// Each is set by the task that logs its notice.
	toldSettings, toldFrame, toldMisplaced atomic.Bool
}

// checkFrame takes a result's FrameColumn.
func (n *notices) checkFrame(column string, message *kafka.Record) {
	if column != "" && n.toldFrame.CompareAndSwap(false, true) {
		n.log.Warn("a live stream's message looks like a forecaster's frame, but each of its columns of numbers is taken for a model; no others will be named",
			"stream", string(message.Key), "column", column, "remedy", "use the algorithm rolling, which reads frames as they are (docs/rolling.md)")
	}
}

// checkSettings tells of the first stream that keeps other settings than the flags,
// since whoever changed a flag may expect every stream to follow.
// It passes over a message with headers of ours, whose producer has chosen the settings.
func (n *notices) checkSettings(s *step.Step, state *codec.State, message *kafka.Record) {
	if n.toldSettings.Load() || slices.ContainsFunc(message.Headers, isOurHeader) {
		return
	}
	differences := s.Unlike(state)
	if differences != "" && n.toldSettings.CompareAndSwap(false, true) {
		n.log.Warn("a stream keeps its own settings, as the flags are only for new streams; no others will be named",
			"stream", string(message.Key), "differs_in", differences, "remedy", "if it should follow the flags, run `squint state change` (docs/state.md)")
	}
}

// tellMisplaced tells of the first stream that lives elsewhere than --partitioner puts it.
func (n *notices) tellMisplaced(message *kafka.Record, has, wanted int32) {
	if n.toldMisplaced.CompareAndSwap(false, true) {
		n.log.Warn("a stream keeps its partition, as --partitioner is only for new streams; no others will be named",
			"stream", string(message.Key), "partition", has, "partitioner_gives", wanted,
			"remedy", "set --partitioner to the one that the producers use; if they differ, see docs/runbook.md on split streams")
	}
}

func isOurHeader(h kafka.Header) bool { return strings.HasPrefix(h.Key, codec.HeaderPrefix) }
