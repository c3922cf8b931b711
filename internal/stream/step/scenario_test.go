package step

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/operator/squint"
)

// TestScenarios plays the files in testdata. After a change in behaviour, run it
// with -rewrite and read the difference. The commands are:
//
//	start [SETTING=VALUE...] [every-round] [no-blends] [json] [max-state=N] [max-output=N] [max-blends=N]
//	    Starts an operator with these flags, and no stream.
//	restart [the same]
//	    Starts another, with the same settings unless given, which reads the stream from its state record.
//	send [losses] [at=SECONDS]
//	    Sends one message. Each line is a row or a header, as parse reads them.
//	    With no rows, the value is empty. FINGERPRINT is that of the last "remember".
//	remember
//	    Notes the state's fingerprint.
//	state
//	    Prints the state record's format, the settings, and those unlike the flags.
//	delete
//	    Sends a null value.
//	nights from=ROUND to=ROUND rounds=N actual=VALUE
//	    Each night every line, as MODEL=VALUE, forecasts N rounds, and then the first has its actual.
//	score
//	    Prints a rolling stream's scorecard.
//	book
//	    Prints the rounds that the stream remembers.
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, "testdata/scenarios", func(t *testing.T, path string) {
		var s *testStream
		var fingerprint string
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			switch d.Cmd {
			case "start":
				s = newStream(t, scenarioOptions(t, d, squint.Settings{}))
			case "restart":
				state, err := codec.DecodeState(s.record())
				if err != nil {
					t.Fatal(err)
				}
				s.step, s.state = New(scenarioOptions(t, d, s.step.options.Defaults)), state
			case "delete":
				return s.printAnswer(s.sendValue(nil))
			case "remember":
				fingerprint = Fingerprint(s.state)
			case "state":
				return s.printState()
			case "send":
				d.Input = strings.ReplaceAll(d.Input, "FINGERPRINT", fingerprint)
				return s.sendScenario(t, d)
			case "nights":
				s.playNights(t, d)
			case "score":
				var out strings.Builder
				_ = render.WriteScorecard(&out, View(s.state).Card)
				return out.String()
			case "book":
				return s.printBook()
			default:
				d.Fatalf(t, "unknown command")
			}
			return ""
		})
	})
}

func scenarioOptions(t *testing.T, d *datadriven.TestData, defaults squint.Settings) Options {
	options := Options{Defaults: defaults, Blends: !d.HasArg("no-blends"), JSON: d.HasArg("json"), EveryRound: d.HasArg("every-round")}
	d.MaybeScanArgs(t, "max-state", &options.MaxStateBytes)
	d.MaybeScanArgs(t, "max-output", &options.MaxOutputBytes)
	d.MaybeScanArgs(t, "max-blends", &options.MaxBlendsBytes)
	for _, arg := range d.CmdArgs {
		if len(arg.Vals) == 1 && !strings.HasPrefix(arg.Key, "max-") {
			if err := options.Defaults.Set(arg.Key, arg.Vals[0]); err != nil {
				d.Fatalf(t, "%v", err)
			}
		}
	}
	return options
}

func (s *testStream) sendScenario(t *testing.T, d *datadriven.TestData) string {
	in, headers := parse(strings.ReplaceAll(d.Input, "\n", "|"))
	in.Live = !d.HasArg("losses")
	var seconds int64
	d.MaybeScanArgs(t, "at", &seconds)
	s.step.At(1000 * seconds)
	return s.printAnswer(s.send(in, headers...))
}

func (s *testStream) playNights(t *testing.T, d *datadriven.TestData) {
	var from, to, rounds int64
	var actual float64
	d.ScanArgs(t, "from", &from)
	d.ScanArgs(t, "to", &to)
	d.ScanArgs(t, "rounds", &rounds)
	d.ScanArgs(t, "actual", &actual)
	jobs, _ := parse(strings.ReplaceAll(d.Input, "\n", "|"))
	for night := from; night <= to; night++ {
		for _, job := range jobs.Rows {
			s.send(issueOf(job.Experts[0], night, rounds, []float64{0}, func(int64, float64) float64 { return job.Values[0] }))
		}
		s.send(liveInput(codec.Row{Round: night, HasRound: true, Actual: actual}))
	}
}

func (s *testStream) printAnswer(result Result, rows []codec.Weights) string {
	var out strings.Builder
	line := func(words ...string) { fmt.Fprintln(&out, strings.Join(strings.Fields(strings.Join(words, " ")), " ")) }
	for _, b := range s.blends {
		waiting := ""
		if len(b.Waiting) > 0 {
			waiting = fmt.Sprint("waiting=", b.Waiting)
		}
		line("blend:", place(b.Round, b.Time, b.Lane), figure("forecast", b.Forecast), shares(b.Experts, b.Weights), extraColumns(b.HasOffset, b.Offset, b.SetAside), waiting)
	}
	for _, w := range rows {
		median := ""
		if w.HasMedian {
			median = fmt.Sprintf("median=%.3f", w.Median)
		}
		line("weights:", place(w.Round, w.Time, w.Lane), shares(w.Experts, w.Weights), median,
			figure("forecast", w.Forecast), figure("loss", w.Loss), figure("regret", w.Regret), extraColumns(w.HasOffset, w.Offset, w.SetAside))
	}
	if r := result.Rejection; r != nil {
		line("dead letter:", r.Error())
	}
	if result.Held != NotHeld {
		line("held:", map[Hold]string{NoBlendsTopic: "no topic for blends", TooLargeForJSON: "too large for JSON"}[result.Held])
	}
	if len(result.Outputs) > 1 || len(result.Blends) > 1 {
		line(fmt.Sprintf("records: %d of weights, %d of blends", len(result.Outputs), len(result.Blends)))
	}
	for i, n := range []int{result.Expired, result.Unmatched, result.SetAside, result.Forgotten, result.Outdated} {
		if n > 0 {
			line("counted:", fmt.Sprint(n), []string{"expired", "with no forecasts", "set aside", "forgotten", "outdated"}[i])
		}
	}
	if result.Waits != nil {
		line("waited:", fmt.Sprint(result.Waits))
	}
	if result.Deleted {
		s.state = nil
		line("deleted")
	} else if !result.Changed {
		line("state unchanged")
	}
	return out.String()
}

func place(round int64, when time.Time, lane codec.Lane) string {
	text := fmt.Sprintf("round=%d", round)
	if !when.IsZero() {
		text += " time=" + when.Format(time.DateOnly)
	}
	if lane.HasHorizon {
		text += fmt.Sprintf(" horizon=%d", lane.Horizon)
	}
	if lane.Quantile != 0 {
		text += fmt.Sprint(" quantile=", lane.Quantile)
	}
	return text
}

func figure(name string, x float64) string {
	if math.IsNaN(x) {
		return ""
	}
	return fmt.Sprintf("%s=%.5g", name, x+0)
}

func shares(experts []string, weights []float64) string {
	items := make([]string, len(experts))
	for i := range items {
		items[i] = fmt.Sprintf("%s %.3f", experts[i], weights[i])
	}
	return "(" + strings.Join(items, ", ") + ")"
}

func extraColumns(hasOffset bool, offset float64, setAside []string) (text string) {
	if hasOffset {
		text = figure("offset", offset)
	}
	if setAside != nil {
		text += fmt.Sprint(" set_aside=", setAside)
	}
	return text
}

func (s *testStream) printState() string {
	text, settings := fmt.Sprintf("format %d:", s.record()[0]), s.state.Learner.Settings()
	for _, name := range squint.SettingNames() {
		if value := settings.Get(name); value != (squint.Settings{Forecasts: settings.Forecasts}).Get(name) {
			text += fmt.Sprintf(" %s=%s", name, value)
		}
	}
	if unlike := s.step.Unlike(s.state); unlike != "" {
		text += "\nunlike the flags in: " + unlike
	}
	return text
}

func (s *testStream) printBook() string {
	var out strings.Builder
	fmt.Fprintln(&out, "models:", strings.Join(s.state.Book.Experts(), " "))
	for _, round := range s.state.Book.Rounds() {
		if !round.Open() {
			fmt.Fprintf(&out, "closed: round=%d actual=%g\n", round.Number, round.Actual)
		}
		for _, sheet := range round.Sheets {
			out.WriteString("open: " + place(round.Number, round.Time(), codec.Lane(sheet.Key)))
			for _, e := range sheet.Entries {
				fmt.Fprintf(&out, " %s=%g", s.state.Book.Experts()[e.Seat], e.Value)
			}
			out.WriteString("\n")
		}
	}
	return out.String()
}
