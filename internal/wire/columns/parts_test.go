package columns

import (
	"fmt"
	"strings"
	"testing"
)

func TestQuantilesAreKnownHoweverTheirNamesWereRewritten(t *testing.T) {
	type cut struct {
		model    string
		quantile float64
	}
	for name, want := range map[string]cut{
		"ETS-lo-90": {"ETS", 0.05}, "ETS-HI-90": {"ETS", 0.95}, "AUTO_ETS_LO_80": {"AUTO_ETS", 0.1}, "ETS.hi.99.5": {"ETS", 0.9975},
		"Ets Lo 90": {"Ets", 0.05}, "NHITS-MEDIAN": {"NHITS", 0.5}, "rolling_median": {"rolling_median", 0}, "halo-90": {"halo-90", 0},
		"A_ql0.1": {"A", 0.1}, "A-ql0.9": {"A", 0.9}, "TimeGPT-q-10": {"TimeGPT", 0.1}, "y_q0.05": {"y", 0.05},
		"p90": {"", 0.9}, "DeepAR_P10": {"DeepAR", 0.1}, "0.9": {"", 0.9}, "X0.5": {"", 0.5},
		"ses_0.1": {"ses_0.1", 0}, "sales_q1": {"sales_q1", 0}, "p3": {"p3", 0}, "top10": {"top10", 0}, "0": {"0", 0}, "p0": {"p0", 0},
	} {
		if model, quantile := CutQuantile(name); (cut{model, quantile}) != want {
			t.Errorf("%s is read as %s at %v, want %v", name, model, quantile, want)
		}
	}
}

func TestPartsGoByTheirSiblings(t *testing.T) {
	for names, want := range map[string]string{
		"mean 0.1 0.9":                   "mean@0 mean@0.1 mean@0.9",
		"p10 p90":                        "forecast@0.1 forecast@0.9",
		"a b p90":                        "a@0 b@0 -",
		"p9 p10 p11":                     "p9@0 p10@0 p11@0",
		"N N-loc N-scale large-scale":    "N@0 - - large-scale@0",
		"yhat yhat_lower yhat_upper":     "yhat@0 - -",
		"a upper":                        "a@0 upper@0",
		"a lower upper":                  "a@0 - -",
		"A-lo-80 A-q-10":                 "A@0.1 -",
		"yhat trend trend_lower cap ets": "yhat@0 - - - ets@0",
	} {
		var got []string
		for _, part := range Parts(strings.Fields(names)) {
			text := fmt.Sprint(part.Model, "@", part.Quantile)
			if part.LeftOut != "" {
				text = "-"
			}
			got = append(got, text)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s are %s, want %s", names, got, want)
		}
	}
}
