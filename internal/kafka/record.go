package kafka

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// The layout of a record batch: https://kafka.apache.org/documentation/#recordbatch.
const (
	lengthEnd       = 12 // the length field counts the bytes from here
	magicAt         = 16
	crcAt           = 17
	crcEnd          = 21 // the checksum covers the bytes from here
	batchHeaderSize = 61

	codecMask         = 0x07
	appendTimeFlag    = 0x08
	transactionalFlag = 0x10
	controlFlag       = 0x20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Header is a record header.
type Header = protocol.Header

// MaxHeaders bounds memory: two bytes of input would otherwise cost forty.
const MaxHeaders = 10_000

// ErrHeaders is a [Record]'s Unreadable when it passes that bound.
var ErrHeaders = fmt.Errorf("it has more than %d headers", MaxHeaders)

// Record is a committed record. Its slices last only for the call that gets it.
type Record struct {
	Offset     int64
	UnixMilli  int64
	Key, Value []byte // nil when null
	Headers    []Header
	// Unreadable says why this offset's contents are missing, in whole or in
	// part. The batch's checksum was right, so fetching again would not help.
	Unreadable error
}

// Header returns the value of the last header with this key.
func (r *Record) Header(key string) (value string) {
	for _, header := range r.Headers {
		if header.Key == key {
			value = string(header.Value)
		}
	}
	return value
}

// eachRecord visits the batch's records from an offset on, in order. Where
// they cannot be read, it visits each remaining offset as Unreadable, so that
// none goes unanswered.
func eachRecord(ctx context.Context, share Share, batch *kmsg.RecordBatch, from int64, r *Record, visit func(*Record) error) error {
	data, next := batch.Records, max(from, batch.FirstOffset)
	var unreadable error
	if codec := Compression(batch.Attributes & codecMask); codec != 0 && batch.NumRecords > 0 {
		inflated, err := share.inflate(ctx, codec, data)
		if err != nil {
			return err
		}
		defer inflated.release()
		data, unreadable = inflated.records.bytes, inflated.unreadable
	}
	records := kbin.Reader{Src: data}
	for i := int32(0); i < batch.NumRecords && unreadable == nil; i++ {
		if unreadable = r.parse(batch, records.VarintBytes()); unreadable == nil && r.Offset >= next {
			next = r.Offset + 1
			if err := visit(r); err != nil {
				return err
			}
		}
	}
	for ; unreadable != nil && next <= lastOffset(batch); next++ {
		*r = Record{Offset: next, UnixMilli: batch.MaxTimestamp, Unreadable: unreadable}
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}

func lastOffset(batch *kmsg.RecordBatch) int64 {
	return batch.FirstOffset + int64(batch.LastOffsetDelta)
}

func (r *Record) parse(batch *kmsg.RecordBatch, data []byte) error {
	fields := kbin.Reader{Src: data}
	fields.Int8() // attributes, of which there are none
	r.UnixMilli = batch.FirstTimestamp + fields.Varlong()
	if batch.Attributes&appendTimeFlag != 0 {
		r.UnixMilli = batch.MaxTimestamp
	}
	delta := fields.Varint()
	r.Offset = batch.FirstOffset + int64(delta)
	r.Key, r.Value = fields.VarintBytes(), fields.VarintBytes()
	r.Headers, r.Unreadable = r.Headers[:0], nil
	if count := fields.VarintArrayLen(); count > MaxHeaders {
		r.Unreadable = ErrHeaders
	} else {
		for range count {
			r.Headers = append(r.Headers, Header{Key: fields.VarintString(), Value: fields.VarintBytes()})
		}
	}
	if !fields.Ok() || delta < 0 || delta > batch.LastOffsetDelta {
		return errors.New("its Kafka batch is malformed")
	}
	return nil
}
