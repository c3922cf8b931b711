package history

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
)

// A past is a random history, with the rules of the flags written out plainly.
type past struct {
	delay                                       *int
	horizons, issues, quantiles, long, separate bool

	forecasts    []forecast
	actuals      map[place]float64
	covered      map[place]bool
	firstCovered map[place]int // by the day of the issue
}

type place struct {
	stream string
	day    int
}

type forecast struct {
	place
	issue, horizon int
	quantile       float64
	model          string
}

func date(day int) string { return time.Unix(int64(day)*86400, 0).UTC().Format(time.DateOnly) }

func randomPast(random *rand.Rand) *past {
	half := func() bool { return random.IntN(2) == 0 }
	p := &past{horizons: half(), issues: half(), quantiles: half(), long: half(), separate: half()}
	p.actuals, p.covered, p.firstCovered = map[place]float64{}, map[place]bool{}, map[place]int{}
	if half() || !p.horizons && !p.issues {
		p.delay = new(random.IntN(4))
	}
	leads, quantiles := []int{1}, []float64{0}
	if p.horizons || p.issues {
		leads = []int{-1, 0, 1, 2, 3, 5}
	}
	if p.quantiles {
		quantiles = []float64{0, 0.1, 0.9}
	}
	for _, stream := range []string{"north", "south"} {
		for issue := 10; issue < 19; issue++ {
			for _, lead := range leads {
				at := place{stream, issue + lead}
				if random.IntN(4) == 0 {
					continue
				}
				if p.covered[at] = true; p.firstCovered[place{stream, issue}] == 0 {
					p.firstCovered[place{stream, issue}] = at.day
				}
				for _, quantile := range quantiles {
					p.forecasts = append(p.forecasts, forecast{at, issue, lead, quantile, "a"}, forecast{at, issue, lead, quantile, "b"})
				}
				if random.IntN(5) > 0 {
					p.actuals[at] = float64(at.day)
				}
			}
		}
	}
	return p
}

// knows reports whether a forecast may use the actual of a day.
func (p *past) knows(f forecast, day int) bool {
	between := 0
	for later := day + 1; later < f.day; later++ {
		if p.covered[place{f.stream, later}] {
			between++
		}
	}
	switch {
	case day >= f.day, p.delay != nil && between < *p.delay:
		return false
	case p.issues:
		return day <= f.issue && day < p.firstCovered[place{f.stream, f.issue}]
	}
	return !p.horizons || between >= f.horizon-1
}

// open writes the tables, and gives each forecast its index as its value.
func (p *past) open(t *testing.T, random *rand.Rand, piped bool) *Reader {
	o := Options{Name: "f", Delay: p.delay, sortBytes: 1 << (10 + random.IntN(6))}
	o.Ignore = []string{"issued", "horizon", "quantile"}
	for i, flag := range []*string{&o.Issued, &o.Horizon, &o.Quantile} {
		if []bool{p.issues, p.horizons, p.quantiles}[i] {
			*flag = []string{"issued", "horizon", "quantile"}[i]
			o.Ignore = slices.DeleteFunc(o.Ignore, func(name string) bool { return name == *flag })
		}
	}
	header, rows, actuals := "stream,time,issued,horizon,quantile,actual,a,b\n", []string{}, "stream,time,actual\n"
	for i, f := range p.forecasts {
		actual, quantile := "", strings.TrimSuffix(fmt.Sprint(f.quantile), "0")
		if value, ok := p.actuals[f.place]; ok && p.separate {
			actuals += fmt.Sprintf("%s,%s,%v\n", f.stream, date(f.day), value)
		} else if ok {
			actual = fmt.Sprint(value)
		}
		start := fmt.Sprintf("%s,%s,%s,%d,%s,%s", f.stream, date(f.day), date(f.issue), f.horizon, quantile, actual)
		if p.long {
			header, rows = "stream,time,issued,horizon,quantile,actual,model,value\n", append(rows, fmt.Sprintf("%s,%s,%d\n", start, f.model, i))
		} else if f.model == "a" {
			rows = append(rows, fmt.Sprintf("%s,%d,%d\n", start, i, i+1))
		}
	}
	if p.separate {
		o.Actuals = []table.File{table.Stream("actuals", strings.NewReader(actuals))}
	}
	if !piped {
		random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	}
	var in io.Reader = strings.NewReader(header + strings.Join(rows, ""))
	if piped {
		in = struct{ io.Reader }{in}
	}
	r, err := Open(t.Context(), []table.File{table.Stream("f", in)}, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// check holds each record to the rules, and returns each stream's records.
func (p *past) check(t *testing.T, r *Reader) map[string][]string {
	story, closed, seen, opened := map[string][]string{}, map[place]bool{}, map[int]bool{}, map[place]bool{}
	for _, record := range records(t, r) {
		story[record.Stream] = append(story[record.Stream], show(record))
		at := place{record.Stream, int(record.Time.Unix() / 86400)}
		higher := 0
		for other := range opened {
			if other.stream == at.stream && other.day > at.day {
				higher++
			}
		}
		if closed[at] || higher >= r.needed {
			t.Fatalf("%s is stale: %d rounds are higher, of %d remembered", show(record), higher, r.needed)
		}
		if !math.IsNaN(record.Actual) {
			if closed[at] = true; record.Actual != p.actuals[at] || len(record.Values) > 0 || record.Lane != (codec.Lane{}) {
				t.Fatalf("%s is not an actual alone", show(record))
			}
			continue
		}
		opened[at] = true
		for i, value := range record.Values {
			f := p.forecasts[int(value)]
			if seen[int(value)] || f.place != at || f.model != record.Experts[i] || f.quantile != record.Lane.Quantile || p.horizons && int64(f.horizon) != record.Lane.Horizon {
				t.Fatalf("%s does not have %+v once", show(record), f)
			}
			seen[int(value)] = true
		}
		f := p.forecasts[int(record.Values[0])]
		for actual := range p.actuals {
			if actual.stream == f.stream && closed[actual] != p.knows(f, actual.day) {
				t.Fatalf("%+v comes after the actual of day %d: %t", f, actual.day, closed[actual])
			}
		}
	}
	if len(seen) != len(p.forecasts) || len(closed) != len(p.actuals) {
		t.Fatalf("got %d of %d forecasts and %d of %d actuals", len(seen), len(p.forecasts), len(closed), len(p.actuals))
	}
	return story
}

func TestEachForecastComesAfterExactlyTheActualsThatItKnew(t *testing.T) {
	followed := 0
	for seed := range uint64(48) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			p := randomPast(random)
			shuffled := p.check(t, p.open(t, random, false))
			pipe := p.open(t, random, true)
			if pipe.Piped() {
				followed++
			}
			if diff := cmp.Diff(shuffled, p.check(t, pipe)); diff != "" {
				t.Errorf("the order of the rows matters (-shuffled file +pipe in order):\n%s", diff)
			}
		})
	}
	if followed == 0 {
		t.Error("no history was read without sorting")
	}
}
