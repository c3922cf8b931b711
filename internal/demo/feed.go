package demo

import (
	"encoding/csv"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/operator/client"
)

const (
	days      = 720
	changeDay = 360 // the last of each stream's first regime
	window    = 28  // days that a forecaster looks back
)

var firstDay = time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)

// forecasters names the results of forecast.
var forecasters = []string{"yesterday", "same-weekday", "monthly-mean", "trend"}

// forecast predicts the day after past, which holds the last window days.
func forecast(past []float64) []float64 {
	const middle = (window - 1) / 2.0
	var weekday, mean, moment, spread float64
	for i, value := range past {
		if i%7 == 0 {
			weekday += value / (window / 7)
		}
		offset := float64(i) - middle
		mean += value / window
		moment += offset * value
		spread += offset * offset
	}
	trend := mean + moment/spread*(window-middle) // the least-squares line, one day on
	return []float64{past[window-1], weekday, mean, trend}
}

// A regime generates a series as a moving level, a weekly pattern and noise.
type regime struct {
	story                       string
	wander, growth, week, noise float64
}

var weekPattern = [7]float64{-0.5, -0.9, -0.6, -0.2, 0.6, 1.5, 0.1}

// A series is a simulated stream.
type series struct {
	name          string
	level         float64
	before, after regime
}

var simulated = []series{
	{"bakery-sales", 800, regime{story: "a weekly pattern", week: 30, noise: 10}, regime{story: "a random walk", wander: 22}},
	{"parcels", 900, regime{story: "a random walk", wander: 15}, regime{story: "steady growth", growth: 6, noise: 25}},
	{"web-visits", 2000, regime{story: "steady growth", growth: 12, noise: 50}, regime{story: "a weekly pattern", week: 150, noise: 50}},
}

func (s series) regime(day int64) regime {
	if day <= changeDay {
		return s.before
	}
	return s.after
}

// feed returns the rounds of each simulated stream, the same on every run.
func feed() [][]codec.Row {
	rounds := make([][]codec.Row, len(simulated))
	for i, s := range simulated {
		rounds[i] = s.generate(rand.New(rand.NewPCG(1, uint64(i))))
	}
	return rounds
}

func (s series) generate(random *rand.Rand) []codec.Row {
	var rows []codec.Row
	var past []float64
	level := s.level
	for day := int64(1 - window); day <= days; day++ {
		r := s.regime(day)
		level += r.growth + r.wander*random.NormFloat64()
		actual := cents(level + r.week*weekPattern[len(past)%7] + r.noise*random.NormFloat64())
		if day >= 1 {
			values := forecast(past[len(past)-window:])
			for i := range values {
				values[i] = cents(values[i])
			}
			rows = append(rows, codec.Row{
				Round: day, HasRound: true, Time: firstDay.AddDate(0, 0, int(day-1)),
				Experts: forecasters, Values: values, Actual: actual,
			})
		}
		past = append(past, actual)
	}
	return rows
}

func cents(x float64) float64 { return math.Round(100*x) / 100 }

// messagesOf takes the rounds apart, day by day, into the messages that their
// separate publishers would send.
func messagesOf(rounds [][]codec.Row) (all []client.Message) {
	add := func(stream string, row codec.Row) {
		all = append(all, client.Message{Stream: stream, Input: codec.Input{Forecasts: true, Live: true, Rows: []codec.Row{row}}})
	}
	for day := range days {
		for i, s := range simulated {
			row := rounds[i][day]
			for k := range row.Experts {
				add(s.name, codec.Row{
					Round: row.Round, HasRound: true, Time: row.Time, Lane: codec.Lane{Horizon: 1, HasHorizon: true},
					Experts: row.Experts[k : k+1], Values: row.Values[k : k+1], Actual: math.NaN(),
				})
			}
			add(s.name, codec.Row{Round: row.Round, HasRound: true, Time: row.Time, Actual: row.Actual})
		}
	}
	return all
}

// WriteFeed writes the simulated feed as CSV: a history that says when each
// day's forecasts were issued.
func WriteFeed(w io.Writer) error {
	records := [][]string{append([]string{"stream", "round", "issued", "time", "actual"}, forecasters...)}
	rounds := feed()
	for day := range days {
		for i, s := range simulated {
			row := rounds[i][day]
			record := []string{s.name, strconv.FormatInt(row.Round, 10), row.Time.AddDate(0, 0, -1).Format(time.DateOnly), row.Time.Format(time.DateOnly)}
			for _, value := range append([]float64{row.Actual}, row.Values...) {
				record = append(record, strconv.FormatFloat(value, 'f', 2, 64))
			}
			records = append(records, record)
		}
	}
	return csv.NewWriter(w).WriteAll(records)
}
