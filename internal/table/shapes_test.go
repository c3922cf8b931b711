package table

import "testing"

func TestIntervalsAreKnownHoweverTheirNamesWereRewritten(t *testing.T) {
	type interval struct {
		model    string
		quantile float64
	}
	for name, want := range map[string]interval{
		"ETS-lo-90": {"ETS", 0.05}, "ETS-HI-90": {"ETS", 0.95}, "AUTO_ETS_LO_80": {"AUTO_ETS", 0.1}, "ETS.hi.99.5": {"ETS", 0.9975},
		"Ets Lo 90": {"Ets", 0.05}, "NHITS-MEDIAN": {"NHITS", 0.5}, "rolling_median": {"rolling_median", 0}, "halo-90": {"halo-90", 0},
	} {
		if model, quantile := cutInterval(name); (interval{model, quantile}) != want {
			t.Errorf("%s is read as %s at %v, want %v", name, model, quantile, want)
		}
	}
}
