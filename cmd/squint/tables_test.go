package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

func tableNamed(name string) string { return filepath.Join("testdata", "tables", name) }

// A playedRound is a line that replay prints.
type playedRound struct {
	Stream   string
	Round    int64
	Horizon  *int64
	Quantile float64
	Forecast float64
	Weights  map[string]float64
}

func playedRounds(t *testing.T, args ...string) (rounds []playedRound, said string) {
	t.Helper()
	stdout, said := replayed(t, "", append(args, "--format", "jsonl")...)
	for line := range strings.Lines(stdout) {
		var round playedRound
		if err := json.Unmarshal([]byte(line), &round); err != nil {
			t.Fatal(err)
		}
		rounds = append(rounds, round)
	}
	return rounds, said
}

// outline sums rounds up as their streams, experts, quantiles and number.
func outline(rounds []playedRound) string {
	var streams, experts, quantiles []string
	for _, r := range rounds {
		streams, quantiles = append(streams, r.Stream), append(quantiles, fmt.Sprint(r.Quantile))
		for expert := range r.Weights {
			experts = append(experts, expert)
		}
	}
	set := func(names []string) []string { slices.Sort(names); return slices.Compact(names) }
	return fmt.Sprint(set(streams), set(experts), set(quantiles), len(rounds))
}

func TestTablesThatToolsWrite(t *testing.T) {
	for command, want := range map[string]struct{ outline, said string }{
		"round-index.arrows":                        {"[round-index] [a b] [0] 2", `round     "round"`},
		"round-index.parquet":                       {"[round-index] [a b] [0] 2", `round     "round"`},
		"unnamed-0.arrows":                          {"[unnamed-0] [new old] [0] 3", "an index"},
		"timedelta.parquet":                         {"[timedelta] [new old] [0] 4", `"lead" \(not numbers`},
		"repeated-times.csv":                        {"[repeated-times] [new old] [0] 12", `repeats in 6 rows \(first on line 3`},
		"two-keys.csv --stream store --stream item": {"[s1/A s1/B s2/A s2/B] [new old] [0] 32", ""},
		"long.csv":                                  {"[long] [new old] [0] 4", "a long table"},
		"nixtla.csv":                                {"[A B] [ETS Theta] [0 0.05 0.95] 48", "as quantiles"},
		"hubverse.csv":                              {"[06] [team-a team-b] [0.1 0.5 0.9] 6", "plus the horizon in weeks"},
		"covariates.csv":                            {"[covariates] [new old promo store_id temperature] [0] 8", `(?s)"store_id" really.*--ignore.*"temperature" \(about.*"promo" \(0 or 1\).*--ignore`},
		"covariates.csv --experts old,new":          {"[covariates] [new old] [0] 8", ""},
		"delta-int64.parquet":                       {"[delta-int64] [a b] [0] 1025", ""},
		"duckdb-v2.parquet":                         {"[duckdb-v2] [a b] [0] 40", ""},
		"uuid-stream.parquet":                       {"[00000000-0000-4000-8000-0000000000aa] [a b] [0] 1", ""},
		"variant-column.parquet --ignore extra":     {"[variant-column] [a b] [0] 1", ""},
		"pandas.xlsx --stream store":                {"[s1 s2] [new old] [0] 6", `sheet "forecasts"`},
	} {
		args := strings.Fields(command)
		args[0] = tableNamed(args[0])
		rounds, said := playedRounds(t, args...)
		if got := outline(rounds); got != want.outline || !regexp.MustCompile(want.said).MatchString(said) {
			t.Errorf("%s gives %s, want %s, and says\n%s", command, got, want.outline, said)
		}
	}
}

func TestTablesThatAreRefused(t *testing.T) {
	for name, want := range map[string]string{
		"bad-checksum.parquet": "checksum mismatch",
		"joined.parquet":       "several Parquet files joined",
		"table.csv.tar.gz":     "a tar archive",
		"two-keys.csv":         "pass --stream item,store",
	} {
		var said bytes.Buffer
		if code := execute(t.Context(), []string{"replay", tableNamed(name)}, streams{nil, io.Discard, &said}); code != 1 || !strings.Contains(said.String(), want) {
			t.Errorf("%s: exit %d: %s\nwant %q", name, code, &said, want)
		}
	}
}

func TestOtherShapesGiveTheWideResult(t *testing.T) {
	want, _ := playedRounds(t, tableNamed("oldest-first.csv"), "--key", "k")
	for name, rounds := range map[string]int{"newest-first.csv": 24, "long.csv": 4, "timedelta.parquet": 4, "unnamed-0.arrows": 3} {
		got, _ := playedRounds(t, tableNamed(name), "--key", "k")
		if diff := cmp.Diff(want[:rounds], got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

func TestAFlagOverridesItsVariable(t *testing.T) {
	t.Setenv("SQUINT_KEY", "a")
	if rounds, _ := playedRounds(t, tableNamed("long.csv"), "--key", "b"); rounds[0].Stream != "b" {
		t.Errorf("the stream is %q", rounds[0].Stream)
	}
}

func laneName(stream string, round int64, lane codec.Lane) string {
	return fmt.Sprint(stream, " ", round, " ", lane)
}

// blends sends a last stream to every partition, and returns the latest blend of each lane before that.
func (s *sendTarget) blends(t *testing.T) map[string]float64 {
	t.Helper()
	partitioner, err := kafka.NewPartitioner(s.config.Partitioner, int32(s.config.Partitions))
	if err != nil {
		t.Fatal(err)
	}
	ends, partitions, rows := map[string]bool{}, map[int32]bool{}, "stream,round,a\n"
	for i := 0; len(partitions) < int(s.config.Partitions); i++ {
		name := fmt.Sprint("end ", i)
		ends[name], partitions[partitioner([]byte(name))], rows = true, true, rows+name+",1,1\n"
	}
	s.mustSend(t, rows, 0, "Sent", "-", "--open-rounds", "1")

	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	defer stop()
	blends := map[string]float64{}
	err = client.FollowBlends(ctx, s.config.Cluster, client.FollowOptions{Topic: s.config.Blends, FromBeginning: true}, func(b client.Blends) error {
		if ends[b.Stream] {
			if delete(ends, b.Stream); len(ends) == 0 {
				stop()
			}
			return nil
		}
		for _, row := range b.Rows {
			blends[laneName(b.Stream, row.Round, row.Lane)] = row.Forecast
		}
		return nil
	})
	if err != nil || len(ends) > 0 {
		t.Fatalf("%d streams have no blend: %v", len(ends), err)
	}
	return blends
}

// blendsMatchReplay demands on the blends topic every forecast that replay scores, bit for bit.
func blendsMatchReplay(t *testing.T, rowsPerMessage string, args ...string) {
	t.Helper()
	rounds, _ := playedRounds(t, args...)
	target := startSendTarget(t, squint.Settings{})
	target.mustSend(t, "", 0, "The streams are live", append(args, "--rows-per-message", rowsPerMessage)...)
	blends := target.blends(t)
	for _, r := range rounds {
		lane := codec.Lane{Quantile: r.Quantile}
		if r.Horizon != nil {
			lane.Horizon, lane.HasHorizon = *r.Horizon, true
		}
		if got, ok := blends[laneName(r.Stream, r.Round, lane)]; !ok || got != r.Forecast {
			t.Fatalf("%s: the operator blends %v (%t), and replay %v", laneName(r.Stream, r.Round, lane), got, ok, r.Forecast)
		}
	}
	if t.Logf("%d of %d blends were scored", len(rounds), len(blends)); len(rounds) == 0 {
		t.Error("replay scored nothing")
	}
}

func TestSendGivesReplaysBlends(t *testing.T) {
	blendsMatchReplay(t, "1", tableNamed("nixtla.csv"))
	blendsMatchReplay(t, "1000", tableNamed("two-keys.csv"), "--stream", "store,item", "--delay", "2")
}

func TestSendGivesReplaysBlendsOnPublishedForecasts(t *testing.T) {
	folder := os.Getenv("SQUINT_TEST_DATA")
	quantiles, err := os.ReadFile(filepath.Join(folder, "covid-quantiles.csv"))
	if err != nil {
		t.Skip("SQUINT_TEST_DATA does not name a folder of published forecasts, which are not ours to distribute")
	}
	// A stream's name ends in its horizon.
	weeksAhead := func(weeks string) string {
		rows := regexp.MustCompile(`(?m)^(stream|\w+_h`+weeks+`),.*\n`).FindAll(quantiles, -1)
		return savedAs(t, "h"+weeks+".csv", string(bytes.Join(rows, nil)))
	}
	for name, args := range map[string][]string{
		"nixtla":  {filepath.Join(folder, "nixtla-cv.csv")},
		"hub":     {filepath.Join(folder, "covid-hub", "model-output"), "--actuals", filepath.Join(folder, "covid-hub", "target-data")},
		"1 week":  {weeksAhead("1"), "--quantile", "quantile", "--delay", "0", "--algorithm", "adaptive"},
		"3 weeks": {weeksAhead("3"), "--quantile", "quantile", "--delay", "2", "--algorithm", "adaptive"},
	} {
		t.Run(name, func(t *testing.T) { blendsMatchReplay(t, "100", args...) })
	}
}

func TestSendFeedsLiveStreamsFileByFile(t *testing.T) {
	target := startSendTarget(t, squint.Settings{})
	learns := func(round int64, forecast float64) {
		t.Helper()
		if got := target.next(t).Rounds[0]; got.Round != round || got.Forecast != forecast {
			t.Fatalf("got %+v; want round %d with the forecast %v", got, round, forecast)
		}
	}
	// The two files need 1 and 3 open rounds, and neither has an actual.
	target.mustSend(t, "round,a,b\n1,2,4\n", 0, "with 100 open rounds", "-", "--key", "k", "--delay", "0")
	target.mustSend(t, "round,a,b\n2,4,6\n3,6,8\n4,0,0\n", 0, "with 100 open rounds", "-", "--key", "k", "--delay", "2")
	target.mustSend(t, "round,y\n1,3\n3,7\n", 0, "Sent 2 rows", "--actuals", "-", "--key", "k")
	learns(1, 3)
	learns(3, 7)

	// With no flag, forecasts look like losses.
	target.mustSend(t, "round,a,b\n9,1,2\n", 0, "if the actuals come later, pass --open-rounds", "-", "--key", "other")

	// Actuals alone fit a stream with any number.
	target.mustSend(t, "round,a,b\n9,1,2\n", 0, "Sent 1 row", "-", "--key", "other", "--open-rounds", "7")
	target.mustSend(t, "round,actual\n9,2\n", 1, "pass it as --actuals", "-", "--key", "other")
	target.mustSend(t, "round,actual\n9,2\n", 0, "Sent 1 row", "--actuals", "-", "--key", "other")
	learns(9, 1.5)
	target.mustSend(t, "round,actual,a,b\n10,2,4,4\n", 0, "Sent 2 rows", "-", "--key", "other", "--delay", "0", "--open-rounds", "7")
	learns(10, 4)

	target.mustSend(t, "round,a,b\n9,1,2\n", 0, "or --algorithm rolling", "-", "--key", "nightly")
	target.mustSend(t, "round,a,b\n9,1,2\n", 0, "Sent 1 row", "-", "--key", "nightly", "--algorithm", "rolling")
	target.mustSend(t, "round,actual\n9,2\n", 0, "Sent 1 row", "--actuals", "-", "--key", "nightly")
	if got := target.next(t); got.Stream != "nightly" || got.Rounds[0].Round != 9 {
		t.Fatalf("got %+v; want the weights of nightly after round 9", got)
	}
}

func TestARetriedFrameWithARangeIndexIsStale(t *testing.T) {
	frame, err := os.ReadFile(tableNamed("round-index.arrows"))
	if err != nil {
		t.Fatal(err)
	}
	operator := step.New(step.Options{})
	first := operator.Message(nil, "k", frame, nil)
	if again := operator.Message(first.State, "k", frame, nil); first.Rejection != nil || again.Rejection == nil || again.Rejection.Reason != codec.ReasonStaleRound {
		t.Errorf("the first is rejected with %v, and the retry with %v", first.Rejection, again.Rejection)
	}
}
