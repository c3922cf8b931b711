package arrowsafe

import (
	"errors"
	"math"
)

var errBuffers = errors.New("an Arrow batch's buffers do not fit its schema and lengths")

// rawBatch is a record batch or a dictionary batch as it was sent. Its vectors
// lie within its metadata; what they say is checked where it is used.
type rawBatch struct {
	kind    byte
	version int16
	id      int64 // a dictionary's
	delta   bool  // a dictionary's

	rows    int
	nodes   []byte // a length and a null count for each array, depth first
	buffers []byte // an offset in body and a length for each buffer
	counts  []byte // the number of data buffers of each view array
	body    []byte

	compressed bool // as it was sent
	codec      int64
}

// parse reads a message's metadata and returns the length of its body.
func (b *rawBatch) parse(meta []byte) (bodyLength int, err error) {
	defer catch(&err)
	message := root(meta)
	if err := checkVersion(&message); err != nil {
		return 0, err
	}
	*b = rawBatch{kind: byte(message.scalar(messageKind, 1)), version: int16(message.scalar(messageVersion, 2))}
	header := message.child(messageHeader)
	switch b.kind {
	case kindBatch:
	case kindDictionary:
		b.id, b.delta = header.scalar(dictionaryID, 8), header.scalar(dictionaryIsDelta, 1) != 0
		header = header.child(dictionaryData)
	case kindSchema:
		return 0, errors.New("a second Arrow stream follows the first")
	default:
		return 0, errMetadata
	}
	b.rows = int(header.scalar(batchRows, 8))
	b.nodes = header.vector(batchNodes, pairSize)
	b.buffers = header.vector(batchBuffers, pairSize)
	b.counts = header.vector(batchCounts, 8)
	if b.compressed = header.at(batchCompression) != 0; b.compressed {
		compression := header.child(batchCompression)
		b.codec = compression.scalar(compressionCodec, 1)
	}
	if b.rows < 0 {
		return 0, errMetadata
	}
	return int(message.scalar(messageBodyLength, 8)), nil
}

// maxLength bounds an array's length, so that no product with it overflows.
const maxLength = math.MaxInt32

// cursor hands out a batch's nodes and buffers in order. Once one is missing or
// out of bounds, it sets bad and hands out empty ones.
type cursor struct {
	nodes, buffers, counts, body []byte
	bad                          bool
}

func (b *rawBatch) cursor() cursor {
	return cursor{nodes: b.nodes, buffers: b.buffers, counts: b.counts, body: b.body}
}

func (c *cursor) node() (length, nulls int) {
	if len(c.nodes) >= pairSize {
		length, nulls = pairAt(c.nodes, 0)
		c.nodes = c.nodes[pairSize:]
		if uint(length) <= maxLength && uint(nulls) <= uint(length) {
			return length, nulls
		}
	}
	c.bad = true
	return 0, 0
}

func (c *cursor) buffer() []byte {
	if len(c.buffers) >= pairSize {
		offset, length := pairAt(c.buffers, 0)
		c.buffers = c.buffers[pairSize:]
		if within(offset, length, len(c.body)) {
			return c.body[offset : offset+length]
		}
	}
	c.bad = true
	return nil
}

// count returns the number of data buffers of the next view array.
func (c *cursor) count() int {
	if len(c.counts) >= 8 {
		n := le.Uint64(c.counts)
		c.counts = c.counts[8:]
		if n <= uint64(len(c.buffers)/pairSize) {
			return int(n)
		}
	}
	c.bad = true
	return 0
}
