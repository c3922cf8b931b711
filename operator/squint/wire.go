package squint

import (
	"encoding/binary"
	"math"
	"unsafe"

	"golang.org/x/sys/cpu"
)

func appendName(dst []byte, name string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(name))), name...)
}

func appendFloat(dst []byte, x float64) []byte {
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(x))
}

func appendFloats(dst []byte, floats ...float64) []byte {
	if !cpu.IsBigEndian {
		return append(dst, bytesOf(floats)...)
	}
	for _, x := range floats {
		dst = appendFloat(dst, x)
	}
	return dst
}

func bytesOf(floats []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(floats))), 8*len(floats))
}

// A reader takes values off the front of data. When data runs out it sets
// failed and gives zeros, so that its caller checks once, at the end.
type reader struct {
	data   []byte
	failed bool
}

func (r *reader) fail() { *r = reader{failed: true} }

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.fail()
		return nil
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *reader) byte() byte {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) count() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.fail()
		return 0
	}
	r.data = r.data[size:]
	return n
}

// items reads a count of things that each take at least a byte.
func (r *reader) items() int {
	n := r.count()
	if n > uint64(len(r.data)) {
		r.fail()
		return 0
	}
	return int(n)
}

func (r *reader) float() float64 {
	if b := r.take(8); b != nil {
		return math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
	return 0
}

func (r *reader) floats(dst []float64) {
	if !cpu.IsBigEndian {
		copy(bytesOf(dst), r.take(8*uint64(len(dst))))
		return
	}
	for i := range dst {
		dst[i] = r.float()
	}
}
