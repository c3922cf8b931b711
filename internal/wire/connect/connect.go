// Package connect takes the rows out of the envelope that Kafka Connect's JsonConverter
// writes, and spells their logical types as plain JSON does. Without that, a decimal
// would pass for text and a timestamp for a model's forecast.
package connect

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/wire/columns"
	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

const (
	kafka    = "org.apache.kafka.connect.data."
	debezium = "io.debezium."
)

// A schema describes one value. Name is that of its logical type.
type schema struct {
	Name, Field   string
	Fields        []schema
	Items, Values *schema
	Parameters    map[string]any
}

// instants turn the number that a logical type holds into its time.
var instants = map[string]func(int64) time.Time{
	kafka + "Timestamp":              time.UnixMilli,
	kafka + "Date":                   day,
	debezium + "time.Timestamp":      time.UnixMilli,
	debezium + "time.MicroTimestamp": time.UnixMicro,
	debezium + "time.NanoTimestamp":  func(n int64) time.Time { return time.Unix(0, n) },
	debezium + "time.Date":           day,
}

func day(n int64) time.Time { return time.Unix(n*24*60*60, 0) }

// Unwrap returns the payload of an envelope, and any other message as it is.
func Unwrap(message jsontext.Value) (jsontext.Value, error) {
	var described, payload jsontext.Value
	for key, v := range message.Items() {
		switch string(key) {
		case `"schema"`:
			described = v
		case `"payload"`:
			payload = v
		default:
			return message, nil
		}
	}
	if described == nil || payload == nil || payload.Kind() != jsontext.Object && payload.Kind() != jsontext.Array {
		return message, nil
	}
	if !bytes.Contains(described, []byte(kafka)) && !bytes.Contains(described, []byte(debezium)) {
		return payload, nil
	}
	var root schema
	if err := json.Unmarshal(described, &root); err != nil {
		return nil, fmt.Errorf("the envelope's schema is not Kafka Connect's: %w", err)
	}
	const depth = 3 // an array of rows, a row, and its list of forecasts
	return root.append(nil, payload, depth)
}

// append spells a value that s describes. A nil schema says nothing.
func (s *schema) append(dst []byte, v jsontext.Value, depth int) ([]byte, error) {
	switch kind := v.Kind(); {
	case s == nil, kind == jsontext.Null:
	case s.Name == kafka+"Decimal" && kind == jsontext.String:
		return appendDecimal(dst, string(v.Text()), fmt.Sprint(s.Parameters["scale"]))
	case s.Name == debezium+"data.VariableScaleDecimal":
		parts := map[string]string{}
		for key, part := range v.Items() {
			parts[string(key.Text())] = string(part.Text())
		}
		return appendDecimal(dst, parts["value"], parts["scale"])
	case instants[s.Name] != nil && kind == jsontext.Number:
		n, err := strconv.ParseInt(string(v), 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%.32s is no %s", v, s.Name)
		}
		return jsontext.AppendString(dst, instants[s.Name](n).UTC().Format(time.RFC3339Nano)), nil
	case depth > 0 && (kind == jsontext.Object || kind == jsontext.Array):
		return s.appendItems(dst, v, depth-1)
	}
	return append(dst, v...), nil
}

func (s *schema) appendItems(dst []byte, v jsontext.Value, depth int) (_ []byte, err error) {
	fields := make(map[string]*schema, min(len(s.Fields), len(v)))
	for i := range s.Fields {
		fields[s.Fields[i].Field] = &s.Fields[i]
	}
	dst = append(dst, v[0])
	start := len(dst)
	for key, item := range v.Items() {
		of, name := s.Items, ""
		if key != nil {
			name = string(key.Text())
			if of = fields[name]; of == nil {
				of = s.Values // of a map
			}
		}
		switch {
		case of == nil || !of.isAboutTime():
		case keepsItsNumber(name):
			of = nil
		case instants[of.Name] == nil && item.Kind() == jsontext.Number && key != nil:
			continue // It is a time of day or a duration.
		}
		if len(dst) > start {
			dst = append(dst, ',')
		}
		if key != nil {
			dst = append(append(dst, key...), ':')
		}
		if dst, err = of.append(dst, item, depth); err != nil {
			return nil, fmt.Errorf("key %.64q: %w", name, err)
		}
	}
	return append(dst, v[len(v)-1]), nil
}

func (s *schema) isAboutTime() bool {
	return instants[s.Name] != nil || s.Name == kafka+"Time" || strings.HasPrefix(s.Name, debezium+"time.")
}

// keepsItsNumber is true of the keys that must be whole numbers, and of those such as
// updated_at, which as a message's only date would be taken for the time of its round.
func keepsItsNumber(name string) bool {
	return columns.Is(name, "round", "horizon", "stream") || columns.IsTimestamp(name) && !columns.Is(name, columns.DateNames...)
}

// appendDecimal reads the base64 of an unscaled number in two's complement, highest byte first.
func appendDecimal(dst []byte, text, scaleText string) ([]byte, error) {
	const mostBytes = 128
	raw, err := base64.StdEncoding.DecodeString(text)
	scale, scaleErr := strconv.ParseInt(scaleText, 10, 16)
	if err != nil || scaleErr != nil || len(raw) == 0 || len(raw) > mostBytes {
		return nil, fmt.Errorf("%.64q is no decimal with the scale %.16s", text, scaleText)
	}
	n := new(big.Int).SetBytes(raw)
	if raw[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(raw))))
	}
	if dst = n.Append(dst, 10); scale != 0 {
		dst = strconv.AppendInt(append(dst, 'e'), -scale, 10)
	}
	return dst, nil
}

// LooksLikeDecimal reports whether a value is what Connect writes for a decimal when it
// writes no schema. Only base64 that ends in padding can be told from a word.
func LooksLikeDecimal(v jsontext.Value) bool {
	const mostBytes = 26 // with its quotes; that is 38 digits
	if len(v) > mostBytes || !bytes.HasSuffix(v, []byte(`="`)) {
		return false
	}
	_, err := base64.StdEncoding.Strict().DecodeString(string(v.Text()))
	return err == nil
}
