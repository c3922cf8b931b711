//go:build external

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/squint"
)

const (
	liveStreams = 8
	actualDelay = 2 // rounds
)

var (
	modelErrors = map[string]float64{"sharp": 0.1, "fair": 2, "poor": 5}
	quantiles   = []float64{0.1, 0.5, 0.9}
)

// A feed is model.py for each model and actuals.py, each a process of its own.
type feed struct {
	*pipeline
	witness.App
	processes []*testkit.Process
	stdins    map[string]io.WriteCloser // by model, and "" for the actuals
	rounds    int                       // that have been forecast
	closed    int
}

func truth(stream, round int) float64 { return 100 + 10*math.Sin(float64(stream+round)) }

func (f *feed) start(name, header, script string, args ...string) {
	process, stdin := f.startProducer(script, args...)
	f.processes, f.stdins[name] = append(f.processes, process), stdin
	f.write(name, "%s\n", header)
}

func (f *feed) write(to, format string, args ...any) {
	_, err := fmt.Fprintf(f.stdins[to], format, args...)
	must(f.t, err)
}

func (f *feed) messages() int { return liveStreams * (len(modelErrors)*f.rounds + f.closed) }

// nextRound has the models forecast a round, and sends an earlier one's actuals.
func (f *feed) nextRound() {
	f.rounds++
	for model, size := range modelErrors {
		for stream := range liveStreams {
			for _, q := range quantiles {
				forecast := truth(stream, f.rounds) + size*math.Cos(size*float64(f.rounds*(stream+1))) + size*(q-0.5)
				f.write(model, "s%d,%d,%d,%v,%v\n", stream, f.rounds, actualDelay+1, q, forecast)
			}
		}
	}
	if f.rounds > actualDelay {
		f.closeRound()
	}
	// No actual may overtake its forecasts. Each model holds back its last
	// message, as more rows of it could follow.
	must(f.t, f.processes[0].Await(f.ctx, func() error {
		ends, err := f.Ends(f.ctx, f.Input)
		missing := int64(f.messages() - len(modelErrors))
		for _, end := range ends {
			missing -= end
		}
		if err == nil && missing > 0 {
			err = fmt.Errorf("the input lacks %d messages", missing)
		}
		return err
	}))
}

func (f *feed) closeRound() {
	f.closed++
	for stream := range liveStreams {
		f.write("", "s%d,%d,%v\n", stream, f.closed, truth(stream, f.closed))
	}
}

// killInTransaction sends rounds until it can kill the operator with uncommitted answers.
func (f *feed) killInTransaction(operator *testkit.Process) {
	for tries, frozen := 0, false; !frozen; tries++ {
		if tries == 200 {
			f.t.Fatal("the operator was never caught with uncommitted weights")
		}
		caught := make(chan bool)
		go func() {
			defer close(caught)
			caught <- f.freezeInTransaction(operator)
		}()
		f.nextRound()
		frozen = <-caught
	}
	operator.Kill()
}

func TestPythonModelsAcrossAKillAndALostFolder(t *testing.T) {
	p := newPipeline(t, "--algorithm", "adaptive", "--open-rounds", "8")
	f := &feed{pipeline: p, stdins: map[string]io.WriteCloser{}, App: witness.App{
		Brokers: strings.Split(p.brokers, ","), ID: p.app, Input: p.input, Output: p.output,
		Learner: squint.Settings{Algorithm: squint.Adaptive, OpenRounds: 8},
	}.WithBlends()}
	p.flags = append(p.flags, "--blends", f.Blends)
	operator := p.startOperator()
	reader := p.startConsumer(f.Blends)
	for model := range modelErrors {
		f.start(model, "stream,round,horizon,quantile,forecast", "model.py", model)
	}
	f.start("", "stream,round,actual", "actuals.py")
	play := func(rounds int) {
		for range rounds {
			f.nextRound()
		}
	}

	for _, loseFolder := range []bool{false, true} {
		play(10)
		must(t, f.Await(p.ctx))
		f.killInTransaction(operator)
		if loseFolder {
			must(t, os.RemoveAll(p.stateDir))
		}
		play(3)
		operator = p.startOperator()
	}
	play(10)
	for _, stdin := range f.stdins {
		must(t, stdin.Close())
	}
	for _, producer := range f.processes {
		must(t, producer.Wait(p.ctx))
	}
	must(t, f.Await(p.ctx))
	must(t, operator.Stop(p.ctx))

	// The counts owe nothing to the step: blends for each forecast message, weights for each actual.
	report, err := f.Compare(p.ctx)
	must(t, err)
	want := witness.Report{
		Messages: f.messages(), Rounds: liveStreams * f.closed, SetAside: report.SetAside,
		Blends: liveStreams * f.rounds * len(modelErrors), Weights: liveStreams * f.closed,
	}
	if diff := cmp.Diff(want, report); diff != "" {
		t.Fatalf("the report (-want +got):\n%.3000s", diff)
	}
	t.Log(report)

	committed := f.committedBlends()
	printed := map[string][]blend{}
	for line := range strings.Lines(p.readToTheEnd(reader)) {
		var b blend
		must(t, json.Unmarshal([]byte(line), &b))
		printed[b.Stream] = append(printed[b.Stream], b)
	}
	if diff := cmp.Diff(committed, printed); diff != "" || len(printed) != liveStreams {
		t.Fatalf("blends (-committed +printed by the consumer):\n%.3000s", diff)
	}
	for stream, blends := range printed {
		if last := blends[len(blends)-1]; len(last.Weights) != len(modelErrors) || last.Weights["sharp"] < 0.5 {
			t.Errorf("stream %s has not learned which model is sharp: %+v", stream, last)
		}
	}
}

// A blend is a line printed by the example consumer.
type blend struct {
	Stream             string
	Round, Horizon     int64
	Quantile, Forecast float64
	Weights            map[string]float64
}

func (f *feed) committedBlends() map[string][]blend {
	streams := map[string][]blend{}
	must(f.t, f.Read(f.ctx, f.Blends, func(record *kgo.Record) {
		rows, err := codec.DecodeBlends(record.Value)
		must(f.t, err)
		for _, row := range rows {
			b := blend{string(record.Key), row.Round, row.Lane.Horizon, row.Lane.Quantile, row.Forecast, map[string]float64{}}
			for i, expert := range row.Experts {
				b.Weights[expert] = row.Weights[i]
			}
			streams[b.Stream] = append(streams[b.Stream], b)
		}
	}))
	return streams
}
