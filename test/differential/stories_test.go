//go:build external

package differential

import (
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
)

// The stories are ordinary on purpose. They leave out the accidents whose
// results the release gets wrong:
//
//   - A live stream's rounds advance one by one, and it names them in one way.
//   - No published blend loses its last forecast, and every lane learns.
//   - Each actual lies between two models' forecasts, on a series far above 0.
//   - A wild forecast comes only to a settled, guarded stream, among sound ones.
var stories = []story{
	{"losses", 12, tellLosses},
	{"forecasts", 24, tellForecasts},
	{"live", 24, tellLive},
	{"expiry", 3, tellExpiry},
	{"expired-actual", 1, tellExpiredActual},
	{"going-live", 3, tellGoingLive},
	{"mistakes", 1, tellMistakes},
	{"live-mistakes", 1, tellLiveMistakes},
}

// A story is one kind of stream. Its streams have the keys NAME/0, NAME/1 and so on.
type story struct {
	name    string
	streams int
	tell    func(*stream)
}

// newStream seeds a stream by its key, so that a new story leaves the others as they were.
func (st story) newStream(seed uint64, number int) *stream {
	key := fmt.Sprintf("%s/%d", st.name, number)
	random := rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE([]byte(key)))))
	return &stream{Rand: random, key: key, number: number}
}

func storyOf(key string) string {
	name, _, _ := strings.Cut(key, "/")
	return name
}

// Of the models, the first two never sleep and the last joins late.
var models = []string{"low", "high", "arima", `naïve, "seasonal"`, "newcomer"}

const joinsAt = 12

var algorithms = []string{"algorithm=variant", "algorithm=adaptive", "algorithm=original"}

// chooseSettings gives the stream each algorithm in turn, and some of the other
// settings. Every fourth stream leaves the algorithm to the operator's flags.
func (s *stream) chooseSettings(more ...string) {
	if turn := s.number % 4; turn < len(algorithms) {
		s.settings = append(s.settings, algorithms[turn])
	}
	for _, setting := range append(more, "discount=0.97", "prior=low=3,arima=0.5", "retire-after=3") {
		if s.chance(3) {
			s.settings = append(s.settings, setting)
		}
	}
}

func (s *stream) chooseForecastSettings() {
	losses := []string{"loss=squared", "loss=absolute", "loss=percentage", "loss=pinball:0.8"}
	s.settings = append(s.settings, losses[s.number/4%len(losses)])
	s.settings = append(s.settings, [][]string{{"guard=on"}, {"guard=off"}, nil}[s.number%3]...)
	s.chooseSettings("debias=on")
}

func hour(round int64) time.Time { return time.Unix(1_700_000_000+3600*round, 0).UTC() }

func actualOf(round int64) float64 {
	return 400 + 40*math.Sin(float64(round)/3) + 7*math.Sin(float64(round*round))
}

// row returns a round's row with a value for each model that is awake.
func (s *stream) row(round int64, value func(model int) float64) codec.Row {
	row := codec.Row{Round: round, HasRound: true, Actual: math.NaN()}
	if s.number%2 == 1 {
		row.Time = hour(round)
	}
	for model, name := range models {
		absent := name == "newcomer" && round < joinsAt
		asleep := model >= 2 && s.chance(4)
		if absent || asleep && s.chance(2) {
			continue
		}
		row.Experts = append(row.Experts, name)
		row.Values = append(row.Values, value(model))
		if asleep {
			row.Values[len(row.Values)-1] = math.NaN()
		}
	}
	return row
}

func (s *stream) forecastRow(round int64) codec.Row {
	row := s.row(round, func(model int) float64 {
		bias := []float64{-12, 20, 2, 6, -3}[model]
		return actualOf(round) + bias + 16*(s.Float64()-0.5)
	})
	if slices.Contains(s.settings, "guard=on") && round > joinsAt && len(row.Values) == len(models) && s.chance(4) {
		row.Values[2] = 1e23
	}
	return row
}

// anyCommand sends one of the commands that leave the stream in place.
func (s *stream) anyCommand() {
	switch s.IntN(7) {
	case 0:
		s.command("publish=on")
	case 1:
		s.command("retire=arima,nobody")
	case 2:
		s.command("rename=newcomer=veteran")
	case 3:
		s.change(algorithms[s.IntN(len(algorithms))])
	case 4:
		s.change("discount=0.9", "retire-after=5")
	case 5:
		s.change("prior=high=2")
	case 6:
		s.command("delete-if=0123456789abcdef")
	}
	if s.chance(3) {
		s.retry()
	}
}

// tellRounds is the life of a stream whose rows are whole rounds.
func (s *stream) tellRounds(forecasts bool, rowOf func(round int64) codec.Row) {
	numbered := s.number%5 != 4
	round := int64(0)
	for message := range 30 {
		count := 1 + s.IntN(3)
		if message == 20 {
			count = 90 // so many that an answer for each does not fit in one record
		}
		if message > 0 && s.chance(8) {
			round-- // the first row is stale
		}
		in := codec.Input{Forecasts: forecasts}
		for range count {
			round++
			row := rowOf(round)
			row.HasRound = numbered
			in.Rows = append(in.Rows, row)
		}
		if message > 0 && s.chance(15) {
			s.rows(in, "retire=arima")
		} else {
			s.rows(in)
		}
		switch {
		case s.chance(8):
			s.retry()
		case s.chance(8):
			s.anyCommand()
		case message == 25 && s.chance(3):
			s.delete()
			round = 0
		}
	}
}

func tellLosses(s *stream) {
	s.settings = [][]string{nil, {"loss-range=auto"}, {"loss-range=-1:2"}}[s.number%3]
	s.chooseSettings()
	s.tellRounds(false, func(round int64) codec.Row {
		return s.row(round, func(model int) float64 { return s.Float64() / float64(1+model) })
	})
}

func tellForecasts(s *stream) {
	s.chooseForecastSettings()
	s.tellRounds(true, func(round int64) codec.Row {
		row := s.forecastRow(round)
		if !s.chance(15) { // Otherwise the row is skipped.
			row.Actual = actualOf(round)
		}
		return row
	})
}

func (s *stream) live(rows ...codec.Row) {
	// Every sixth stream names its rounds by their times.
	for i := range rows {
		rows[i].HasRound = s.number%6 != 5
	}
	s.rows(codec.Input{Forecasts: true, Live: true, Rows: rows})
}

func (s *stream) actualRow(round int64) codec.Row {
	row := codec.Row{Round: round, Actual: actualOf(round)}
	if s.number%2 == 1 {
		row.Time = hour(round)
	}
	return row
}

// forecastRows returns a row for each lane of each round from first to last.
func (s *stream) forecastRows(lanes []codec.Lane, first, last int64) (rows []codec.Row) {
	for round := first; round <= last; round++ {
		for _, lane := range lanes {
			row := s.forecastRow(round)
			row.Lane = lane
			rows = append(rows, row)
		}
	}
	return rows
}

var laneSets = [][]codec.Lane{
	{{}},
	{{Horizon: 1, HasHorizon: true}, {Horizon: 2, HasHorizon: true}},
	{{}, {Quantile: 0.1}, {Quantile: 0.9}},
	{{Horizon: 1, HasHorizon: true, Quantile: 0.25}, {Horizon: 1, HasHorizon: true, Quantile: 0.75}, {Horizon: 3, HasHorizon: true}},
	{{}},
}

func tellLive(s *stream) {
	s.chooseForecastSettings()
	s.settings = append(s.settings, "open-rounds=64")
	lanes := laneSets[s.number%len(laneSets)]
	const ahead, last = 3, 24
	var late []int64 // rounds whose actuals are held back
	s.live(s.forecastRows(lanes, 1, ahead)...)
	for now := int64(1); now <= last; now++ {
		rows := s.forecastRows(lanes, now+ahead, now+ahead)
		if now < joinsAt && s.chance(2) {
			// One model publishes before the others.
			first := rows[0]
			first.Experts, first.Values = first.Experts[:1], first.Values[:1]
			s.live(first)
		}
		s.live(rows...)
		switch s.IntN(8) {
		case 0:
			s.retry()
		case 1:
			s.live(s.forecastRows(lanes, now+1, now+1)...) // revises them
		case 2:
			s.anyCommand()
		case 3:
			s.live(s.actualRow(now + ahead + 1)) // before its forecasts, so it is skipped
		}

		if s.chance(5) {
			late = append(late, now)
			continue
		}
		actuals := []codec.Row{s.actualRow(now)}
		for _, round := range late {
			actuals = append(actuals, s.actualRow(round))
		}
		late = nil
		s.live(actuals...)
		switch s.IntN(10) {
		case 0:
			s.retry()
		case 1:
			revised := s.actualRow(now)
			revised.Actual++
			s.live(revised)
		case 2:
			s.live(s.forecastRows(lanes, now, now+1)...) // stale for the first round
		}
	}

	// So many rounds at once that their blends do not fit in one record.
	const end = last + 40
	s.live(s.forecastRows(lanes, last+1, end)...)
	if s.number%3 == 0 {
		var actuals []codec.Row
		for _, round := range late {
			actuals = append(actuals, s.actualRow(round))
		}
		for round := int64(last + 1); round <= end; round++ {
			actuals = append(actuals, s.actualRow(round))
		}
		s.live(actuals...)
		s.delete()
		s.live(s.forecastRows(lanes, 1, 1)...)
	}
}

// tellExpiry has actuals that stop for longer than the stream remembers, and come again.
func tellExpiry(s *stream) {
	s.settings = []string{"open-rounds=6", algorithms[s.number%len(algorithms)]}
	lanes := laneSets[s.number]
	for now := int64(1); now <= 30; now++ {
		s.live(s.forecastRows(lanes, now, now)...)
		if now <= 8 || now > 22 {
			s.live(s.actualRow(now))
		}
	}
}

// tellExpiredActual sends an actual and forecasts for rounds that are forgotten.
func tellExpiredActual(s *stream) {
	tellExpiry(s)
	s.live(s.actualRow(10))
	s.live(s.forecastRows(laneSets[0], 2, 2)...)
}

// tellGoingLive makes a stream of whole rounds live, and then turns it back.
func tellGoingLive(s *stream) {
	s.settings = []string{algorithms[s.number]}
	whole := func(first, last int64) codec.Input {
		rows := s.forecastRows(laneSets[0], first, last)
		for i := range rows {
			rows[i].Actual = actualOf(rows[i].Round)
		}
		return codec.Input{Forecasts: true, Rows: rows}
	}
	s.rows(whole(1, 10))
	s.change("open-rounds=8")
	s.rows(whole(11, 14))
	s.live(s.forecastRows(laneSets[0], 15, 16)...)
	s.change("debias=on", "guard=on", "loss=absolute")
	s.change("open-rounds=0") // refused while rounds are open
	s.live(s.actualRow(15), s.actualRow(16))
	s.change("open-rounds=0")
	s.rows(whole(17, 20))
}

// strayHeader marks a message that is to be sent to the wrong partition.
const strayHeader = "stray"

func tellMistakes(s *stream) {
	const good = `{"a": 0.25, "b": 0.5}`
	arrow, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{{Experts: []string{"a"}, Values: []float64{0.5}}}})
	if err != nil {
		panic(err)
	}
	var crowd []string
	for i := range 2000 {
		crowd = append(crowd, fmt.Sprintf(`"model-%d": 0.5`, i))
	}

	s.command("publish=on")
	s.delete()
	s.text(good)
	s.text(good).Key = nil
	s.text(good).Key = []byte("mistakes/\xff")
	s.text(good).Key = []byte("mistakes/" + strings.Repeat("k", codec.MaxKeyBytes))
	s.text(good).Headers = []kgo.RecordHeader{{Key: strayHeader}}
	s.send(arrow[:len(arrow)/2])
	s.text(strings.Repeat("too long for a dead letter ", 1000))
	s.text("{" + strings.Join(crowd, ",") + "}")
	s.command()
	for _, value := range []string{
		`{"a": `, `[1, 2]`, `{"round": 5}`, `{"squint_a": 0.5}`, `{"a": 1e200}`, `{"round": 1.5, "a": 0.5}`,
		`{"stream": "other", "a": 0.5}`, `{"a": 1.5}`, `[{"a": 0.5}, {"a": -1}]`, `{"a": 1, "actual": 2}`,
		`{"a": null, "b": null}`, `{"losses": [0.5, 0.25], "experts": ["b", "c"]}`, `{"losses": [0.5], "experts": ["a", "b"]}`,
	} {
		s.text(value)
	}
	for _, header := range []string{"misspelt=1", "discount=2", "discount=0.5", "publish=on", "open-rounds=4", `retire="a`} {
		s.text(good, header)
	}
	s.command("publish=on", "retire=a")
	s.command("rename=a=b,b=a")
	s.command("change=on", "open-rounds=4")
	s.text(good, "reason=bad_json", "detail=a dead letter, sent again")
}

func tellLiveMistakes(s *stream) {
	s.text(`{"round": 1, "a": 10, "b": 20}`, "open-rounds=4", "loss=percentage")
	for _, value := range []string{
		`{"a": 10}`, `{"round": 1, "horizon": 1, "actual": 12}`, `{"round": 1, "quantile": 1.5, "a": 10}`,
		`{"round": 1, "actual": 0}`, `{"round": 2, "losses": [0.5]}`, `{"round": 1, "actual": 12}`,
	} {
		s.text(value)
	}
	var lanes []string
	for horizon := range 200 {
		lanes = append(lanes, fmt.Sprintf(`{"round": 2, "horizon": %d, "a": 10}`, horizon))
	}
	s.text("[" + strings.Join(lanes, ",") + "]")
	s.text(`{"round": 2, "a": 10, "b": 20}`, "open-rounds=5")
	s.text(`{"round": 2, "a": 10, "b": 20}`)
}
