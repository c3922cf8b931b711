package columns

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Forecasting libraries write a model's quantiles, bounds and parameters as further
// columns beside its point forecast. This file tells them apart by their names.

// A Part is what one column holds of a model's forecast.
type Part struct {
	Model string
	// Quantile is 0 for the point forecast.
	Quantile float64
	// LeftOut, unless it is empty, says why the column cannot be blended.
	LeftOut string
}

// WhoseQuantile is the LeftOut of a quantile that names no model, beside several models.
const WhoseQuantile = "a quantile that names no model"

// Warehouses change a name's case, and they and R replace its dashes.
var (
	medianName     = regexp.MustCompile(`(?i)^(.+)-median$`)
	intervalName   = regexp.MustCompile(`(?i)^(.+?)[-_. ](lo|hi)[-_. ](\d\d?(?:\.\d+)?)$`)
	shareName      = regexp.MustCompile(`(?i)^(?:(.+?)[-_. ](?:ql?|quantile)[-_ ]?|(?:ql?|quantile)[-_ ]?|x|)(0\.\d+)$`)
	percentName    = regexp.MustCompile(`(?i)^(.+?)[-_. ]q[-_. ](\d\d?(?:\.\d+)?)$`)
	percentileName = regexp.MustCompile(`(?i)^(?:(.+?)[-_. ])?p(\d+(?:\.\d+)?)$`)

	boundName     = regexp.MustCompile(`(?i)^(?:(.+?)[-_. ])?(lower|upper)(?:[-_. ]?(?:bound|ci))?$`)
	parameterName = regexp.MustCompile(`(?i)^(.+?)[-_. ](?:loc|scale|df|logits|log_mu|(?:total_count|probs|lambda|mu|std|weight)(?:[-_. ]\d+)?)$`)
)

// CutQuantile reads a name such as ETS-lo-90, A_ql0.1, A-q-10, p90 or 0.9. The model
// is empty if the name has none. For any other name, the quantile is 0.
func CutQuantile(name string) (model string, quantile float64) {
	if m := medianName.FindStringSubmatch(name); m != nil {
		return m[1], 0.5
	}
	if last := len(name) - 1; last < 0 || name[last] < '0' || name[last] > '9' {
		return name, 0
	}
	if m := intervalName.FindStringSubmatch(name); m != nil {
		model, quantile = m[1], (100+number(m[3]))/200
		if strings.EqualFold(m[2], "lo") {
			quantile = 1 - quantile
		}
	} else if m := shareName.FindStringSubmatch(name); m != nil {
		model, quantile = m[1], number(m[2])
	} else if m := percentName.FindStringSubmatch(name); m != nil {
		model, quantile = m[1], number(m[2])/100
	} else if m := percentileName.FindStringSubmatch(name); m != nil && isUsualPercentile(m[2]) {
		model, quantile = m[1], number(m[2])/100
	}
	if quantile = math.Round(quantile*1e6) / 1e6; quantile <= 0 || quantile >= 1 {
		return name, 0
	}
	return model, quantile
}

func number(digits string) float64 {
	x, _ := strconv.ParseFloat(digits, 64) // Its pattern has matched.
	return x
}

// isUsualPercentile keeps models that are numbered p1, p2 and so on from being quantiles.
func isUsualPercentile(digits string) bool {
	percent := number(digits)
	return percent < 100 && (math.Mod(percent, 5) == 0 || slices.Contains([]float64{2.5, 97.5, 99}, percent) || digits == "01")
}

// Owner returns the model that a column's name could belong to: ETS for ETS-lo-90,
// ETS_upper or ETS-scale, and otherwise the name itself.
func Owner(name string) string {
	if model, quantile := CutQuantile(name); quantile > 0 {
		return model
	}
	for _, pattern := range []*regexp.Regexp{boundName, parameterName} {
		if m := pattern.FindStringSubmatch(name); m != nil {
			return m[1]
		}
	}
	return name
}

// Parts says what each of a table's columns of forecasts holds.
func Parts(names []string) []Part {
	all := siblingsOf(names)
	parts := make([]Part, len(names))
	var points []string
	for i, name := range names {
		parts[i] = Part{Model: name, LeftOut: all.whyNoForecast(name)}
		if !all.numbered || !percentileName.MatchString(name) {
			parts[i].Model, parts[i].Quantile = CutQuantile(name)
		}
		if parts[i].Quantile == 0 && parts[i].LeftOut == "" {
			points = append(points, name)
		}
	}

	seen := map[Part]bool{}
	for i := range parts {
		part := &parts[i]
		switch {
		case part.Quantile == 0:
			continue
		case part.Model != "":
		case len(points) == 0:
			part.Model = ForecastNames[0]
		case len(points) == 1:
			part.Model = points[0]
		default:
			part.LeftOut = WhoseQuantile
			continue
		}
		if seen[*part] {
			part.LeftOut = "the same quantile as another column"
		}
		seen[*part] = true
	}
	return parts
}

// siblings is what a table's names say about each other. Its keys are in lower case.
type siblings struct {
	owners   map[string]int // how many columns could belong to each model
	bounds   map[string]int // likewise, of its bounds alone
	numbered bool           // p10 stands among names such as p11, and is no percentile
	prophet  bool
}

func siblingsOf(names []string) siblings {
	s := siblings{owners: map[string]int{}, bounds: map[string]int{}}
	for _, name := range names {
		name = strings.ToLower(name)
		s.owners[Owner(name)]++
		if m := boundName.FindStringSubmatch(name); m != nil {
			s.bounds[m[1]]++
		}
		if m := percentileName.FindStringSubmatch(name); m != nil && !isUsualPercentile(m[2]) {
			s.numbered = true
		}
	}
	s.prophet = s.owners["yhat"] > 0 && s.bounds["trend"] > 0
	return s
}

// whyNoForecast needs a sibling for evidence, since a model may be called large-scale.
func (s siblings) whyNoForecast(name string) string {
	name = strings.ToLower(name)
	hasSibling := s.owners[Owner(name)] > 1
	switch {
	case hasSibling && boundName.MatchString(name):
		return "a bound that does not say its quantile"
	case hasSibling && parameterName.MatchString(name):
		return "a distribution's parameter"
	case s.prophet && name != "yhat" && (s.bounds[name] > 0 || name == "cap" || name == "floor"):
		return "a component of Prophet's forecast"
	}
	return ""
}
