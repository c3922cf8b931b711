package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/squintstream/squintstream/internal/stream/book"
	"github.com/squintstream/squintstream/internal/stream/standing"
	"github.com/squintstream/squintstream/operator/squint"
)

// State is all that is kept about a stream.
type State struct {
	// Learner is the stream's. In a live stream it only holds the settings.
	Learner *squint.Learner
	// Book has a live stream's lanes and rounds, and is nil in any other. It is
	// opaque: its type is internal, and its methods are no part of the API.
	Book *book.Book
	// Standing has all that a rolling stream knows, and is nil in any other. It is as
	// opaque as Book.
	Standing *standing.Book
	// LastRound is the number of the last round that was played, if HasRound,
	// and otherwise 0. A row whose round is not above it is stale, except in a
	// live stream, where it is the highest round that has closed.
	LastRound int64
	HasRound  bool
	// Skipped counts the rows without a round that were skipped since then.
	// Each took a number, as a line of a file does, but made no round stale.
	Skipped int64
}

// OpenRounds counts the rounds that wait for an actual. The state may be nil.
func (s *State) OpenRounds() int {
	switch {
	case s != nil && s.Book != nil:
		return s.Book.OpenRounds()
	case s != nil && s.Standing != nil:
		return s.Standing.OpenRounds()
	}
	return 0
}

// The state record:
//
//	byte     version, 1 to 3
//	byte     flags: 1 if HasRound; from version 2, 2 if there is a book
//	varint   LastRound
//	uvarint  Skipped
//	uint32   with a book: its length, little-endian, and then the book, which is
//	         of package book in version 2, and of package standing in version 3
//	bytes    the learner, from its AppendBinary
//	uint32   CRC-32C of all that comes before, little-endian
//
// Every version starts with its number and ends with that checksum, so damage
// is never mistaken for a newer version. The number rises with any change, the
// learner's included, and a released version is read for ever. A record has its
// learner's version, which is the lowest that can hold the stream's settings, so
// older releases can read a stream that uses nothing new.
const (
	stateVersion = 3
	hasRoundFlag = 1
	bookFlag     = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var errStateDamaged = errors.New("the state record is damaged")

// AppendState appends a stream's state record to dst.
func AppendState(dst []byte, s *State) []byte {
	start, flags := len(dst), byte(0)
	if s.HasRound {
		flags = hasRoundFlag
	}
	dst = append(dst, 0, flags)
	dst = binary.AppendVarint(dst, s.LastRound)
	dst = binary.AppendUvarint(dst, uint64(s.Skipped))
	if s.Book != nil || s.Standing != nil {
		dst[start+1] |= bookFlag
		at := len(dst)
		dst = s.appendBook(append(dst, 0, 0, 0, 0))
		binary.LittleEndian.PutUint32(dst[at:], uint32(len(dst)-at-4))
	}
	learner := len(dst)
	dst, _ = s.Learner.AppendBinary(dst) // never fails
	dst[start] = dst[learner]
	return binary.LittleEndian.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

func (s *State) appendBook(dst []byte) []byte {
	if s.Standing != nil {
		return s.Standing.Append(dst)
	}
	return s.Book.Append(dst)
}

// readBook reads the kind of book that the learner's settings call for.
func (s *State) readBook(stored []byte) (err error) {
	if s.Learner.Settings().Algorithm == squint.Rolling {
		s.Standing, err = standing.Decode(stored)
	} else {
		s.Book, err = book.Decode(stored)
	}
	return err
}

// DecodeState reads a state record, and keeps no reference to it. For a record
// of a later version, the error matches ErrNewerFormat.
func DecodeState(record []byte) (*State, error) {
	end := len(record) - crc32.Size
	if end < 1 || crc32.Checksum(record[:end], castagnoli) != binary.LittleEndian.Uint32(record[end:]) {
		return nil, fmt.Errorf("%w: its checksum is wrong", errStateDamaged)
	}
	version, body := record[0], record[1:end]
	if version > stateVersion {
		return nil, fmt.Errorf("the state record has format %d: it was %w", version, ErrNewerFormat)
	}
	s := &State{Learner: new(squint.Learner)}
	stored, learner, ok := s.readHeader(body)
	if !ok || len(learner) == 0 || learner[0] != version {
		return nil, fmt.Errorf("%w: its header is not valid", errStateDamaged)
	}
	err := s.Learner.UnmarshalBinary(learner)
	if err == nil && stored != nil {
		err = s.readBook(stored)
	}
	if err != nil {
		return nil, fmt.Errorf("the state record cannot be read: %w", err)
	}
	if (stored != nil) != s.Learner.Settings().Live() {
		return nil, fmt.Errorf("%w: a book of rounds does not go with its settings", errStateDamaged)
	}
	return s, nil
}

// readHeader reads the numbering, and finds the book, if any, and the learner.
func (s *State) readHeader(b []byte) (book, learner []byte, ok bool) {
	if len(b) == 0 || b[0]&^(hasRoundFlag|bookFlag) != 0 {
		return nil, nil, false
	}
	flags := b[0]
	last, n := binary.Varint(b[1:])
	if n <= 0 {
		return nil, nil, false
	}
	skipped, m := binary.Uvarint(b[1+n:])
	if m <= 0 || skipped > uint64(math.MaxInt64-max(last, 0)) {
		return nil, nil, false
	}
	s.HasRound, s.LastRound, s.Skipped = flags&hasRoundFlag != 0, last, int64(skipped)
	if b = b[1+n+m:]; flags&bookFlag != 0 {
		if len(b) < 4 || uint64(binary.LittleEndian.Uint32(b)) > uint64(len(b)-4) {
			return nil, nil, false
		}
		end := 4 + int(binary.LittleEndian.Uint32(b))
		book, b = b[4:end], b[end:]
	}
	return book, b, s.HasRound || last == 0
}
