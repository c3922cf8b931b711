package operator

import (
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/step"
)

// unlikeNotice says once that a stream keeps other settings than the flags,
// since whoever changed a flag may expect every stream to follow.
type unlikeNotice struct {
	log  *slog.Logger
	told atomic.Bool
}

// check passes over a message with headers of ours: its producer has chosen.
func (u *unlikeNotice) check(s *step.Step, state *codec.State, message *kafka.Record) {
	if u.told.Load() || slices.ContainsFunc(message.Headers, func(h kafka.Header) bool { return strings.HasPrefix(h.Key, codec.HeaderPrefix) }) {
		return
	}
	if settings := s.Unlike(state); settings != "" && !u.told.Swap(true) {
		u.log.Warn("a stream keeps its own settings, as the flags are only for new streams; no others will be named",
			"stream", string(message.Key), "differs_in", settings, "remedy", "if it should follow the flags, run `squint state change` (docs/state.md)")
	}
}
