// Package arrowsafe reads Arrow IPC that nobody vouches for, and writes small
// messages cheaply.
//
// The Arrow library believes what it reads: a false count or length makes it
// allocate until the process dies, which recover cannot catch, and a false
// offset panics or yields padding when a value is used. So the work is shared:
//
//   - This package checks the framing, bounds every count and inflates
//     compressed buffers within a budget.
//   - The library then parses the schema and loads the batches.
//   - A Column checks each offset and index at the moment that it follows it.
//
// The library takes longer to load or write a one-row batch than the learner
// takes to play it, so there are two shortcuts, both tested against it. A batch
// of plain columns is viewed in its body, without building arrays, and a Template
// fills in a message that the library wrote once.
package arrowsafe

import (
	"errors"
	"fmt"
)

// ErrTooLarge marks input that would take more than its budget to decode.
var ErrTooLarge = errors.New("too large")

// ErrValue marks a well-formed value that cannot be used as was asked.
var ErrValue = errors.New("unusable value")

// markedError matches its mark under errors.Is without repeating its text.
type markedError struct {
	mark error
	text string
}

func (e *markedError) Error() string { return e.text }
func (e *markedError) Unwrap() error { return e.mark }

func marked(mark error, format string, args ...any) error {
	return &markedError{mark, fmt.Sprintf(format, args...)}
}

// budget is a number of bytes that may still be spent.
type budget struct{ left, limit int }

func newBudget(limit int) budget { return budget{limit, limit} }

func (b *budget) spend(n int) error {
	if n < 0 || n > b.left {
		return marked(ErrTooLarge, "the Arrow data takes more than %d MiB to decode", b.limit>>20)
	}
	b.left -= n
	return nil
}
