//go:build external

package deploy

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// These tests send a real operator one night after another, and scrape it after each. The
// scrapes go to promtool as if the nights had been a day apart.

const (
	fleetStreams = 60
	fleetNights  = 24
	faultNight   = 21
)

// A fault changes a model's forecast for a stream from faultNight on. NaN withholds it.
// The model "" stands for the actuals.
type fault func(stream int, model string, value float64) float64

// fleetNight returns a night's messages: each stream's actual, and each model's next week.
// The streams' sizes differ by a factor of a million.
func fleetNight(t *testing.T, night int, change fault) (records []*kgo.Record) {
	errorOf := map[string]float64{"best": 0.02, "fair": 0.04, "plain": 0.05, "poor": 0.08}
	random := rand.New(rand.NewPCG(7, uint64(night)))
	for stream := range fleetStreams {
		truth := func(day int) float64 { return math.Pow(10, float64(stream%7)) * (10 + math.Sin(float64(day+stream))) }
		send := func(model string, first, last int, value func(day int) float64) {
			input := codec.Input{Live: true}
			for day := first; day <= last; day++ {
				x := value(day)
				if change != nil && night >= faultNight {
					x = change(stream, model, x)
				}
				row := codec.Row{Round: int64(day), HasRound: true, Actual: x}
				if math.IsNaN(x) {
					return
				} else if model != "" {
					row.Experts, row.Values, row.Actual = []string{model}, []float64{x}, math.NaN()
				}
				input.Rows = append(input.Rows, row)
			}
			encoded, err := codec.AppendInput(nil, input)
			if err != nil {
				t.Fatal(err)
			}
			records = append(records, &kgo.Record{Key: fmt.Append(nil, "shop-", stream), Value: encoded})
		}
		send("", night, night, truth)
		for _, model := range slices.Sorted(maps.Keys(errorOf)) {
			send(model, night+1, night+7, func(day int) float64 { return truth(day) * (1 + errorOf[model]*random.NormFloat64()) })
		}
	}
	return records
}

// hourOf says when a night's jobs run. They start up to five hours late.
func hourOf(night int) int { return 24*night + 1 + night*night%6 }

// hourlySeries holds each series' values, an hour apart, in promtool's notation.
type hourlySeries struct {
	values map[string][]string
	real   map[string]string // the latest, as it was scraped
}

var scrapedSample = regexp.MustCompile(`(?m)^(squint_\w+)(?:\{(.*)\})? (\S+)$`)

// add lets a scrape stand for some hours.
func (h *hourlySeries) add(page string, from, until int) {
	for _, sample := range scrapedSample.FindAllStringSubmatch(page, -1) {
		name, value := fmt.Sprintf(`%s{namespace="prod",job="squint",%s}`, sample[1], sample[2]), sample[3]
		values := h.values[name]
		if strings.HasSuffix(sample[1], "_timestamp_seconds") {
			if value = fmt.Sprint(3600 * from); sample[3] == h.real[name] {
				value = values[len(values)-1]
			}
		}
		values = append(values, slices.Repeat([]string{"_"}, from-len(values))...)
		h.values[name], h.real[name] = append(values, slices.Repeat([]string{value}, until-from)...), sample[3]
	}
}

// scrapeNights returns promtool's input.
func scrapeNights(t *testing.T, nights int, messages func(night int) []*kgo.Record) (input []object) {
	app := witness.Named(testkit.Brokers(t), testkit.Name(t)).WithBlends()
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	operator := testkit.Launch(t, exec.Command(testkit.Binary(t), "run", "--algorithm", "rolling", "--intervals", "80",
		"--brokers", strings.Join(app.Brokers, ","), "--app-id", app.ID, "--input", app.Input, "--output", app.Output, "--blends", app.Blends,
		"--partitions", "1", "--commit-interval", "10ms", "--http", address, "--state-dir", t.TempDir()))
	scraped, sent := hourlySeries{map[string][]string{}, map[string]string{}}, 0
	scrape := func(from, until int) {
		url := "http://" + address + "/metrics"
		err := operator.Await(t.Context(), func() error {
			page, err := get(url)
			answered := strings.Contains(page, fmt.Sprintf("\nsquint_messages_total{partition=\"0\"} %d\n", sent))
			if err == nil && (!answered || !strings.Contains(page, "\nsquint_lag_records{partition=\"0\"} 0\n")) {
				err = fmt.Errorf("the operator has not answered %d messages", sent)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		// A scrape that overlaps a commit may have only a part of it, and this one stands for a day.
		page, err := get(url)
		if err != nil {
			t.Fatal(err)
		}
		scraped.add(page, from, until)
	}

	scrape(0, hourOf(0))
	for night := range nights {
		records := messages(night)
		if err := app.Produce(t.Context(), records); err != nil {
			t.Fatal(err)
		}
		sent += len(records)
		scrape(hourOf(night), hourOf(night+1))
	}
	for name, values := range scraped.values {
		// The machine's disk is no part of the story.
		if !strings.Contains(name, "_bucket{") && !strings.Contains(name, "_disk_") {
			input = append(input, object{"series": name, "values": strings.Join(values, " ")})
		}
	}
	return input
}

// expectAlerts demands that by an hour these alerts have fired and no others. Each is given by its labels.
func expectAlerts(t *testing.T, input []object, byHour map[int][]string) {
	var cases []object
	for hour, alerts := range byHour {
		var want []object
		for _, labels := range alerts {
			want = append(want, object{"labels": labels, "value": 1})
		}
		cases = append(cases, object{
			"expr": `max by (alertname, model) (max_over_time(ALERTS{alertstate="firing"}[1y]))`, "eval_time": fmt.Sprint(hour, "h"), "exp_samples": want,
		})
	}
	rules := render(t, set(minimal, "prometheusRule.enabled=true")...).objects["PrometheusRule"].at("spec").String()
	file := node{object{
		"rule_files": []string{write(t, filepath.Join(t.TempDir(), "rules.yaml"), rules)}, "evaluation_interval": "1h",
		"tests": []object{{"interval": "1h", "input_series": input, "promql_expr_test": cases}},
	}}
	testkit.Output(t, tool(t, "promtool", "test", "rules", write(t, filepath.Join(t.TempDir(), "test.yaml"), file.String())))
}

func TestSilentFailuresFireTheirAlerts(t *testing.T) {
	when := func(applies func(stream int, model string) bool, factor float64) fault {
		return func(stream int, model string, value float64) float64 {
			if applies(stream, model) {
				return factor * value
			}
			return value
		}
	}
	isBest := func(_ int, model string) bool { return model == "best" }
	for name, c := range map[string]struct {
		fault  fault
		alerts []string
	}{
		"nothing goes wrong":         {nil, nil},
		"the best model is silenced": {when(isBest, math.NaN()), []string{`{alertname="SquintModelSilent", model="best"}`}},
		"a model doubles its values": {when(isBest, 2), []string{`{alertname="SquintModelWorse", model="best"}`}},
		"half of the streams stop":   {when(func(stream int, _ string) bool { return stream%2 == 0 }, math.NaN()), []string{`{alertname="SquintInputFell"}`}},
		"the input goes quiet":       {when(func(int, string) bool { return true }, math.NaN()), []string{`{alertname="SquintInputQuiet"}`}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			input := scrapeNights(t, fleetNights, func(night int) []*kgo.Record { return fleetNight(t, night, c.fault) })
			expectAlerts(t, input, map[int][]string{hourOf(faultNight) - 1: nil, hourOf(faultNight + 1): c.alerts, hourOf(fleetNights) - 1: c.alerts})
		})
	}
}
