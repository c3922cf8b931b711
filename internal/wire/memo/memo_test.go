package memo

import (
	"strconv"
	"testing"
)

func TestCacheStaysWithinItsLimit(t *testing.T) {
	const limit, size, keys = 100_000, 900, 1000
	c := New[int](limit)
	for range 2 {
		for i := range keys {
			key := []byte(strconv.Itoa(i))
			c.Put(key, -1, size)
			c.Put(key, i, size)
			if got, ok := c.Get(key); !ok || got != i {
				t.Fatalf("Get(%s) just after Put = %d, %t", key, got, ok)
			}
		}
	}
	held := 0
	for i := range keys {
		if _, ok := c.Get([]byte(strconv.Itoa(i))); ok {
			held++
		}
	}
	if most := limit / (size + entryOverhead); held > most || held < most-2 {
		t.Errorf("%d entries are held, want about %d", held, most)
	}
}

func TestAHugeEntryEvictsNothing(t *testing.T) {
	c := New[int](1000)
	c.Put([]byte("small"), 1, 0)
	c.Put([]byte("huge"), 2, 900)
	_, small := c.Get([]byte("small"))
	if _, huge := c.Get([]byte("huge")); huge || !small {
		t.Errorf("held: small %t, huge %t", small, huge)
	}
}
