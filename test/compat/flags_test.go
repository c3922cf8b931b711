package compat

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

var (
	commandLine  = regexp.MustCompile(`(?m)^  ([a-z]+(?: [a-z]+)?)  +[A-Z]`)
	flagLine     = regexp.MustCompile(`(?m)^  (?:(-\w), |    )?(--[\w\[\]-]+)(=\S*)?`)
	variable     = regexp.MustCompile(`\$SQUINT_\w+`)
	defaultValue = regexp.MustCompile(`^=["\d]`) // and not a placeholder
)

// flags reads each command's help.
func flags(t *testing.T, _ string) (facts []string) {
	help := func(command string) string {
		return testkit.Output(t, exec.CommandContext(t.Context(), testkit.Binary(t), strings.Fields(command+" --help")...))
	}
	for _, command := range commandLine.FindAllStringSubmatch(help(""), -1) {
		for _, fact := range helpFacts(help(command[1])) {
			facts = append(facts, command[1]+" "+fact)
		}
	}
	return facts
}

func helpFacts(help string) (facts []string) {
	starts := append(flagLine.FindAllStringIndex(help, -1), []int{len(help)})
	for i, start := range starts[:len(starts)-1] {
		entry := help[start[0]:starts[i+1][0]]
		match := flagLine.FindStringSubmatch(entry)
		short, name, value := match[1], strings.Replace(match[2], "[no-]", "", 1), match[3]
		if value == "" {
			facts = append(facts, name+" is a switch")
		} else {
			facts = append(facts, name+" takes a value")
		}
		if short != "" {
			facts = append(facts, name+" is also "+short)
		}
		if defaultValue.MatchString(value) {
			facts = append(facts, name+" defaults to "+value[1:])
		}
		for _, env := range variable.FindAllString(entry, -1) {
			facts = append(facts, name+" reads "+env)
		}
	}
	return facts
}

func TestBreaksOfFlagsAreNoticed(t *testing.T) {
	checkChanges(t, helpFacts, `Flags:
  -h, --help              Show help.
      --input="losses"    The topic
                          ($SQUINT_INPUT).
Learner
  --loss=NAME    How to score ($SQUINT_LOSS).`, []change{
		{"--input", "--in", true},
		{`"losses"`, `"forecasts"`, true},
		{"$SQUINT_INPUT", "$SQUINT_TOPIC", true},
		{"-h, ", "    ", true},
		{"=NAME", "", true},
		{"=NAME", "=LOSS", false},
		{"Learner", "Learning\n  --guard=on|off    New.", false},
	})
}
