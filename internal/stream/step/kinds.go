package step

import (
	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/internal/stream/live"
	"github.com/squintstream/squintstream/internal/stream/plain"
	"github.com/squintstream/squintstream/internal/stream/rolling"
	"github.com/squintstream/squintstream/operator/squint"
)

// kinds is the only place that tells the kinds of stream apart. The first line
// that matches wins, and the last takes whatever is left.
var kinds = [...]struct {
	stream.Kind
	holds func(*codec.State) bool    // whether a state is of this kind
	suits func(squint.Settings) bool // whether settings call for this kind
}{
	{rolling.Kind{}, func(s *codec.State) bool { return s.Standing != nil }, func(s squint.Settings) bool { return s.Algorithm == squint.Rolling }},
	{live.Kind{}, func(s *codec.State) bool { return s.Book != nil }, func(s squint.Settings) bool { return s.OpenRounds > 0 }},
	{Kind: plain.Kind{}},
}

// kindOf returns the index in kinds of a state's kind.
func kindOf(state *codec.State) int {
	i := 0
	for i < len(kinds)-1 && !kinds[i].holds(state) {
		i++
	}
	return i
}

// kindFor returns the index in kinds of the kind that settings call for.
func kindFor(settings *squint.Settings) int {
	i := 0
	for i < len(kinds)-1 && !kinds[i].suits(*settings) {
		i++
	}
	return i
}

// View shows a state of any kind.
func View(state *codec.State) stream.View { return kinds[kindOf(state)].View(state) }

// StateSize returns an upper bound on the size of a state's record.
func StateSize(state *codec.State) int { return kinds[kindOf(state)].Size(state) }
