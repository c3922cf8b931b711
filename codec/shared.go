package codec

import "encoding/binary"

// SharedPart locates the bytes of a state record that hold its settings and its
// experts' names. Rounds do not change them, and many streams have the same,
// so whoever holds many records can keep one copy. It checks nothing. The
// span is empty if it finds none, and for a live stream, where the names are
// small beside the rounds.
func SharedPart(record []byte) (from, to int) {
	if len(record) < 2 || record[1]&bookFlag != 0 {
		return 0, 0
	}
	from = 2      // the version and the flags
	for range 2 { // LastRound and Skipped
		_, n := binary.Uvarint(record[from:])
		from += max(0, n)
	}
	if from++; from >= len(record) { // the learner's version
		return 0, 0
	}
	length, n := binary.Uvarint(record[from:])
	if n <= 0 || length > uint64(len(record)-from-n) {
		return 0, 0
	}
	return from, from + n + int(length)
}
