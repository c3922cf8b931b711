package backup

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/admin/view"
	"github.com/squintstream/squintstream/internal/kafka"
)

// SplitRule says what an import makes of a stream that is on several
// partitions. Two learners cannot be joined, so at most one part is kept.
type SplitRule string

// The rules. Any other refuses the import.
const (
	// KeepLongest keeps the part that played the most rounds, or the first of those.
	KeepLongest SplitRule = "longest"
	// KeepHome keeps the part that is where the partitioner put the stream in
	// the exported application: the one from before partitions were added.
	KeepHome SplitRule = "home"
	// DropSplit keeps none, so that the stream's history can be sent again.
	DropSplit SplitRule = "drop"
)

// part is what an import remembers of an exported entry.
type part struct {
	partition int32
	rounds    int64
	open      int // rounds that wait for an actual
}

// splits collects the parts of the streams that an export holds more than once.
type splits struct {
	rule       SplitRule
	formerHome kafka.Partitioner // nil if no partitioner was named
	kept       map[string]part   // each stream's first part, until the rule has chosen
	others     map[string][]snapshot.Entry
}

func partOf(e snapshot.Entry) (part, error) {
	state, err := e.Decode()
	if err != nil {
		return part{}, err
	}
	return part{e.Partition, view.Played(state), state.OpenRounds()}, nil
}

// isFirst reports whether an entry is the first of its stream, and otherwise
// holds it back for choose.
func (s *splits) isFirst(e snapshot.Entry) (_ bool, err error) {
	first, split := s.kept[e.Stream]
	switch {
	case !split:
		s.kept[e.Stream], err = partOf(e)
		return true, err
	case s.rule == KeepLongest, s.rule == KeepHome, s.rule == DropSplit:
		s.others[e.Stream] = append(s.others[e.Stream], e)
		return false, nil
	}
	return false, fmt.Errorf("stream %q is split between partitions %d and %d; say which part to keep with --split longest, home or drop", e.Stream, first.partition, e.Partition)
}

// choose returns the parts of a split stream, its first one first, and the
// index of the one to keep, or -1.
func (s *splits) choose(stream string) (parts []part, kept int, err error) {
	parts = []part{s.kept[stream]}
	for _, e := range s.others[stream] {
		other, err := partOf(e)
		if err != nil {
			return nil, 0, err
		}
		parts = append(parts, other)
	}
	kept = -1
	for i, p := range parts {
		switch {
		case s.rule == KeepLongest && (kept < 0 || p.rounds > parts[kept].rounds),
			s.rule == KeepHome && s.formerHome([]byte(stream)) == p.partition:
			kept = i
		}
	}
	if kept < 0 && s.rule == KeepHome {
		return nil, 0, fmt.Errorf("no part of stream %q is on partition %d, its home; check --partitioner, or use --split longest", stream, s.formerHome([]byte(stream)))
	}
	return parts, kept, nil
}

// resolveSplits takes back the first part of each split stream, unless the
// rule keeps that one.
func (i *importer) resolveSplits(ctx context.Context) error {
	for _, stream := range slices.Sorted(maps.Keys(i.splits.others)) {
		parts, kept, err := i.splits.choose(stream)
		if err == nil && kept != 0 {
			delete(i.splits.kept, stream)
			err = i.putState(ctx, snapshot.Entry{Stream: stream, Partition: parts[0].partition})
		}
		if err == nil && kept > 0 {
			i.splits.kept[stream] = parts[kept]
			err = i.putState(ctx, i.splits.others[stream][kept-1])
		}
		if err != nil {
			return err
		}
		for index, p := range parts {
			if index != kept {
				i.log.Warn("left out a part of a split stream", "stream", stream, "partition", p.partition, "rounds", p.rounds)
			}
		}
	}
	return nil
}
