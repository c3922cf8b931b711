//go:build external

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/history"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// An issuedBlend is named by the table's own horizon.
type issuedBlend struct {
	Stream         string
	Round, Horizon int64
	Quantile       float64
}

// jobs divides a history among its models. Each job is a bare message, with no
// horizon and no stamp, so the operator must find its leads.
type jobs struct {
	t       *testing.T
	records []*kgo.Record
	// horizons has the table's for each record's rounds.
	horizons map[*kgo.Record]map[int64]int64
}

func (j *jobs) add(stream string, rows []codec.Row, horizons map[int64]int64) {
	value, err := codec.AppendInput(nil, codec.Input{Live: true, Rows: rows})
	must(j.t, err)
	record := &kgo.Record{Key: []byte(stream), Value: value}
	j.records, j.horizons[record] = append(j.records, record), horizons
}

func (j *jobs) addIssue(issue []table.Record) {
	byModel, horizons := map[string][]codec.Row{}, map[int64]int64{}
	var models []string
	for _, record := range issue {
		horizons[record.Round] = record.Lane.Horizon
		for i, model := range record.Experts {
			if math.IsNaN(record.Values[i]) {
				continue
			}
			if byModel[model] == nil {
				models = append(models, model)
			}
			byModel[model] = append(byModel[model], codec.Row{
				Round: record.Round, HasRound: true, Lane: codec.Lane{Quantile: record.Lane.Quantile},
				Experts: []string{model}, Values: record.Values[i : i+1], Actual: math.NaN(),
			})
		}
	}
	for _, model := range models {
		j.add(issue[0].Stream, byModel[model], horizons)
	}
}

func jobsOf(t *testing.T, forecasts, actuals string) *jobs {
	find := func(path string) []table.File {
		files, err := table.Find([]string{path}, func(string) {})
		must(t, err)
		return files
	}
	file, err := history.Open(t.Context(), find(forecasts), history.Options{
		Options: table.Options{Issued: "issued", Horizon: "horizon", Quantile: "quantile", Guarded: true}, Actuals: find(actuals),
	})
	must(t, err)
	defer func() { must(t, file.Close()) }()

	j := &jobs{t: t, horizons: map[*kgo.Record]map[int64]int64{}}
	var issue []table.Record
	for record, err := file.Read(); err == nil; record, err = file.Read() {
		isActual := !math.IsNaN(record.Actual)
		if len(issue) > 0 && (isActual || record.Stream != issue[0].Stream || record.Issued != issue[0].Issued) {
			j.addIssue(issue)
			issue = nil
		}
		if isActual {
			j.add(record.Stream, []codec.Row{record.Row}, nil)
		} else {
			record.Values = slices.Clone(record.Values)
			issue = append(issue, record)
		}
	}
	j.addIssue(issue)
	return j
}

func TestRollingBlendsThroughKafkaAreReplays(t *testing.T) {
	folder := os.Getenv("SQUINT_TEST_DATA")
	if folder == "" {
		t.Skip("SQUINT_TEST_DATA is not set; docs/accuracy.md lists the files that belong there")
	}
	for _, name := range []string{"daily", "covid", "intraday", "m4-hourly", "m4-weekly", "aus-retail", "car-parts"} {
		t.Run(name, func(t *testing.T) {
			forecasts, actuals := filepath.Join(folder, "rolling", name+".parquet"), filepath.Join(folder, "rolling", name+".actuals.parquet")
			p := newPipeline(t, "--algorithm", "rolling")
			app := witness.App{Brokers: strings.Split(p.brokers, ","), ID: p.app, Input: p.input, Output: p.output}.WithBlends()
			p.flags = append(p.flags, "--blends", app.Blends)
			p.startOperator()
			j := jobsOf(t, forecasts, actuals)
			must(t, app.Produce(p.ctx, j.records))
			must(t, app.Await(p.ctx))

			horizons := map[string]map[int64]int64{} // by source
			for _, record := range j.records {
				horizons[fmt.Sprintf("%d:%d", record.Partition, record.Offset)] = j.horizons[record]
			}
			published := map[issuedBlend]float64{}
			must(t, app.Read(p.ctx, app.Blends, func(record *kgo.Record) {
				rows, err := codec.DecodeBlends(record.Value)
				must(t, err)
				for _, b := range rows {
					horizon := horizons[string(record.Headers[0].Value)][b.Round]
					published[issuedBlend{string(record.Key), b.Round, horizon, b.Lane.Quantile}] = b.Forecast
				}
			}))

			replay := exec.Command(testkit.Binary(t), "replay", forecasts, "--actuals", actuals, "--issued", "issued", "--horizon", "horizon",
				"--quantile", "quantile", "--algorithm", "rolling", "--format", "jsonl")
			compared := 0
			for line := range strings.Lines(testkit.Output(t, replay)) {
				var want struct {
					issuedBlend
					Forecast float64
				}
				must(t, json.Unmarshal([]byte(line), &want))
				if got, ok := published[want.issuedBlend]; !ok || got != want.Forecast {
					t.Fatalf("the operator published %v, and replay has %+v", got, want)
				}
				compared++
			}
			if t.Logf("%d blends from %d messages are the same", compared, len(j.records)); compared < len(published)/2 {
				t.Errorf("replay printed few of the %d that were published", len(published))
			}
		})
	}
}
