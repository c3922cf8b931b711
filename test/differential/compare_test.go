//go:build external

package differential

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
)

// A difference is the first place where one key's records differ in one part.
type difference struct {
	part part
	key  string
	text string
}

// A comparison finds differences, and remembers which exceptions it needed.
type comparison struct {
	renamed   map[string]string
	reworded  []string
	corrected []correction
	needed    map[string]bool // by a renamed word, a rewording's phrase or a correction's why
}

func newComparison(renamed map[string]string, reworded []string, corrected []correction) *comparison {
	return &comparison{renamed, reworded, corrected, map[string]bool{}}
}

func (c *comparison) differences(release, current transcript) (found []difference) {
	for _, p := range []part{weights, blends, deadLetters, states} {
		keys := slices.AppendSeq(slices.Collect(maps.Keys(release[p])), maps.Keys(current[p]))
		slices.Sort(keys)
		for _, key := range slices.Compact(keys) {
			text := c.firstDifference(release[p][key], current[p][key])
			if text != "" && !c.isCorrected(p, key) {
				found = append(found, difference{p, key, text})
			}
		}
	}
	return found
}

func (c *comparison) isCorrected(p part, key string) bool {
	for _, correction := range c.corrected {
		if correction.story == storyOf(key) && slices.Contains(correction.parts, p) {
			c.needed[correction.why] = true
			return true
		}
	}
	return false
}

// needless returns the exceptions that have excused nothing.
func (c *comparison) needless() []string {
	all := slices.Concat(slices.Sorted(maps.Keys(c.renamed)), c.reworded)
	for _, correction := range c.corrected {
		all = append(all, correction.why)
	}
	return slices.DeleteFunc(all, func(exception string) bool { return c.needed[exception] })
}

func (c *comparison) firstDifference(release, current []*kgo.Record) string {
	for i := range min(len(release), len(current)) {
		want, got := release[i], c.withOldWording(release[i], current[i])
		if envelope(want) != envelope(got) || !bytes.Equal(want.Value, got.Value) {
			return fmt.Sprintf("record %d differs\nthe release: %s\nthis build:  %s", i+1, describe(want), describe(got))
		}
	}
	switch {
	case len(release) > len(current):
		return "this build lacks " + describe(release[len(current)])
	case len(release) < len(current):
		return "this build adds " + describe(current[len(release)])
	}
	return ""
}

// withOldWording returns this build's record with the release's detail, if the
// two details differ only as the exceptions allow.
func (c *comparison) withOldWording(release, current *kgo.Record) *kgo.Record {
	was, is := header(release, codec.HeaderDetail), header(current, codec.HeaderDetail)
	if was == nil || is == nil || !c.allowsDetail(string(was.Value), string(is.Value)) {
		return current
	}
	restored := *current
	restored.Headers = slices.Clone(current.Headers)
	header(&restored, codec.HeaderDetail).Value = was.Value

	// A letter that is cut fills its record, so it keeps exactly as many more bytes of
	// the message as its detail has lost.
	saved := len(was.Value) - len(is.Value)
	if header(current, codec.HeaderTruncated) != nil && saved > 0 {
		restored.Value = current.Value[:max(len(current.Value)-saved, 0)]
	}
	return &restored
}

func (c *comparison) allowsDetail(was, is string) bool {
	if is == c.withNewNames(was) {
		return true
	}
	for _, phrase := range c.reworded {
		if is != was && strings.Contains(was, phrase) {
			c.needed[phrase] = true
			return true
		}
	}
	return false
}

// quotedOrNot divides a detail into quoted names and the text between them.
var quotedOrNot = regexp.MustCompile(`"(\\.|[^"\\])*"|[^"]+`)

func (c *comparison) withNewNames(detail string) string {
	return quotedOrNot.ReplaceAllStringFunc(detail, func(text string) string {
		if strings.HasPrefix(text, `"`) {
			return text
		}
		for old, word := range c.renamed {
			if strings.Contains(text, old) {
				c.needed[old] = true
				text = strings.ReplaceAll(text, old, word)
			}
		}
		return text
	})
}

// envelope is all that is compared of a record besides its key and its value's bytes.
func envelope(record *kgo.Record) string {
	return fmt.Sprintf("partition %d, headers %q, null %t", record.Partition, record.Headers, record.Value == nil)
}

// describe shows a record to someone who has to find the cause of a difference.
func describe(record *kgo.Record) string {
	content := fmt.Sprintf("%q", record.Value)
	if rows, err := codec.DecodeWeights(record.Value); err == nil {
		content = fmt.Sprintf("%+v", rows)
	}
	return fmt.Sprintf("%s, %d bytes: %.1200s", envelope(record), len(record.Value), content)
}
