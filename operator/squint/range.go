package squint

import (
	"fmt"
	"strings"
)

// Range is the interval in which losses lie. The zero value means 0:1. With
// Auto, Lo and Hi are ignored, and the learner finds the losses' scale itself.
type Range struct {
	Lo, Hi float64
	Auto   bool
}

// String returns "auto" or "LO:HI".
func (r Range) String() string {
	r = r.canonical()
	if r.Auto {
		return "auto"
	}
	return formatNumber(r.Lo) + ":" + formatNumber(r.Hi)
}

func (r Range) canonical() Range {
	switch {
	case r.Auto:
		return Range{Auto: true}
	case r == Range{}:
		return Range{Hi: 1}
	}
	return Range{Lo: r.Lo + 0, Hi: r.Hi + 0} // adding 0 turns −0 into 0
}

func (r Range) validate() error {
	if r.Auto || r.Lo >= -maxValue && r.Hi <= maxValue && r.Hi-r.Lo >= 1/maxValue {
		return nil
	}
	return fmt.Errorf("loss-range %v:%v is not usable: give LO:HI with LO below HI (by 1e-100 or more) and both within ±1e100, or auto", r.Lo, r.Hi)
}

func parseRange(text string) (Range, error) {
	if strings.EqualFold(text, "auto") {
		return Range{Auto: true}, nil
	}
	loText, hiText, _ := strings.Cut(text, ":")
	lo, loOK := parseNumber(loText)
	hi, hiOK := parseNumber(hiText)
	if !loOK || !hiOK {
		return Range{}, fmt.Errorf("loss-range %.60q is not understood: give LO:HI, such as 0:100, or auto", text)
	}
	r := Range{Lo: lo, Hi: hi}
	return r, r.validate()
}
