package arrowsafe

import (
	"encoding/binary"
	"errors"

	flatbuffers "github.com/google/flatbuffers/go"
)

// The library's generated accessors are internal to it, so the slots and tags
// that are needed here come from the format's Message.fbs, Schema.fbs and
// File.fbs.
const (
	messageVersion, messageKind, messageHeader, messageBodyLength      = 0, 1, 2, 3
	batchRows, batchNodes, batchBuffers, batchCompression, batchCounts = 0, 1, 2, 3, 4
	dictionaryID, dictionaryData, dictionaryIsDelta                    = 0, 1, 2
	schemaEndianness, schemaFields, schemaMetadata                     = 0, 1, 2
	fieldName, fieldTypeTag, fieldType                                 = 0, 2, 3
	fieldDictionary, fieldChildren, fieldMetadata                      = 4, 5, 6
	footerSchema, footerDictionaries, footerBatches                    = 1, 2, 3
	metadataKey, metadataValue                                         = 0, 1
	intBits, intSigned, decimalScale, decimalBits                      = 0, 1, 1, 2
	timestampZone, unionIDs, fixedBinaryWidth, compressionCodec        = 1, 1, 0, 0

	kindSchema, kindDictionary, kindBatch                      = 1, 2, 3
	tagInt, tagDecimal, tagTimestamp, tagUnion, tagFixedBinary = 2, 7, 10, 14, 15
	codecLZ4, codecZstd                                        = 0, 1
	versionV4, versionV5                                       = 3, 4

	pairSize  = 16 // a node's length and null count, or a buffer's offset and length
	blockSize = 24 // a footer's entry, which starts with the message's offset
)

// buffersOf returns the least number of buffers in an array of the type with
// this tag, and whether a count of more comes with each batch.
func buffersOf(tag int64) (buffers int, variadic bool) {
	switch tag {
	case 1, 22: // null, run ends
		return 0, false
	case 13, tagUnion, 16: // struct, fixed-size list
		return 1, false
	case 4, 5, 19, 20, 25, 26: // binary, utf8 and list views, also large
		return 3, false
	case 23, 24: // binary and utf8 views
		return 2, true
	}
	return 2, false
}

var le = binary.LittleEndian

var errMetadata = errors.New("the Arrow metadata is damaged")

// table reads a flatbuffer with the primitives that the library uses, so both
// see the same thing in it. They allocate nothing, and panic at an offset
// outside the buffer: callers defer catch.
type table struct{ flatbuffers.Table }

func catch(err *error) {
	if recover() != nil {
		*err = errMetadata
	}
}

func root(b []byte) table {
	return table{flatbuffers.Table{Bytes: b[:len(b):len(b)], Pos: flatbuffers.GetUOffsetT(b)}}
}

// at returns the position of a slot's value, or 0 if it is absent.
func (t *table) at(slot int) flatbuffers.UOffsetT {
	if o := t.Offset(flatbuffers.VOffsetT(4 + 2*slot)); o != 0 {
		return t.Pos + flatbuffers.UOffsetT(o)
	}
	return 0
}

// scalar returns the signed integer of the given width in a slot, or 0.
func (t *table) scalar(slot, width int) int64 {
	if at := t.at(slot); at != 0 {
		return signedAt(t.Bytes[at:], width, 0)
	}
	return 0
}

func (t *table) follow(at flatbuffers.UOffsetT) table {
	return table{flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(at)}}
}

// child returns the table in a slot, which must be present.
func (t *table) child(slot int) table {
	at := t.at(slot)
	if at == 0 {
		panic(errMetadata)
	}
	return t.follow(at)
}

// span locates the vector in a slot, whose items have the given size.
func (t *table) span(slot, size int) (start, end int) {
	at := t.at(slot)
	if at == 0 {
		return 0, 0
	}
	at = t.Indirect(at)
	start = int(at) + 4
	end = start + int(t.GetUint32(at))*size
	if end > len(t.Bytes) {
		panic(errMetadata)
	}
	return start, end
}

func (t *table) vector(slot, size int) []byte {
	start, end := t.span(slot, size)
	return t.Bytes[start:end]
}

// tables iterates over the vector of tables in a slot.
func (t *table) tables(slot int) func(yield func(table) bool) {
	return func(yield func(table) bool) {
		start, end := t.span(slot, 4)
		for at := start; at < end; at += 4 {
			if !yield(t.follow(flatbuffers.UOffsetT(at))) {
				return
			}
		}
	}
}

// finishMessage wraps a header in a message and returns the flatbuffer.
func finishMessage(b *flatbuffers.Builder, version int16, kind byte, header flatbuffers.UOffsetT, bodyLength int) []byte {
	b.StartObject(messageBodyLength + 1)
	b.PrependInt64Slot(messageBodyLength, int64(bodyLength), 0)
	b.PrependUOffsetTSlot(messageHeader, header, 0)
	b.PrependInt16Slot(messageVersion, version, 0)
	b.PrependByteSlot(messageKind, kind, 0)
	b.Finish(b.EndObject())
	return b.FinishedBytes()
}

// signedAt returns item i of an array of signed integers of the given width.
func signedAt(b []byte, width, i int) int64 {
	switch width {
	case 8:
		return int64(le.Uint64(b[8*i:]))
	case 4:
		return int64(int32(le.Uint32(b[4*i:])))
	case 2:
		return int64(int16(le.Uint16(b[2*i:])))
	}
	return int64(int8(b[i]))
}

func unsignedAt(b []byte, width, i int) uint64 {
	return uint64(signedAt(b, width, i)) & (1<<(8*width) - 1)
}

// pairAt returns item i of a vector of nodes or buffers.
func pairAt(b []byte, i int) (int, int) {
	b = b[pairSize*i:][:pairSize]
	return int(le.Uint64(b)), int(le.Uint64(b[8:]))
}

func putPair(b []byte, first, second int) {
	b = b[:pairSize]
	le.PutUint64(b, uint64(first))
	le.PutUint64(b[8:], uint64(second))
}

// within reports whether n items from start lie among size items.
func within(start, n, size int) bool {
	return uint(start) <= uint(size) && uint(n) <= uint(size-start)
}
