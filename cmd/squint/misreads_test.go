package main

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/squint"
)

// These are tables that could give a plausible wrong answer, or advice that fails.

// inputArgs splits a command, and finds its files in testdata/inputs.
func inputArgs(command string) []string {
	args := strings.Fields(command)
	for i, arg := range args {
		if path := filepath.Join("testdata", "inputs", arg); strings.Contains(arg, ".") {
			if _, err := os.Stat(path); err == nil {
				args[i] = path
			}
		}
	}
	return args
}

func expectReplay(t *testing.T, args []string, wantCode int, want string) (said string) {
	t.Helper()
	code, stdout, stderr := commandLine(t, "", append([]string{"replay", "--no-compare"}, args...)...)
	if code != wantCode || !regexp.MustCompile("(?s)"+want).MatchString(stderr+stdout) {
		t.Errorf("%s exits with %d, want %d and %s:\n%s%s", args, code, wantCode, want, stderr, stdout)
	}
	return stderr
}

func TestTablesThatWereMisread(t *testing.T) {
	for command, want := range map[string]string{
		"bounds-as-models.csv":                         `"yhat_lower" \(a bound.* 1 model,`,
		"neuralforecast-ql.csv":                        `as quantiles, "A_ql0.1".* 2 models, 2 quantiles`,
		"neuralforecast-ql.csv --ignore B":             ` 1 model, 2 quantiles`,
		"neuralforecast-ql.csv --where ds!=2024-01-01": `59 rounds`,
		"forecasts-replaced.csv":                       `12 of 18 forecasts are not scored`,
		// Against the first releases, a is off by 1. Against the revised ones it would be exact.
		"actuals-vintages.csv --actuals actuals-vintages.actuals.csv": `actual of 4 rounds was revised.*\na +\S+ +4 +1\.000`,
		"legacy-hub.hub --actuals legacy-hub.actuals.csv":             `8 rounds of forecasts, 2 streams, 2 models, 2 horizons, 1 quantile`,
		"fastparquet-int64.parquet":                                   `300 rounds`,
	} {
		expectReplay(t, inputArgs(command), 0, want)
	}
}

func TestIdenticalModelsScoreAsTheirBlendThoughTheirQuantilesCross(t *testing.T) {
	stdout, _ := replayed(t, "", inputArgs("rivals-unsorted.csv")...)
	_, quantiles, _ := strings.Cut(stdout, "== Quantiles")
	losses := regexp.MustCompile(`(?m)^(?:Blend|Plain average|Median|Best model\D+) +([\d.]+)`).FindAllStringSubmatch(quantiles, -1)
	if len(losses) < 4 {
		t.Fatalf("the summary has no rivals:\n%s", stdout)
	}
	for _, loss := range losses {
		if loss[1] != losses[0][1] {
			t.Errorf("%s, but %s", losses[0][0], loss[0])
		}
	}
}

func TestAdviceIsFollowed(t *testing.T) {
	const horizons, oneTarget = "horizon-unit.hub --actuals horizon-unit.actuals.csv", "one-target.hub --actuals one-target.actuals.csv"
	for _, c := range []struct {
		command       string
		code          int
		advice, added string
		want          string
	}{
		{horizons, 1, "pass --horizon-unit day", "--horizon-unit day", `\nexact +\S+ +9 +0 `},
		{oneTarget, 1, "--where target=cases", "--where target=cases", `Left out 6 rows.*1 stream, 2 models`},
		{"actuals-time.hub --actuals actuals-time.actuals.csv", 1, "--time", "--time truth_date", `3 rounds`},
		{"actuals-time.hub --actuals actuals-time.actuals.csv", 1, "--time", "--ignore year_month", `3 rounds`},
		{"no-actuals.hub", 1, "--actuals", "--actuals one-target.actuals.csv", `3 rounds`},
		{"wrong-advice.csv --actual observed --issued made", 1, "pass --model team --value forecast", "--model team --value forecast", `1 stream, 2 models`},
		{"wrong-unit.csv", 0, `"growth" \(about 0.01 against 104\).*--where "model!=growth"`, "--where model!=growth", `2 models`},
		{"uncalculated.xlsx", 1, `"mean": "#UNCALCULATED!".*--ignore`, "--ignore mean", `30 rounds.* 2 models`},
		{"fastparquet-int96.parquet", 1, `INT96.*times="int64".*--ignore`, "--ignore time", `300 rounds`},
		{"melted.csv", 1, "pass --delay 0", "--delay 0", `1 model, 1 quantile`},
		{"actual-and-y.csv --algorithm rolling", 1, "--actual actual", "--actual actual", `2 models`},
		{oneTarget + " --where target=cases --ignore nothing", 1, `--ignore "nothing" names no column`, "", ""},
	} {
		expectReplay(t, inputArgs(c.command), c.code, c.advice)
		if c.added != "" {
			expectReplay(t, inputArgs(c.command+" "+c.added), 0, c.want)
		}
	}
}

func TestAHeaderOfTwoRowsIsNamed(t *testing.T) {
	expectReplay(t, inputArgs("two-row-header.csv"), 1, `two rows.*"North" and "South".*stack the groups`)
	stacked := savedAs(t, "stacked.csv", "date,stream,actual,ets,naive\n2025-01-01,North,10,11,9\n2025-01-01,South,20,22,19\n")
	expectReplay(t, []string{stacked}, 0, "2 streams, 2 models")
}

func TestAHubSaysWhatItsHorizonsCount(t *testing.T) {
	hub := t.TempDir()
	output := filepath.Join(hub, "model-output")
	config := `{"rounds": [{"model_tasks": [{"target_metadata": [{"time_unit": "day"}]}]}]}`
	for _, err := range []error{
		os.CopyFS(output, os.DirFS(inputArgs("horizon-unit.hub")[0])),
		os.Mkdir(filepath.Join(hub, "hub-config"), 0o777),
		os.WriteFile(filepath.Join(hub, "hub-config", "tasks.json"), []byte(config), 0o666),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	expectReplay(t, append(inputArgs("--actuals horizon-unit.actuals.csv"), output), 0, `horizon in days.*\nexact +\S+ +9 +0 `)
}

func TestDailyActualsPutWeeklyHorizonsInDoubt(t *testing.T) {
	hub := savedAs(t, "hub.csv", "model_id,origin_date,horizon,location,output_type,output_type_id,value\na,2025-01-06,1,X,mean,NA,105\n")
	expectReplay(t, append(inputArgs("--actuals horizon-unit.actuals.csv"), hub), 1, "not a week apart.*--horizon-unit")
}

func TestAHistoryTeachesThePredictionOnlyUnderRolling(t *testing.T) {
	startSendTarget(t, squint.Settings{}).mustSend(t, "", 0, "send both with --algorithm rolling", inputArgs("predict.csv")...)
	target := startSendTarget(t, squint.Settings{})
	for _, file := range []string{"history.csv", "predict.csv"} {
		target.mustSend(t, "", 0, "Sent", inputArgs(file+" --algorithm rolling")...)
	}
	day := time.Date(2026, 11, 3, 0, 0, 0, 0, time.UTC).UnixMicro()
	blend := target.blends(t)[laneName("w", day, codec.Lane{Horizon: 1, HasHorizon: true})]
	if math.Abs(blend-100.7) > 0.1 {
		t.Errorf("the blend is %v, and not about 100.7", blend)
	}
}
