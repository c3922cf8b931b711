package table

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"github.com/apache/arrow/go/v17/parquet"
	"github.com/apache/arrow/go/v17/parquet/pqarrow"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func field(name string, typ arrow.DataType) arrow.Field {
	return arrow.Field{Name: name, Type: typ, Nullable: true}
}

var (
	floats = arrow.PrimitiveTypes.Float64
	ints   = arrow.PrimitiveTypes.Int64
	texts  = arrow.BinaryTypes.String
)

// recordsOf makes a batch of each JSON array of rows.
func recordsOf(t testing.TB, schema *arrow.Schema, batches ...string) (records []arrow.Record) {
	t.Helper()
	for _, rows := range batches {
		record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows), array.WithUseNumber())
		must(t, err)
		records = append(records, record)
	}
	return records
}

func longTable(t testing.TB, rows, perBatch int) (records []arrow.Record) {
	t.Helper()
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema([]arrow.Field{field("stream", texts), field("losses", arrow.ListOf(floats))}, nil))
	for i := range rows {
		b.Field(0).(*array.StringBuilder).Append(fmt.Sprint("s", i%7))
		losses := b.Field(1).(*array.ListBuilder)
		losses.Append(true)
		losses.ValueBuilder().(*array.Float64Builder).AppendValues([]float64{float64(i), 0.5, 1}[:1+i%3], nil)
		if (i+1)%perBatch == 0 {
			records = append(records, b.NewRecord())
		}
	}
	return records
}

func writeAll(t testing.TB, records []arrow.Record, w interface {
	Write(arrow.Record) error
	Close() error
}) {
	t.Helper()
	for _, record := range records {
		must(t, w.Write(record))
	}
	must(t, w.Close())
}

func arrowStream(t testing.TB, records ...arrow.Record) []byte {
	var b bytes.Buffer
	writeAll(t, records, ipc.NewWriter(&b, ipc.WithSchema(records[0].Schema())))
	return b.Bytes()
}

func arrowFile(t testing.TB, records ...arrow.Record) []byte {
	file, err := os.Create(filepath.Join(t.TempDir(), "f"))
	must(t, err)
	w, err := ipc.NewFileWriter(file, ipc.WithSchema(records[0].Schema()))
	must(t, err)
	writeAll(t, records, w)
	must(t, file.Close())
	content, err := os.ReadFile(file.Name())
	must(t, err)
	return content
}

// parquetBytes makes a row group of each record.
func parquetBytes(t testing.TB, records ...arrow.Record) []byte {
	var b bytes.Buffer
	properties := parquet.NewWriterProperties(parquet.WithDataPageSize(16<<10), parquet.WithDictionaryPageSizeLimit(16<<10))
	w, err := pqarrow.NewFileWriter(records[0].Schema(), &b, properties, pqarrow.DefaultWriterProps())
	must(t, err)
	writeAll(t, records, w)
	return b.Bytes()
}

var binaryFormats = map[string]func(testing.TB, ...arrow.Record) []byte{"Arrow stream": arrowStream, "Arrow file": arrowFile, "Parquet": parquetBytes}

func wideTable(t testing.TB) []arrow.Record {
	pandas := arrow.NewMetadata([]string{"pandas"}, []string{`{"index_columns":["id","when"]}`})
	return recordsOf(t, arrow.NewSchema([]arrow.Field{
		field("Stream", ints), field("round", ints), field("actual", arrow.PrimitiveTypes.Float32), field("a", floats), field("b", ints),
		field("note", texts), field("more", arrow.StructOf(field("x", floats))), field("id", ints), field("when", arrow.FixedWidthTypes.Date32),
	}, &pandas),
		`[{"Stream":7,"round":9007199254740993,"actual":1.5,"a":0.25,"b":1,"note":"3","more":{"x":1},"id":4,"when":"2024-01-02"}]`,
		`[{"Stream":8,"a":2},{"Stream":7,"round":2,"b":-3}]`)
}

func listTable(t testing.TB) []arrow.Record {
	return recordsOf(t, arrow.NewSchema([]arrow.Field{
		field("time", texts), field("experts", arrow.ListOf(texts)), field("losses", arrow.ListOf(floats)), field("n", ints),
	}, nil), `[{"time":"01/02/2024","experts":["x","y"],"losses":[1,null],"n":2},{"time":"13/02/2024","losses":[0.5]},{}]`)
}

func TestBinaryFormats(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{field("stream", texts), field("a", floats)}, nil)
	for format, write := range binaryFormats {
		wide := string(write(t, wideTable(t)...))
		wideRecords := want("7 #9007199254740993 2024-01-02 y=1.5 a=0.25 b=1", "8 a=2", "7 #2 b=-3")
		checkAll(t, []fileCase{
			{name: format + ", wide", file: wide, want: wideRecords, told: `"note" (text), "more" (not numbers), "id" (an index)`},
			{name: format + ", gzip", file: gzipped(wide), want: wideRecords, told: format + ", gzip"},
			{name: format + ", lists", file: string(write(t, listTable(t)...)), want: want("2024-02-01 x=1", "2024-02-13 0=0.5", "")},
			{name: format + ", no rows", file: string(write(t, recordsOf(t, schema, `[]`)...))},
			{name: format + ", bad value", file: string(write(t, recordsOf(t, schema, `[{"stream":"n","a":1}]`, `[{"stream":"n","a":1e200}]`)...)),
				want: want("n a=1"), err: `f, row 2, column "a": 1e+200 is beyond the limit`},
		})
	}
}

func TestListsAcrossPagesAndBatches(t *testing.T) {
	const rows = 5000
	var records []string
	for i := range rows {
		records = append(records, strings.Join([]string{fmt.Sprint("s", i%7), fmt.Sprint("0=", i), "1=0.5", "2=1"}[:2+i%3], " "))
	}
	for format, write := range binaryFormats {
		fileCase{name: format, file: string(write(t, longTable(t, rows, rows/2)...)), want: records}.check(t)
	}
}

func TestDamagedBinaryFilesGiveOneLine(t *testing.T) {
	for format, write := range binaryFormats {
		for _, whole := range [][]byte{write(t, wideTable(t)...), write(t, listTable(t)...)} {
			for size := 8; size < len(whole); size += 23 {
				got := read(bytes.NewReader(whole[:size]), Options{})
				// A stream need not mark its end, so a cut between batches cannot be told.
				if got.err == nil && (format != "Arrow stream" || size%8 != 0) {
					t.Errorf("%s cut to %d of %d bytes gave no error", format, size, len(whole))
				}
			}
			for at := 0; at < len(whole); at += 13 {
				damaged := bytes.Clone(whole)
				damaged[at] ^= 0x7f
				checkRobust(t, damaged, Options{})
			}
		}
	}
}

func TestAFalsePageHeaderIsRefusedUnread(t *testing.T) {
	file := parquetBytes(t, recordsOf(t, arrow.NewSchema([]arrow.Field{field("a", floats)}, nil), `[{"a":1}]`)...)
	// The first page's size, after its type, grows from one byte to five. The page's last bytes make room.
	file = slices.Concat(file[:7], []byte{0xfe, 0xff, 0xff, 0xff, 0x0f}, file[8:18], file[22:])
	if got := read(bytes.NewReader(file), Options{}); got.err == nil || !strings.Contains(got.err.Error(), "claims more than 1 GiB") {
		t.Errorf("got %q, %v", got.records, got.err)
	}
}

func TestSpoolLeavesNoFile(t *testing.T) {
	file := parquetBytes(t, listTable(t)...)
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	r, err := open(bytes.NewBuffer(file), Options{})
	must(t, err)
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("a kill would leave %v", left)
	}
	must(t, r.Close())
	t.Setenv("TMPDIR", filepath.Join(dir, "absent"))
	if _, err := open(bytes.NewBuffer(file), Options{}); err == nil || !strings.Contains(err.Error(), "TMPDIR") {
		t.Errorf("without a folder to spool to, the error is %v", err)
	}
}
