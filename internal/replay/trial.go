package replay

import (
	"math"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream/step"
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
	refused  bool // a row, and is out
}

func newTrials(own squint.Settings) (trials []*trial) {
	tried := []string{flags(own, true)}
	for i, c := range candidates {
		t := &trial{index: i, label: "--algorithm " + c.algorithm, settings: own}
		t.settings.Intervals, t.settings.Shadow = nil, nil                                  // which no candidate has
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

// A backlog holds rows of one stream that the trials have yet to play. A live
// row issues all its horizon's quantiles again, so a run of forecasts costs far
// less as one message, and it gives the same blends.
type backlog struct {
	stream *replayed
	rows   []codec.Row
	values []float64 // theirs, since the file reuses its own
}

// try passes on a row that the replay's own learner has taken.
func (p *player) try(s *replayed, row codec.Row) {
	const maxRows = 32
	b := &p.backlog
	if b.stream != s {
		p.catchUp()
	}
	first := len(b.values)
	b.values = append(b.values, row.Values...)
	row.Values = b.values[first:]
	for _, shadow := range p.Settings.Shadow { // The trials must not gain a model.
		if i := slices.Index(row.Experts, shadow); i >= 0 {
			row.Values[i] = math.NaN()
		}
	}
	b.stream, b.rows = s, append(b.rows, row)
	if !p.live() || !math.IsNaN(row.Actual) || len(b.rows) == maxRows {
		p.catchUp()
	}
}

func (p *player) catchUp() {
	b := &p.backlog
	for _, t := range p.trials {
		if t.refused || len(b.rows) == 0 {
			continue
		}
		result := t.step.Play(b.stream.trials[t.index], p.input(b.rows), step.Listener{Scored: func(round codec.Weights, row codec.Row) {
			// A trial is scored on exactly the rounds that the replay's own learner played.
			// Where its guard left it no blend, the plain average stands in, as it does for
			// an expert that sleeps. It would otherwise gain by every round that it missed.
			l := b.stream.lanes[round.Lane]
			switch {
			case l == nil || l.round != round.Round:
			case math.IsNaN(round.Loss):
				l.series.trials[t.index].add(l.average)
			default:
				l.series.trials[t.index].add(mixtureTotal(&l.settings, round, row.Actual))
			}
		}})
		b.stream.trials[t.index] = result.State
		// Only a rolling replay passes on the rows that it has left out itself.
		if r := result.Rejection; r != nil && (!p.rolling() || r.Reason != codec.ReasonStaleRound && r.Reason != codec.ReasonRevisedActual) {
			t.refused = true
		}
	}
	b.rows, b.values = b.rows[:0], b.values[:0]
}

// flags gives settings as the flags that choose them: all that take effect, or
// only the algorithm and those that differ from its defaults. It leaves out the idle ones.
func flags(settings squint.Settings, all bool, idle ...string) string {
	if settings.Forecasts {
		idle = append(idle, "loss-range")
	} else {
		idle = append(idle, "loss", "guard", "debias")
	}
	defaults := squint.Settings{Algorithm: settings.Algorithm, Forecasts: settings.Forecasts}
	var words []string
	for _, name := range append([]string{"algorithm", "loss"}, squint.SettingNames()...) {
		if slices.Contains(idle, name) {
			continue
		}
		idle = append(idle, name)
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
