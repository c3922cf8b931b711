package main

import (
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A set is a history of forecasts. Each of its streams is learned on its own.
type set struct {
	name, loss string
	experts    []string
	streams    []*stream
	// besideHub scores only the lanes and rounds for which the hub has a blend.
	besideHub bool
}

type stream struct {
	name   string
	rounds []round
}

type round struct {
	actual float64
	known  int // how many of the stream's actuals were known when it was forecast
	lanes  []lane
}

// A lane is the forecasts of one quantile, or of none if that is 0.
type lane struct {
	quantile float64
	values   []float64 // NaN is asleep
	hub      float64   // the blend that the file's publisher made, or NaN
}

// A source says how to read one wide CSV file.
type source struct {
	name, file, loss string
	actual           string
	others           []string // columns that are neither experts nor the actual
	stream           func(row map[string]string) string
	known            func(stream string, round int) int
}

const hubColumn = "_CovidHub-ensemble"

var sources = []source{
	plain("prices-de"),
	{
		// The market closes for a whole day at once, so each hour is a stream.
		name: "prices-np", file: "Forecasts_NP_DNN_LEAR_ensembles.csv", loss: "squared", actual: "Real price",
		others: []string{"", "DNN Ensemble", "LEAR Ensemble"}, known: atOnce,
		stream: func(row map[string]string) string { _, hour, _ := strings.Cut(row[""], " "); return hour },
	},
	plain("french-load"),
	plain("polls"),
	plain("groundwater"),
	plain("innsbruck"),
	{
		// Each cutoff forecasts the next four weeks.
		name: "retail", file: "nixtla-cv.csv", loss: "squared", actual: "y", others: []string{"unique_id", "ds", "cutoff"},
		stream: func(row map[string]string) string { return row["unique_id"] },
		known:  func(_ string, round int) int { return round / 4 * 4 },
	},
	covid("covid-medians", "absolute"),
	covid("covid-quantiles", "pinball:0.5"), // each lane has its own quantile
}

func plain(name string) source {
	return source{
		name: name, file: name + ".csv", loss: "squared", actual: "actual", others: []string{"stream", "round", "quantile", hubColumn},
		stream: func(row map[string]string) string { return row["stream"] }, known: atOnce,
	}
}

func atOnce(_ string, round int) int { return round }

// covid's streams have names that end in their horizon.
func covid(name, loss string) source {
	s := plain(name)
	s.loss = loss
	s.known = func(stream string, round int) int {
		horizon := int(stream[len(stream)-1] - '0')
		return max(round-(horizon-1), 0)
	}
	return s
}

func (s source) read(folder string) (*set, error) {
	file, err := os.Open(filepath.Join(folder, s.file))
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	table, err := csv.NewReader(file).ReadAll()
	if err != nil || len(table) < 2 {
		return nil, fmt.Errorf("%s has %d rows: %w", s.file, len(table), err)
	}
	header := table[0]
	out := &set{name: s.name, loss: s.loss}
	out.experts = slices.DeleteFunc(slices.Clone(header), func(c string) bool { return c == s.actual || slices.Contains(s.others, c) })

	row, streams, lastRound := map[string]string{}, map[string]*stream{}, map[string]string{}
	number := func(column string) float64 {
		if row[column] == "" {
			return math.NaN()
		}
		x, bad := strconv.ParseFloat(row[column], 64)
		if bad != nil {
			err = fmt.Errorf("%s, column %q: %w", s.file, column, bad)
		}
		return x
	}
	for _, cells := range table[1:] {
		for i, cell := range cells {
			row[header[i]] = cell
		}
		name := s.stream(row)
		if streams[name] == nil {
			streams[name] = &stream{name: name}
			out.streams = append(out.streams, streams[name])
		}
		to, l := streams[name], lane{hub: number(hubColumn)}
		for _, expert := range out.experts {
			l.values = append(l.values, number(expert))
		}
		if row["quantile"] != "" {
			l.quantile = number("quantile")
		}
		if l.quantile == 0 || row["round"] != lastRound[name] {
			to.rounds = append(to.rounds, round{actual: number(s.actual), known: s.known(name, len(to.rounds))})
		}
		last := &to.rounds[len(to.rounds)-1]
		last.lanes, lastRound[name] = append(last.lanes, l), row["round"]
	}
	return out, err
}

// madeUp returns a series near 100 with three models that are equally good, until
// twist changes a round.
func madeUp(name string, twist func(number int, values []float64, actual *float64)) *set {
	rng, s := rand.New(rand.NewPCG(1, 2)), &stream{name: name}
	for number := range 2000 {
		level := 100 + 10*math.Sin(float64(number)/20)
		values := []float64{level + rng.NormFloat64(), level + rng.NormFloat64(), level + rng.NormFloat64()}
		actual := level + rng.NormFloat64()
		twist(number, values, &actual)
		s.rounds = append(s.rounds, round{actual, number, []lane{{values: values, hub: math.NaN()}}})
	}
	return &set{name, "squared", []string{"a", "b", "c"}, []*stream{s}, false}
}

// madeUpSets show the guard at its best and at its worst.
func madeUpSets() []*set {
	return []*set{
		madeUp("healthy", func(int, []float64, *float64) {}),
		madeUp("one stuck at 1e6", func(number int, values []float64, _ *float64) {
			if number >= 1000 {
				values[0] = 1e6
			}
		}),
		madeUp("one foresees a spike", func(number int, values []float64, actual *float64) {
			if number == 1000 {
				values[0], *actual = values[0]+200, *actual+200
			}
		}),
	}
}
