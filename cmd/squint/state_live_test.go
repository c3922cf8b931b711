package main

import (
	"encoding/json"
	"math"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

func TestStateShowsLanesAndOpenRounds(t *testing.T) {
	t.Parallel()
	a := newApplication(t, testkit.Brokers(t))
	a.run()
	forecast := func(round int64, lane codec.Lane, values ...float64) codec.Row {
		return codec.Row{Round: round, HasRound: true, Lane: lane, Experts: []string{"near", "far", "wild"}[:len(values)], Values: values, Actual: math.NaN()}
	}
	opened := time.Now().Truncate(time.Millisecond).UTC()
	message := func(stream string, rows ...codec.Row) *kgo.Record {
		value, err := codec.AppendInput(nil, codec.Input{Live: true, Rows: rows})
		a.must(err)
		return &kgo.Record{Key: []byte(stream), Value: value, Timestamp: opened, Headers: []kgo.RecordHeader{
			{Key: "squint.open-rounds", Value: []byte("2")}, {Key: "squint.guard", Value: []byte("on")},
		}}
	}
	point, upper := codec.Lane{}, codec.Lane{Horizon: 3, HasHorizon: true, Quantile: 0.9}
	actual := codec.Row{Round: 1, HasRound: true, Actual: 10}
	a.learn([]*kgo.Record{
		message("live", forecast(1, point, 10, 20), actual, forecast(2, point, 8, 8), forecast(3, upper, 12, 14, math.MaxFloat32*1e50)),
		message("no forecasts yet", actual),
	})

	type object = map[string]any
	var shown struct {
		Rounds, Experts int
		LaneCount       int      `json:"lane_count"`
		OpenRounds      int      `json:"open_rounds"`
		ExpiresNext     int      `json:"expires_next"`
		SetAside        []string `json:"set_aside"`
		Leader          string
		Regret          float64
		Lanes           []struct {
			Horizon, Quantile any
			Rounds            int
			Weights           map[string]float64
		}
		Open []object
	}
	text := a.state("", "show live --format jsonl")
	a.must(json.Unmarshal([]byte(text), &shown))
	if shown.Rounds != 1 || shown.Experts != 3 || shown.LaneCount != 2 || shown.OpenRounds != 2 || shown.ExpiresNext != 2 ||
		strings.Join(shown.SetAside, ",") != "wild" || shown.Leader != "near" || shown.Regret != 25 || len(shown.Lanes) != 2 {
		t.Fatalf("show printed %s", text)
	}
	if first, second := shown.Lanes[0], shown.Lanes[1]; first.Horizon != nil || first.Rounds != 1 || first.Weights["near"] <= first.Weights["far"] ||
		second.Horizon != 3.0 || second.Quantile != 0.9 || second.Rounds != 0 {
		t.Errorf("the lanes are %+v", shown.Lanes)
	}
	since := opened.Format(time.RFC3339Nano)
	if diff := cmp.Diff([]object{
		{"round": 2.0, "opened": since, "blends": []any{object{"horizon": nil, "quantile": nil, "forecast": 8.0, "forecasts": object{"near": 8.0, "far": 8.0}}}},
		{"round": 3.0, "opened": since, "blends": []any{object{"horizon": 3.0, "quantile": 0.9, "forecast": 13.0, "forecasts": object{"near": 12.0, "far": 14.0, "wild": math.MaxFloat32 * 1e50}}}},
	}, shown.Open); diff != "" {
		t.Errorf("open rounds (-want +got):\n%s", diff)
	}

	for line, patterns := range map[string][]string{
		"list":      {`LANES +OPEN +SIZE +FINDING`, `live .* 2 +2 +\d+B +round 2 expires next; set aside wild\n`, `no forecasts yet .* 0 +0 +\d+B *\n`},
		"show live": {`open-rounds +2`, `\n +- +- +1 +25.00 .*near 61.8%`, `\n +3 +0.9 +0 `, `OPEN ROUND`, `\n +3 .* 1 +far, near, wild`},
	} {
		table := a.state("", line)
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(table) {
				t.Errorf("%s lacks %q:\n%s", line, pattern, table)
			}
		}
	}
}
