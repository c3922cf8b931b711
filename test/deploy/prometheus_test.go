//go:build external

package deploy

import (
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

type prometheus struct {
	*testkit.Process
	address string
	started time.Time
}

// startPrometheus runs the Compose file's configuration and rules, with a faster clock.
func startPrometheus(t *testing.T, target string) prometheus {
	dir := t.TempDir()
	for inside, source := range composeMounts(t, "prometheus") {
		content := strings.NewReplacer("squint:9464", target, "_interval: 15s", "_interval: 1s").Replace(read(t, source))
		write(t, filepath.Join(dir, inside), content)
	}
	p := prometheus{address: fmt.Sprint("127.0.0.1:", testkit.FreePort(t)), started: time.Now()}
	p.Process = testkit.Launch(t, tool(t, "prometheus", "--web.listen-address", p.address,
		"--config.file", filepath.Join(dir, "/etc/prometheus/prometheus.yml"), "--storage.tsdb.path", filepath.Join(dir, "data")))
	return p
}

// api returns the data that an endpoint has for the time since Prometheus started.
func (p prometheus) api(t *testing.T, endpoint, parameter, value string) (node, error) {
	query := url.Values{
		parameter: {value}, "step": {"1"},
		"start": {p.started.Format(time.RFC3339Nano)}, "end": {time.Now().Format(time.RFC3339Nano)},
	}
	body, err := get("http://" + p.address + "/api/v1/" + endpoint + "?" + query.Encode())
	if err != nil {
		return node{}, err
	}
	return parse(t, body).at("data"), nil
}

// results returns a query's series, and an error if there are none.
func (p prometheus) results(t *testing.T, query string) ([]node, error) {
	data, err := p.api(t, "query_range", "query", query)
	results := data.at("result").items()
	if err == nil && len(results) == 0 {
		err = fmt.Errorf("%s: %w", query, errNoData)
	}
	return results, err
}

var errNoData = errors.New("no data")

func (p prometheus) awaitResults(t *testing.T, query string) {
	t.Helper()
	await(t, p.Process, func() error {
		_, err := p.results(t, query)
		return err
	})
}

var (
	metricName = regexp.MustCompile(`\bsquint_\w+`)
	selector   = regexp.MustCompile(`\w+\{[^}]*\}`)
)

// checkSelectors demands that a query be valid, and that each of its selectors be narrowed to one
// job and find series.
func (p prometheus) checkSelectors(t *testing.T, query string) {
	t.Helper()
	if _, err := p.results(t, query); err != nil && !errors.Is(err, errNoData) {
		t.Error(err)
	}
	if name := metricName.FindString(selector.ReplaceAllString(query, "")); name != "" {
		t.Errorf("%s has no matchers in %s", name, query)
	}
	for _, s := range selector.FindAllString(query, -1) {
		if _, err := p.results(t, s); err != nil || !strings.Contains(s, `job="squint"`) {
			t.Errorf(`%s must match job="squint" and find series: %v`, s, err)
		}
	}
}

func TestPrometheusWatchesAnOperator(t *testing.T) {
	brokers := testkit.Brokers(t)
	name := testkit.Name(t)
	address := fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	squint := func(args ...string) *exec.Cmd {
		cmd := exec.Command(testkit.Binary(t), args...)
		for variable, value := range compose(t).at("services squint environment").fields() {
			cmd.Env = append(cmd.Env, fmt.Sprint(variable, "=", value))
		}
		cmd.Env = append(cmd.Env, "SQUINT_BROKERS="+strings.Join(brokers, ","), "SQUINT_INPUT="+name)
		return cmd
	}
	testkit.Launch(t, squint("run", "--app-id", name, "--output", name+"-weights", "--blends", name+"-blends",
		"--partitions", "2", "--http", address, "--state-dir", t.TempDir()))
	p := startPrometheus(t, address)
	p.awaitResults(t, `sum(squint_partition_phase{phase="running"}) == 2`)
	testkit.Output(t, withInput(squint("send", "-"), "stream,a,b\nx,0.1,0.9\ny,0.8,0.3\nx,0.2,0.7\n"))
	testkit.Output(t, withInput(squint("send", "-"), "stream,a,b\nx,0.1,7\n"))
	p.awaitResults(t, `sum(squint_rounds_total) == 3`)
	p.awaitResults(t, `ALERTS{alertname="SquintDeadLetters", alertstate="firing", reason="out_of_range", namespace="compose"}`)
	nights := "issued,round,actual,a,b\n"
	for night := range 30 {
		nights += fmt.Sprintf("%d,%d,%d,10,13\n", night, night+1, 10+night%3)
	}
	testkit.Output(t, withInput(squint("send", "-", "--key", "shop", "--issued", "issued", "--algorithm", "rolling", "--intervals", "80"), nights))
	p.awaitResults(t, `rate(squint_intervals_total[1m])`)

	// One series exists only while a partition is parked, and growing the input parks them.
	client, err := kgo.NewClient(kgo.SeedBrokers(brokers...))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	if grown, err := kadm.NewClient(client).CreatePartitions(t.Context(), 1, name); err != nil || grown.Error() != nil {
		t.Fatal(err, grown.Error())
	}
	p.awaitResults(t, `ALERTS{alertname="SquintPartitionParked", cause="partition_count_changed"}`)

	metrics, err := get("http://" + address + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	t.Run("promtool accepts the metrics", func(t *testing.T) {
		testkit.Output(t, withInput(tool(t, "promtool", "check", "metrics"), metrics))
		misnamed := strings.ReplaceAll(metrics, "squint_rounds_total", "squint_rounds")
		refuses(t, withInput(tool(t, "promtool", "check", "metrics"), misnamed), "_total")
	})
	t.Run("the docs list the metrics", func(t *testing.T) { checkMetricsPage(t, metrics) })
	t.Run("alerts", func(t *testing.T) {
		data, err := p.api(t, "rules", "type", "alert")
		if err != nil {
			t.Fatal(err)
		}
		for _, rule := range data.at("groups").items()[0].at("rules").items() {
			rule.expect(t, map[string]string{"health": "ok", "lastError": ""})
			p.checkSelectors(t, rule.at("query").String())
		}
		for name := range healthy {
			if _, err := p.results(t, name); err != nil {
				t.Errorf("the alerts' unit tests make up a series: %v", err)
			}
		}
	})
	t.Run("dashboard", func(t *testing.T) { checkDashboard(t, p) })
}

func checkDashboard(t *testing.T, p prometheus) {
	dashboard := parse(t, read(t, filepath.Join(chart, "files", "dashboard.json")))

	// As in Grafana, a variable takes its first value or "All", and may use those before it.
	variables := []string{"$__rate_interval", "1m", "$window", "2d"}
	expand := func(query node) string { return strings.NewReplacer(variables...).Replace(query.String()) }
	for _, variable := range dashboard.at("templating list").items() {
		if variable.at("type").String() != "query" {
			continue
		}
		call := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(expand(variable.at("query")))
		values, err := p.api(t, "label/"+call[2]+"/values", "match[]", call[1])
		if err != nil || len(values.items()) == 0 {
			t.Fatalf("%s has no values: %v", call[0], err)
		}
		value := values.items()[0]
		if all := variable.at("allValue"); all.value != nil {
			value = all
		}
		variables = append(variables, "$"+variable.at("name").String(), value.String())
	}

	for _, panel := range dashboard.at("panels").items() {
		for _, target := range panel.at("targets").items() {
			query := expand(target.at("expr"))
			p.checkSelectors(t, query)
			results, err := p.results(t, query)
			if err != nil {
				t.Errorf("the panel %q is empty: %v", panel.at("title"), err)
				continue
			}
			for _, label := range regexp.MustCompile(`\{\{(\w+)\}\}`).FindAllStringSubmatch(target.at("legendFormat").String(), -1) {
				if results[0].at("metric").at(label[1]).value == nil {
					t.Errorf("the legend of %q uses %s, which %s lacks", panel.at("title"), label[0], results[0].at("metric"))
				}
			}
		}
	}
}

// checkMetricsPage compares the names, types and labels in the docs with the live ones.
func checkMetricsPage(t *testing.T, metrics string) {
	var live, listed []string
	for _, family := range regexp.MustCompile(`(?m)^# TYPE (squint_\w+) (\w+)\n\w+(\{.*\})?`).FindAllStringSubmatch(metrics, -1) {
		var labels []string
		for _, label := range regexp.MustCompile(`[{,](\w+)="`).FindAllStringSubmatch(family[3], -1) {
			if label[1] != "le" {
				labels = append(labels, label[1])
			}
		}
		live = append(live, fmt.Sprintf("| `%s` | %s | %s |", family[1], family[2], strings.Join(labels, ", ")))
	}
	page := read(t, inCheckout("docs/monitoring.md"))
	for _, row := range regexp.MustCompile("(?m)^\\| `squint_\\w+` \\|[^|]*\\|[^|]*\\|").FindAllString(page, -1) {
		listed = append(listed, strings.Replace(row, "| |", "|  |", 1))
	}
	slices.Sort(live)
	slices.Sort(listed)
	if diff := cmp.Diff(live, listed); diff != "" || len(live) == 0 {
		t.Errorf("docs/monitoring.md (-live +listed):\n%s", diff)
	}

	runbook := read(t, inCheckout("docs/runbook.md"))
	for _, name := range metricName.FindAllString(page+runbook, -1) {
		if !strings.Contains(metrics, "\n"+name) {
			t.Errorf("the docs mention %s, which is not a metric", name)
		}
	}
}
