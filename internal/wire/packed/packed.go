// Package packed writes and reads the values that state records are made of.
//
// A count is an unsigned varint, and a number is a signed one. A float is a
// little-endian IEEE 754 double. A name is a count and that many bytes. An option
// is the byte 0, or the byte 1 and a number.
//
// To write, pass a slice through the Append functions, or use a [Writer]. To read, take values off a
// [Reader] in the same order, and ask [Reader.Done] once, at the end.
package packed

import (
	"encoding/binary"
	"math"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// AppendCount appends n, which must not be negative.
func AppendCount(dst []byte, n int) []byte { return binary.AppendUvarint(dst, uint64(n)) }

// AppendNumber appends n.
func AppendNumber(dst []byte, n int64) []byte { return binary.AppendVarint(dst, n) }

// AppendOption appends n if it is present, and otherwise that it is absent.
func AppendOption(dst []byte, n int64, present bool) []byte {
	if !present {
		return append(dst, 0)
	}
	return AppendNumber(append(dst, 1), n)
}

// AppendName appends a name.
func AppendName(dst []byte, name string) []byte {
	return append(AppendCount(dst, len(name)), name...)
}

// AppendFloat appends x.
func AppendFloat(dst []byte, x float64) []byte {
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(x))
}

// AppendFloats appends floats, without their count.
func AppendFloats(dst []byte, floats ...float64) []byte {
	if !cpu.IsBigEndian {
		return append(dst, bytesOf(floats)...)
	}
	for _, x := range floats {
		dst = AppendFloat(dst, x)
	}
	return dst
}

func bytesOf(floats []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(floats))), 8*len(floats))
}

// A Writer appends to a record as the functions above do, and is faster for thousands of
// small values. It mostly moves only the slice's length, which writes no pointer, and so
// costs nothing extra while the collector runs.
type Writer struct{ Bytes []byte }

// Count appends n, which must not be negative.
func (w *Writer) Count(n int) { w.varint(uint64(n)) }

// Number appends n.
func (w *Writer) Number(n int64) { w.varint(uint64(n<<1 ^ n>>63)) }

func (w *Writer) varint(n uint64) {
	for ; n >= 0x80; n >>= 7 {
		w.Bytes = append(w.Bytes, byte(n)|0x80)
	}
	w.Bytes = append(w.Bytes, byte(n))
}

// Floats appends floats, without their count.
func (w *Writer) Floats(floats ...float64) {
	if cpu.IsBigEndian {
		w.Bytes = AppendFloats(w.Bytes, floats...)
		return
	}
	w.Bytes = append(w.Bytes, bytesOf(floats)...)
}

// A Reader takes values off the front of a record. After the first fault it
// gives only zeros, so that its caller need not check each value.
type Reader struct {
	data []byte
	// at counts the bytes that have been taken. Moving it writes no pointer, as cutting
	// data would, and so costs nothing extra while the collector runs.
	at     int
	failed bool
}

// NewReader returns a Reader of data.
func NewReader(data []byte) Reader { return Reader{data: data} }

// Rest returns the bytes that have not been taken.
func (r *Reader) Rest() []byte { return r.data[r.at:] }

// Failed reports whether there has been a fault.
func (r *Reader) Failed() bool { return r.failed }

// Done reports whether the whole record was taken without a fault.
func (r *Reader) Done() bool { return !r.failed && r.at == len(r.data) }

// Require makes it a fault if ok is false.
func (r *Reader) Require(ok bool) {
	if !ok {
		*r = Reader{failed: true}
	}
}

// Take returns the next n bytes, which are a part of the record.
func (r *Reader) Take(n int) []byte {
	r.Require(n >= 0 && n <= len(r.data)-r.at)
	if r.failed {
		return nil
	}
	r.at += n
	return r.data[r.at-n : r.at]
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Take(1); b != nil {
		return b[0]
	}
	return 0
}

// Count reads a count of any size.
func (r *Reader) Count() uint64 {
	if b := r.peek(); b < 0x80 { // Most take one byte.
		r.at++
		return uint64(b)
	}
	n, size := binary.Uvarint(r.Rest())
	r.Require(size > 0)
	r.Take(size)
	return n
}

// peek returns the next byte. At the end, it returns one that cannot end a count.
func (r *Reader) peek() byte {
	if r.at < len(r.data) {
		return r.data[r.at]
	}
	return 0x80
}

// Below reads a count that must be less than limit.
func (r *Reader) Below(limit int) int {
	if b := int(r.peek()); b < min(0x80, limit) {
		r.at++
		return b
	}
	n := r.Count()
	r.Require(n < uint64(limit))
	if r.failed {
		return 0
	}
	return int(n)
}

// Items reads a count of things that each take at least so many bytes. The
// record's own size therefore bounds what its reader allocates for them.
func (r *Reader) Items(bytesEach int) int { return r.Below(len(r.Rest())/bytesEach + 1) }

// Number reads a number.
func (r *Reader) Number() int64 {
	zigzag := r.Count()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// Option reads an option.
func (r *Reader) Option() (n int64, present bool) {
	if r.Below(2) == 0 {
		return 0, false
	}
	return r.Number(), true
}

// Name reads a name, as a part of the record.
func (r *Reader) Name() []byte { return r.Take(r.Items(1)) }

// Names reads a count and so many names. They are parts of one new string, so
// they take one allocation and do not refer to the record.
func (r *Reader) Names() []string {
	names := make([]string, r.Items(1))
	ahead := *r
	for range names {
		ahead.Name()
	}
	r.Require(!ahead.failed)
	if r.failed {
		return nil
	}
	all := string(r.data[r.at:ahead.at])
	for i := range names {
		length := len(r.Name())
		end := len(all) - (ahead.at - r.at)
		names[i] = all[end-length : end]
	}
	return names
}

// Float reads a float.
func (r *Reader) Float() float64 {
	if b := r.Take(8); b != nil {
		return math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
	return 0
}

// Floats fills dst.
func (r *Reader) Floats(dst []float64) {
	if !cpu.IsBigEndian {
		copy(bytesOf(dst), r.Take(8*len(dst)))
		return
	}
	for i := range dst {
		dst[i] = r.Float()
	}
}
