package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"testing"

	"github.com/squintstream/squintstream/operator/squint"
)

func playedState(t testing.TB) *State {
	t.Helper()
	learner, err := squint.New(squint.Settings{Discount: 0.9, Prior: map[string]float64{"a": 2}})
	if err == nil {
		_, err = learner.Update(squint.Round{Experts: []string{"a", "b"}, Values: []float64{0.25, 1}})
	}
	if err != nil {
		t.Fatal(err)
	}
	return &State{Learner: learner, LastRound: -3, HasRound: true, Skipped: 300}
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

func TestStateLayout(t *testing.T) {
	state := playedState(t)
	learner, err := state.Learner.MarshalBinary()
	if err != nil || learner[0] != 1 {
		t.Fatalf("the learner's format is %d (%v): a new one needs a new stateVersion", learner[0], err)
	}
	want := sealed(append([]byte{1, 1, 5, 0xac, 0x02}, learner...))
	if got := AppendState([]byte("kept"), state); !bytes.Equal(got, append([]byte("kept"), want...)) {
		t.Errorf("got %x\nwant %x", got, want)
	}
	decoded, err := DecodeState(want)
	if err != nil || !bytes.Equal(AppendState(nil, decoded), want) || !slices.Equal(decoded.Learner.Weights(), state.Learner.Weights()) {
		t.Errorf("decoded as %+v, %v", decoded, err)
	}
}

func TestDamageIsNoticedAndNotTakenForANewerFormat(t *testing.T) {
	state := playedState(t)
	record := AppendState(nil, state)
	state.LastRound = math.MaxInt64 // leaves no numbers for the skipped rows
	damaged := [][]byte{AppendState(nil, state), sealed([]byte{1}), sealed([]byte{1, 2, 0, 0}), sealed(record[:20])}
	for i := range record {
		flipped := bytes.Clone(record)
		flipped[i] ^= 2
		damaged = append(damaged, flipped, record[:i])
	}
	for _, record := range damaged {
		if _, err := DecodeState(record); err == nil || errors.Is(err, ErrNewerFormat) {
			t.Errorf("%x: got %v", record, err)
		}
	}
	if _, err := DecodeState(sealed([]byte{4, 'n', 'e', 'w'})); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("version 4: got %v", err)
	}
}

// FuzzState seals its input, or the checksum would stop nearly all of it.
func FuzzState(f *testing.F) {
	record := AppendState(nil, playedState(f))
	f.Add(record[:len(record)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		state, err := DecodeState(sealed(body))
		if err != nil {
			return
		}
		again, err := DecodeState(AppendState(nil, state))
		if err != nil || !bytes.Equal(AppendState(nil, again), AppendState(nil, state)) {
			t.Errorf("written and read again: %+v, %v; want %+v", again, err, state)
		}
	})
}
