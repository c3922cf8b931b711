// Package backup works on an application's committed state from outside: it
// describes it, sends requests to its streams, writes it to an export, and
// imports an export into a new application.
package backup

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/changelog"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/topics"
	"github.com/squintstream/squintstream/store"
)

// Snapshot is each partition's state as of one of its commits.
type Snapshot struct {
	App string
	// Checkpoints has one for each partition; the zero value if it never committed.
	Checkpoints []changelog.Checkpoint

	holders []*store.Store     // by partition
	changed []map[string]int64 // by partition, in Unix milliseconds; a state folder does not know
	stores  []*store.Store
	scratch string
}

// FromKafka reads the changelog into a temporary folder. It disturbs no operator.
func FromKafka(ctx context.Context, client *kafka.Client, app string) (_ *Snapshot, err error) {
	log, err := client.Topic(ctx, topics.Changelog(app))
	if errors.Is(err, kafka.ErrUnknownTopic) {
		return nil, fmt.Errorf("there is no topic %s; check --app-id", topics.Changelog(app))
	} else if err != nil {
		return nil, err
	}
	s := &Snapshot{App: app, Checkpoints: make([]changelog.Checkpoint, log.Partitions)}
	defer s.closeOn(&err)
	if s.scratch, err = os.MkdirTemp("", "squint-snapshot-"); err != nil {
		return nil, err
	}
	local, err := s.open(s.scratch, store.Options{})
	if err != nil {
		return nil, err
	}
	s.holders = slices.Repeat([]*store.Store{local}, int(log.Partitions))
	s.changed = make([]map[string]int64, log.Partitions)

	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(4)
	for index := range log.Partitions {
		readers.Go(func() (err error) {
			s.changed[index] = map[string]int64{}
			s.Checkpoints[index], err = readPartition(ctx, client, log.Partition(index), local, s.changed[index])
			return err
		})
	}
	return s, readers.Wait()
}

// changedHeader, on an imported state, is when it last changed before the
// import, in Unix milliseconds. Any other state changed at its record's time.
const changedHeader = "changed"

func readPartition(ctx context.Context, client *kafka.Client, from kafka.Partition, into *store.Store, changed map[string]int64) (none changelog.Checkpoint, err error) {
	local, err := changelog.OpenCopy(into, from.Index)
	if err != nil {
		return none, err
	}
	local.Observe = func(r *kafka.Record) {
		millis, err := strconv.ParseInt(r.Header(changedHeader), 10, 64)
		if err != nil {
			millis = r.UnixMilli
		}
		changed[string(r.Key)] = millis
	}
	// Compaction can remove a deletion between our reading a stream and
	// reaching it. The count shows that, and a fresh read is right.
	for range 5 {
		end, err := settledEnd(ctx, client, from)
		if err == nil {
			err = errors.Join(local.Drop(), local.Restore(ctx, client, from, end, nil))
		}
		if err != nil || local.Whole() {
			return local.Checkpoint, err
		}
	}
	return none, fmt.Errorf("%s is incomplete: it holds %d streams, and its checkpoint counts %d; use --from-dir on the replicas' state folders",
		from, local.Held, local.Checkpoint.Streams)
}

// settledEnd returns the last stable offset, once that has reached what is
// written now: Kafka answers a commit before its markers are in the logs. The
// wait is short, since a transaction that hangs must not prevent a backup.
func settledEnd(ctx context.Context, client *kafka.Client, p kafka.Partition) (int64, error) {
	written, err := client.Offset(ctx, p, kafka.End)
	if err != nil {
		return 0, err
	}
	for deadline := time.Now().Add(5 * time.Second); ; kafka.Sleep(ctx, 20*time.Millisecond) {
		stable, err := client.Offset(ctx, p, kafka.Stable)
		if err != nil || stable >= written || time.Now().After(deadline) {
			return stable, err
		}
	}
}

// FromFolders takes each partition from the state folder that has its latest
// commit. Their replicas must be stopped.
func FromFolders(stateDirs []string, app string) (_ *Snapshot, err error) {
	s := &Snapshot{App: app}
	defer s.closeOn(&err)
	type holding struct {
		store *store.Store
		changelog.Position
	}
	latest := map[int32]holding{}
	var origin changelog.Topics
	for _, dir := range stateDirs {
		if _, err := os.Stat(filepath.Join(dir, app)); err != nil {
			return nil, fmt.Errorf("%w; give a replica's --state-dir, and check --app-id", err)
		}
		local, err := s.open(filepath.Join(dir, app), store.Options{ReadOnly: true})
		if errors.Is(err, store.ErrLocked) {
			return nil, fmt.Errorf("%w; stop its replica first", err)
		} else if err != nil {
			return nil, err
		}
		partitions, err := local.Partitions()
		if err != nil {
			return nil, err
		}
		for _, partition := range partitions {
			held, err := changelog.OpenCopy(local, partition)
			if err != nil {
				return nil, err
			}
			if !held.Whole() || !held.Checkpoint.Exists() {
				continue
			}
			if len(latest) > 0 && held.Checkpoint.Topics != origin {
				return nil, fmt.Errorf("%s is a copy of another changelog than the folders before it; leave one of them out", dir)
			}
			origin = held.Checkpoint.Topics
			if held.Offset > latest[partition].Offset {
				latest[partition] = holding{local, held.Position}
			}
		}
	}
	if len(latest) == 0 || len(latest) < int(origin.Partitions) {
		return nil, fmt.Errorf("these folders hold only the partitions %v; give --from-dir for every replica", slices.Sorted(maps.Keys(latest)))
	}
	for partition := range origin.Partitions {
		s.holders = append(s.holders, latest[partition].store)
		s.Checkpoints = append(s.Checkpoints, latest[partition].Checkpoint)
	}
	return s, nil
}

func (s *Snapshot) open(dir string, options store.Options) (*store.Store, error) {
	local, err := store.Open(dir, options)
	if err == nil {
		s.stores = append(s.stores, local)
	}
	return local, err
}

func (s *Snapshot) closeOn(err *error) {
	if *err != nil {
		s.Close()
	}
}

// Close releases the folders. What was read from them stays good.
func (s *Snapshot) Close() {
	for _, local := range s.stores {
		_ = local.Close()
	}
	if s.scratch != "" {
		_ = os.RemoveAll(s.scratch)
	}
}

// Entry is a stream's state record, on one partition.
type Entry struct {
	Stream    string    `json:"stream"`
	Partition int32     `json:"partition"`
	State     []byte    `json:"state"`
	Changed   time.Time `json:"changed,omitzero"` // zero if unknown
}

func (s *Snapshot) entry(partition int, stream string, state []byte) Entry {
	e := Entry{Stream: stream, Partition: int32(partition), State: state}
	if s.changed != nil && s.changed[partition][stream] > 0 {
		e.Changed = time.UnixMilli(s.changed[partition][stream]).UTC()
	}
	return e
}

func (e Entry) decode() (*codec.State, error) {
	state, err := codec.DecodeState(e.State)
	if err != nil {
		return nil, fmt.Errorf("stream %q: %w", e.Stream, err)
	}
	return state, nil
}

// Each visits the streams by partition and name. State is valid during the visit.
func (s *Snapshot) Each(visit func(Entry) error) error {
	for partition, holder := range s.holders {
		err := holder.Scan(int32(partition), func(stream string, state []byte) error {
			return visit(s.entry(partition, stream, state))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// mustFind returns a stream's entries: one, or more if the stream is split.
func (s *Snapshot) mustFind(stream string) (found []Entry, err error) {
	for partition, holder := range s.holders {
		state, err := holder.Get(int32(partition), stream)
		if err != nil {
			return nil, err
		}
		if state != nil {
			found = append(found, s.entry(partition, stream, state))
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("application %s has no stream %q; `squint state list` shows those that it has", s.App, stream)
	}
	return found, nil
}

// Splits returns the streams that are on several partitions, with those.
func (s *Snapshot) Splits() (map[string][]int32, error) {
	first, splits := map[string]int32{}, map[string][]int32{}
	err := s.Each(func(e Entry) error {
		other, seen := first[e.Stream]
		switch {
		case !seen:
			first[e.Stream] = e.Partition
		case splits[e.Stream] == nil:
			splits[e.Stream] = []int32{other, e.Partition}
		default:
			splits[e.Stream] = append(splits[e.Stream], e.Partition)
		}
		return nil
	})
	return splits, err
}
