package format

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"math/big"
	"strconv"
	"time"

	"github.com/parquet-go/parquet-go"
	layout "github.com/parquet-go/parquet-go/format"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
)

// A parquetLeaf is where a column's values are stored, and how.
type parquetLeaf struct {
	index     int
	load      loader // nil for a column that is not read
	itemLevel int    // the definition level from which a list has an item
}

// A loader fills a cell from a value that is not null. If exact, a number is also spelled out in full.
type loader func(c *Cell, v parquet.Value, exact bool) error

func (p *parquetFile) findColumns() {
	text, _ := p.file.Lookup("pandas")
	pandas, stored := arrowsafe.ParsePandas(text), p.storedFields()
	for i, c := range p.file.Root().Columns() {
		head := &Column{Name: c.Name(), Position: i + 1, Index: pandas.Index[c.Name()]}
		var leaf parquetLeaf
		head.Declared, leaf = leafOf(c)
		// Parquet has no durations or periods, and stores them as plain integers.
		if f, ok := stored[c.Name()]; ok && head.Declared == Number {
			head.NoAmount = f.NoAmount || f.Kind == arrowsafe.Other
		}
		p.heads, p.leaves = append(p.heads, head), append(p.leaves, leaf)
	}
	if pandas.Range.Len == p.file.NumRows() {
		p.heads, p.index = withRange(p.heads, pandas.Range)
	}
}

// storedFields returns those of the Arrow schema that a writer may have added, by name.
func (p *parquetFile) storedFields() map[string]arrowsafe.Field {
	text, _ := p.file.Lookup("ARROW:schema")
	message, _ := base64.StdEncoding.DecodeString(text) // without it, Parquet's own types must do
	var reader arrowsafe.Reader
	start, err := reader.Start(message, maxBatchBytes)
	if err != nil {
		return nil
	}
	schema, err := arrowsafe.ParseSchema(start)
	if err != nil {
		return nil
	}
	fields := map[string]arrowsafe.Field{}
	for _, f := range schema.Fields {
		fields[f.Name] = f
	}
	return fields
}

// leafOf knows plain values and lists of them, in each of the ways that writers nest those.
func leafOf(c *parquet.Column) (Kind, parquetLeaf) {
	item := c
	if _, isList := logicalType(c).(*layout.ListType); isList && len(c.Columns()) == 1 && c.Columns()[0].Repeated() {
		if item = c.Columns()[0]; len(item.Columns()) == 1 {
			item = item.Columns()[0]
		}
	}
	if !item.Leaf() || item.MaxRepetitionLevel() > 1 {
		return Other, parquetLeaf{}
	}
	kind, load := loaderOf(item)
	leaf := parquetLeaf{index: item.Index(), load: load, itemLevel: item.MaxDefinitionLevel()}
	if item.MaxRepetitionLevel() == 0 || kind == Other {
		return kind, leaf
	}
	if item.Optional() {
		leaf.itemLevel--
	}
	return List, leaf
}

func logicalType(c *parquet.Column) layout.LogicalTypeValue {
	if t := c.Type().LogicalType(); t != nil {
		return t.Value
	}
	return nil
}

func loaderOf(c *parquet.Column) (Kind, loader) {
	switch t := logicalType(c).(type) {
	case *layout.NullType:
		return Missing, func(*Cell, parquet.Value, bool) error { return nil }
	case *layout.DecimalType:
		return Number, decimalLoader(t.Scale)
	case *layout.Float16Type:
		return Number, floatLoader(func(v parquet.Value) float64 { return arrowsafe.HalfFloat(binary.LittleEndian.Uint16(v.ByteArray())) })
	case *layout.UUIDType:
		return Text, textLoader(func(b []byte) string { return string(arrowsafe.AppendUUID(nil, b)) })
	case *layout.DateType:
		return Date, timeLoader(func(v parquet.Value) time.Time { return time.Unix(int64(v.Int32())*secondsPerDay, 0) })
	case *layout.TimestampType:
		switch t.Unit.Value.(type) {
		case *layout.MilliSeconds:
			return Date, timeLoader(func(v parquet.Value) time.Time { return time.UnixMilli(v.Int64()) })
		case *layout.MicroSeconds:
			return Date, timeLoader(func(v parquet.Value) time.Time { return time.UnixMicro(v.Int64()) })
		case *layout.NanoSeconds:
			return Date, timeLoader(func(v parquet.Value) time.Time { return time.Unix(0, v.Int64()) })
		}
	case *layout.IntType:
		return Number, integerLoader(t.IsSigned)
	case nil, *layout.StringType, *layout.EnumType, *layout.JsonType:
		return plainLoader(c.Type().Kind())
	}
	return Other, nil
}

const secondsPerDay = 24 * 60 * 60

func plainLoader(kind parquet.Kind) (Kind, loader) {
	switch kind {
	case parquet.Int32, parquet.Int64:
		return Number, integerLoader(true)
	case parquet.Float:
		return Number, floatLoader(func(v parquet.Value) float64 { return float64(v.Float()) })
	case parquet.Double:
		return Number, floatLoader(parquet.Value.Double)
	case parquet.ByteArray, parquet.FixedLenByteArray:
		return Text, textLoader(func(b []byte) string { return string(b) })
	case parquet.Int96: // Spark's timestamp: the nanoseconds of a Julian day
		return Date, timeLoader(func(v parquet.Value) time.Time {
			const unixEpoch = 2_440_588
			parts := v.Int96()
			return time.Unix((int64(int32(parts[2]))-unixEpoch)*secondsPerDay, int64(parts[1])<<32|int64(parts[0]))
		})
	}
	return Other, nil
}

func textLoader(text func([]byte) string) loader {
	return func(c *Cell, v parquet.Value, _ bool) error {
		c.Kind, c.Text = Text, text(v.ByteArray())
		return nil
	}
}

func timeLoader(read func(parquet.Value) time.Time) loader {
	return func(c *Cell, v parquet.Value, _ bool) error {
		c.Kind, c.Time = Date, read(v).UTC()
		return arrowsafe.CheckTime(c.Time)
	}
}

func floatLoader(read func(parquet.Value) float64) loader {
	return func(c *Cell, v parquet.Value, exact bool) error {
		if c.Number = read(v); !math.IsNaN(c.Number) {
			if c.Kind = Number; exact {
				c.Text = strconv.FormatFloat(c.Number, 'f', -1, 64)
			}
		}
		return nil
	}
}

func integerLoader(signed bool) loader {
	return func(c *Cell, v parquet.Value, exact bool) error {
		n := v.Int64()
		if v.Kind() == parquet.Int32 {
			if n = int64(v.Int32()); !signed {
				n = int64(v.Uint32())
			}
		}
		switch c.Kind, c.Number = Number, float64(n); {
		case n < 0 && !signed:
			c.Number, c.Text = float64(uint64(n)), strconv.FormatUint(uint64(n), 10)
		case exact:
			c.Text = strconv.FormatInt(n, 10)
		}
		return nil
	}
}

// decimalLoader rounds once, so that a decimal gives the same weights as the same digits in a text file.
func decimalLoader(scale int32) loader {
	exponent := "e" + strconv.Itoa(-int(scale))
	return func(c *Cell, v parquet.Value, exact bool) error {
		unscaled := new(big.Int)
		switch v.Kind() {
		case parquet.Int32:
			unscaled.SetInt64(int64(v.Int32()))
		case parquet.Int64:
			unscaled.SetInt64(v.Int64())
		default:
			b := v.ByteArray()
			if unscaled.SetBytes(b); len(b) > 0 && b[0] >= 0x80 {
				unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
			}
		}
		c.Kind = Number
		c.Number, _ = strconv.ParseFloat(unscaled.String()+exponent, 64) // infinite if it is too large
		if exact && scale == 0 {
			c.Text = unscaled.String()
		} else if exact {
			c.Text = strconv.FormatFloat(c.Number, 'f', -1, 64)
		}
		return nil
	}
}
