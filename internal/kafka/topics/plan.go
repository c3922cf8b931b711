package topics

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/internal/kafka"
)

// Plan is how to create the topics that are missing.
type Plan struct {
	Partitions int // of the input; the others follow it
	// Replicas is 0 for three or as many as there are brokers, but never fewer
	// than the cluster's default.
	Replicas int
	// Configs are the user's settings, each as [ROLE:]NAME=VALUE. An empty value
	// leaves a setting to the cluster.
	Configs []string
}

// Check returns an error unless the plan makes sense.
func (p Plan) Check() error {
	if p.Partitions < 1 || p.Partitions > 100_000 {
		return fmt.Errorf("--partitions must be from 1 to 100000, not %d", p.Partitions)
	}
	if p.Replicas < 0 || p.Replicas > 100 {
		return fmt.Errorf("--replication-factor must be from 1 to 100, or 0 to choose, not %d", p.Replicas)
	}
	for _, text := range p.Configs {
		c, ok := parseConfig(text)
		if !ok {
			return fmt.Errorf("--topic-config %q is not [ROLE:]NAME=VALUE, where ROLE is input, output, blends, changelog or dead-letters", text)
		}
		for _, r := range roles {
			if c.isFor(r) && c.name == cleanupPolicy && r.otherwise != "" && c.value != r.policy {
				return fmt.Errorf("--topic-config %q: the %s topic needs cleanup.policy=%s, or %s; name another role, as in output:%s=%s",
					text, r.name, r.policy, r.otherwise, c.name, c.value)
			}
		}
	}
	return nil
}

// config is one of [Plan.Configs].
type config struct{ role, name, value string }

func parseConfig(text string) (c config, ok bool) {
	c.name, c.value, ok = strings.Cut(text, "=")
	if prefix, name, scoped := strings.Cut(c.name, ":"); scoped {
		c.role, c.name = prefix, name
		ok = ok && slices.ContainsFunc(roles, func(r role) bool { return r.name == prefix })
	}
	return c, ok && legalName.MatchString(c.name)
}

func (c config) isFor(r role) bool { return c.role == "" || c.role == r.name }

// role is a job that a topic does.
type role struct {
	name      string
	policy    string // its cleanup.policy
	otherwise string // what another policy would do; empty if any will serve
	wishes    []wish
}

// wish is a setting that helps, and that a cluster may forbid.
type wish struct {
	name    string
	values  []string // the best first
	without string   // what follows from going without the best
}

const cleanupPolicy = "cleanup.policy"

func mebibytes(sizes ...int) (values []string) {
	for _, size := range sizes {
		values = append(values, strconv.Itoa(size<<20))
	}
	return values
}

var (
	// The largest message, of 16 MiB, with room for its key and headers.
	wholeMessage = wish{"max.message.bytes", mebibytes(17, 8, 4, 2), "the largest messages do not fit"}
	// The largest state or row of weights is under 1 MiB; a prior can double it.
	wholeState = wish{"max.message.bytes", mebibytes(4, 2), "streams with very many models may be rejected as too_large"}

	input  = role{name: "input", policy: "delete", wishes: []wish{wholeMessage}}
	output = role{name: "output", policy: "compact", wishes: []wish{
		{"min.compaction.lag.ms", []string{"86400000"}, "a slow consumer may find only each stream's latest weights"}, wholeState,
	}}
	blends = role{"blends", "delete", "compaction would keep only each stream's last answer, and drop the blends of its other open rounds", []wish{wholeState}}

	changelog = role{"changelog", "compact", "retention would delete the state of quiet streams", []wish{
		{"unclean.leader.election.enable", []string{"false"}, "the cluster's own rule for elections holds"},
		wholeState,
		{"segment.bytes", mebibytes(128), "restores may take longer, as the newest segment is never compacted"},
	}}
	deadLetters = role{"dead-letters", "delete", "compaction would drop dead letters, and refuse those with no key", []wish{wholeMessage}}

	roles = []role{input, output, blends, changelog, deadLetters}
)

// settings returns what a topic must be created with, which includes all that
// the user set, and what it should be, with the weightiest wish first.
func (p Plan) settings(r role, replicas int) (needs kafka.Settings, wishes []wish) {
	needs = kafka.Settings{}
	if r.otherwise != "" {
		needs[cleanupPolicy] = r.policy
	} else {
		wishes = append(wishes, wish{cleanupPolicy, []string{r.policy}, "the cluster's own policy holds"})
	}
	if replicas != kafka.DefaultReplicas {
		wishes = append(wishes, wish{"min.insync.replicas", []string{strconv.Itoa(max(1, replicas-1))}, "the cluster's own minimum holds"})
	}
	wishes = append(wishes, r.wishes...)
	for _, scoped := range []bool{false, true} { // a role's own setting wins
		for _, text := range p.Configs {
			if c, _ := parseConfig(text); c.isFor(r) && scoped == (c.role != "") {
				needs[c.name] = c.value
				wishes = slices.DeleteFunc(wishes, func(w wish) bool { return w.name == c.name })
			}
		}
	}
	maps.DeleteFunc(needs, func(_, value string) bool { return value == "" })
	return needs, wishes
}

// offers yields the needs with each choice from the wishes, the best first. A
// policy may demand one wish and forbid another, so none is tried alone.
func offers(needs kafka.Settings, wishes []wish) iter.Seq[kafka.Settings] {
	return func(yield func(kafka.Settings) bool) {
		if len(wishes) == 0 {
			yield(needs)
			return
		}
		for _, value := range slices.Concat(wishes[0].values, []string{""}) {
			settings := maps.Clone(needs)
			if value != "" {
				settings[wishes[0].name] = value
			}
			for offer := range offers(settings, wishes[1:]) {
				if !yield(offer) {
					return
				}
			}
		}
	}
}
