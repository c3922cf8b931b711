package arrowsafe

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/squintstream/squintstream/internal/testing/arrowtest"
)

// Fault is an input message that harms or misleads the library's own reader.
type Fault struct {
	Name     string
	Value    []byte
	TooLarge bool // rather than damaged
	MiB      int  // that rejecting it may allocate, beyond the first
}

// part is one message of a stream. Changing its slices changes the stream.
type part struct {
	rawBatch
	message, header table
	framed          []byte
}

func parts(stream []byte) (all []part) {
	for len(stream) > len(endOfStream) {
		end := 8 + int(le.Uint32(stream[4:]))
		p := part{message: root(stream[8:end])}
		p.header = p.message.child(messageHeader)
		length, _ := p.parse(stream[8:end]) // 0 for the schema
		p.body, p.framed, stream = stream[end:end+length], stream[:end+length], stream[end+length:]
		all = append(all, p)
	}
	return all
}

func (p part) buffer(i int) []byte {
	offset, length := pairAt(p.buffers, i)
	return p.body[offset:][:length]
}

func setCount(t table, slot int, count uint32) {
	le.PutUint32(t.Bytes[t.Indirect(t.at(slot)):], count)
}

func framed(meta, body []byte) []byte {
	return slices.Concat(le.AppendUint32([]byte(StreamMagic), uint32(len(meta))), meta, body)
}

// sharedSchema has the same field width times at each of depth levels.
func sharedSchema(width, depth int, name string) []byte {
	const tagStruct = 13
	b := flatbuffers.NewBuilder(0)
	text := b.CreateString(name)
	b.StartObject(0)
	typ := b.EndObject()
	var fields flatbuffers.UOffsetT
	for range depth {
		b.StartObject(fieldChildren + 1)
		b.PrependUOffsetTSlot(fieldName, text, 0)
		b.PrependByteSlot(fieldTypeTag, tagStruct, 0)
		b.PrependUOffsetTSlot(fieldType, typ, 0)
		b.PrependUOffsetTSlot(fieldChildren, fields, 0)
		field := b.EndObject()
		b.StartVector(4, width, 4)
		for range width {
			b.PrependUOffsetT(field)
		}
		fields = b.EndVector(width)
	}
	b.StartObject(schemaFields + 1)
	b.PrependUOffsetTSlot(schemaFields, fields, 0)
	return framed(finishMessage(b, versionV5, kindSchema, b.EndObject(), 0), nil)
}

var (
	col        = arrowtest.Col
	categories = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: arrowtest.Text}
)

const twoNames = `["a", "longer than twelve bytes"], ["a", "b"]`

// Faults returns messages of every kind that is known to be dangerous.
func Faults() []Fault {
	faults := slices.Concat(framingFaults(), schemaFaults(), dictionaryFaults())
	faults = append(faults, batchFaults("in place: ")...)
	// A column that is not plain sends the same batches through the library.
	return append(faults, batchFaults("loaded: ", col("flag", arrow.FixedWidthTypes.Boolean, "true, false"))...)
}

// edited returns a copy of a stream, changed by a function of its parts.
func edited(stream []byte, edit func(schema, batch part, all []part)) []byte {
	stream = bytes.Clone(stream)
	all := parts(stream)
	edit(all[0], all[len(all)-1], all)
	return stream
}

func framingFaults() []Fault {
	record := []arrow.Record{arrowtest.Record(col("losses", arrowtest.Floats, "[0.5, 1]"))}
	stream, file := arrowtest.Stream(record), arrowtest.File(record)
	inFooter := func(edit func(footer table)) []byte {
		file, end := bytes.Clone(file), len(file)-4-len(FileMagic)
		edit(root(file[end-int(le.Uint32(file[end:])) : end]))
		return file
	}
	return []Fault{
		{Name: "empty", Value: []byte{}},
		{Name: "CSV", Value: []byte("a,b\n0.1,0.2\n")},
		{Name: "text", Value: []byte("hello, world")},
		{Name: "huge metadata", Value: []byte(StreamMagic + "\xff\xff\xff\x7f")},
		{Name: "negative metadata", Value: []byte(StreamMagic + "\x00\x00\x00\x80")},
		{Name: "only the end", Value: []byte(endOfStream)},
		{Name: "only a schema", Value: parts(stream)[0].framed},
		{Name: "only a batch", Value: parts(stream)[1].framed},
		{Name: "second stream", Value: slices.Concat(stream, stream)},
		{Name: "second stream before the end", Value: slices.Concat(stream[:len(stream)-len(endOfStream)], stream)},
		{Name: "trailing byte", Value: slices.Concat(stream, []byte("\n"))},
		{Name: "stream after a file", Value: slices.Concat(file, stream)},
		{Name: "second file", Value: slices.Concat(file, file)},
		{Name: "huge footer", Value: slices.Concat(file[:len(file)-10], []byte("\xff\xff\xff\x7f"+FileMagic))},
		{Name: "huge block count", Value: inFooter(func(f table) { setCount(f, footerBatches, 1<<31) })},
		{Name: "block outside the file", Value: inFooter(func(f table) { le.PutUint64(f.vector(footerBatches, blockSize), 1<<40) })},
		{Name: "block at the schema", Value: inFooter(func(f table) { le.PutUint64(f.vector(footerBatches, blockSize), 8) })},
		{Name: "huge field count in a file", Value: inFooter(func(f table) { setCount(f.child(footerSchema), schemaFields, 1<<31) })},
	}
}

func schemaFaults() []Fault {
	record := arrowtest.Record(col("losses", arrowtest.Floats, "[0.5, 1]"))
	schema := arrow.NewSchema(record.Schema().Fields(), new(arrow.MetadataFrom(map[string]string{"a": "b"})))
	stream := arrowtest.Stream([]arrow.Record{array.NewRecord(schema, record.Columns(), 1)})
	return []Fault{
		{Name: "huge field count", Value: edited(stream, func(s, _ part, _ []part) { setCount(s.header, schemaFields, 1<<31) })},
		{Name: "huge metadata count", Value: edited(stream, func(s, _ part, _ []part) { setCount(s.header, schemaMetadata, 1<<31) })},
		{Name: "huge child count", Value: edited(stream, func(s, _ part, _ []part) {
			for field := range s.header.tables(schemaFields) {
				setCount(field, fieldChildren, 1<<31)
			}
		})},
		{Name: "deep nesting", Value: sharedSchema(1, 10_000, "a")},
		{Name: "fields shared exponentially", Value: sharedSchema(100, 10, "a"), TooLarge: true},
		{Name: "one long name shared", Value: sharedSchema(50_000, 1, strings.Repeat("a", 200_000)), TooLarge: true},
	}
}

func batchFaults(prefix string, extra ...arrowtest.Column) []Fault {
	// The buffers are: 0 to 3 for the losses, with offsets in 1 and values in 3;
	// then the names, with offsets or views in 7.
	message := func(text arrow.DataType, options ...ipc.Option) []byte {
		columns := []arrowtest.Column{col("losses", arrowtest.Floats, "[0.5, 1], [0, 0.25]"), col("experts", arrow.ListOf(text), twoNames)}
		return arrowtest.Stream([]arrow.Record{arrowtest.Record(append(columns, extra...)...)}, options...)
	}
	plain, views := message(arrowtest.Text), message(arrow.BinaryTypes.StringView)
	var faults []Fault
	add := func(name string, stream []byte, edit func(batch part)) *Fault {
		faults = append(faults, Fault{Name: prefix + name, Value: edited(stream, func(_, batch part, _ []part) { edit(batch) })})
		return &faults[len(faults)-1]
	}
	add("huge body", plain, func(b part) { le.PutUint64(b.message.Bytes[b.message.at(messageBodyLength):], 1<<40) })
	add("negative body", plain, func(b part) { le.PutUint64(b.message.Bytes[b.message.at(messageBodyLength):], 1<<63) })
	add("more rows than values", plain, func(b part) { le.PutUint64(b.header.Bytes[b.header.at(batchRows):], 3) })
	add("huge node count", plain, func(b part) { setCount(b.header, batchNodes, 1<<31) })
	add("too few buffers", plain, func(b part) { setCount(b.header, batchBuffers, 3) })
	add("huge buffer", plain, func(b part) { putPair(b.buffers[3*pairSize:], 0, 1<<40) })
	add("buffer whose end overflows", plain, func(b part) { putPair(b.buffers[3*pairSize:], math.MaxInt64, 32) })
	add("values read from padding", plain, func(b part) { le.PutUint64(b.buffers[3*pairSize+8:], 24) })
	add("huge array", plain, func(b part) { putPair(b.nodes[pairSize:], 1<<61, 0) })
	add("nulls without a bitmap", plain, func(b part) { putPair(b.nodes[pairSize:], 4, 1) })
	add("list past its items", plain, func(b part) { le.PutUint32(b.buffer(1)[8:], 5) })
	add("list that runs backwards", plain, func(b part) { le.PutUint32(b.buffer(1)[8:], 1) })
	add("negative list offset", plain, func(b part) { le.PutUint32(b.buffer(1), math.MaxUint32) })
	add("string past its bytes", plain, func(b part) { le.PutUint32(b.buffer(7)[16:], 28) })
	add("string that runs backwards", plain, func(b part) { le.PutUint32(b.buffer(7)[4:], 26) })
	add("huge view buffer count", views, func(b part) { le.PutUint64(b.counts, 1<<40) })
	add("no view buffer count", views, func(b part) { setCount(b.header, batchCounts, 0) })
	add("too few nodes", plain, func(b part) { setCount(b.header, batchNodes, 3) })
	add("view of a missing buffer", views, func(b part) { le.PutUint32(b.buffer(7)[16+8:], 7) })
	add("view past its buffer", views, func(b part) { le.PutUint32(b.buffer(7)[16+12:], 1<<30) })
	add("view of negative length", views, func(b part) { le.PutUint32(b.buffer(7), math.MaxUint32) })

	for codec, stream := range map[string][]byte{"lz4": message(arrowtest.Text, ipc.WithLZ4()), "zstd": message(arrowtest.Text, ipc.WithZstd())} {
		add(codec+" claims a terabyte", stream, func(b part) { le.PutUint64(b.buffer(3), 1<<40) }).TooLarge = true
		add(codec+" claims more than it has", stream, func(b part) { le.PutUint64(b.buffer(3), 40) })
		add(codec+" has more than it claims", stream, func(b part) { le.PutUint64(b.buffer(1), 8) })
		add(codec+" is garbage", stream, func(b part) { clear(b.buffer(3)[8:]) })
		add(codec+" buffers overlap", stream, func(b part) {
			for i := range len(b.buffers) / pairSize {
				copy(b.buffers[i*pairSize:], b.buffers[3*pairSize:][:pairSize])
			}
		})
	}
	add("zstd window of 512 MiB", message(arrowtest.Text, ipc.WithZstd()), func(b part) {
		// The magic, no flags, the window, and then blocks that each repeat a byte 128 Ki times.
		frame := b.buffer(3)[8:]
		for rest := frame[copy(frame, "\x28\xb5\x2f\xfd\x00\x98"):]; len(rest) > 0; {
			rest = rest[copy(rest, "\x02\x00\x10x"):]
		}
	})
	return faults
}

func dictionaryFaults() []Fault {
	losses := col("losses", arrowtest.Floats, "[0.5, 1], [0, 0.25]")
	stream := arrowtest.Message(losses, col("experts", arrow.ListOf(categories), twoNames))
	all := parts(stream)

	// Each delta makes the library copy the whole dictionary again.
	long := parts(arrowtest.Message(losses, col("experts", arrow.ListOf(categories), `["a", "b"], ["a", "b"]`),
		col("_long", categories, `"`+strings.Repeat("x", 1<<20)+`", "y"`)))
	delta := all[1].rawBatch
	delta.id, delta.delta = 1, true
	deltas := slices.Concat(long[0].framed, long[1].framed, long[2].framed,
		bytes.Repeat(slices.Concat(framed(delta.metadata(), delta.body), long[3].framed), 5000))

	// A dictionary of many arrays, which each small batch makes the library build again.
	members := slices.Repeat([]arrow.Field{{Name: "a", Type: arrow.Null, Nullable: true}}, 2000)
	values := col("", arrow.StructOf(members...), "null").Array
	indices := col("", arrowtest.Int, "0, 0").Array
	structs := parts(arrowtest.Message(losses, arrowtest.Column{Name: "_s", Array: array.NewDictionaryArray(
		&arrow.DictionaryType{IndexType: arrowtest.Int, ValueType: values.DataType()}, indices, values)}))
	nested := structs[1].rawBatch
	nested.delta = true

	// Joined to a delta, the dictionary's last name would run on into padding.
	overrun := parts(edited(stream, func(_, _ part, all []part) {
		offsets := all[1].buffer(1)
		le.PutUint32(offsets[len(offsets)-4:], 20)
	}))
	more := all[1].rawBatch
	more.delta = true

	// And its last number would be padding.
	coded := &arrow.DictionaryType{IndexType: arrowtest.Int, ValueType: arrow.PrimitiveTypes.Float64}
	numbers := parts(arrowtest.Message(col("a", coded, "0.5, 0.25")))
	moreNumbers := numbers[1].rawBatch
	moreNumbers.delta = true
	extension := framed(moreNumbers.metadata(), moreNumbers.body)
	le.PutUint64(numbers[1].buffers[pairSize+8:], 8)

	nullItems := array.NewData(arrow.Null, 10_000*200_000, nil, nil, 10_000*200_000, 0)
	nullLists := array.NewData(arrow.FixedSizeListOf(10_000, arrow.Null), 200_000, []*memory.Buffer{nil}, []arrow.ArrayData{nullItems}, 0, 0)
	return []Fault{
		{Name: "index past its dictionary", Value: edited(stream, func(_, b part, _ []part) { le.PutUint32(b.buffer(7), 3) })},
		{Name: "negative index", Value: edited(stream, func(_, b part, _ []part) { le.PutUint32(b.buffer(7), math.MaxUint32) })},
		{Name: "dictionary past its bytes", Value: edited(stream, func(_, _ part, all []part) { le.PutUint32(all[1].buffer(1)[4:], 1000) })},
		{Name: "dictionary past its bytes, then a delta", Value: slices.Concat(all[0].framed, overrun[1].framed, framed(more.metadata(), more.body), all[2].framed)},
		{Name: "dictionary short of numbers, then a delta", Value: slices.Concat(numbers[0].framed, numbers[1].framed, extension, numbers[2].framed)},
		{Name: "batch before its dictionary", Value: slices.Concat(all[0].framed, all[2].framed, all[1].framed, all[2].framed)},
		{Name: "dictionary without a field", Value: slices.Concat(parts(arrowtest.Message(losses))[0].framed, all[1].framed)},
		{Name: "dictionary copied again and again", Value: deltas, TooLarge: true, MiB: 72},
		{Name: "dictionary built again and again", Value: slices.Concat(structs[0].framed, structs[1].framed, bytes.Repeat(structs[2].framed, 10_000)), TooLarge: true, MiB: 72},
		{Name: "delta of nested values", Value: slices.Concat(structs[0].framed, structs[1].framed, framed(nested.metadata(), nested.body), structs[2].framed), MiB: 4},
		{Name: "two billion null rows", Value: arrowtest.Message(arrowtest.Column{Name: "a", Array: array.NewNull(math.MaxInt32)}), TooLarge: true},
		{Name: "two billion null items", Value: arrowtest.Message(arrowtest.Column{Name: "losses", Array: array.MakeFromData(nullLists)}), TooLarge: true, MiB: 96},
	}
}
