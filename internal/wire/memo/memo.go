// Package memo remembers results by the bytes that they were computed from,
// within a bound on memory.
package memo

import "sync"

// entryOverhead is roughly what the map spends on an entry.
const entryOverhead = 96

// Cache is safe for concurrent use. Its values are shared, so they must never
// change.
type Cache[V any] struct {
	limit int

	mu      sync.RWMutex
	entries map[string]entry[V]
	size    int
}

type entry[V any] struct {
	value V
	size  int
}

// New returns a cache that holds about limit bytes at most.
func New[V any](limit int) *Cache[V] {
	return &Cache[V]{limit: limit, entries: map[string]entry[V]{}}
}

// Get returns the value of key, if it is still held.
func (c *Cache[V]) Get(key []byte) (V, bool) {
	c.mu.RLock()
	e, ok := c.entries[string(key)]
	c.mu.RUnlock()
	return e.value, ok
}

// Put holds a value that takes size bytes, unless that would fill most of the
// cache. It evicts at random, which costs Get nothing, and still gives some hits
// when more keys take turns than fit.
func (c *Cache[V]) Put(key []byte, value V, size int) {
	size += len(key) + entryOverhead
	if size > c.limit/4*3 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.size -= c.entries[string(key)].size
	delete(c.entries, string(key))
	for victim, e := range c.entries {
		if c.size+size <= c.limit {
			break
		}
		delete(c.entries, victim)
		c.size -= e.size
	}
	c.entries[string(key)] = entry[V]{value, size}
	c.size += size
}
