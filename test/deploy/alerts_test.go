//go:build external

package deploy

import (
	"fmt"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// series maps a metric and its own labels to 90 values, as a rule a minute apart, in promtool's
// notation: "5+2x3" is 5 7 9 11. An empty text removes a healthy series.
type series map[string]string

const (
	zero, one = "0x90", "1x90"

	member     = `squint_group_member{}`
	lagRecords = `squint_lag_records{partition="0"}`
	lagSeconds = `squint_lag_seconds{partition="0"}`
	lastCommit = `squint_last_commit_timestamp_seconds{partition="0"}`
	running    = `squint_partition_phase{partition="0",phase="running"}`
	restoring  = `squint_partition_phase{partition="0",phase="restoring"}`
	restored   = `squint_restored_records_total{partition="0"}`
	failures   = `squint_commit_failures_total{partition="0"}`
	badArrow   = `squint_dead_letters_total{partition="0",reason="bad_arrow"}`
	staleRound = `squint_dead_letters_total{partition="0",reason="stale_round"}`
	revised    = `squint_dead_letters_total{partition="0",reason="revised_actual"}`
	splits     = `squint_split_streams_total{partition="0"}`
	exceeded   = `squint_guarantee_exceeded_total{partition="0"}`
	expired    = `squint_expired_rounds_total{partition="0"}`
	rounds     = `squint_rounds_total{partition="0"}`
	blends     = `squint_blends_total{partition="0"}`
	setAside   = `squint_set_aside_forecasts_total{partition="0"}`
	diskFree   = `squint_store_disk_available_bytes{}`
	partitions = `squint_input_partitions{}`
	buildInfo  = `squint_build_info{}`
	diskErrors = `squint_store_errors_total{}`

	messages    = `squint_messages_total{partition="0"}`
	streams     = `squint_streams{partition="0"}`
	weight      = `squint_model_weight_total{model="a"}`
	otherWeight = `squint_model_weight_total{model="b"}`
	heard       = `squint_model_last_heard_timestamp_seconds{model="a"}`
	otherHeard  = `squint_model_last_heard_timestamp_seconds{model="b"}`
	loss        = `squint_model_scaled_loss_total{model="a"}`
	otherLoss   = `squint_model_scaled_loss_total{model="b"}`
	scored      = `squint_model_scored_total{model="a"}`
	otherScored = `squint_model_scored_total{model="b"}`
	allScored   = `squint_scored_total{}`
	blendLoss   = `squint_scaled_loss_total{of="blend"}`
	averageLoss = `squint_scaled_loss_total{of="average"}`
	intervals   = `squint_intervals_total{level="0.8"}`
	expected    = `squint_intervals_expected_total{level="0.8"}`
	covered     = `squint_intervals_covered_total{level="0.8"}`
)

// healthy is one busy replica that owns the only partition.
var healthy = series{
	`up{}`: one, buildInfo: one, member: one, partitions: one, running: one, restoring: zero, restored: zero,
	messages: "0+600x90", lagRecords: "3x90", lagSeconds: "0.1x90", lastCommit: "0+60x90",
	failures: zero, badArrow: zero, staleRound: zero, splits: zero, exceeded: zero,
	rounds: "0+600x90", blends: zero, expired: zero, setAside: zero,
	`squint_store_disk_capacity_bytes{}`: "100x90", diskFree: "80x90", diskErrors: zero,
}

// A scenario departs from health. With a summary, the alert fires at the given minute and no other
// does. Without, it is a near miss of that alert, and none fires at any time.
type scenario struct {
	alert, story string
	series       series
	minute       int
	labels       string
	summary      string
}

var scenarios = []scenario{
	{"SquintDown", "every scrape fails", series{buildInfo: "1x9 stale"}, 14, ``,
		"No replica of squint answers Prometheus."},
	{alert: "SquintDown", story: "a restart", series: series{buildInfo: "1x9 stale _ 1x78"}},

	{"SquintReplicaOut", "one of two replicas cannot join", series{`squint_group_member{instance="other"}`: zero}, 11, `instance: other`,
		"Replica other is down or outside the consumer group."},
	{"SquintReplicaOut", "one of two replicas is down", series{`up{instance="other"}`: zero}, 11, `instance: other`,
		"Replica other is down or outside the consumer group."},
	{alert: "SquintReplicaOut", story: "a replica is rescheduled", series: series{`up{instance="other"}`: "1x9 0x5 1x74"}},

	{"SquintPartitionsUnowned", "one of two partitions is left out", series{partitions: "2x90"}, 6, ``,
		"Input partitions of squint have no owner."},
	{"SquintPartitionsUnowned", "no partition is assigned", series{running: "", restoring: ""}, 6, ``,
		"Input partitions of squint have no owner."},
	{"SquintPartitionsUnowned", "Kafka was never reached", series{member: zero, partitions: zero, running: "", restoring: ""}, 6, ``,
		"Input partitions of squint have no owner."},
	{alert: "SquintPartitionsUnowned", story: "a rebalance", series: series{member: "1x9 0 1x79", running: "1x9 stale 1x79", restoring: "0x9 stale 0x79"}},

	{"SquintStuck", "commits stop", series{lastCommit: "0+60x10 600x79"}, 17, `partition: "0"`,
		"Partition 0 has input waiting and commits nothing."},
	{"SquintStuck", "a restore hangs", series{lastCommit: zero, running: zero, restoring: one}, 7, `partition: "0"`,
		"Partition 0 has input waiting and commits nothing."},
	{alert: "SquintStuck", story: "the input is idle", series: series{lastCommit: zero, lagRecords: zero, lagSeconds: zero}},
	{alert: "SquintStuck", story: "the first message after an idle hour", series: series{lastCommit: "0x60 3600x29", lagRecords: "0x59 1 0x29"}},
	{alert: "SquintStuck", story: "every scrape happens to see a message waiting", series: series{lastCommit: "0x2 180x2 360x2 540+60x81"}},
	{alert: "SquintStuck", story: "a restore makes progress", series: series{lastCommit: "0x12 780+60x77", restoring: "1x12 0x77", restored: "0+1000x12 12000x77"}},

	{"SquintLagGrowing", "input comes faster than it is answered", series{lagRecords: "0+100x90", lagSeconds: "0+30x90"}, 20, `partition: "0"`,
		"Partition 0 is 10m 0s behind and losing ground."},
	{alert: "SquintLagGrowing", story: "an old backlog is worked off", series: series{lagRecords: "9000-100x90", lagSeconds: "86400x90"}},
	{alert: "SquintLagGrowing", story: "traffic rises and is answered promptly", series: series{lagRecords: "0+100x90"}},

	{"SquintCommitsFailing", "a failure every minute", series{failures: "0+1x90"}, 12, `partition: "0"`,
		"Commits of partition 0 keep failing."},
	{alert: "SquintCommitsFailing", story: "a broker restarts", series: series{failures: "0x9 4 7x79"}},

	{"SquintPartitionParked", "a parked partition is not also stuck or lagging", series{
		`squint_partition_parked{partition="0",cause="input_gap"}`: one, lastCommit: zero, lagRecords: "1+100x90", lagSeconds: "0+60x90",
	}, 30, `partition: "0", cause: input_gap`, "Partition 0 is parked (input_gap) and needs a decision."},
	{alert: "SquintPartitionParked", story: "nothing is parked", series: series{`squint_partition_phase{partition="0",phase="parked"}`: zero}},

	{"SquintSlowRestore", "a restore goes on and on", series{restoring: one, restored: "0+10x90", lastCommit: zero}, 16, `partition: "0"`,
		"Partition 0 is still restoring."},
	{alert: "SquintSlowRestore", story: "a restore of ten minutes", series: series{restoring: "1x10 0x79"}},

	{"SquintDeadLetters", "one bad message", series{badArrow: "0x29 1x60"}, 31, `reason: bad_arrow`,
		"Messages are being rejected as bad_arrow."},
	{"SquintDeadLetters", "a bad message before the first scrape", series{badArrow: "_x30 1x60"}, 31, `reason: bad_arrow`,
		"Messages are being rejected as bad_arrow."},
	{alert: "SquintDeadLetters", story: "a producer retries", series: series{staleRound: "0+1x90"}},
	{alert: "SquintDeadLetters", story: "some actuals are revised", series: series{revised: "0+1x90"}},

	{"SquintStaleRounds", "half of all messages revise an actual", series{revised: "0+300x90"}, 35, ``,
		"50% of the messages repeat rounds that were already played."},
	{"SquintStaleRounds", "a producer has started its rounds again", series{staleRound: "0+300x90"}, 35, ``,
		"50% of the messages repeat rounds that were already played."},
	{alert: "SquintStaleRounds", story: "a file is sent twice", series: series{staleRound: "0x9 600+600x4 3000x75"}},

	{"SquintRoundsExpiring", "an actual never comes", series{expired: "0x69 1x20"}, 71, ``,
		"Rounds are forgotten before their actuals arrive, and teach nothing."},
	{"SquintRoundsExpiring", "a round expires before the first scrape", series{expired: one}, 1, ``,
		"Rounds are forgotten before their actuals arrive, and teach nothing."},
	{alert: "SquintRoundsExpiring", story: "the partition is newly assigned", series: series{expired: "_x30 0x60"}},

	{"SquintModelBroken", "a model is stuck", series{setAside: "0+600x90"}, 200, ``,
		"The guard keeps setting forecasts aside, 1 for each round or blend."},
	{"SquintModelBroken", "it serves hourly streams", series{setAside: hourly, rounds: hourly}, 250, ``,
		"The guard keeps setting forecasts aside, 1 for each round or blend."},
	{alert: "SquintModelBroken", story: "a model is wild for 40 minutes", series: series{setAside: "0x9 600+600x9 6000x70"}},
	{"SquintModelBroken", "it is one of 25 in live streams with 25 lanes", series{rounds: "0+1x90", blends: "0+625x90", setAside: "0+25x90"}, 200, ``,
		"The guard keeps setting forecasts aside, 0.04 for each round or blend."},
	{alert: "SquintModelBroken", story: "one live round in a hundred has an outlier in each lane", series: series{blends: "0+45000x90", setAside: "0+150x90"}},
	{alert: "SquintModelBroken", story: "one round in a hundred has an outlier", series: series{setAside: "0+6x90"}},

	{"SquintSplitStream", "a stream shows up on a second partition", series{splits: "0x69 1x20"}, 71, ``,
		"A stream arrives on more than one partition, and each learns from a part of it."},
	{"SquintSplitStream", "it does so before the first scrape", series{splits: one}, 1, ``,
		"A stream arrives on more than one partition, and each learns from a part of it."},
	{alert: "SquintSplitStream", story: "the partition is newly assigned", series: series{splits: "_x30 0x60"}},

	{"SquintLowDisk", "a tenth is free", series{diskFree: "10x90"}, 11, `instance: pod`,
		"The state volume of pod has 10% free."},
	{alert: "SquintLowDisk", story: "a compaction needs room for a moment", series: series{diskFree: "30x9 10x3 30x76"}},

	{"SquintStoreErrors", "a write fails", series{diskErrors: "0x9 1x80"}, 11, `instance: pod`,
		"The local store of pod reports errors."},
	{"SquintStoreErrors", "a new pod finds its folder corrupt", series{diskErrors: "_x30 1x60"}, 31, `instance: pod`,
		"The local store of pod reports errors."},
	{alert: "SquintStoreErrors", story: "a new pod starts", series: series{diskErrors: "_x30 0x60"}},

	{"SquintGuaranteeExceeded", "regret passes its bound", series{exceeded: "0x69 1x20"}, 71, `partition: "0"`,
		"The regret of a stream on partition 0 is above its guarantee."},
	{alert: "SquintGuaranteeExceeded", story: "the partition is newly assigned", series: series{exceeded: "_x30 0x60"}},

	// The values of these are four hours apart. TestSilentFailuresFireTheirAlerts has real ones.
	{"SquintInputQuiet", "the jobs stop", series{messages: "0+600x60 36000x30", lagRecords: zero, streams: one}, 70 * 240, ``,
		"No message has come for longer than the jobs' period."},
	{alert: "SquintInputQuiet", story: "nobody has sent anything yet", series: series{messages: zero, lagRecords: zero, streams: zero}},

	{"SquintInputFell", "half of the streams stop", series{messages: "0+600x60 36300+300x29", streams: one}, 70 * 240, ``,
		"Far fewer messages come than usual, so some streams or jobs have stopped."},
	{alert: "SquintInputFell", story: "a backfill comes first", series: series{messages: "0 1000000+600x89", streams: one}},

	{"SquintModelSilent", "a model with half of the weight stops", series{weight: "0+5x90", otherWeight: "0+5x90", heard: "0+14400x60 864000x30", otherHeard: "0+14400x90"},
		70 * 240, `model: a`, "Model a carried weight, and has missed a run."},
	{alert: "SquintModelSilent", story: "a model with no weight stops", series: series{weight: "0+1x90", otherWeight: "0+99x90", heard: "0+14400x60 864000x30", otherHeard: "0+14400x90"}},

	{"SquintModelWorse", "a model's loss grows tenfold", series{loss: "0+100x60 7000+1000x29", otherLoss: "0+100x90", scored: "0+100x90", otherScored: "0+100x90"},
		69 * 240, `model: a`, "Model a has become much worse."},
	{"SquintModelWorse", "the guard sets it aside", series{`squint_model_set_aside_total{model="a"}`: "0x60 100+100x29", otherWeight: "0+100x90"},
		69 * 240, `model: a`, "Model a has become much worse."},
	{alert: "SquintModelWorse", story: "a holiday surprises all models", series: series{loss: "0+100x60 7000+1000x29", otherLoss: "0+100x60 7000+1000x29", scored: "0+100x90", otherScored: "0+100x90"}},

	{"SquintBlendWorse", "it loses a fifth more", series{blendLoss: "0+120x90", averageLoss: "0+100x90", allScored: "0+100x90"}, 50 * 240, ``,
		"The blends have lost 1.20 times as much as the plain average."},
	{alert: "SquintBlendWorse", story: "there are too few rounds to tell", series: series{blendLoss: "0+12x90", averageLoss: "0+10x90", allScored: "0+10x90"}},

	{"SquintIntervalsMiss", "the 80% intervals hold 60%", series{intervals: "0+100x90", expected: "0+80x90", covered: "0+60x90"}, 50 * 240, `level: "0.8"`,
		"The intervals of level 0.8 fall short by 20% of the actuals."},
	{alert: "SquintIntervalsMiss", story: "they hold 75%", series: series{intervals: "0+100x90", expected: "0+80x90", covered: "0+75x90"}},
}

// hourly is a counter that rises every 15 values.
const hourly = "0x14 1x14 2x14 3x14 4x14 5x14 6"

// interval is the minutes between two values. Some alerts need hours or days to fire.
func (s scenario) interval() int {
	switch s.alert {
	case "SquintModelBroken":
		return 4
	case "SquintInputQuiet", "SquintInputFell", "SquintModelSilent", "SquintModelWorse", "SquintBlendWorse", "SquintIntervalsMiss":
		return 240
	}
	return 1
}

type object = map[string]any

// scraped returns promtool's input for a release that departs from health by changes.
func (s scenario) scraped(namespace, job string, changes series) (input []object) {
	all := maps.Clone(healthy)
	all[lastCommit] = fmt.Sprintf("0+%dx90", 60*s.interval())
	maps.Copy(all, changes)
	for name, values := range all {
		labels := fmt.Sprintf("{namespace=%q,job=%q,", namespace, job)
		if !strings.Contains(name, "instance=") {
			labels += `instance="pod",`
		}
		if values != "" {
			input = append(input, object{"series": strings.Replace(name, "{", labels, 1), "values": values})
		}
	}
	return input
}

// unitTest has promtool watch the release prod/squint, beside one with the same job and one in the
// same namespace.
func (s scenario) unitTest(name string, ours, theirs series, check string, cases ...object) object {
	input := s.scraped("prod", "squint", ours)
	input = append(input, s.scraped("staging", "squint", theirs)...)
	input = append(input, s.scraped("prod", "other-squint", theirs)...)
	return object{"name": name, "interval": fmt.Sprint(s.interval(), "m"), "input_series": input, check: cases}
}

func (s scenario) neverFires(name string, ours, theirs series) object {
	return s.unitTest(name, ours, theirs, "promql_expr_test",
		object{"expr": `count_over_time(ALERTS{alertstate="firing"}[1y])`, "eval_time": fmt.Sprint(90*s.interval(), "m")})
}

func (s scenario) firesAlone(t *testing.T, rules node) object {
	var cases []object
	for _, rule := range rules.items() {
		alert := rule.at("alert").String()
		var want []object
		if alert == s.alert {
			labels := fmt.Sprintf("{namespace: prod, job: squint, severity: %s, %s}", rule.at("labels severity"), s.labels)
			want = append(want, object{
				"exp_labels":      parse(t, labels).value,
				"exp_annotations": object{"summary": s.summary, "runbook_url": "docs/runbook.md#" + strings.ToLower(alert)},
			})
		}
		cases = append(cases, object{"alertname": alert, "eval_time": fmt.Sprint(s.minute, "m"), "exp_alerts": want})
	}
	return s.unitTest("fires", s.series, nil, "alert_rule_test", cases...)
}

func TestAlerts(t *testing.T) {
	r := render(t, set(minimal, "prometheusRule.enabled=true")...)
	rules := write(t, filepath.Join(t.TempDir(), "rules.yaml"), r.objects["PrometheusRule"].at("spec").String())
	for _, s := range scenarios {
		t.Run(s.alert+"/"+s.story, func(t *testing.T) {
			tests := []object{s.neverFires("stays quiet", s.series, nil)}
			if s.summary != "" {
				tests = []object{s.firesAlone(t, r.rules()), s.neverFires("stays quiet when other releases have the fault", nil, s.series)}
			}
			every := "1m"
			if s.interval() > 5 { // Prometheus would not see a value that is older.
				every = fmt.Sprint(s.interval(), "m")
			}
			file := node{object{"rule_files": []string{rules}, "evaluation_interval": every, "tests": tests}}
			testkit.Output(t, tool(t, "promtool", "test", "rules", write(t, filepath.Join(t.TempDir(), "test.yaml"), file.String())))
		})
	}
}

func TestRulesPassPromtool(t *testing.T) {
	check := func(rules string) []string {
		return []string{"check", "rules", "--lint-fatal", write(t, filepath.Join(t.TempDir(), "rules.yaml"), rules)}
	}
	plain := read(t, filepath.Join(chart, "files", "alerts.yaml"))
	testkit.Output(t, tool(t, "promtool", check(plain)...))
	testkit.Output(t, tool(t, "promtool", check(render(t, everything...).objects["PrometheusRule"].at("spec").String())...))
	refuses(t, tool(t, "promtool", check(strings.Replace(plain, "absent(", "missing(", 1))...), "unknown function")
}

func TestEachAlertIsTestedAndDocumented(t *testing.T) {
	fires, quiet := map[string]bool{}, map[string]bool{}
	for _, s := range scenarios {
		fires[s.alert] = fires[s.alert] || s.summary != ""
		quiet[s.alert] = quiet[s.alert] || s.summary == ""
	}
	runbook, monitoring := read(t, inCheckout("docs/runbook.md")), read(t, inCheckout("docs/monitoring.md"))
	for _, rule := range render(t, set(minimal, "prometheusRule.enabled=true")...).rules().items() {
		alert := rule.at("alert").String()
		if !fires[alert] || !quiet[alert] {
			t.Errorf("%s needs a scenario in which it fires and one in which it stays quiet", alert)
		}
		if !strings.Contains(runbook, "\n## "+alert+"\n") {
			t.Errorf("docs/runbook.md has no section for %s", alert)
		}
		if row := fmt.Sprintf("(runbook.md#%s) | %s |", strings.ToLower(alert), rule.at("labels severity")); !strings.Contains(monitoring, row) {
			t.Errorf("docs/monitoring.md has no row with %q", row)
		}
	}
}
