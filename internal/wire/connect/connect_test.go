package connect

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

func envelope(field, payload string) string {
	field = strings.NewReplacer("K.", kafka, "D.", debezium).Replace(field)
	return fmt.Sprintf(`{"schema":{"type":"struct","fields":[%s]},"payload":%s}`, field, payload)
}

const decimal = `"name":"K.Decimal","parameters":{"scale":"2"}`

var cases = []struct{ field, payload, want string }{
	{`{"field":"a",` + decimal + `}`, `{"a":"BLA=","b":1}`, `{"a":1200e-2,"b":1}`},
	{`{"field":"a",` + decimal + `}`, `{"a":"+1A="}`, `{"a":-1200e-2}`},
	{`{"field":"a",` + decimal + `}`, `{"a":12.5}`, `{"a":12.5}`},
	{`{"field":"a",` + decimal + `}`, `{"a":null}`, `{"a":null}`},
	{`{"field":"a",` + decimal + `}`, `{"a":"not base64"}`, ``},
	{`{"field":"forecasts","items":{` + decimal + `}}`, `{"forecasts":["BLA=",null]}`, `{"forecasts":[1200e-2,null]}`},
	{`{"field":"forecasts","values":{` + decimal + `}}`, `{"forecasts":{"a":"BLA="}}`, `{"forecasts":{"a":1200e-2}}`},
	{`{"field":"a","name":"D.data.VariableScaleDecimal"}`, `{"a":{"scale":1,"value":"BLA="}}`, `{"a":1200e-1}`},
	{`{"field":"ds","name":"K.Date"}`, `{"ds":20000}`, `{"ds":"2024-10-04T00:00:00Z"}`},
	{`{"field":"made","name":"D.time.MicroTimestamp"}`, `{"made":1500000}`, `{"made":"1970-01-01T00:00:01.5Z"}`},
	{`{"field":"round","name":"K.Date"}`, `{"round":20000}`, `{"round":20000}`},
	{`{"field":"at","name":"K.Time"}`, `{"at":3600000,"a":1}`, `{"a":1}`},
}

func TestLogicalTypesBecomePlainJSON(t *testing.T) {
	for _, c := range cases {
		got, err := Unwrap(jsontext.Value(envelope(c.field, c.payload)))
		if string(got) != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%s as %s gives %s and %v, want %s", c.payload, c.field, got, err, c.want)
		}
	}
}

// The decoder walks what Unwrap returns without checking it again. Unwrap may also
// change nothing but the values that have a logical type.
func FuzzUnwrapGivesValidJSON(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(envelope(c.field, c.payload)))
	}
	f.Add([]byte(`{"schema":{"items":{"fields":[{"field":"a","name":"` + kafka + `Timestamp"}]}},"payload":[{"a":1,"b":[true,"x"]},null]}`))
	f.Add([]byte(`{"schema":null,"payload":{"a":1},"round":1}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		message, err := jsontext.Parse(text)
		if err != nil || !json.Valid(text) {
			return
		}
		got, err := Unwrap(message)
		if err != nil || bytes.Equal(got, message) {
			return
		}
		var parts map[string]json.RawMessage
		if !json.Valid(got) || json.Unmarshal(text, &parts) != nil || len(parts) != 2 {
			t.Fatalf("%s gives %s", text, got)
		}
		if !respells(jsontext.Value(parts["payload"]), got) {
			t.Errorf("%s gives %s, which is not its payload", text, got)
		}
	})
}

// respells reports whether a value differs from the original only as a logical type can
// make it: a decimal becomes its number, a number becomes a time, or a key with a number goes.
func respells(original, got jsontext.Value) bool {
	from, to := original.Kind(), got.Kind()
	switch {
	case bytes.Equal(original, got):
		return true
	case from == jsontext.String && to == jsontext.Number:
		return isDecimal(original, got)
	case from == jsontext.Object && to == jsontext.Number:
		var value jsontext.Value
		for key, part := range original.Items() {
			if string(key.Text()) == "value" {
				value = part
			}
		}
		return value != nil && isDecimal(value, got)
	case from == jsontext.Number && to == jsontext.String:
		return bytes.HasSuffix(got, []byte(`Z"`))
	case from != to || from != jsontext.Object && from != jsontext.Array:
		return false
	}

	var keys, items []jsontext.Value
	for key, item := range got.Items() {
		keys, items = append(keys, key), append(items, item)
	}
	for key, item := range original.Items() {
		if len(items) > 0 && bytes.Equal(key, keys[0]) && respells(item, items[0]) {
			keys, items = keys[1:], items[1:]
		} else if key == nil || item.Kind() != jsontext.Number {
			return false
		}
	}
	return len(items) == 0
}

// isDecimal works out the digits byte by byte, with the first as a signed one.
func isDecimal(encoded, number jsontext.Value) bool {
	raw, err := base64.StdEncoding.DecodeString(string(encoded.Text()))
	if err != nil || len(raw) == 0 {
		return false
	}
	want := big.NewInt(int64(int8(raw[0])))
	for _, b := range raw[1:] {
		want.Add(want.Mul(want, big.NewInt(256)), big.NewInt(int64(b)))
	}
	digits, _, _ := strings.Cut(string(number), "e")
	return digits == want.String()
}
