package codec

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func decodeJSON(d Decoder, text string) (Input, error) {
	forecasts, err := func() (bool, error) {
		d.left = MaxDecodedBytes
		return d.decodeJSON("key", []byte(text))
	}()
	if err != nil {
		return Input{}, rejectionFor(err)
	}
	return Input{Forecasts: forecasts, Live: d.Live, Rows: d.rows}, nil
}

func TestAcceptedJSON(t *testing.T) {
	day := time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC)
	scored := func(r Row, actual float64) Row { r.Actual = actual; return r }
	for text, want := range map[string]Input{
		`{"b": 0.25, "a": 1}`: {Rows: []Row{row("b a", 0.25, 1)}},
		` [{"round": 9007199254740993, "a": 1}, {"b": 2e-1, "round": 3.0}, {}] `: {Rows: []Row{row("a", 1).numbered(1<<53 + 1), row("b", 0.2).numbered(3), row("")}},
		`{"a": null, "b": NaN, "c": "NA", "d": "0.5"}`:                           {Rows: []Row{row("a b c d", nan, nan, nan, 0.5)}},
		`{"ROUND": "7", "ACTUAL": 2, "STREAM": "key", "ARIMA": 1}`:               {Forecasts: true, Rows: []Row{scored(row("ARIMA", 1).numbered(7), 2)}},
		`{"a": 1, "actual": null}`:                                               {Forecasts: true, Rows: []Row{row("a", 1)}},
		`{"a": 1, "_id": 7, "note": "late", "ok": true, "tags": [1], "": 3}`:     {Rows: []Row{row("a", 1)}},
		`{"horizon": 1, "quantile": 0.5}`:                                        {Rows: []Row{row("horizon quantile", 1, 0.5)}},
		`{"losses": [0, null], "other": 3}`:                                      {Rows: []Row{row("0 1", 0, nan)}},
		`{"losses": [0, 1], "experts": ["\u00e9", 7]}`:                           {Rows: []Row{row("é 7", 0, 1)}},
		`{"forecasts": {"a": 1, "b": 2}, "actual": 3}`:                           {Forecasts: true, Rows: []Row{scored(row("a b", 1, 2), 3)}},
		`[{"a": 1, "time": "2026-01-31"}, {"a": 1, "time": 1769817600000}, {"a": 1, "time": "2026-01-31T01:00:00+01:00"}]`: {
			Rows: []Row{row("a", 1).at(day), row("a", 1).at(day), row("a", 1).at(day)},
		},
		`{"schema": {"type": "struct"}, "payload": {"round": 1, "a": 1}}`: {Rows: []Row{row("a", 1).numbered(1)}},
	} {
		got, err := decodeJSON(Decoder{}, text)
		if diff := cmp.Diff(want, got, equally); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", text, err, diff)
		}
	}

	lane := row("a", 1).numbered(1)
	lane.Lane = Lane{Horizon: -1, HasHorizon: true, Quantile: 0.9}
	got, err := decodeJSON(Decoder{Live: true}, `[{"round": 1, "horizon": -1, "quantile": 0.9, "a": 1}, {"round": 1, "actual": 2, "horizon": null}]`)
	if diff := cmp.Diff(Input{Forecasts: true, Live: true, Rows: []Row{lane, scored(row("").numbered(1), 2)}}, got, equally); err != nil || diff != "" {
		t.Errorf("live: %v\n%s", err, diff)
	}
	if _, err := decodeJSON(Decoder{Guarded: true}, `{"a": -Infinity, "actual": 1}`); err != nil {
		t.Errorf("under the guard: %v", err)
	}
}

func TestRejectedJSON(t *testing.T) {
	var keys []string
	for i := range maxKeys + 1 {
		keys = append(keys, fmt.Sprintf(`"%d":0`, i))
	}
	for text, want := range map[string]string{
		"{\"a\": 1,\n \"b\" 2}":                "bad_json: line 2, column 6: invalid character '2' after object key; send one JSON object",
		`[]`:                                   "bad_json: the array has no rows",
		`[{"a": 1}, 2]`:                        "bad_json: row 2 is 2, and not an object",
		`{"a": 1, "a": 2}`:                     `bad_schema: row 1 has the key "a" twice`,
		`{"a": 1, "round": 1, "Round": 2}`:     `bad_schema: there are two keys for "round"`,
		`{"a": 1, "squint_x": 1}`:              `bad_schema: key "squint_x": names that start`,
		`{"note": "text"}`:                     `bad_schema: no column holds models' values (the first columns are ["note"])`,
		`{"round": 1, "actual": 1}`:            "squint.open-rounds",
		`{"losses": [1], "actual": 1}`:         `bad_schema: there are columns "losses" and "actual"`,
		`[{"a": "late"}, {"a": 1}]`:            `bad_value: row 1, key "a": "late" is not a plain number`,
		`{"a": "1,234"}`:                       `bad_value: row 1, key "a": "1,234" is not a plain number`,
		`{"a": "#DIV/0!", "b": 1}`:             `bad_value: row 1, key "a"`,
		`{"a": Infinity, "actual": 1}`:         `bad_value: row 1, key "a": the value is +Inf`,
		`{"a": 1, "actual": 1e999}`:            `bad_value: row 1, key "actual": the actual is +Inf`,
		`{"a": 1, "actual": true}`:             `bad_value: row 1, key "actual": true is not a plain number`,
		`{"a": 1, "round": 1.5}`:               `bad_value: row 1, key "round": 1.5 is not a whole number`,
		`{"a": 1, "round": "2026-01-31"}`:      `is not a whole number`,
		`{"a": 1, "time": "01/02/2026"}`:       `bad_value: row 1, key "time": "01/02/2026" is no time, or has two readings`,
		`{"a": 1, "time": 20484}`:              `is no time`,
		`{"a": 1, "stream": "other"}`:          `the stream "other" is not the key "key"`,
		`{"losses": [1, 2], "experts": ["a"]}`: "bad_value: row 1: there are 1 names for 2 values",
		`{"losses": [1], "experts": [null]}`:   "null is not a name",
		`{"losses": {"a": 1, "a": 2}}`:         `bad_value: row 1: the model "a" appears twice`,
		`[{"losses": [1]}, {"losses": "x"}]`:   `row 2, key "losses": "x" is not a list`,

		`{"losses": [0` + strings.Repeat(",0", MaxExperts) + `]}`:    "too_large: row 1, key \"losses\": there are 10001 models",
		"{" + strings.Join(keys, ",") + "}":                          "too_large: there are more than 100000 different keys",
		`[{"a":1}` + strings.Repeat(",{}", MaxDecodedBytes/96) + "]": "too_large: the message is too large",
	} {
		if _, err := decodeJSON(Decoder{}, text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.80s\n got %v\nwant …%s…", text, err, want)
		}
	}
}

// What JSON says must be sayable in Arrow, to the same effect.
func FuzzJSONInput(f *testing.F) {
	f.Add(`[{"round": 1, "time": "2026-01-31", "a": 1, "b": NaN, "actual": "2"}, {"stream": "key", "c": null}]`, false)
	f.Add(`{"schema": 1, "payload": {"horizon": 1, "quantile": 0.5, "forecasts": {"a": 1}}}`, true)
	f.Add(`{"losses": [0, 1], "experts": ["a", "b"]}`, false)
	f.Fuzz(func(t *testing.T, text string, live bool) {
		in, err := decodeJSON(Decoder{Live: live}, text)
		if _, rejected := errors.AsType[*Rejection](err); rejected {
			return
		}
		again, err := (&Decoder{Live: live}).Input("key", encode(t, in))
		if diff := cmp.Diff(in, again, equally); err != nil || diff != "" {
			t.Errorf("through Arrow: %v\n%s", err, diff)
		}
	})
}
