package store

import "github.com/cockroachdb/pebble"

// View is a partition as it was at one moment. It keeps its tables open, so
// many lookups cost less here than with [Store.Get]. It also keeps them on the
// disk, so close it within seconds, and before the store. It is for one goroutine.
type View struct {
	store  *Store
	states *pebble.Iterator
	key    []byte
	prefix int // of the key, before the stream
}

// View returns a view of a partition as it is now.
func (s *Store) View(partition int32) (*View, error) {
	if err := s.Err(); err != nil {
		return nil, err
	}
	lower, upper := stateBounds(partition)
	states, err := s.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper, UseL6Filters: true})
	if err != nil {
		return nil, s.fail(err)
	}
	return &View{store: s, states: states, key: stateKey(partition, ""), prefix: len(lower)}, nil
}

// Get returns a stream's state, or nil if it has none. The state is valid until
// the next call.
func (v *View) Get(stream string) (state []byte, err error) {
	if v.key = append(v.key[:v.prefix], stream...); v.states.SeekPrefixGE(v.key) {
		if state, err = v.states.ValueAndErr(); state == nil {
			state = []byte{}
		}
	} else {
		err = v.states.Error()
	}
	if err != nil {
		return nil, v.store.fail(err)
	}
	return state, v.store.Err()
}

// Close ends the view.
func (v *View) Close() error { return v.store.release(v.states.Close) }
