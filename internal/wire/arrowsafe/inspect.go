package arrowsafe

import (
	"errors"
	"fmt"

	flatbuffers "github.com/google/flatbuffers/go"
)

const (
	maxSchemaBytes = 16 << 20
	maxDepth       = 16
	fieldBytes     = 256 // roughly what a parsed field takes, apart from its text
	pairBytes      = 32  // likewise for a key and value
)

// arrays counts the entries that a batch's metadata must have. The library
// would read missing ones from whatever bytes come next.
type arrays struct{ nodes, buffers, counts int }

func (a *arrays) add(tag int64) {
	buffers, variadic := buffersOf(tag)
	a.nodes++
	a.buffers += buffers
	if variadic {
		a.counts++
	}
}

// needs are the arrays of a schema's record batches, and of its dictionaries by id.
type needs struct {
	record       arrays
	dictionaries map[int64]*arrays
	columns      map[int64]int // where each dictionary is used
}

// inspection walks all of a schema that the library would, and charges for
// what the library would allocate. The message's size is no bound on that,
// since a flatbuffer may refer to one table or string many times.
type inspection struct {
	budget
	needs
	column     int
	newNumbers []newNumber
}

func inspect(message []byte) (in *inspection, err error) {
	defer catch(&err)
	m := root(message)
	if m.scalar(messageKind, 1) != kindSchema {
		return nil, errors.New("the Arrow stream does not start with a schema")
	}
	if err := checkVersion(&m); err != nil {
		return nil, err
	}
	schema := m.child(messageHeader)
	if m.scalar(messageBodyLength, 8) != 0 {
		return nil, errMetadata
	}
	if schema.scalar(schemaEndianness, 2) != 0 {
		return nil, errors.New("the Arrow data is big-endian, which is not supported")
	}
	in = &inspection{budget: newBudget(maxSchemaBytes), needs: needs{dictionaries: map[int64]*arrays{}, columns: map[int64]int{}}}
	for field := range schema.tables(schemaFields) {
		if err := in.field(field, 1, &in.record); err != nil {
			return nil, err
		}
		in.column++
	}
	return in, in.metadata(schema, schemaMetadata)
}

func checkVersion(message *table) error {
	if v := message.scalar(messageVersion, 2); v != versionV4 && v != versionV5 {
		return fmt.Errorf("the Arrow metadata has version %d, and only 4 and 5 are supported", v+1)
	}
	return nil
}

func (in *inspection) field(field table, depth int, batch *arrays) error {
	if depth > maxDepth {
		return fmt.Errorf("the Arrow types are nested more than %d deep", maxDepth)
	}
	size := fieldBytes + len(field.vector(fieldName, 1))
	switch typ := field.child(fieldType); field.scalar(fieldTypeTag, 1) {
	case tagTimestamp:
		size += len(typ.vector(timestampZone, 1))
	case tagUnion:
		size += fieldBytes + len(typ.vector(unionIDs, 4))
	case tagInt:
		if typ.scalar(intBits, 4) == 128 && typ.scalar(intSigned, 1) != 0 {
			in.noteNumber(field, typ, 128, 0)
		}
	case tagDecimal:
		if bits := typ.scalar(decimalBits, 4); bits == 32 || bits == 64 {
			in.noteNumber(field, typ, bits, typ.scalar(decimalScale, 4))
		}
	}
	if err := in.spend(size); err != nil {
		return err
	}
	if field.at(fieldDictionary) != 0 {
		encoding := field.child(fieldDictionary)
		// The batch has the indices, and the rest of the field is the dictionary's.
		batch.add(tagInt)
		batch = new(arrays)
		id := encoding.scalar(dictionaryID, 8)
		in.dictionaries[id], in.columns[id] = batch, in.column
	}
	batch.add(field.scalar(fieldTypeTag, 1))
	for child := range field.tables(fieldChildren) {
		if err := in.field(child, depth+1, batch); err != nil {
			return err
		}
	}
	return in.metadata(field, fieldMetadata)
}

func (in *inspection) metadata(owner table, slot int) error {
	for pair := range owner.tables(slot) {
		if err := in.spend(pairBytes + len(pair.vector(metadataKey, 1)) + len(pair.vector(metadataValue, 1))); err != nil {
			return err
		}
	}
	return nil
}

// newNumber is a field of a numeric type that is newer than the library:
// decimal32, decimal64 or polars' int128. It gets through the library disguised
// as fixed-size binary, which is laid out the same way.
type newNumber struct {
	column, width, scale int
	tagAt, widthAt       flatbuffers.UOffsetT
}

func (in *inspection) noteNumber(field, typ table, bits, scale int64) {
	if typ.scalar(fixedBinaryWidth, 4) != 0 { // the slot exists, and holds the precision or the bits
		in.newNumbers = append(in.newNumbers, newNumber{
			column: in.column, width: int(bits / 8), scale: int(scale),
			tagAt: field.at(fieldTypeTag), widthAt: typ.at(fixedBinaryWidth),
		})
	}
}

func (n newNumber) disguise(message []byte) {
	message[n.tagAt] = tagFixedBinary
	le.PutUint32(message[n.widthAt:], uint32(n.width))
}
