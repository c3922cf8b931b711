package jsontext

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"testing"
)

func TestErrorsSayWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": 1,}`:              "line 1, column 9: invalid character '}' looking for beginning of object key string",
		"[{\"é\": 1},\n {'b'}]":  `line 2, column 3: invalid character '\'' looking for beginning of object key string`,
		`{"a": NaN, "b": nan}`:   "line 1, column 18: invalid character 'a' in literal null (expecting 'u')",
		`{"a": 1NaN}`:            "line 1, column 8: invalid character 'N' after object key:value pair",
		"{\"a\": 1}\n{\"a\": 2}": "line 2, column 1: invalid character '{' after top-level value",
		`{"a": `:                 "line 1, column 6: unexpected end of JSON input",
		"{\"é\xff\": 1}":         "line 1, column 4: a byte is not UTF-8",
	} {
		if _, err := Parse([]byte(text)); fmt.Sprint(err) != want {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestPythonsBareWordsAreNumbers(t *testing.T) {
	v, err := Parse([]byte("\ufeff [NaN,-Infinity, \"NaN\", Infinity]\n"))
	if got := fmt.Sprint(generic(v)); err != nil || got != "[NaN -Inf NaN +Inf]" {
		t.Errorf("got %s, %v", got, err)
	}
}

// generic builds what encoding/json would.
func generic(v Value) any {
	switch v.Kind() {
	case Object:
		object := map[string]any{}
		for key, item := range v.Items() {
			object[string(key.Text())] = generic(item)
		}
		return object
	case Array:
		array := []any{}
		for _, item := range v.Items() {
			array = append(array, generic(item))
		}
		return array
	case String:
		return string(v.Text())
	case Number:
		return v.Float()
	case Bool:
		return v[0] == 't'
	}
	return nil
}

func FuzzWalk(f *testing.F) {
	f.Add([]byte(`{"a" : [1, -2.5e3 ,{"b\"":null}], "c":"]\\", "d":{},"e":[ ], "f":false}`))
	f.Add([]byte(`[NaN]`))
	f.Fuzz(func(t *testing.T, text []byte) {
		v, err := Parse(text)
		var got, want any
		if err == nil && len(text) < 1000 { // each level of nesting is walked again
			got = generic(v)
		}
		if json.Unmarshal(text, &want) != nil || !bytes.Equal(bytes.ToValidUTF8(text, nil), text) || len(text) >= 1000 {
			return
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, %v; want %#v", got, err, want)
		}
	})
}

func TestNumbersStayWithinTheirBound(t *testing.T) {
	for _, x := range []float64{-math.MaxFloat64, -math.SmallestNonzeroFloat64, -1.2345678901234567e-6, -2.2250738585072014e-308, -999999999999999.9} {
		if text := AppendNumber(nil, x); len(text) > MaxNumberBytes || Value(text).Float() != x {
			t.Errorf("%v is written as %s", x, text)
		}
	}
}
