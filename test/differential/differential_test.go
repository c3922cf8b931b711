//go:build external

package differential

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/squintstream/squintstream/codec"
)

var seed = flag.Uint64("seed", 1, "the seed of the traffic")

func TestOrdinaryStreamsAreAsInTheRelease(t *testing.T) {
	t.Parallel()
	compare := newComparison(renamed, reworded, corrected)
	for i, flags := range [][]string{
		{"--output-format=arrow", "--emit=message"},
		{"--output-format=arrow", "--emit=round", "--algorithm=adaptive"},
		{"--output-format=json", "--emit=message", "--algorithm=original", "--discount=0.99"},
		{"--output-format=json", "--emit=round", "--cache-mib=1"},
	} {
		release, current := run(t, *seed*10+uint64(i), flags)
		for _, outcome := range unreached(t, release, slices.Contains(flags, "--emit=round")) {
			t.Errorf("with %s, the traffic never led to %s", flags, outcome)
		}
		found := compare.differences(release.wrote, current.wrote)
		for _, d := range found[:min(len(found), 4)] {
			t.Errorf("with %s, in the %s of %q, %s", flags, d.part, d.key, d.text)
		}
		if len(found) > 0 {
			t.Fatalf("%d differences, by story: %v; if they are meant, list them in exceptions_test.go", len(found), countByStory(found))
		}
	}
	for _, exception := range compare.needless() {
		t.Errorf("the exception %q excuses nothing; remove it", exception)
	}
}

func countByStory(found []difference) map[string]int {
	counts := map[string]int{}
	for _, d := range found {
		counts[fmt.Sprintf("%s (%s)", storyOf(d.key), d.part)]++
	}
	return counts
}

// unreached returns the outcomes that the traffic is meant to have, and that
// the release did not give. Without them the two could agree by doing nothing.
func unreached(t *testing.T, release *operator, everyRound bool) (missing []string) {
	reached := map[string]bool{}
	saw := func(outcome string, happened bool) { reached[outcome] = reached[outcome] || happened }

	// Not codec.Reasons, which may have grown since the release.
	for _, reason := range []string{
		"bad_key", "bad_arrow", "bad_json", "bad_schema", "bad_value", "bad_header", "out_of_range", "settings_conflict",
		"stale_round", "revised_actual", "no_stream", "stream_changed", "too_large", "wrong_partition",
	} {
		saw("a dead letter of "+reason, false)
	}
	for _, records := range release.wrote[deadLetters] {
		for _, record := range records {
			saw("a dead letter of "+string(header(record, codec.HeaderReason).Value), true)
			saw("a dead letter that is cut", header(record, codec.HeaderTruncated) != nil)
		}
	}
	for key, records := range release.wrote[weights] {
		saw("a deletion by fingerprint", storyOf(key) == "losses" && records[len(records)-1].Value == nil)
		for _, record := range records {
			saw("a live stream's deletion", storyOf(key) == "live" && record.Value == nil)
			if everyRound {
				saw("weights that are split", header(record, codec.HeaderPart) != nil)
			}
			if record.Value == nil {
				continue
			}
			rows, err := codec.DecodeWeights(record.Value)
			must(t, err)
			for _, row := range rows {
				saw("a round of losses", !math.IsNaN(row.Loss) && math.IsNaN(row.Forecast))
				saw("a round of forecasts", !row.Live && !math.IsNaN(row.Forecast))
				saw("a lane that learns", row.Live && !math.IsNaN(row.Loss))
				saw("weights with an offset", row.Offset != 0 && row.HasOffset)
				saw("weights with a model set aside", len(row.SetAside) > 0)
				saw("a model that joins late", slices.Contains(row.Experts, "newcomer"))
				saw("a renamed model", slices.Contains(row.Experts, "veteran"))
			}
		}
	}
	for _, records := range release.wrote[blends] {
		for _, record := range records {
			saw("blends that are split", header(record, codec.HeaderPart) != nil)
			rows, err := codec.DecodeBlends(record.Value)
			must(t, err)
			for _, row := range rows {
				saw("a blend for a horizon and a quantile", row.Lane.HasHorizon && row.Lane.Quantile != 0)
				saw("a blend with an offset", row.Offset != 0 && row.HasOffset)
				saw("a blend with a model set aside", len(row.SetAside) > 0)
				saw("a round named by its time", row.Round == row.Time.UnixMicro())
			}
		}
	}
	for _, p := range []part{weights, blends, deadLetters, states} {
		saw("any "+string(p), len(release.wrote[p]) > 0)
	}
	for _, name := range []string{"squint_expired_rounds_total", "squint_unmatched_actuals_total"} {
		saw("a count in "+name, release.counter(t, name) > 0)
	}

	for outcome, happened := range reached {
		if !happened {
			missing = append(missing, outcome)
		}
	}
	return missing
}

// The sabotage is as slight as flags can make it: the last digits of a
// discount, and one byte less of a dead letter that is cut.
func TestSabotageIsNoticed(t *testing.T) {
	t.Parallel()
	release, current := run(t, *seed, nil, "--discount=0.9999999999999", "--topic-config=dead-letters:max.message.bytes=19999")
	noticed := func(c *comparison, p part, story string) bool {
		return slices.ContainsFunc(c.differences(release.wrote, current.wrote), func(d difference) bool {
			return d.part == p && storyOf(d.key) == story
		})
	}
	// New wording is excused here too, or it would be noticed in place of the sabotage.
	strict := newComparison(renamed, reworded, nil)
	for p, story := range map[part]string{weights: "losses", blends: "live", deadLetters: "mistakes", states: "forecasts"} {
		if !noticed(strict, p, story) {
			t.Errorf("the %s of the story %s seem the same", p, story)
		}
	}

	lenient := newComparison(nil, []string{"in no detail"}, []correction{{story: "live", parts: []part{blends}, why: "sabotage"}})
	if noticed(lenient, blends, "live") || !noticed(lenient, weights, "live") || !noticed(lenient, blends, "expiry") {
		t.Error("a correction must excuse its own story and parts, and no others")
	}
	if needless := lenient.needless(); !slices.Equal(needless, []string{"in no detail"}) {
		t.Errorf("the needless exceptions are %q", needless)
	}
}

func TestARenamedWordExcusesNothingElse(t *testing.T) {
	t.Parallel()
	c := newComparison(map[string]string{"expert": "model"}, nil, nil)
	const was = `column "experts": there are 3 experts`
	for is, want := range map[string]bool{
		`column "experts": there are 3 models`:  true,
		`column "experts": there are 3 experts`: false,
		`column "experts": there are 4 models`:  false,
		`column "models": there are 3 models`:   false,
	} {
		if got := c.allowsDetail(was, is); got != want {
			t.Errorf("allowsDetail(%q, %q) is %t", was, is, got)
		}
	}
}
