package arrowsafe

import (
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
)

// Float returns the float64 nearest to value i, or NaN for a null.
func (c *Column) Float(i int) (float64, error) {
	c, i, err := c.locate(i)
	if c == nil {
		return math.NaN(), err
	}
	return c.floatAt(i)
}

func (c *Column) floatAt(i int) (float64, error) {
	switch s := c.shape; {
	case s.layout == floating && s.width == 8:
		return math.Float64frombits(le.Uint64(c.values[8*i:])), nil
	case s.layout == floating && s.width == 4:
		return float64(math.Float32frombits(le.Uint32(c.values[4*i:]))), nil
	case s.layout == floating:
		return HalfFloat(le.Uint16(c.values[2*i:])), nil
	case s.layout == signed:
		return float64(signedAt(c.values, s.width, i)), nil
	case s.layout == unsigned:
		return float64(unsignedAt(c.values, s.width, i)), nil
	case s.layout == decimal:
		return decimalFloat(c.values[i*s.width:][:s.width], s.scale), nil
	}
	return 0, errKind
}

// Floats reads the first n values as Float does, into every stride'th place of
// dst.
func (c *Column) Floats(dst []float64, n, stride int) error {
	return Items{Column: c, Len: n}.floats(dst, stride)
}

// Floats reads a list of numbers as Column.Float does.
func (l Items) Floats(dst []float64) error { return l.floats(dst, 1) }

func (l Items) floats(dst []float64, stride int) (err error) {
	c := l.Column
	if l.Len > 0 && c.shape.layout == floating && c.shape.width == 8 && c.validity == nil {
		values := c.values[8*(c.offset+l.Start):][:8*l.Len]
		for i := 0; len(values) >= 8; i, values = i+stride, values[8:] {
			dst[i] = math.Float64frombits(le.Uint64(values))
		}
		return nil
	}
	for i := 0; i < l.Len && err == nil; i++ {
		dst[i*stride], err = c.Float(l.Start + i)
	}
	return err
}

// Int returns value i exactly, or false for a null or a NaN. A fraction, or a
// number beyond 64 bits, is an ErrValue.
func (c *Column) Int(i int) (n int64, ok bool, err error) {
	c, i, err = c.locate(i)
	if c == nil {
		return 0, false, err
	}
	var text string
	switch s := c.shape; s.layout {
	case signed:
		return signedAt(c.values, s.width, i), true, nil
	case unsigned:
		u := unsignedAt(c.values, s.width, i)
		if u <= math.MaxInt64 {
			return int64(u), true, nil
		}
		text = strconv.FormatUint(u, 10)
	case decimal:
		digits := decimalDigits(c.values[i*s.width:][:s.width])
		if n, ok := decimalInt(digits, s.scale); ok {
			return n, true, nil
		}
		text = digits + "e" + strconv.Itoa(-s.scale)
	default:
		f, err := c.floatAt(i)
		if err != nil || math.IsNaN(f) {
			return 0, false, err
		}
		if f == math.Trunc(f) && f >= -1<<63 && f < 1<<63 {
			return int64(f), true, nil
		}
		text = strconv.FormatFloat(f, 'g', -1, 64)
	}
	return 0, false, marked(ErrValue, "%s is not a whole number of 64 bits", text)
}

// HalfFloat widens a float16. The library's conversion gets subnormals wrong.
func HalfFloat(bits uint16) float64 {
	exponent, fraction := int(bits>>10&0x1f), float64(bits&0x3ff)
	var f float64
	switch {
	case exponent == 0:
		f = math.Ldexp(fraction, -24)
	case exponent < 0x1f:
		f = math.Ldexp(fraction+0x400, exponent-25)
	case fraction == 0:
		f = math.Inf(1)
	default:
		return math.NaN()
	}
	if bits&0x8000 != 0 {
		return -f
	}
	return f
}

// decimalFloat rounds a decimal correctly, so that it gives the same weights as
// the same digits in a text file.
func decimalFloat(unscaled []byte, scale int) float64 {
	// Both operands are exact within these bounds, so there is a single rounding.
	if n, ok := smallDecimal(unscaled); ok && n >= -1<<53 && n <= 1<<53 && scale >= 0 && scale <= 22 {
		return float64(n) / math.Pow10(scale)
	}
	// The only possible error is overflow, and then f is infinite.
	f, _ := strconv.ParseFloat(decimalDigits(unscaled)+"e"+strconv.Itoa(-scale), 64)
	return f
}

// smallDecimal returns a two's complement integer if it fits in 64 bits.
func smallDecimal(unscaled []byte) (int64, bool) {
	n := signedAt(unscaled, min(len(unscaled), 8), 0)
	for word := 1; word < len(unscaled)/8; word++ {
		if signedAt(unscaled, 8, word) != n>>63 {
			return 0, false
		}
	}
	return n, true
}

func decimalDigits(unscaled []byte) string {
	if n, ok := smallDecimal(unscaled); ok {
		return strconv.FormatInt(n, 10)
	}
	bigEndian := slices.Clone(unscaled)
	slices.Reverse(bigEndian)
	n := new(big.Int).SetBytes(bigEndian)
	if bigEndian[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(unscaled))))
	}
	return n.String()
}

func decimalInt(digits string, scale int) (int64, bool) {
	const maxDigits = 19 // of an int64
	switch {
	case digits == "0":
	case scale > len(digits)-len(strings.TrimRight(digits, "0")), scale < -maxDigits:
		return 0, false
	case scale > 0:
		digits = digits[:len(digits)-scale]
	default:
		digits += strings.Repeat("0", -scale)
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	return n, err == nil
}
