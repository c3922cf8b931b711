package arrowsafe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// stored, in place of a compressed buffer's size, says that it is not
// compressed after all.
const stored = -1

// inflate replaces a compressed batch's body and buffers with plain ones. The
// library would allocate each size, and each zstd window, as claimed.
func (b *rawBatch) inflate(budget *budget) error {
	if b.codec != codecLZ4 && b.codec != codecZstd {
		return fmt.Errorf("the Arrow compression codec %d is neither lz4 nor zstd", b.codec)
	}
	buffers := make([]byte, len(b.buffers))
	packedTotal, total := 0, 0
	for c, i := b.cursor(), 0; i < len(buffers); i += pairSize {
		packed := c.buffer()
		// Buffers that overlap could have the same bytes inflated again and again.
		if packedTotal += len(packed); c.bad || packedTotal > len(b.body) {
			return errBuffers
		}
		if len(packed) == 0 {
			continue
		}
		if len(packed) < 8 || signedAt(packed, 8, 0) < stored {
			return errBuffers
		}
		size := int(signedAt(packed, 8, 0))
		if size == stored {
			size = len(packed) - 8
		}
		if err := budget.spend(size); err != nil {
			return err
		}
		putPair(buffers[i:], total, size)
		total += size
	}

	body := make([]byte, total)
	for c, i := b.cursor(), 0; i < len(buffers)/pairSize; i++ {
		packed := c.buffer()
		offset, size := pairAt(buffers, i)
		var err error
		switch dst := body[offset : offset+size : offset+size]; {
		case size == 0:
		case signedAt(packed, 8, 0) == stored:
			copy(dst, packed[8:])
		case b.codec == codecLZ4:
			err = inflateLZ4(dst, packed[8:])
		default:
			err = inflateZstd(dst, packed[8:])
		}
		if err != nil {
			return fmt.Errorf("a compressed Arrow buffer is damaged: %v", err) // not wrapped, as it may be io.EOF
		}
	}
	b.buffers, b.body = buffers, body
	return nil
}

var errInflatedSize = errors.New("it does not have the size that it claims")

func inflateLZ4(dst, packed []byte) error {
	r := lz4.NewReader(bytes.NewReader(packed))
	defer r.Reset(nil) // returns its blocks to their pool
	if _, err := io.ReadFull(r, dst); err != nil {
		return errInflatedSize
	}
	// Reading on to the end also verifies the frame's checksum.
	if n, err := r.Read(make([]byte, 1)); n > 0 || err == nil {
		return errInflatedSize
	} else if err != io.EOF {
		return err
	}
	return nil
}

// zstdDecoder uses the destination as its window and stops when that is full.
var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true))
})

func inflateZstd(dst, packed []byte) error {
	decoder, err := zstdDecoder()
	if err != nil {
		return err
	}
	out, err := decoder.DecodeAll(packed, dst[:0])
	if err != nil {
		return err
	}
	if len(out) != len(dst) {
		return errInflatedSize
	}
	copy(dst, out) // the decoder may have moved to a larger slice
	return nil
}
