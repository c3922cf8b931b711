package changelog

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

// A map is the plain twin. The table may forget only what is stored.
func TestTheTableAgainstAMap(t *testing.T) {
	const memory = 64 << 10
	type kept struct {
		state []byte
		save  uint32
	}
	random, twin := rand.New(rand.NewPCG(1, 2)), map[string]kept{}
	s := newTable(newPacker(memory), memory)
	var u Unpacker
	forgotten := 0
	for save := uint32(1); save <= 300; save++ {
		changed := map[string]bool{}
		for range 60 {
			stream := fmt.Sprint(random.IntN(1 << random.IntN(12))) // a few are busy
			state := fmt.Appendf(nil, "%*d", random.IntN(1<<random.IntN(12)), random.Uint32())
			r := s.packer.pack([]byte(stream), state)
			r.save, twin[stream], changed[stream] = save, kept{state, save}, true
			s.put(r)
			s.shrink(memory, save-1)
		}
		if got := len(s.ofSave(save)); got != len(changed) || s.size() > memory/4*5 {
			t.Fatalf("save %d has %d of %d records, in %d bytes", save, got, len(changed), s.size())
		}
		for stream, want := range twin {
			switch r, held := s.get(stream); {
			case !held && want.save < save:
				forgotten++
				delete(twin, stream)
			case !held || !bytes.Equal(u.State(r), want.state):
				t.Fatalf("in save %d, stream %s of save %d is lost or changed", save, stream, want.save)
			}
		}
		if s.index.used != len(twin) {
			t.Fatalf("the index has %d streams, of %d", s.index.used, len(twin))
		}
	}
	if forgotten == 0 {
		t.Error("nothing was evicted")
	}
}
