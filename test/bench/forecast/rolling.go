package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/history"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/replay"
	"github.com/squintstream/squintstream/operator/squint"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// rollingSets have point forecasts and quantiles at many horizons, issued again and again.
var rollingSets = []string{"daily", "covid", "intraday", "m4-hourly", "m4-weekly", "aus-retail", "car-parts"}

// A cell is one thing that was forecast.
type cell struct {
	stream string
	time   int64 // of its round
	lane   codec.Lane
}

func cellOf(record *table.Record) cell {
	round := record.Round
	if !record.HasRound {
		round = record.Time.UnixMicro()
	}
	return cell{record.Stream, round, record.Lane}
}

// A rollingSet is a history's records in the order in which they were known.
type rollingSet struct {
	name    string
	path    string
	records []table.Record
	experts []string
}

// A rollingMethod returns what it would have issued for each cell.
type rollingMethod struct {
	name  string
	issue func(*rollingSet) (map[cell]float64, error)
}

var (
	rollingRival   = byLane("MLpol", newMLPol)
	rollingMethods = []rollingMethod{
		replayed(squint.Rolling), replayed(squint.Adaptive), byLane("Median", func(int) rule { return fixed(median) }),
	}
)

// namedHistory is a replay.File.
type namedHistory struct {
	*history.Reader
	name string
}

func (h namedHistory) Name() string { return h.name }

func (s *rollingSet) open(rolling bool) (namedHistory, error) {
	files, err := table.Find([]string{s.path + ".parquet"}, func(string) {})
	actuals, actualsErr := table.Find([]string{s.path + ".actuals.parquet"}, func(string) {})
	if err = errors.Join(err, actualsErr); err != nil {
		return namedHistory{}, err
	}
	options := history.Options{
		Options: table.Options{Issued: "issued", Horizon: "horizon", Quantile: "quantile", Guarded: true, Rolling: rolling},
		Name:    s.name, Actuals: actuals,
	}
	reader, err := history.Open(context.Background(), files, options)
	return namedHistory{reader, s.name}, err
}

func readRollingSet(folder, name string) (*rollingSet, error) {
	s := &rollingSet{name: name, path: filepath.Join(folder, "rolling", name)}
	file, err := s.open(false)
	if err != nil {
		return nil, err
	}
	for {
		record, err := file.Read()
		if errors.Is(err, io.EOF) {
			return s, file.Close()
		}
		if err != nil {
			return nil, errors.Join(err, file.Close())
		}
		record.Values = slices.Clone(record.Values)
		s.records = append(s.records, record)
		for _, expert := range record.Experts {
			if !slices.Contains(s.experts, expert) {
				s.experts = append(s.experts, expert)
			}
		}
	}
}

// replayed takes the blends that `squint replay` prints.
func replayed(algorithm squint.Algorithm) rollingMethod {
	return rollingMethod{algorithm.String(), func(s *rollingSet) (map[cell]float64, error) {
		file, err := s.open(algorithm == squint.Rolling)
		if err != nil {
			return nil, err
		}
		issued := map[cell]float64{}
		_, err = replay.Run(context.Background(), file, replay.Options{
			Settings: squint.Settings{Algorithm: algorithm, OpenRounds: file.OpenRounds()},
			Each: func(stream string, w codec.Weights) error {
				issued[cell{stream, w.Round, w.Lane}] = w.Forecast
				return nil
			},
		})
		return issued, errors.Join(err, file.Close())
	}}
}

// byLane gives each of a stream's horizons and quantiles a rule of its own, and sorts the quantiles.
func byLane(name string, start func(experts int) rule) rollingMethod {
	return rollingMethod{name, func(s *rollingSet) (map[cell]float64, error) {
		type forecasts struct {
			cell
			lane lane
		}
		rules, open, issued := map[cell]rule{}, map[cell][]forecasts{}, map[cell]float64{}
		ruleOf := func(c cell) rule {
			c.time = 0
			if rules[c] == nil {
				rules[c] = start(len(s.experts))
			}
			return rules[c]
		}
		scoring := set{loss: "squared"}
		for _, record := range s.records {
			c := cellOf(&record)
			round := cell{stream: c.stream, time: c.time}
			if math.IsNaN(record.Actual) {
				l := lane{quantile: c.lane.Quantile, values: slices.Repeat([]float64{math.NaN()}, len(s.experts))}
				for i, value := range record.Values {
					l.values[slices.Index(s.experts, record.Experts[i])] = value
				}
				issued[c], open[round] = ruleOf(c).blend(l), append(open[round], forecasts{c, l})
				continue
			}
			quantiles := map[int64][]cell{} // by horizon, each in rising order
			for _, f := range open[round] {
				ruleOf(f.cell).learn(f.lane, func(forecast float64) float64 {
					_, slope := scoring.judge(f.lane, forecast-record.Actual)
					return slope
				})
				if f.lane.quantile > 0 {
					quantiles[f.cell.lane.Horizon] = append(quantiles[f.cell.lane.Horizon], f.cell)
				}
			}
			for _, cells := range quantiles {
				sortValues(issued, cells)
			}
		}
		return issued, nil
	}}
}

func sortValues(issued map[cell]float64, cells []cell) {
	var values []float64
	for _, c := range cells {
		values = append(values, issued[c])
	}
	slices.Sort(values)
	for i, c := range cells {
		issued[c] = values[i]
	}
}

// A rollingScore has each stream's RMSE and mean pinball loss, and how often the 80% intervals held.
type rollingScore struct {
	points, quantiles score
	coverage          float64
}

// score counts every cell that has an actual, so a method cannot gain by passing one up.
func (s *rollingSet) score(m rollingMethod) (out rollingScore, err error) {
	issued, err := m.issue(s)
	if err != nil {
		return out, err
	}
	actuals := map[cell]float64{}
	for _, record := range s.records {
		if !math.IsNaN(record.Actual) {
			actuals[cellOf(&record)] = record.Actual
		}
	}

	type sums struct{ squared, points, pinball, quantiles float64 }
	var streams []sums
	var held, intervals float64
	scoring := set{loss: "squared"}
	for i, record := range s.records {
		if i == 0 || record.Stream != s.records[i-1].Stream {
			streams = append(streams, sums{})
		}
		c := cellOf(&record)
		actual, known := actuals[cell{stream: c.stream, time: c.time}]
		if !known || !math.IsNaN(record.Actual) {
			continue
		}
		forecast, ok := issued[c]
		if !ok || math.IsNaN(forecast) {
			return out, fmt.Errorf("%s: %s issued nothing for %+v", s.name, m.name, c)
		}
		loss, _ := scoring.judge(lane{quantile: c.lane.Quantile}, forecast-actual)
		if sum := &streams[len(streams)-1]; c.lane.Quantile == 0 {
			sum.squared, sum.points = sum.squared+loss, sum.points+1
		} else {
			sum.pinball, sum.quantiles = sum.pinball+loss, sum.quantiles+1
		}
		if c.lane.Quantile == 0.1 {
			c.lane.Quantile = 0.9
			if intervals++; forecast <= actual && actual <= issued[c] {
				held++
			}
		}
	}
	for _, sum := range streams {
		out.points.byStream = append(out.points.byStream, math.Sqrt(sum.squared/sum.points))
		out.quantiles.byStream = append(out.quantiles.byStream, sum.pinball/sum.quantiles)
	}
	out.coverage = held / intervals
	return out, nil
}

// figures are a method's RMSE and pinball loss over MLpol's, and its coverage.
type figures [3]float64

func rollingFigures(folder, name string) (streams int, all []figures, err error) {
	s, err := readRollingSet(folder, name)
	if err != nil {
		return 0, nil, err
	}
	base, err := s.score(rollingRival)
	if err != nil {
		return 0, nil, err
	}
	for _, m := range rollingMethods {
		own, err := s.score(m)
		if err != nil {
			return 0, nil, err
		}
		points, _ := own.points.over(base.points)
		quantiles, _ := own.quantiles.over(base.quantiles)
		all = append(all, figures{points, quantiles, own.coverage})
	}
	return len(base.points.byStream), all, nil
}

func printRolling(folder string) error {
	title := "RMSE and pinball loss over MLpol's, and coverage|Streams"
	for _, m := range rollingMethods {
		title += "|" + m.name
	}
	results := rig.NewTable(title)
	for _, name := range rollingSets {
		streams, all, err := rollingFigures(folder, name)
		if err != nil {
			return err
		}
		row := fmt.Sprintf("%s|%d", name, streams)
		for _, f := range all {
			row += fmt.Sprintf("|%.3f, %.3f, %.0f%%", f[0], f[1], 100*f[2])
		}
		results.Add("%s", row)
	}
	results.Print()
	return nil
}
