package store

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble"
)

// Split is a new stream that another partition already holds.
type Split struct {
	Stream string
	Other  int32
}

func homeKey(stream string) []byte { return append([]byte{homeTag}, stream...) }

// move is a stream that comes to a partition, or leaves it.
type move struct {
	stream string
	leaves bool
}

func appendMove(moves []move, partition int32, change Change) []move {
	if partition < 0 || (!change.New && change.State != nil) {
		return moves
	}
	return append(moves, move{change.Stream, change.State == nil})
}

// rehome notes where new streams are, so that finding a split costs one
// lookup rather than one for each partition. To put, a nil value is a
// deletion. s.writing is held.
func (s *Store) rehome(put func(key, value []byte) error, partition int32, moves []move) (splits []Split, err error) {
	if len(moves) == 0 {
		return nil, nil
	}
	homes, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{homeTag}, UpperBound: []byte{homeTag + 1}, UseL6Filters: true})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, homes.Close()) }()
	here := binary.BigEndian.AppendUint32(nil, uint32(partition))
	for _, move := range moves {
		var home []byte
		key := homeKey(move.stream)
		if homes.SeekPrefixGE(key) {
			home = homes.Value()
		}
		switch {
		case homes.Error() != nil:
			err = homes.Error()
		case bytes.Equal(home, here):
			if move.leaves {
				err = put(key, nil)
			}
		case !move.leaves:
			if len(home) == len(here) {
				other := int32(binary.BigEndian.Uint32(home))
				twin, err := s.get(stateKey(other, move.stream)) // Drop leaves homes behind
				if err != nil {
					return nil, err
				}
				if twin != nil {
					splits = append(splits, Split{move.stream, other})
				}
			}
			err = put(key, here)
		}
		if err != nil {
			return nil, err
		}
	}
	return splits, nil
}
