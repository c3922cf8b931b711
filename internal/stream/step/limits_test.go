package step

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/squint"
)

// crowd returns a row of n experts, whose names have the given length.
func crowd(n, nameLength int) codec.Row {
	row := codec.Row{Values: make([]float64, n)}
	for i := range n {
		row.Experts = append(row.Experts, fmt.Sprintf("%0*d", nameLength, i))
	}
	return row
}

func (s *testStream) sendRows(want string, rows ...codec.Row) {
	s.t.Helper()
	result, _ := s.send(codec.Input{Rows: rows})
	if got := fmt.Sprint(result.Rejection); !matches(got, want) {
		s.t.Fatalf("got %s\nwant %s", got, want)
	}
}

const accepted = "<nil>"

func TestLimitsCountAllOfAStreamsExperts(t *testing.T) {
	s := newStream(t, Options{})
	s.sendRows(accepted, crowd(codec.MaxExperts, 4))
	s.sendRows(accepted, crowd(codec.MaxExperts, 4))
	s.tell(`
		new=0                       -> too_large: the stream would have 10001 models…squint.retire…
		0001=0 new=NaN              -> #3 …
		squint.retire: 0001 | new=0 -> #4 …`)

	s = newStream(t, Options{})
	s.sendRows(accepted, crowd(512, 1024))
	s.tell(`a=0 -> too_large: …524289 bytes of models' names…`)
}

func TestRecordsStayWithinTheirTopicsLimits(t *testing.T) {
	const limit = 4000
	for topic, options := range map[string]Options{
		"changelog": {MaxStateBytes: limit, Defaults: squint.Settings{Algorithm: squint.Original, Prior: map[string]float64{strings.Repeat("p", 500): 2}}},
		"output":    {MaxOutputBytes: limit},
	} {
		s := newStream(t, options)
		s.sendRows("too_large: …"+topic+" topic", crowd(500, 10))
		var result Result
		size := 0
		for i := 0; result.Rejection == nil; i++ {
			in, _ := parse(fmt.Sprintf("expert-%d=0", i))
			if result, _ = s.send(in); topic == "changelog" {
				size = len(s.record())
			} else if result.Outputs != nil {
				size = len(result.Outputs[0])
			}
		}
		if result.Rejection.Reason != codec.ReasonTooLarge || size > limit || size < limit*3/4 {
			t.Errorf("%s: stopped at %d bytes with %v", topic, size, result.Rejection)
		}
	}
}

func TestAStreamAboveALoweredLimitCanShrink(t *testing.T) {
	s := newStream(t, Options{})
	row := crowd(100, 10)
	s.sendRows(accepted, row)
	s.step = New(Options{MaxStateBytes: 1000})
	s.sendRows("too_large: …", row)
	if result, _ := s.send(codec.Input{Rows: []codec.Row{crowd(1, 10)}}, Commands{Retire: row.Experts[5:]}.Headers()...); result.Rejection != nil {
		t.Error(result.Rejection)
	}
}

func TestWorkIsRefusedBeforeItIsDone(t *testing.T) {
	rows := append([]codec.Row{crowd(codec.MaxExperts, 4)}, slices.Repeat([]codec.Row{crowd(1, 4)}, 100_000)...)
	seen := 0
	result := New(Options{}).Play(nil, codec.Input{Rows: rows}, Listener{Scored: func(codec.Weights, codec.Row) { seen++ }})
	if !matches(fmt.Sprint(result.Rejection), "too_large: …at most 1000 rows in each message") || seen > 0 {
		t.Errorf("got %v after %d rows", result.Rejection, seen)
	}
}

func TestOutputIsBounded(t *testing.T) {
	s := newStream(t, Options{EveryRound: true})
	s.sendRows(accepted, crowd(4, 100_000))
	s.sendRows("too_large: …64 MiB…", slices.Repeat([]codec.Row{{}}, 1000)...)
	s.sendRows(accepted, slices.Repeat([]codec.Row{{}}, 10)...)
}

func TestHugeHeadersAreRefused(t *testing.T) {
	newStream(t, Options{}).tell("squint.retire: " + strings.Repeat("a,", stream.MaxHeaderBytes/2) + " | a=0 -> too_large: …headers…")
}
