package demo

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/rivo/uniseg"

	"github.com/squintstream/squintstream/codec"
)

func TestForecastersContinueTheirOwnPatterns(t *testing.T) {
	for expert, pattern := range []func(day int) float64{
		func(day int) float64 { return float64(min(day, window-1)) },
		func(day int) float64 { return float64(day % 7) },
		func(day int) float64 { return float64(day%2*2-1) * float64(min(1, window-day)) },
		func(day int) float64 { return 5 + 3*float64(day) },
	} {
		past := make([]float64, window)
		for day := range past {
			past[day] = pattern(day)
		}
		if got, want := forecast(past)[expert], pattern(window); math.Abs(got-want) > 1e-9 {
			t.Errorf("%s forecasts %v, want %v", forecasters[expert], got, want)
		}
	}
}

func TestAnimationFitsItsTerminalAndRedrawsInPlace(t *testing.T) {
	var out strings.Builder
	d := newDisplay(Options{Out: &out, Animate: true, Colour: true})
	escapes, height := regexp.MustCompile(`\r|\x1b\[\d*[mKA]`), 0
	for n := range frames {
		out.Reset()
		for stream := range simulated {
			weights := codec.Weights{Round: int64(n+1) * daysPerFrame, Experts: forecasters, Weights: []float64{1, 0, 0, 0}}
			if err := d.addWeights(stream, weights); err != nil {
				t.Fatal(err)
			}
		}
		if n > 0 && !strings.HasPrefix(out.String(), fmt.Sprintf("\r\x1b[%dA", height)) {
			t.Fatalf("frame %d does not go back up %d lines: %q", n, height, &out)
		}
		if height = strings.Count(out.String(), "\n"); height == 0 || height >= Lines {
			t.Fatalf("frame %d has %d lines", n, height)
		}
		for line := range strings.Lines(escapes.ReplaceAllString(out.String(), "")) {
			if uniseg.StringWidth(line) >= Columns {
				t.Fatalf("%q is too wide", line)
			}
		}
	}
}
