package kafka

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/segmentio/kafka-go/compress"
)

// Compression is a codec for record batches. The zero value is none.
type Compression = compress.Compression

// Snappy is the codec that costs the least CPU.
const Snappy = compress.Snappy

// ParseCompression returns the codec with this name.
func ParseCompression(name string) (Compression, error) {
	// In the order of their numbers in the protocol.
	number := slices.Index([]string{"none", "gzip", "snappy", "lz4", "zstd"}, name)
	if number < 0 {
		return 0, fmt.Errorf("the compression %q is unknown; use none, snappy, lz4, zstd or gzip", name)
	}
	return Compression(number), nil
}

// MaxInflatedBytes bounds a batch after decompression.
const MaxInflatedBytes = 64 << 20

// ErrInflated is a [Record]'s Unreadable when its batch passes the bound.
var ErrInflated = fmt.Errorf("its Kafka batch inflates to more than %d MiB", MaxInflatedBytes>>20)

// Write lets a compressor fill the buffer.
func (b *buffer) Write(p []byte) (int, error) {
	b.grow(len(p))
	b.bytes = append(b.bytes, p...)
	return len(p), nil
}

// deflate appends the compressed records to dst, unless that would not shrink them.
func deflate(dst *buffer, codec Compression, records []byte) bool {
	start := len(dst.bytes)
	w := codec.Codec().NewWriter(dst)
	_, err := w.Write(records)
	if errors.Join(err, w.Close()) != nil || len(dst.bytes)-start >= len(records) {
		dst.bytes = dst.bytes[:start]
		return false
	}
	return true
}

// Java frames snappy with this header, and then blocks that each follow their
// length. librdkafka writes one bare block. Every client reads both.
var snappyHeader = []byte("\x82SNAPPY\x00\x00\x00\x00\x01\x00\x00\x00\x01")

const snappyBlockBytes = 64 << 10

// snappyOverhead bounds what framing adds to records that do not compress, if
// on average a block is at least a quarter full. A block adds its own length,
// its content's, and the tag of one literal.
func snappyOverhead(records int) int {
	return len(snappyHeader) + (records/(snappyBlockBytes/4)+2)*(4+3+3)
}

// deflateSnappy appends framed blocks to dst.
func deflateSnappy(dst *buffer, records []byte) {
	for block := range slices.Chunk(records, snappyBlockBytes) {
		dst.grow(4 + s2.MaxEncodedLen(len(block)))
		n := len(dst.bytes)
		size := len(s2.EncodeSnappy(dst.bytes[n+4:cap(dst.bytes)], block))
		dst.bytes = binary.BigEndian.AppendUint32(dst.bytes, uint32(size))[:n+4+size]
	}
}

// inflate fills the empty dst with the decompressed records, or returns ErrInflated
// if they pass the limit. kafka-go's snappy and zstd readers allocate whatever a
// header claims, so those two are read here.
func inflate(dst *buffer, codec Compression, data []byte, limit int) error {
	switch codec {
	case compress.Snappy:
		return inflateSnappy(dst, data, limit)
	case compress.Zstd:
		return inflateZstd(dst, data, limit)
	case compress.Gzip, compress.Lz4:
		r := codec.Codec().NewReader(bytes.NewReader(data))
		return errors.Join(fill(dst, r, limit), r.Close())
	}
	return fmt.Errorf("unknown compression codec %d", codec)
}

// fill reads r to its end, or to the limit.
func fill(dst *buffer, r io.Reader, limit int) error {
	for {
		if len(dst.bytes) == limit {
			if _, err := io.ReadFull(r, make([]byte, 1)); err == io.EOF {
				return nil
			}
			return ErrInflated
		}
		dst.grow(1)
		n, err := r.Read(dst.bytes[len(dst.bytes):min(cap(dst.bytes), limit)])
		dst.bytes = dst.bytes[:len(dst.bytes)+n]
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

var zstdReaders sync.Pool

func inflateZstd(dst *buffer, data []byte, limit int) error {
	r, ok := zstdReaders.Get().(*zstd.Decoder)
	if !ok {
		// Java's producer declares a 128 MiB window at its highest level.
		// DecodeAll uses its output as the window, so that costs nothing.
		var err error
		if r, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true)); err != nil {
			return err
		}
	}
	defer zstdReaders.Put(r)
	// A frame need not state its size, so the room is guessed.
	for _, room := range []int{128 << 10, 2 << 20, 16 << 20, limit} {
		if room > limit || room < min(4*len(data), limit) {
			continue
		}
		dst.grow(room)
		records, err := r.DecodeAll(data, dst.bytes[:0:room])
		if !errors.Is(err, zstd.ErrDecoderSizeExceeded) {
			dst.bytes = append(dst.bytes, records...)
			return err
		}
	}
	return ErrInflated
}

func inflateSnappy(dst *buffer, data []byte, limit int) error {
	if len(data) < len(snappyHeader) || !bytes.HasPrefix(data, snappyHeader[:8]) {
		return inflateSnappyBlock(dst, data, limit)
	}
	for data = data[len(snappyHeader):]; len(data) > 0; {
		if len(data) < 4 || int(binary.BigEndian.Uint32(data)) > len(data)-4 {
			return io.ErrUnexpectedEOF
		}
		end := 4 + int(binary.BigEndian.Uint32(data))
		if err := inflateSnappyBlock(dst, data[4:end], limit); err != nil {
			return err
		}
		data = data[end:]
	}
	return nil
}

func inflateSnappyBlock(dst *buffer, block []byte, limit int) error {
	size, err := s2.DecodedLen(block)
	if err != nil {
		return err
	}
	n := len(dst.bytes)
	if n+size > limit {
		return ErrInflated
	}
	dst.grow(size)
	dst.bytes = dst.bytes[:n+size]
	_, err = s2.Decode(dst.bytes[n:], block)
	return err
}
