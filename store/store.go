// Package store keeps a replica's local copy of its streams in Pebble: bytes
// by partition and stream, and for each partition one checkpoint that says
// how far those bytes go. It does not look inside either.
//
// A [Store.Write] is atomic but not synced, and a [Store.Load] is a large one.
// After a crash the store holds some prefix of its writes, which is all that a
// copy of a log needs.
//
// The first disk error or sign of damage fails the whole store for good:
// every later call returns that error.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/sstable"
	"github.com/cockroachdb/pebble/vfs"
)

// A key's first byte says what it holds. A partition is four bytes, big-endian.
const (
	checkpointTag = 'c' // + partition: the checkpoint
	homeTag       = 'h' // + stream: the partition on which it last appeared
	stateTag      = 's' // + partition + stream: the state
	writeTag      = 'w' // + eight bytes: a link in the chain of writes
)

func partitionKey(tag byte, partition int32) []byte {
	return binary.BigEndian.AppendUint32([]byte{tag}, uint32(partition))
}

func stateKey(partition int32, stream string) []byte {
	return append(partitionKey(stateTag, partition), stream...)
}

// stateBounds spans a partition's states: 0xff starts no UTF-8 name.
func stateBounds(partition int32) (lower, upper []byte) {
	return stateKey(partition, ""), stateKey(partition, "\xff")
}

// Store is an open state folder. It is safe for concurrent use, with one
// writer for each partition.
type Store struct {
	db   *pebble.DB
	lock *pebble.Lock
	dir  string

	files        vfs.FS
	tableOptions *sstable.WriterOptions // for Load
	loading      chan struct{}          // has an item for each Load that is under way

	writing sync.Mutex // held from reading homes or writes until the batch is committed
	writes  uint64     // the number of the last write

	failOnce sync.Once
	failed   chan struct{} // closed once err is set
	err      error
}

// Change is a stream's new state.
type Change struct {
	// Stream is valid UTF-8.
	Stream string
	// State is nil to delete the stream.
	State []byte
	// New says that the partition did not hold the stream until now.
	New bool
}

// Write stores the changes and the checkpoint, all or none. A negative
// partition is scratch space, and takes no part in splits.
func (s *Store) Write(partition int32, changes []Change, checkpoint []byte) ([]Split, error) {
	return guard(s, func() (splits []Split, err error) {
		size := 0
		for _, change := range changes {
			size += len(change.Stream) + len(change.State) + 16
		}
		batch := s.db.NewBatchWithSize(size + len(checkpoint) + 64)
		put := func(key, value []byte) error {
			if value == nil {
				return batch.Delete(key, nil)
			}
			return batch.Set(key, value, nil)
		}
		key := stateKey(partition, "")
		prefix := len(key)
		var moves []move
		for _, change := range changes {
			key = append(key[:prefix], change.Stream...)
			err = errors.Join(err, put(key, change.State))
			moves = appendMove(moves, partition, change)
		}
		if err = errors.Join(err, batch.Set(partitionKey(checkpointTag, partition), checkpoint, nil)); err != nil {
			return nil, err
		}
		s.writing.Lock()
		defer s.writing.Unlock()
		if splits, err = s.rehome(put, partition, moves); err != nil {
			return nil, err
		}
		return splits, s.commit(batch)
	})
}

// Get returns a stream's state, or nil if the partition has none.
func (s *Store) Get(partition int32, stream string) ([]byte, error) {
	return s.read(stateKey(partition, stream))
}

// Checkpoint returns a partition's checkpoint, or nil if it has none.
func (s *Store) Checkpoint(partition int32) ([]byte, error) {
	return s.read(partitionKey(checkpointTag, partition))
}

// read needs no guard, as a point lookup waits for no lock that a write holds.
func (s *Store) read(key []byte) ([]byte, error) {
	if err := s.Err(); err != nil {
		return nil, err
	}
	value, err := s.get(key)
	if err != nil {
		return nil, s.fail(err)
	}
	return value, nil
}

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	value = append([]byte{}, value...)
	return value, closer.Close()
}

// Scan visits a partition's streams in the order of their names, and stops at
// visit's first error. A state is valid only during its visit.
func (s *Store) Scan(partition int32, visit func(stream string, state []byte) error) error {
	lower, upper := stateBounds(partition)
	return s.scan(lower, upper, func(key, value []byte) error { return visit(string(key[len(lower):]), value) })
}

// Partitions lists the partitions that have a checkpoint, in order, without
// the scratch ones.
func (s *Store) Partitions() (partitions []int32, err error) {
	err = s.scan([]byte{checkpointTag}, []byte{checkpointTag, 0x80}, func(key, _ []byte) error {
		partitions = append(partitions, int32(binary.BigEndian.Uint32(key[1:])))
		return nil
	})
	return partitions, err
}

func (s *Store) scan(lower, upper []byte, visit func(key, value []byte) error) error {
	if err := s.Err(); err != nil {
		return err
	}
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return s.fail(err)
	}
	for iter.First(); iter.Valid() && err == nil; iter.Next() {
		err = visit(iter.Key(), iter.Value())
	}
	if closeErr := iter.Close(); closeErr != nil {
		return s.fail(closeErr)
	}
	return err
}

// Drop removes a partition's streams and its checkpoint, all or none.
func (s *Store) Drop(partition int32) error {
	_, err := guard(s, func() (struct{}, error) {
		batch := s.db.NewBatch()
		lower, upper := stateBounds(partition)
		if err := errors.Join(batch.DeleteRange(lower, upper, nil), batch.Delete(partitionKey(checkpointTag, partition), nil)); err != nil {
			return struct{}{}, err
		}
		s.writing.Lock()
		defer s.writing.Unlock()
		return struct{}{}, s.commit(batch)
	})
	return err
}

// Size returns how many bytes the store takes on disk.
func (s *Store) Size() (uint64, error) {
	return guard(s, func() (uint64, error) {
		m := s.db.Metrics()
		m.Table.ObsoleteSize = 0 // they are about to go, and Pebble 1.1 can count them below zero
		return m.DiskSpaceUsage(), nil
	})
}

// guard runs an operation that takes Pebble's locks, and fails the store if
// the operation fails. On a disk error Pebble panics or stops for good with
// those locks held, so the operation gets a goroutine that can be abandoned.
func guard[T any](s *Store, operation func() (T, error)) (zero T, err error) {
	if err := s.Err(); err != nil {
		return zero, err
	}
	done := make(chan T, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				_ = s.fail(fmt.Errorf("%v", cause))
			}
		}()
		if result, err := operation(); err != nil {
			_ = s.fail(err)
		} else {
			done <- result
		}
	}()
	select {
	case result := <-done:
		return result, nil
	case <-s.failed:
		return zero, s.err
	}
}
