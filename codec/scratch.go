package codec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
	"github.com/squintstream/squintstream/internal/wire/memo"
)

// What a decoded message is charged for its parts.
const (
	rowBytes    = 96
	valueBytes  = 8
	stringBytes = 16 // besides its text
)

// keptBytes bounds each buffer that is kept from one message to the next.
const keptBytes = 128 << 10

var errDecodedSize = fmt.Errorf("the message is %w: it decodes to more than %d MiB", arrowsafe.ErrTooLarge, MaxDecodedBytes>>20)

// scratch is the room in which either kind of message is decoded.
type scratch struct {
	reader arrowsafe.Reader
	// left is how many bytes the message may still decode to. Its size is no
	// bound on that: nulls take no room, and many rows may refer to one list.
	left   int
	values []float64
	texts  arrowsafe.Texts
	last   *nameList // most rows have the names of the row before
}

func (s *scratch) spend(bytes int) error {
	if s.left -= bytes; s.left < 0 {
		return errDecodedSize
	}
	return nil
}

// floats returns room for n values, valid until the next message.
func (s *scratch) floats(n int) ([]float64, error) {
	if err := s.spend(n * valueBytes); err != nil {
		return nil, err
	}
	used := len(s.values)
	if used+n > cap(s.values) {
		// Earlier rows keep the old array.
		s.values, used = make([]float64, 0, n+min(2*cap(s.values), 1<<20)), 0
	}
	s.values = s.values[:used+n]
	return s.values[used : used+n : used+n], nil
}

// finish lets go of the message, and of buffers that only a large one needs.
func (s *scratch) finish() {
	s.reader.Finish()
	if s.values = s.values[:0]; cap(s.values)*valueBytes > keptBytes {
		s.values = nil
	}
	if cap(s.texts.Bytes)+cap(s.texts.Ends)*stringBytes > keptBytes {
		s.texts, s.last = arrowsafe.Texts{}, nil
	}
}

// nameList is a checked list of experts' names, and the bytes it came from.
type nameList struct {
	texts arrowsafe.Texts
	names []string
}

var nameLists = memo.New[*nameList](8 << 20)

// names returns the strings of a list, which are allocated and checked only
// when they have not been seen lately.
func (s *scratch) names(items arrowsafe.Items) ([]string, error) {
	if items.Len > MaxExperts {
		return nil, tooManyExperts(items.Len)
	}
	if err := items.Texts(&s.texts, MaxNameBytes); errors.Is(err, arrowsafe.ErrTooLarge) {
		return nil, namesTooLong()
	} else if err != nil {
		return nil, err
	}
	// The charge is the same on a hit, or one replica could accept what another rejects.
	if err := s.spend(len(s.texts.Bytes) + items.Len*stringBytes); err != nil {
		return nil, err
	}
	list := s.last
	if list == nil || !bytes.Equal(list.texts.Bytes, s.texts.Bytes) {
		list, _ = nameLists.Get(s.texts.Bytes)
	}
	if list == nil || !slices.Equal(list.texts.Ends, s.texts.Ends) {
		list = newNameList(s.texts)
		if r := checkNames(list.names, ReasonBadValue); r != nil {
			return nil, r
		}
		nameLists.Put(s.texts.Bytes, list, 2*(len(s.texts.Bytes)+items.Len*stringBytes))
	}
	s.last = list
	return list.names, nil
}

func newNameList(texts arrowsafe.Texts) *nameList {
	list := &nameList{
		texts: arrowsafe.Texts{Bytes: slices.Clone(texts.Bytes), Ends: slices.Clone(texts.Ends)},
		names: make([]string, len(texts.Ends)),
	}
	// Each name is its own string, so a learner that keeps one does not keep all.
	start := int32(0)
	for i, end := range texts.Ends {
		list.names[i], start = string(texts.Bytes[start:end]), end
	}
	return list
}

var allDefaultNames = sync.OnceValue(func() []string {
	names := make([]string, MaxExperts)
	for i := range names {
		names[i] = strconv.Itoa(i)
	}
	return names
})

// defaultNames returns "0", "1" and so on, for up to MaxExperts experts.
func defaultNames(n int) []string { return allDefaultNames()[:n:n] }
