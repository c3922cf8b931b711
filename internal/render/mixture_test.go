package render

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/codec"
)

var upperTail = codec.Lane{HasHorizon: true, Quantile: 0.9} // at horizon 0, a nowcast

func TestRoundsOfLiveStreams(t *testing.T) {
	rounds := []codec.Weights{
		{Round: 1, Live: true, Experts: []string{"a"}, Weights: []float64{1}, HasOffset: true, SetAside: []string{}},
		{Round: 2, Live: true, Lane: upperTail, Experts: []string{"a", "b"}, Weights: []float64{1, 0}, Offset: -2, HasOffset: true, SetAside: []string{"b", "=new"}},
	}
	for format, want := range map[Format]string{
		JSONL: `{"stream":"s","round":1,"weights":{"a":1},"offset":0,"set_aside":[],"loss":0,"forecast":0,"regret":0,"bound":0}
{"stream":"s","round":2,"horizon":0,"quantile":0.9,"weights":{"a":1,"b":0},"offset":-2,"set_aside":["b","=new"],"loss":0,"forecast":0,"regret":0,"bound":0}
{"stream":"s","deleted":true}
`,
		CSV: `stream,round,time,expert,weight,loss,forecast,regret,bound,horizon,quantile,offset,set_aside
s,1,,a,1,0,0,0,0,,,0,false
s,2,,a,1,0,0,0,0,0,0.9,-2,false
s,2,,b,0,0,0,0,0,0,0.9,-2,true
s,2,,'=new,0,0,0,0,0,0,0.9,-2,true
s,,,,,,,,,,,,
`,
		Table: `STREAM         ROUND  TIME       LOSS  FORECAST     REGRET     BOUND  TOP WEIGHTS
s                  1  -             0         0          0         0  a 100.0%; offset 0
s h=0 q=0.9        2  -             0         0          0         0  a 100.0%, b 0.0%; offset -2.000; set aside: b, =new
s                  -  -             -         -          -         -  (stream deleted)
`,
	} {
		var out strings.Builder
		p := NewRounds(&out, format)
		if err := errors.Join(p.Write("s", rounds[0]), p.Write("s", rounds[1]), p.Deleted("s"), p.Flush()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, out.String()); diff != "" {
			t.Errorf("%s: %s", format, diff)
		}
	}
}

func TestCSVRefusesRowsThatItsColumnsWouldMisstate(t *testing.T) {
	for _, c := range []struct {
		second codec.Weights
		fits   bool
	}{
		{codec.Weights{Live: true}, true},
		{codec.Weights{SetAside: []string{"a"}}, true},
		{codec.Weights{Live: true, Lane: upperTail}, false},
		{codec.Weights{HasOffset: true}, false},
	} {
		p := NewRounds(new(strings.Builder), CSV)
		if err := errors.Join(p.Write("plain", codec.Weights{}), p.Write("other", c.second)); (err == nil) != c.fits {
			t.Errorf("%+v: %v", c.second, err)
		}
	}
}

func TestBlends(t *testing.T) {
	blends := []codec.Blend{
		{Round: 1, Forecast: 2.5, Experts: []string{"a", "b"}, Weights: []float64{0.25, 0.75}},
		{Round: 2, Lane: upperTail, Forecast: nan, SetAside: []string{"a"}},
	}
	for format, want := range map[Format]string{
		JSONL: `{"stream":"s","round":1,"weights":{"a":0.25,"b":0.75},"forecast":2.5}
{"stream":"s","round":2,"horizon":0,"quantile":0.9,"weights":{},"set_aside":["a"],"forecast":null}
`,
		CSV: `stream,round,time,expert,weight,forecast,horizon,quantile,offset,set_aside
s,1,,a,0.25,2.5,,,,
s,1,,b,0.75,2.5,,,,
s,2,,a,0,,0,0.9,,true
`,
		Table: `STREAM         ROUND  TIME  FORECAST  TOP WEIGHTS
s                  1  -        2.500  b 75.0%, a 25.0%
s h=0 q=0.9        2  -            -  set aside: a
`,
	} {
		var out strings.Builder
		p := NewBlends(&out, format)
		if err := errors.Join(p.Write("s", blends[0]), p.Write("s", blends[1]), p.Flush()); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, out.String()); diff != "" {
			t.Errorf("%s: %s", format, diff)
		}
	}
}
