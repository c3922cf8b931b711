package snapshot

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/store"
)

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
	s.Ends = make([]kafka.Cursor, log.Partitions)
	s.changed = make([]map[string]int64, log.Partitions)

	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(4)
	for index := range log.Partitions {
		readers.Go(func() error {
			s.changed[index] = map[string]int64{}
			reached, err := readPartition(ctx, client, log.Partition(index), local, s.changed[index])
			s.Checkpoints[index] = reached.Checkpoint
			s.Ends[index] = kafka.Cursor{Partition: log.Partition(index), Offset: reached.Offset}
			return err
		})
	}
	return s, readers.Wait()
}

// ChangedHeader, on an imported state, is when it last changed before the
// import, in Unix milliseconds. Any other state changed at its record's time.
const ChangedHeader = "changed"

func readPartition(ctx context.Context, client *kafka.Client, from kafka.Partition, into *store.Store, changed map[string]int64) (none changelog.Position, err error) {
	local, err := changelog.OpenCopy(into, from.Index)
	if err != nil {
		return none, err
	}
	local.Observe = func(r *kafka.Record) {
		millis, err := strconv.ParseInt(r.Header(ChangedHeader), 10, 64)
		if err != nil {
			millis = r.UnixMilli
		}
		changed[string(r.Key)] = millis
	}
	// Compaction can remove a deletion between our reading a stream and
	// reaching it. The count shows that, and a fresh read is right.
	for range 5 {
		// The wait is short, since a transaction that hangs must not prevent a backup.
		end, _, err := client.SettledEnd(ctx, from, time.Now().Add(5*time.Second))
		if err == nil {
			err = errors.Join(local.Drop(), local.Restore(ctx, client, from, end, nil))
		}
		if err != nil || local.Whole() {
			return local.Position, err
		}
	}
	return none, fmt.Errorf("%s is incomplete: it holds %d streams, and its checkpoint counts %d; use --from-dir on the replicas' state folders",
		from, local.Held, local.Checkpoint.Streams)
}
