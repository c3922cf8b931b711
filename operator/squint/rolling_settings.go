package squint

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/squintstream/squintstream/internal/wire/namelist"
)

// RollingOpenRounds is the default of [Settings.OpenRounds] under [Rolling].
const RollingOpenRounds = 1000

const (
	maxIntervals = 50
	// An interval's ends are quantiles with six decimals, which sets these limits.
	minInterval, maxInterval = 0.001, 99.999

	// noneText empties a list. A flag cannot do that with no text, which means that
	// it was not given.
	noneText = "none"
)

func parseIntervals(text string) ([]float64, error) {
	if text == "" || strings.EqualFold(text, noneText) {
		return nil, nil
	}
	var intervals []float64
	for item := range strings.SplitSeq(text, ",") {
		percent, ok := parseNumber(strings.TrimSuffix(strings.TrimSpace(item), "%"))
		if !ok {
			return nil, fmt.Errorf("intervals is not understood at %.60q: give percentages, such as 80,95, or none", item)
		}
		// 0.8 is far more likely to mean 80% than to ask for so narrow an interval.
		if percent > 0 && percent < 1 {
			return nil, fmt.Errorf("intervals has %v, which would be %[1]v%%: give percentages, such as 80,95", percent)
		}
		intervals = append(intervals, percent)
	}
	return intervals, validateIntervals(intervals)
}

func validateIntervals(intervals []float64) error {
	if len(intervals) > maxIntervals {
		return fmt.Errorf("intervals has %d items: give at most %d", len(intervals), maxIntervals)
	}
	for _, percent := range intervals {
		if !within(percent, minInterval, maxInterval) {
			return fmt.Errorf("intervals has %v: give percentages above 0 and below 100, such as 80,95", percent)
		}
	}
	return nil
}

func formatIntervals(intervals []float64) string {
	items := make([]string, len(intervals))
	for i, percent := range intervals {
		items[i] = formatNumber(percent)
	}
	return strings.Join(items, ",")
}

func parseShadow(text string) ([]string, error) {
	if strings.EqualFold(text, noneText) {
		return nil, nil
	}
	var names []string
	for text != "" {
		name, rest, ok := namelist.Cut(text, ",")
		if !ok || name == "" || !utf8.ValidString(name) {
			return nil, fmt.Errorf(`shadow is not understood at %.60q: list names between commas, with "double quotes" around one that holds a comma, or give none`, text)
		}
		names, text = append(names, name), rest
	}
	return names, nil
}

func formatShadow(names []string) string {
	items := make([]string, len(names))
	for i, name := range names {
		items[i] = namelist.Quote(name, ",")
		if strings.EqualFold(name, noneText) {
			items[i] = `"` + name + `"`
		}
	}
	return strings.Join(items, ",")
}

// validateRolling checks the settings that only Rolling has.
func (s Settings) validateRolling() error {
	if s.Algorithm != Rolling && len(s.Intervals)+len(s.Shadow) > 0 {
		return errors.New("intervals and shadow are only for the algorithm rolling: choose that, or leave them out")
	}
	return validateIntervals(s.Intervals)
}

// sortedSet returns a sorted copy with no repeats, or nil if there are no items.
func sortedSet[T float64 | string](items []T) []T {
	if len(items) == 0 {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(items)))
}
