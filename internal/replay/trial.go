package replay

import (
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/step"
	"github.com/squintstream/squintstream/operator/squint"
)

// candidates are tried beside the settings that were asked for, and share the
// rest of those. The plainest comes first, and wins a tie.
var candidates = [...]struct{ algorithm, debias string }{{"variant", "off"}, {"adaptive", "off"}, {"adaptive", "on"}}

// A trial plays the same rows under other settings.
type trial struct {
	index    int // in candidates
	label    string
	settings squint.Settings
	step     *step.Step
	refused  string // where in the file, after which it is out
}

func newTrials(own squint.Settings) (trials []*trial) {
	tried := []string{flags(own, true)}
	for i, c := range candidates {
		t := &trial{index: i, label: "--algorithm " + c.algorithm, settings: own}
		_, _ = t.settings.Set("algorithm", c.algorithm), t.settings.Set("debias", c.debias) // both are valid
		if t.settings.Debiased() || own.Debiased() {
			t.label += " --debias " + c.debias
		}
		if text := flags(t.settings, true); !slices.Contains(tried, text) {
			t.step = newStep(t.settings)
			tried, trials = append(tried, text), append(trials, t)
		}
	}
	return trials
}

// play follows the replay's own learner, which has made the lanes. It reports
// whether the input was taken.
func (t *trial) play(s *stream, input codec.Input) bool {
	result := t.step.Play(s.trials[t.index], input, func(round codec.Weights, row codec.Row) {
		if l := s.lanes[round.Lane]; l != nil && !math.IsNaN(round.Loss) {
			l.series.trials[t.index].add(mixtureTotal(&l.settings, round, row.Actual))
		}
	})
	s.trials[t.index] = result.State
	return result.Rejection == nil
}

// flags gives settings as the flags that choose them: all that take effect, or
// only the algorithm and those that differ from its defaults.
func flags(settings squint.Settings, all bool) string {
	names, idle := []string{"algorithm", "loss-range"}, []string{"loss", "guard", "debias"}
	if settings.Forecasts {
		names[1], idle = "loss", []string{"loss-range"}
	}
	for _, name := range squint.SettingNames() {
		if !slices.Contains(names, name) && !slices.Contains(idle, name) {
			names = append(names, name)
		}
	}
	defaults := squint.Settings{Algorithm: settings.Algorithm, Forecasts: settings.Forecasts}
	var words []string
	for _, name := range names {
		value := settings.Get(name)
		unused := value == "" || value == "off" || value == "0"
		if name == "algorithm" || value != defaults.Get(name) || all && !unused {
			words = append(words, "--"+name, shellWord(render.Text(value)))
		}
	}
	return strings.Join(words, " ")
}

func shellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:=+-"
	if strings.Trim(s, plain) == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
