// Package extsort sorts byte strings in bounded memory. What does not fit goes
// to a temporary file in sorted runs, which are merged as they are read.
package extsort

import (
	"bufio"
	"bytes"
	"container/heap"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
)

// A Sorter takes records and then yields them in the order of bytes.Compare.
type Sorter struct {
	budget int

	arena []byte
	spans []span

	file    *os.File
	ends    []int64 // of the runs in file
	reading bool
	runs    runs
	last    *run // whose record was the last to be yielded
}

type span struct{ start, end uint32 }

// New returns a Sorter that holds about this many bytes in memory, and then 4 KiB for each run.
func New(budget int) *Sorter { return &Sorter{budget: budget} }

// Add copies a record. It must not follow Next.
func (s *Sorter) Add(record []byte) error {
	const spanBytes = 8
	if len(s.spans) > 0 && len(s.arena)+len(record)+spanBytes*len(s.spans) > s.budget {
		if err := s.spill(); err != nil {
			return failed(err)
		}
	}
	s.spans = append(s.spans, span{uint32(len(s.arena)), uint32(len(s.arena) + len(record))})
	s.arena = append(s.arena, record...)
	return nil
}

func failed(err error) error {
	return fmt.Errorf("sorting in a temporary file (TMPDIR sets the folder): %w", err)
}

func (s *Sorter) record(at span) []byte { return s.arena[at.start:at.end] }

func (s *Sorter) sort() {
	slices.SortFunc(s.spans, func(a, b span) int { return bytes.Compare(s.record(a), s.record(b)) })
}

func (s *Sorter) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "squint-*"); err != nil {
			return err
		}
		// Removed at once, it is gone however the process ends.
		if err := os.Remove(s.file.Name()); err != nil {
			return err
		}
	}
	s.sort()
	w := bufio.NewWriterSize(s.file, 64<<10)
	for _, at := range s.spans {
		_, _ = w.Write(binary.AppendUvarint(w.AvailableBuffer(), uint64(at.end-at.start))) // Flush has any error
		_, _ = w.Write(s.record(at))
	}
	if err := w.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.ends, s.arena, s.spans = append(s.ends, end), s.arena[:0], s.spans[:0]
	return err
}

// Next returns a record that is valid until the next call, or io.EOF.
func (s *Sorter) Next() ([]byte, error) {
	if !s.reading {
		if err := s.start(); err != nil {
			return nil, failed(err)
		}
	}
	if len(s.spans) > 0 {
		record := s.record(s.spans[0])
		s.spans = s.spans[1:]
		return record, nil
	}
	if s.last != nil {
		switch err := s.last.advance(); err {
		case nil:
			heap.Fix(&s.runs, 0)
		case io.EOF:
			heap.Pop(&s.runs)
		default:
			return nil, failed(err)
		}
	}
	if s.last = nil; len(s.runs) == 0 {
		return nil, io.EOF
	}
	s.last = s.runs[0]
	return s.last.record, nil
}

func (s *Sorter) start() error {
	if s.reading = true; s.file == nil {
		s.sort()
		return nil
	}
	if err := s.spill(); err != nil {
		return err
	}
	s.arena, s.spans = nil, nil
	start, buffer := int64(0), min(max(s.budget/len(s.ends), 4<<10), 64<<10)
	for _, end := range s.ends {
		r := &run{in: bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), buffer)}
		if err := r.advance(); err != nil {
			return err
		}
		s.runs, start = append(s.runs, r), end
	}
	heap.Init(&s.runs)
	return nil
}

// Close frees the memory and the file. It may be called twice.
func (s *Sorter) Close() (err error) {
	if s.file != nil {
		err = s.file.Close()
	}
	*s = Sorter{}
	return err
}

type run struct {
	in     *bufio.Reader
	record []byte
}

func (r *run) advance() error {
	size, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	r.record = slices.Grow(r.record[:0], int(size))[:size]
	if _, err = io.ReadFull(r.in, r.record); err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

// runs is a heap, with the lowest record first.
type runs []*run

func (h runs) Len() int           { return len(h) }
func (h runs) Less(i, j int) bool { return bytes.Compare(h[i].record, h[j].record) < 0 }
func (h runs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runs) Push(r any)        { *h = append(*h, r.(*run)) }

func (h *runs) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
