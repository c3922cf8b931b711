package arrowsafe

import (
	"errors"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
	"github.com/squintstream/squintstream/internal/testing/property"
)

func TestHalfFloats(t *testing.T) {
	for bits, want := range map[uint16]float64{
		0x0000: 0, 0x0001: 0x1p-24, 0x03ff: 1023 * 0x1p-24, 0x8200: -0x1p-15, // subnormal
		0x0400: 0x1p-14, 0x3c00: 1, 0x3c01: 1 + 0x1p-10, 0xc000: -2, 0x7bff: 65504, 0xfc00: math.Inf(-1),
	} {
		if got := HalfFloat(bits); got != want {
			t.Errorf("HalfFloat(%#04x) = %g, want %g", bits, got, want)
		}
	}
	if got := HalfFloat(0x7e00); !math.IsNaN(got) {
		t.Errorf("HalfFloat(0x7e00) = %g, want NaN", got)
	}
}

func TestDecimalsAgreeWithExactArithmetic(t *testing.T) {
	power := func(n int) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(n, 0))), nil) }
	property.Check(t, func(t *rapid.T) {
		width, scale := rapid.SampledFrom([]int{4, 8, 16, 32}).Draw(t, "width"), rapid.IntRange(-25, 40).Draw(t, "scale")
		n := new(big.Int).SetBytes(rapid.SliceOfN(rapid.Byte(), 0, width).Draw(t, "magnitude"))
		if n.Mul(n, power(rapid.IntRange(0, 30).Draw(t, "zeros"))); n.BitLen() >= 8*width {
			n.Rsh(n, uint(n.BitLen()-8*width+1))
		}
		if rapid.Bool().Draw(t, "negative") {
			n.Neg(n)
		}
		stored := new(big.Int).Mod(n, new(big.Int).Lsh(big.NewInt(1), uint(8*width))).FillBytes(make([]byte, width))
		slices.Reverse(stored)
		c := Column{shape: &shape{layout: decimal, width: width, scale: scale}, length: 1, values: stored}

		exact := new(big.Rat).SetFrac(new(big.Int).Mul(n, power(-scale)), power(scale))
		want, _ := exact.Float64()
		if got, err := c.Float(0); err != nil || got != want {
			t.Fatalf("Float(%v) = %v, %v; want %v", exact, got, err, want)
		}
		whole := exact.IsInt() && exact.Num().IsInt64()
		if got, ok, err := c.Int(0); ok != whole || ok && got != exact.Num().Int64() || !ok && !errors.Is(err, ErrValue) {
			t.Fatalf("Int(%v) = %v, %t, %v", exact, got, ok, err)
		}
	})
}

func TestNumbersThatAreNewerThanTheLibrary(t *testing.T) {
	// The library cannot write a decimal32, so a decimal128 is relabelled. Its
	// first value then reads as two: 125 and 0.
	wide := &arrow.Decimal128Type{Precision: 9, Scale: 2}
	stream := edited(arrowtest.Message(col("a", &arrow.Decimal256Type{Precision: 9, Scale: 2}, `"1.25", "7"`), col("b", wide, `"3.5", null`)),
		func(schema, _ part, _ []part) {
			for field := range schema.header.tables(schemaFields) {
				if typ := field.child(fieldType); typ.at(decimalBits) != 0 {
					le.PutUint32(typ.Bytes[typ.at(decimalBits):], 32)
				}
			}
		})
	for _, shortcut := range []bool{true, false} {
		if got, err := showValue(new(Reader), stream, shortcut); err != nil || !slices.Equal(got, []string{"1.25", "3.5", "0", "null"}) {
			t.Errorf("got %v, %v", got, err)
		}
	}
}
