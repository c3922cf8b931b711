package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/sstable"
)

// incoming starts the name of a table that Pebble has not taken in yet.
const incoming = "incoming-"

// removeIncoming clears up after a load that crashed.
func (s *Store) removeIncoming() error {
	names, err := s.files.List(s.dir)
	for _, name := range names {
		if strings.HasPrefix(name, incoming) {
			err = errors.Join(err, s.files.Remove(s.files.PathJoin(s.dir, name)))
		}
	}
	return err
}

// deepest is how many loads may lie over one another. A lookup tries each.
const deepest = 20

// concurrentLoads bounds memory: a load holds three copies of the state that it is writing.
const concurrentLoads = 4

// outrun reports whether a load should wait for the compactions. Pebble holds
// back writes that outrun them, but not tables.
func (s *Store) outrun() bool {
	m := s.db.Metrics()
	return m.Levels[0].Sublevels > deepest && m.Compact.NumInProgress > 0
}

// Load is Write for more changes than are worth holding in memory. They must
// come in the order of their streams' names, each once, and a state need only
// last until the next. They go straight into tables, past Pebble's log and its
// memtable. If ctx ends first, nothing is stored and the store stays usable.
func (s *Store) Load(ctx context.Context, partition int32, changes iter.Seq[Change], checkpoint []byte) ([]Split, error) {
	select {
	case s.loading <- struct{}{}:
		defer func() { <-s.loading }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	type outcome struct {
		splits    []Split
		cancelled error
	}
	result, err := guard(s, func() (o outcome, err error) {
		for s.outrun() && ctx.Err() == nil && s.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		t := &tables{store: s, partition: partition}
		defer t.discard()
		key := stateKey(partition, "")
		prefix := len(key)
		var moves []move
		for change := range changes {
			if o.cancelled = ctx.Err(); o.cancelled != nil {
				return o, nil
			}
			key = append(key[:prefix], change.Stream...)
			if err := t.put(key, change.State); err != nil {
				return o, err
			}
			moves = appendMove(moves, partition, change)
		}
		// Each kind of key has tables of its own, or they would span other
		// partitions' states, and drag those into their compactions.
		if err := t.cut(); err != nil {
			return o, err
		}
		s.writing.Lock()
		defer s.writing.Unlock()
		if err := t.put(partitionKey(checkpointTag, partition), append([]byte{}, checkpoint...)); err != nil {
			return o, err
		}
		if o.splits, err = s.rehome(t.put, partition, moves); err != nil {
			return o, err
		}
		return o, t.ingest()
	})
	if err != nil {
		return nil, err
	}
	return result.splits, result.cancelled
}

// tables are the files of one load.
type tables struct {
	store     *Store
	partition int32
	paths     []string
	open      *sstable.Writer // or nil
}

// put takes keys in order. A nil value deletes.
func (t *tables) put(key, value []byte) (err error) {
	s := t.store
	if t.open == nil {
		path := s.files.PathJoin(s.dir, fmt.Sprintf("%s%d.%d", incoming, t.partition, len(t.paths)))
		file, err := s.files.Create(path)
		if err != nil {
			return err
		}
		t.paths = append(t.paths, path)
		t.open = sstable.NewWriter(objstorageprovider.NewFileWritable(file), *s.tableOptions)
	}
	if value == nil {
		err = t.open.Delete(key)
	} else {
		err = t.open.Set(key, value)
	}
	if err == nil && int64(t.open.EstimatedSize()) >= 2*levels.TargetFileSize {
		err = t.cut()
	}
	return err
}

// cut ends the open table, and syncs it.
func (t *tables) cut() error {
	open := t.open
	if t.open = nil; open == nil {
		return nil
	}
	return open.Close()
}

// ingest links the tables into the chain and hands them over, all or none.
//
// That is durable at once, and must not overtake an earlier Write that is not.
// It cannot: the link that it removes is in the last write, and Pebble first
// flushes a memtable that an incoming table overlaps, with all before it.
func (t *tables) ingest() error {
	if err := t.cut(); err != nil {
		return err
	}
	// Tables of links would each overlap only the last, and climb in level 0 like
	// stairs, which Pebble sees no need to compact. With a key in common they stack.
	if err := t.put([]byte{writeTag}, nil); err != nil {
		return err
	}
	s := t.store
	var last []byte
	if s.writes == 0 {
		last = []byte{} // link 0 is added, and stays
	}
	if err := t.put(linkKey(s.writes), last); err != nil {
		return err
	}
	s.writes++
	if err := errors.Join(t.put(linkKey(s.writes), []byte{}), t.cut()); err != nil {
		return err
	}
	return s.db.Ingest(t.paths)
}

// discard removes what Pebble has not taken. The next Open would, too.
func (t *tables) discard() {
	_ = t.cut()
	for _, path := range t.paths {
		_ = t.store.files.Remove(path)
	}
}
