package columns

import (
	"slices"
	"strings"
)

// These names make a column's meaning plain. They are in lower case, with the likeliest first.
var (
	ModelNames    = []string{"model", "model_id", "model_name", "expert", "forecaster", "method"}
	ForecastNames = []string{"forecast", "prediction", "predicted", "pred", "yhat", "y_hat", "y_pred"}
	ValueNames    = slices.Concat(ForecastNames, []string{"value", "loss"})
	OutcomeNames  = []string{"y", "y_true", "actuals", "observed", "observation", "obs", "oracle_value", "target", "truth", "real"}
	DateNames     = []string{"ds", "date", "datetime", "timestamp"}
)

// LeastTime divides the numbers in a frame's "ds" and "cutoff": those below it are rounds.
const LeastTime = 1e7

// IsActual reports whether a long table's model of this name stands for the actual.
func IsActual(model string, rolling bool) bool {
	return Is(model, string(Actual)) || rolling && Is(model, "y")
}

// Is reports whether a name is one of these, which are in lower case.
func Is(name string, names ...string) bool {
	return slices.Contains(names, plainName(name))
}

func plainName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// IsTimestamp reports whether a name says that its numbers are times, as ksqlDB's and
// databases' do. Only the name counts, since a forecast may be as large as Unix time.
func IsTimestamp(name string) bool {
	switch name = plainName(name); name {
	case "window_start", "window_end", "windowstart", "windowend", "rowtime", "event_time", "eventtime", "ts_ms":
		return true
	}
	return strings.HasSuffix(name, "timestamp") || strings.HasSuffix(name, "ed_at") || strings.HasSuffix(name, "tedat")
}
