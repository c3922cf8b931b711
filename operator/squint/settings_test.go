package squint

import (
	"maps"
	"math"
	"reflect"
	"strings"
	"testing"
)

var goodSettings = []struct{ name, text, canonical string }{
	{"algorithm", " Original ", "original"},
	{"algorithm", "ADAPTIVE", "adaptive"},
	{"guard", "On", "on"},
	{"retire-after", "30", "30"},
	{"debias", " on", "on"},
	{"open-rounds", "010000", "10000"},
	{"loss-range", "AUTO", "auto"},
	{"loss-range", "-0 : 1.0", "0:1"},
	{"loss-range", "-1e100:2.50", "-1e+100:2.5"},
	{"discount", "0.990", "0.99"},
	{"discount", "1", "1"},
	{"prior", "", ""},
	{"prior", "b = 1e-12, a=2.0 ,c=1,", "a=2,b=1e-12"},
	{"prior", "lasso(α=0.1)=3,my model=4", "lasso(α=0.1)=3,my model=4"},
	{"prior", `"arima(1,1)" =2," a"=3,"plain"=4,say "hi"=5`, `" a"=3,"arima(1,1)"=2,plain=4,"say \"hi\""=5`},
	{"loss", "Absolute", "absolute"},
	{"loss", "percentage", "percentage"},
	{"loss", "pinball:.90", "pinball:0.9"},
}

var badSettings = map[string][]string{
	"algorithm":    {"", "hedge"},
	"loss-range":   {"", "1", "0:0", "1:0", "0:1:2", "0:inf", "nan:1", "0:1e101", "0:1e-101"},
	"discount":     {"", "0", "-1", "1.01", "nan", "99%"},
	"prior":        {"a", "=2", "a=", "a=0", "a=1e13", "a=nan", "a=1,a=1", "a,b=2", `"a=2`, `"a"b=2`, `"a"`, ",", "a=2,,b=3"},
	"loss":         {"", "huber", "pinball", "pinball:", "pinball:0", "pinball:1", "pinball:nan", "squared:2", "absolute:"},
	"guard":        {"", "true"},
	"debias":       {"", "1"},
	"open-rounds":  {"", "-1", "10001", "1.5"},
	"retire-after": {"", "-1", "1e3", "1000000001"},
	"rate":         {"1"},
}

func TestSetAndGet(t *testing.T) {
	for _, c := range goodSettings {
		if got := parse(t, c.name, c.text).Get(c.name); got != c.canonical {
			t.Errorf("%s %q reads back as %q, want %q", c.name, c.text, got, c.canonical)
		}
	}
	var defaults []string
	for _, name := range SettingNames() {
		defaults = append(defaults, Settings{}.Get(name))
	}
	if got := strings.Join(defaults, "|"); got != "variant|0:1|1||squared|off|off|0|0||" {
		t.Errorf("the defaults are %s", got)
	}
	if got := (Settings{Forecasts: true, Range: Range{Hi: 9}}).Get("loss-range"); got != "auto" {
		t.Errorf("forecasts have the range %s", got)
	}
}

func TestSetRefusesAndChangesNothing(t *testing.T) {
	for name, texts := range badSettings {
		for _, text := range texts {
			var s Settings
			if err := s.Set(name, text); err == nil || !strings.Contains(err.Error(), name) || !reflect.DeepEqual(s, Settings{}) {
				t.Errorf("%s %q gives %+v and the error %v", name, text, s, err)
			}
		}
	}
}

func TestSetLeavesASharedPriorAlone(t *testing.T) {
	first := parse(t, "prior", "a=2")
	second := first
	if err := second.Set("prior", "b=3"); err != nil || first.Get("prior") != "a=2" || second.Get("prior") != "b=3" {
		t.Errorf("the priors are %v and %v, with the error %v", first.Prior, second.Prior, err)
	}
}

func TestNewRefusesBadSettings(t *testing.T) {
	for _, s := range []Settings{
		{Algorithm: 4}, {Intervals: []float64{80}}, {Algorithm: Rolling, Intervals: []float64{100}}, {Guard: 3}, {OpenRounds: -1}, {Range: Range{Lo: 1}}, {Discount: math.NaN()}, {Discount: 2}, {Prior: map[string]float64{"a": 0}},
	} {
		if _, err := New(s); err == nil {
			t.Errorf("%+v is accepted", s)
		}
	}
}

func TestWhatIsInEffect(t *testing.T) {
	for _, c := range []struct {
		settings          Settings
		guarded, debiased bool
		format            int
	}{
		{Settings{Forecasts: true}, false, false, 1},
		{Settings{Forecasts: true, Algorithm: Original, Guard: Off}, false, false, 1},
		{Settings{Guard: On, Debias: true}, false, false, 1},
		{Settings{Forecasts: true, Guard: On}, true, false, 2},
		{Settings{Forecasts: true, Debias: true}, false, true, 2},
		{Settings{Forecasts: true, OpenRounds: 1}, false, false, 2},
		{Settings{RetireAfter: 1}, false, false, 2},
		{Settings{Algorithm: Adaptive}, false, false, 2},
		{Settings{Algorithm: Adaptive, Forecasts: true, Guard: Off}, false, false, 2},
		{Settings{Algorithm: Adaptive}.AtQuantile(0.1), true, false, 2},
	} {
		state := marshal(t, mustNew(t, c.settings))
		for _, s := range []Settings{c.settings, unmarshal(t, state).Settings()} {
			if s.Guarded() != c.guarded || s.Debiased() != c.debiased || int(s.features().format()) != c.format || int(state[0]) != c.format {
				t.Errorf("%+v: guarded %v, debiased %v, format %d and %d", s, s.Guarded(), s.Debiased(), int(s.features().format()), state[0])
			}
		}
	}
}

func TestScore(t *testing.T) {
	for loss, want := range map[string][2]float64{"squared": {4, 9}, "absolute": {2, 3}, "percentage": {0.5, 0.75}, "pinball:0.75": {0.5, 2.25}} {
		s := parse(t, "loss", loss)
		if got := s.Score(-2, -4); got != -2 {
			t.Errorf("the loss -2 scores %v", got)
		}
		s.Forecasts = true
		if got := [2]float64{s.Score(-2, -4), s.Score(-7, -4)}; got != want {
			t.Errorf("%s scores %v, want %v", loss, got, want)
		}
	}
}

func FuzzSet(f *testing.F) {
	for _, c := range goodSettings {
		f.Add(c.name, c.text)
	}
	for name, texts := range badSettings {
		f.Add(name, texts[len(texts)-1])
	}
	f.Fuzz(func(t *testing.T, name, text string) {
		// Any text at all can be an expert's name.
		named := Settings{Prior: map[string]float64{name: 2, text: 3}}
		if got := parse(t, "prior", named.Get("prior")); !maps.Equal(got.Prior, named.Prior) {
			t.Errorf("%v reads back as %v", named.Prior, got.Prior)
		}

		var s Settings
		if s.Set(name, text) != nil {
			return
		}
		s.Forecasts = name == "guard" || name == "debias" // or they are stored as off
		canonical := s.Get(name)
		if again := parse(t, name, canonical).Get(name); again != canonical {
			t.Errorf("%q reads back as %q", canonical, again)
		}
		if stored := unmarshal(t, marshal(t, mustNew(t, s))).Settings().Get(name); stored != canonical {
			t.Errorf("%q is stored as %q", canonical, stored)
		}
	})
}
