package history

import (
	"context"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/extsort"
	"github.com/squintstream/squintstream/internal/files/table"
)

// An entry is a record on its way through the sorts.
type entry struct {
	table.Record
	stream int // the number of Stream, which is not kept
	// at places the entry's round among its stream's: it is the round or the time.
	at int64
	// unknown, for forecasts, is the lowest at whose actual was not known when they were made.
	unknown int64
}

func (e *entry) isActual() bool { return !math.IsNaN(e.Actual) }

// A numbering gives names the numbers from 0, in the order in which they come.
type numbering struct {
	numbers map[string]int
	names   []string
}

func (n *numbering) of(name string) int {
	number, ok := n.numbers[name]
	if !ok {
		if n.numbers == nil {
			n.numbers = map[string]int{}
		}
		name, number = strings.Clone(name), len(n.names)
		n.numbers[name], n.names = number, append(n.names, name)
	}
	return number
}

// An entrySorter takes entries with keys, and yields them by stream and then by key.
type entrySorter struct {
	sorter  *extsort.Sorter
	experts *numbering
	buffer  []byte
	keys    int

	values      []float64
	names, last []string
}

// add takes as many keys each time. No two entries of a stream may have the same ones.
func (s *entrySorter) add(e *entry, keys ...int64) error {
	b := binary.BigEndian.AppendUint32(s.buffer[:0], uint32(e.stream))
	for _, key := range keys {
		b = binary.BigEndian.AppendUint64(b, uint64(key)^1<<63)
	}
	flags := flag(e.HasRound) | flag(e.Lane.HasHorizon)<<1 | flag(e.Fallback)<<2
	for _, n := range [...]int64{flags, int64(e.Line), e.at, e.unknown, e.Round, e.Time.Unix(), int64(e.Time.Nanosecond()), e.Issued, e.Lead, e.Lane.Horizon} {
		b = binary.AppendVarint(b, n)
	}
	b = appendFloat(appendFloat(b, e.Lane.Quantile), e.Actual)
	for i, v := range e.Values {
		b = appendFloat(binary.AppendVarint(b, int64(s.experts.of(e.Experts[i]))), v)
	}
	s.buffer, s.keys = b, len(keys)
	return s.sorter.Add(b)
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

func appendFloat(b []byte, v float64) []byte {
	return binary.LittleEndian.AppendUint64(b, math.Float64bits(v))
}

// next returns an entry whose Values are valid until the next call, or io.EOF.
func (s *entrySorter) next() (e entry, err error) {
	b, err := s.sorter.Next()
	if err != nil {
		return e, err
	}
	e.stream, b = int(binary.BigEndian.Uint32(b)), b[4+8*s.keys:]
	whole := func() int64 {
		n, size := binary.Varint(b)
		b = b[size:]
		return n
	}
	float := func() float64 {
		bits := binary.LittleEndian.Uint64(b)
		b = b[8:]
		return math.Float64frombits(bits)
	}
	flags := whole()
	e.HasRound, e.Fallback = flags&1 != 0, flags&4 != 0
	e.Line, e.at, e.unknown, e.Round = int(whole()), whole(), whole(), whole()
	e.Time, e.Issued = time.Unix(whole(), whole()).UTC(), whole()
	e.Lead = whole()
	e.Lane = codec.Lane{HasHorizon: flags&2 != 0, Horizon: whole(), Quantile: float()}
	e.Actual = float()
	s.names, s.values = s.names[:0], s.values[:0]
	for len(b) > 0 {
		s.names = append(s.names, s.experts.names[whole()])
		s.values = append(s.values, float())
	}
	if len(s.names) > 0 && !slices.Equal(s.names, s.last) {
		s.last = slices.Clone(s.names)
	}
	e.Experts, e.Values = s.last[:len(s.names)], s.values
	return e, nil
}

// drain yields every entry, and frees the sorter.
func (s *entrySorter) drain(ctx context.Context, each func(*entry) error) error {
	var e entry
	for ctx.Err() == nil {
		var err error
		if e, err = s.next(); err == io.EOF {
			return s.sorter.Close()
		} else if err != nil {
			return err
		}
		if err := each(&e); err != nil {
			return err
		}
	}
	return errInterrupted
}
