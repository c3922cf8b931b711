package rig

import (
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/squint"
)

var lanes = squint.Settings{Algorithm: squint.Adaptive, OpenRounds: 32}

// nightAfterAging returns a function that takes an aged stream from one state record to
// the next for a whole night, as the operator does when streams are many.
func nightAfterAging(t testing.TB, n Night, settings squint.Settings) (play func() (stateBytes int)) {
	aged, err := n.Age(settings, 1)
	if err != nil {
		t.Fatal(err)
	}
	s, message, turn := step.New(step.Options{Blends: true}), n.Messages(2), n.AgedTurns()
	return func() int {
		for range n.Jobs() {
			state, err := codec.DecodeState(aged.State)
			if err != nil {
				t.Fatal(err)
			}
			result := s.Message(state, "key", message(turn), nil)
			if result.Rejection != nil || !result.Changed {
				t.Fatalf("turn %d changes nothing: %v", turn, result.Rejection)
			}
			aged.State = codec.AppendState(aged.State[:0], result.State)
			turn++
		}
		return len(aged.State)
	}
}

func TestAnAgedStateHasStoppedGrowing(t *testing.T) {
	for _, n := range []Night{Retail, Quantiles} {
		for _, settings := range []squint.Settings{Rolling, lanes} {
			play := nightAfterAging(t, n, settings)
			first := play()
			for range 10 {
				if size := play(); size > first+first/50 {
					t.Fatalf("%s under %v grows from %d to %d bytes", n.Name, settings.Algorithm, first, size)
				}
			}
		}
	}
}

// BenchmarkNight times one stream's night, without Kafka and Pebble.
func BenchmarkNight(b *testing.B) {
	for _, n := range []Night{Retail, Quantiles, Hub} {
		for _, settings := range []squint.Settings{Rolling, lanes} {
			b.Run(n.Name+"/"+settings.Algorithm.String(), func(b *testing.B) {
				play, size := nightAfterAging(b, n, settings), 0
				b.ReportAllocs()
				for b.Loop() {
					size = play()
				}
				b.ReportMetric(float64(size), "state-bytes")
			})
		}
	}
}
